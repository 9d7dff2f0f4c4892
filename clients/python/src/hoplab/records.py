"""What a lab returns. The fields are those of the messages in api.proto, which describes them."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Node:
    """A node, with its address on each of its networks. The first is its main address."""

    name: str
    is_on: bool
    addresses: dict[str, str]


@dataclass(frozen=True)
class Link:
    """One direction of a link, as in `hoplab links`."""

    network: str
    sender: str
    receiver: str
    distance_m: float
    pathloss_db: float
    snr_db: float
    is_usable: bool
    gain_db: float
    delivery: float


@dataclass(frozen=True)
class Route:
    """A row of a routing table, as in `hoplab routes`."""

    destination: str
    next_hop: str
    network: str
    hops: int


@dataclass(frozen=True)
class Hop:
    """One radio hop of a path."""

    sender: str
    receiver: str
    network: str
    works: bool


@dataclass(frozen=True)
class Path:
    """The path that a packet would take, as in `hoplab why`. A whole path has no reason."""

    is_whole: bool
    hops: list[Hop]
    breaks_at: str
    reason: str


@dataclass(frozen=True)
class Event:
    """Something that has happened in a lab. `details` is its line of events.jsonl."""

    time_s: float
    kind: str
    details: dict[str, Any]


@dataclass(frozen=True)
class LogLine:
    """A line that the app `NODE.NAME` has written. `end` is "newline", "too_long" or "cut"."""

    time_s: float
    app: str
    line: str
    end: str


@dataclass(frozen=True)
class Result:
    """A run that has ended. It has passed if it completed and met every `expect`."""

    passed: bool
    summary: dict[str, Any]
