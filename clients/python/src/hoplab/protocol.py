"""hoplab's gRPC messages and calls, built from the descriptors that its executable prints.

No code is generated, so the messages always match the executable.
"""

import functools
import os
import subprocess
from typing import Any

import grpc
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

from .errors import HoplabError


def hoplab_command(*arguments: str) -> list[str]:
    """The command line that runs hoplab: $HOPLAB, or else `hoplab` from PATH."""
    return [os.environ.get("HOPLAB", "hoplab"), *arguments]


@functools.cache
def _files() -> Any:
    command = hoplab_command("schema", "--grpc")
    try:
        encoded = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        raise HoplabError(f"cannot run {command[0]}; set HOPLAB to its path: {error}") from None
    return descriptor_pb2.FileDescriptorSet.FromString(encoded).file


@functools.cache
def _pool() -> Any:
    pool = descriptor_pool.DescriptorPool()
    for file in _files():
        pool.AddSerializedFile(file.SerializeToString())
    return pool


@functools.cache
def _classes() -> dict[str, Any]:
    # Every class is kept, because protobuf 4 crashes if a field's class has been garbage collected.
    classes = {}
    for file in _files():
        descriptors = list(_pool().FindFileByName(file.name).message_types_by_name.values())
        while descriptors:
            descriptor = descriptors.pop()
            classes[descriptor.full_name] = message_factory.GetMessageClass(descriptor)
            descriptors.extend(descriptor.nested_types)
    return classes


def message(name: str) -> Any:
    """The class of the message with this full name, such as `hoplab.v1.Report`."""
    return _classes()[name]


def method(channel: grpc.Channel, name: str) -> Any:
    """The gRPC call with this full name, such as `hoplab.v1.Lab.Join`.

    Its requests are dictionaries with the request's fields, and its answers are messages.
    """
    try:
        found = _pool().FindMethodByName(name)
    except KeyError:
        raise HoplabError(f"this version of hoplab has no call {name}") from None
    request, response = message(found.input_type.full_name), message(found.output_type.full_name)
    # In older releases of protobuf, only the file's own description says which sides are streams.
    service = found.containing_service
    file = next(file for file in _files() if file.name == service.file.name)
    methods = next(each for each in file.service if each.name == service.name).method
    described = next(each for each in methods if each.name == found.name)
    sides = (described.client_streaming, described.server_streaming)
    kind = "_".join("stream" if is_stream else "unary" for is_stream in sides)
    return getattr(channel, kind)(
        f"/{service.full_name}/{found.name}",
        request_serializer=lambda fields: request(**fields).SerializeToString(),
        response_deserializer=response.FromString,
    )
