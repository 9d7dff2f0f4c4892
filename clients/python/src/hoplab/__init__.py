"""Start and steer hoplab's emulated radio networks. The manual is docs/guides/scripting.md."""

from .errors import BadInput, HoplabError, WaitTimeout
from .lab import Lab
from .records import Event, Hop, Link, LogLine, Node, Path, Result, Route

__all__ = [
    "BadInput",
    "Event",
    "Hop",
    "HoplabError",
    "Lab",
    "Link",
    "LogLine",
    "Node",
    "Path",
    "Result",
    "Route",
    "WaitTimeout",
]
