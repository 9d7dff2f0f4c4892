"""An agent that relays unicast IPv4 packets on a network with `link: direct`.

    python relay_agent.py HOST:PORT run/credentials/NODE.pem

The agent takes the place of NODE, and sends each packet straight to its destination. It has no
router, and reports no counters. docs/guides/agents.md describes the protocol.
"""

import argparse
import contextlib
import ipaddress
import json
import pathlib
import queue
import re
import struct
import sys
import threading
from typing import Any

import grpc

from hoplab.protocol import method

# The release of hoplab that this agent was written against.
VERSION = "0.1.2"
PROTOCOL_IP = 0
TICK_S = 0.2

Fields = dict[str, Any]
# The messages that wait to be sent on a stream. None closes the stream's sending side.
Outbox = queue.SimpleQueue[Fields | None]


def connect(address: str, server_name: str, credential: pathlib.Path) -> grpc.Channel:
    """Opens a channel with mutual TLS to the server whose certificate has this name."""
    blocks = re.findall(rb"-----BEGIN .+?-----END .+?-----", credential.read_bytes(), re.DOTALL)
    certificate, key, authority = blocks
    tls = grpc.ssl_channel_credentials(authority, key, certificate)
    return grpc.secure_channel(address, tls, [("grpc.ssl_target_name_override", server_name)])


def link_addresses(config: Fields) -> dict[tuple[int, bytes], int]:
    """The link address of every other radio, by its network's index and its packed IP address."""
    table = {}
    for radio, options in zip(config["interfaces"], config["options"]["interfaces"], strict=True):
        subnet = ipaddress.ip_network(radio["subnet"])
        addresses = options["addresses"] or [subnet[n + 1] for n in range(radio["stations"])]
        for station, address in enumerate(addresses):
            if station != radio["station"]:
                table[radio["network"], ipaddress.ip_address(address).packed] = station
    return table


def decrement_ttl(packet: bytes) -> bytes:
    """The IPv4 packet with its TTL lowered by one, and its checksum updated (RFC 1624, eqn. 3)."""
    old, checksum = struct.unpack_from("!HH", packet, 8)
    new = old - 0x100  # The TTL is the high byte of its 16-bit word.
    total = (checksum ^ 0xFFFF) + (old ^ 0xFFFF) + new
    while total > 0xFFFF:
        total = (total & 0xFFFF) + (total >> 16)
    return packet[:8] + struct.pack("!HH", new, total ^ 0xFFFF) + packet[12:]


def relay(frame: Any, stations: dict[tuple[int, bytes], int]) -> bool:
    """Addresses a received frame to its packet's destination. False if it cannot be relayed."""
    packet = frame.payload
    is_ipv4 = frame.protocol == PROTOCOL_IP and len(packet) >= 20 and packet[0] >> 4 == 4
    station = stations.get((frame.network, packet[16:20]))
    if not is_ipv4 or not frame.HasField("to") or station is None or packet[8] <= 1:
        return False
    # Changing the frame in place keeps its `class`, `flow` and `packet_id`.
    frame.to, frame.payload = station, decrement_ttl(packet)
    return True


def run(address: str, credential: pathlib.Path) -> None:
    """Joins the lab as the node that the credential is named after, and relays until the end."""
    reports, uplinks = Outbox(), Outbox()
    lab = connect(address, "orchestrator.hoplab", credential)
    reports.put({"hello": {"node": credential.stem, "version": VERSION}})
    commands = method(lab, "hoplab.v1.Lab.Join")(iter(reports.get, None))
    configure = next(commands).configure
    config = json.loads(configure.config_json)
    stations = link_addresses(config)

    host, _, port = configure.radio_address.rpartition(":")
    radio = connect(f"{host or address.rpartition(':')[0]}:{port}", "part-0.hoplab", credential)
    downlinks = method(radio, "hoplab.v1.Radio.Attach")(
        iter(uplinks.get, None), metadata=[("hoplab-node", str(config["id"]))]
    )
    downlinks.initial_metadata()
    reports.put({"ready": {}})
    end_ns = next(it.start.end_ns for it in commands if it.HasField("start"))
    radio_closed = threading.Event()

    def follow_commands() -> None:
        nonlocal end_ns
        # After `finished`, the orchestrator may close the connection without sending a status.
        with contextlib.suppress(grpc.RpcError):
            for command in commands:
                if command.HasField("stop"):
                    end_ns = min(end_ns, command.stop.end_ns)
        downlinks.cancel()  # If the run is not over, this makes the agent exit with an error.

    def tick() -> None:
        # Without `wants_time`, an idle node gets no Downlink and never sees the end of the run.
        while not radio_closed.wait(TICK_S):
            reports.put({"progress": {}})
            uplinks.put({"wants_time": True})
        reports.put({"finished": {}})

    follower = threading.Thread(target=follow_commands, daemon=True)
    follower.start()
    threading.Thread(target=tick, daemon=True).start()
    for downlink in downlinks:
        frames = [
            {"at_ns": notice.at_ns, "frame": notice.frame}
            for notice in downlink.notices
            if notice.HasField("frame") and relay(notice.frame, stations)
        ]
        if frames:
            uplinks.put({"frames": frames})
        if downlink.reached_ns >= end_ns:
            uplinks.put(None)
    radio_closed.set()
    follower.join()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Relay unicast IPv4 packets as a hoplab node.")
    parser.add_argument("address", help="the HOST:PORT of `hoplab run --listen`")
    parser.add_argument("credential", type=pathlib.Path, help="the run's credentials/NODE.pem")
    arguments = parser.parse_args()
    try:
        run(arguments.address, arguments.credential)
    except grpc.RpcError as error:
        sys.exit(f"{error.code().name}: {error.details()}")
