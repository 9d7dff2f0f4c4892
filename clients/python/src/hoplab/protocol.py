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
def _pool() -> Any:
    command = hoplab_command("schema", "--grpc")
    try:
        encoded = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        raise HoplabError(f"cannot run {command[0]}; set HOPLAB to its path: {error}") from None
    pool = descriptor_pool.DescriptorPool()
    for file in descriptor_pb2.FileDescriptorSet.FromString(encoded).file:
        pool.AddSerializedFile(file.SerializeToString())
    return pool


def message(name: str) -> Any:
    """The class of the message with this full name, such as `hoplab.v1.Report`."""
    return message_factory.GetMessageClass(_pool().FindMessageTypeByName(name))


def method(channel: grpc.Channel, name: str) -> Any:
    """The gRPC call with this full name, such as `hoplab.v1.Lab.Join`.

    Its requests are dictionaries with the request's fields, and its answers are messages.
    """
    found = _pool().FindMethodByName(name)
    request, response = message(found.input_type.full_name), message(found.output_type.full_name)
    sides = (found.client_streaming, found.server_streaming)
    kind = "_".join("stream" if is_stream else "unary" for is_stream in sides)
    return getattr(channel, kind)(
        f"/{found.containing_service.full_name}/{found.name}",
        request_serializer=lambda fields: request(**fields).SerializeToString(),
        response_deserializer=response.FromString,
    )
