"""Reads the output of `hoplab logs`. Unlike the gRPC call, the command outlives the lab."""

import json
import subprocess
import tempfile
import warnings
from collections.abc import Generator, Sequence

from .errors import BadInput, HoplabError
from .protocol import hoplab_command
from .records import Event, LogLine

_BAD_INPUT_STATUS = 2


def _entry(text: bytes) -> LogLine | Event:
    row = json.loads(text)
    if "event" in row:
        return Event(row["time_s"], row["event"], row)
    return LogLine(row["time_s"], row["app"], row["line"], row.get("end", "newline"))


def read_logs(arguments: Sequence[str]) -> Generator[LogLine | Event, None, None]:
    """Yields the entries one by one. What the command says is missing becomes a warning."""
    command = hoplab_command("logs", "--json", *arguments)
    # A second pipe could fill up while this reads the first.
    with tempfile.TemporaryFile() as stderr:
        try:
            process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=stderr
            )
        except OSError as error:
            raise HoplabError(f"cannot run hoplab; set HOPLAB to its path: {error}") from None
        # If the caller stops early, this closes the pipe, which ends the command.
        with process:
            yield from map(_entry, process.stdout or ())
        stderr.seek(0)
        message = stderr.read().decode(errors="replace").strip()
    if process.returncode != 0:
        kind = BadInput if process.returncode == _BAD_INPUT_STATUS else HoplabError
        raise kind(message or f"`hoplab logs` ended with {process.returncode}")
    if message:
        warnings.warn(message, stacklevel=2)
