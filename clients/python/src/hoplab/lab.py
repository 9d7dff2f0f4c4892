"""A running lab. Commands start and end it, and its gRPC API does the rest."""

import contextlib
import dataclasses
import json
import os
import pathlib
import subprocess
import warnings
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import grpc

from .errors import BadInput, HoplabError, WaitTimeout
from .logs import read_logs
from .protocol import hoplab_command, method
from .records import Event, Hop, Link, LogLine, Node, Path, Result, Route

Selector = str | Sequence[str]
"""The name of a node, a group or a network, `all`, or a list of those."""

_BAD_INPUT_STATUS = 2
_KILL_TIMEOUT_S = 10
_Record = TypeVar("_Record", Link, Route, Hop)


def _names(selector: Selector) -> list[str]:
    return [selector] if isinstance(selector, str) else list(selector)


def _record(kind: type[_Record], message: Any) -> _Record:
    return kind(*(getattr(message, field.name) for field in dataclasses.fields(kind)))


def _run(*arguments: str, accepted: Sequence[int] = (0,)) -> subprocess.CompletedProcess[str]:
    try:
        done = subprocess.run(hoplab_command(*arguments), capture_output=True, text=True)
    except OSError as error:
        raise HoplabError(f"cannot run hoplab; set HOPLAB to its path: {error}") from None
    if done.returncode not in accepted:
        kind = BadInput if done.returncode == _BAD_INPUT_STATUS else HoplabError
        raise kind(done.stderr.strip())
    return done


@contextlib.contextmanager
def _translated_errors(lab_option: str) -> Iterator[None]:
    try:
        yield
    except grpc.RpcError as error:
        if error.code() == grpc.StatusCode.UNAVAILABLE:
            # If the lab has ended, this command fails and says why.
            _run("status", "--json", lab_option)
        kind = BadInput if error.code() == grpc.StatusCode.INVALID_ARGUMENT else HoplabError
        raise kind(error.details()) from None


class Lab:
    """A running lab. Leaving a `with` block ends it."""

    def __init__(self, directory: str | os.PathLike[str]) -> None:
        """Connects to the lab that has this run directory."""
        self.directory = pathlib.Path(directory).absolute()
        self._lab_option = f"--lab={self.directory}"
        status = _run("status", "--json", self._lab_option, accepted=(0, 1))
        # A short run may have ended already. Its results can still be read.
        socket = json.loads(status.stdout)["lab"]["socket"] if status.stdout else os.devnull
        options = [("grpc.max_receive_message_length", -1)]
        self._channel = grpc.insecure_channel(f"unix:{socket}", options)

    @classmethod
    def start(
        cls,
        topology: str | os.PathLike[str],
        *,
        runtime: str = "process",
        duration: str | None = "forever",
        fast_forward: str | None = None,
        out: str | os.PathLike[str] | None = None,
        overrides: Mapping[str, Any] | None = None,
        arguments: Sequence[str] = (),
    ) -> "Lab":
        """Starts a lab as `hoplab run` does, and returns once it runs in real time.

        With `duration=None`, the topology's own is kept. Each entry of `overrides` is a `--set`,
        and `arguments` are further options.
        """
        options = {
            "runtime": runtime,
            "duration": duration,
            "fast-forward": fast_forward,
            "out": out,
        }
        words = [f"--{name}={value}" for name, value in options.items() if value is not None]
        words += [f"--set={key}={json.dumps(value)}" for key, value in (overrides or {}).items()]
        started = _run("run", "--detach", *words, *arguments, "--", os.fspath(topology))
        return cls(started.stdout.removesuffix("\n"))

    def __enter__(self) -> "Lab":
        return self

    def __exit__(self, *_: object) -> None:
        self.finish()

    def finish(self) -> Result:
        """Ends the run as completed, unless it has ended already, and judges its `expect`."""
        done = _run("down", "--finish", self._lab_option, accepted=(0, 1))
        try:
            summary = json.loads((self.directory / "summary.json").read_text())
        except OSError:
            raise HoplabError(done.stderr.strip()) from None
        return Result(passed=done.returncode == 0, summary=summary)

    def call(self, name: str, **fields: Any) -> Any:
        """Makes any call of `hoplab.api.v1.Testbed` that takes one request."""
        with _translated_errors(self._lab_option):
            return method(self._channel, f"hoplab.api.v1.Testbed.{name}")(fields)

    def exec(
        self,
        node: str,
        command: str | Sequence[str],
        *,
        check: bool = True,
        timeout: float | None = None,
    ) -> subprocess.CompletedProcess[str]:
        """Runs a program, or a line for `sh`, on a node. With `check`, it must exit with 0.

        After `timeout` seconds, it is killed with all that it has started.
        """
        with subprocess.Popen(
            self._exec_command(node, command),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
        ) as process:
            try:
                stdout, stderr = process.communicate(timeout=timeout)
            except BaseException:
                if process.poll() is None:
                    process.kill()
                    # The output ends once the processes on the node have gone.
                    with contextlib.suppress(subprocess.TimeoutExpired):
                        process.communicate(timeout=_KILL_TIMEOUT_S)
                raise
        done = subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)
        if check and done.returncode != 0:
            raise HoplabError(f"{command!r} on {node} exited with {done.returncode}: {done.stderr}")
        return done

    def spawn(self, node: str, command: str | Sequence[str]) -> subprocess.Popen[bytes]:
        """Starts a program, or a line for `sh`, on a node. It ends with the lab at the latest.

        The result's `terminate()` sends SIGTERM to the program and to all that it has started, and
        SIGKILL five seconds later. Its `kill()` sends them SIGKILL at once.
        """
        return subprocess.Popen(self._exec_command(node, command), stdin=subprocess.DEVNULL)

    def _exec_command(self, node: str, command: str | Sequence[str]) -> list[str]:
        words = ["sh", "-c", command] if isinstance(command, str) else command
        return hoplab_command("exec", self._lab_option, node, "--", *words)

    def restart(self, apps: Selector, *, build: bool = False) -> list[str]:
        """Stops apps, each named `NODE.APP`, and starts them again as `hoplab restart` does.

        With `build`, the services' images are built first. Returns once the apps run, with a note
        on each change that could not be picked up.
        """
        return list(self.call("Restart", apps=_names(apps), build=build).notes)

    def wait_routed(self, *pair: str, timeout: float = 300, ipv6: bool = False) -> float:
        """Waits until the network is routed, or two nodes are. Returns the model time."""
        return self._wait(["--routed", *pair, *(["--ipv6"] if ipv6 else [])], timeout)

    def wait_until(self, time_s: float, *, timeout: float | None = None) -> float:
        """Waits until this model time, and returns the model time."""
        return self._wait([f"--until={time_s}"], timeout)

    def wait_app(self, name: str, *, timeout: float | None = None) -> int | None:
        """Waits until the app `NODE.NAME` ends. Returns its exit status, if it has one."""
        self._wait([f"--app={name}"], timeout)
        node, app = name.split(".")
        status: int | None = self._latest_summary()["apps"][node][app]["exit_status"]
        return status

    def wait_healthy(self, *apps: str, timeout: float = 300) -> float:
        """Waits until these apps, or all that have a check, are healthy. Returns the model time."""
        return self._wait(["--healthy", *apps], timeout)

    def health(self, name: str) -> str | None:
        """The health of the app `NODE.NAME`: `starting`, `healthy`, `unhealthy`, or None."""
        node, app = name.split(".")
        health: str | None = self.summary()["apps"][node][app]["health"]
        return health

    def _wait(self, condition: list[str], timeout: float | None) -> float:
        # Unlike the gRPC call, the command also succeeds if its condition has ended the lab.
        limit = [] if timeout is None else [f"--timeout={timeout}"]
        done = _run("wait", self._lab_option, *limit, *condition, accepted=(0, 1))
        if done.returncode != 0:
            kind = WaitTimeout if "gave up waiting" in done.stderr else HoplabError
            raise kind(done.stderr.strip())
        return float(self._latest_summary()["duration_s"])

    def cut(self, a: Selector, b: Selector, *, network: str = "") -> None:
        """Cuts every link between two sets of nodes."""
        self._apply(cut={"a": _names(a), "b": _names(b)}, network=network)

    def restore(self, a: Selector, b: Selector, *, network: str = "") -> None:
        """Undoes any cut or path loss between two sets of nodes."""
        self._apply(restore={"a": _names(a), "b": _names(b)}, network=network)

    def pathloss(self, a: str, b: str, loss_db: float, reverse_db: float | None = None) -> None:
        """Fixes the path loss between two nodes."""
        self._apply(pathloss={"a": a, "b": b, "loss_db": loss_db, "reverse_loss_db": reverse_db})

    def move(
        self, node: str, x: float, y: float, z: float = 0, *, speed: float | None = None
    ) -> None:
        """Sends a node to a place in metres, at a speed in m/s or else at once."""
        self._apply(move={"node": node, "point": {"x": x, "y": y, "z": z}, "speed_mps": speed})

    def node_down(self, nodes: Selector) -> None:
        """Switches nodes off."""
        self._apply(node_down={"names": _names(nodes)})

    def node_up(self, nodes: Selector) -> None:
        """Switches nodes on again."""
        self._apply(node_up={"names": _names(nodes)})

    def reboot(self, nodes: Selector, *, down: float = 10, lose_disk: bool = False) -> None:
        """Takes nodes' power away for `down` seconds. Their apps and connections go too."""
        self._apply(reboot={"nodes": _names(nodes), "down_s": down, "loses_disk": lose_disk})

    def app_kill(self, apps: Selector) -> None:
        """Kills apps, each named as NODE.APP. Their `restart` policy then applies."""
        self._apply(app_kill={"names": _names(apps)})

    def app_stop(self, apps: Selector) -> None:
        """Sends apps their stop signal. They stay stopped until `app_start`."""
        self._apply(app_stop={"names": _names(apps)})

    def app_start(self, apps: Selector) -> None:
        """Starts apps that are not running."""
        self._apply(app_start={"names": _names(apps)})

    def app_pause(self, apps: Selector) -> None:
        """Freezes apps until `app_resume`."""
        self._apply(app_pause={"names": _names(apps)})

    def app_resume(self, apps: Selector) -> None:
        """Lets frozen apps run on."""
        self._apply(app_resume={"names": _names(apps)})

    def _apply(self, **event: Any) -> None:
        self.call("ApplyEvents", events=[event])

    def apply(self, *events: Mapping[str, Any]) -> None:
        """Schedules events that are written as in a topology: all of them, or none."""
        self.call("ApplyEvents", events=[{"yaml": json.dumps(event)} for event in events])

    def feed(self, steps: Iterable[Mapping[str, Sequence[float]]]) -> None:
        """Moves nodes as another simulator says. Each step maps nodes to (x, y) or (x, y, z)."""

        failures: list[Exception] = []

        def move(node: str, place: Sequence[float]) -> dict[str, Any]:
            if len(place) not in (2, 3):
                raise BadInput(f"the position of {node} needs two or three numbers: {place!r}")
            return {"move": {"node": node, "point": dict(zip("xyz", place, strict=False))}}

        def batches() -> Iterator[dict[str, Any]]:
            # gRPC reads this in a thread of its own, and would hide an exception.
            try:
                for step in steps:
                    yield {"events": [move(node, place) for node, place in step.items()]}
            except Exception as failure:
                failures.append(failure)

        with _translated_errors(self._lab_option):
            first_rejection = None
            for applied in method(self._channel, "hoplab.api.v1.Testbed.Feed")(batches()):
                first_rejection = first_rejection or next(iter(applied.rejections), None)
        if failures:
            raise failures[0]
        if first_rejection:
            raise BadInput(first_rejection.reason)

    def time(self) -> float:
        """The model time now, in seconds."""
        return float(self.call("GetStatus").time_s)

    def summary(self) -> dict[str, Any]:
        """The results up to now, as in summary.json. This also works after the lab has ended."""
        # A lab that has ended has no counts left to collect.
        with contextlib.suppress(HoplabError):
            if silent := self.call("Flush").silent_nodes:
                warnings.warn(f"the counts of {', '.join(silent)} are out of date", stacklevel=2)
        return self._latest_summary()

    def _latest_summary(self) -> dict[str, Any]:
        try:
            text = self.call("GetStatus").summary_json
        except HoplabError:
            # The command waits for the last results of a lab that is ending.
            _run("down", self._lab_option)
            text = (self.directory / "summary.json").read_text()
        return dict(json.loads(text))

    def figure(self, path: str) -> Any:
        """One of the results up to now, by the dotted path that `expect` uses."""
        value: Any = self.summary()
        for key in path.split("."):
            if not isinstance(value, dict) or key not in value:
                raise BadInput(f"the summary has no `{key}` in `{path}`")
            value = value[key]
        return value

    def nodes(self) -> dict[str, Node]:
        """The nodes, by name."""
        return {
            node.name: Node(node.name, node.is_on, {it.network: it.address for it in node.radios})
            for node in self.call("ListNodes").nodes
        }

    def positions(self) -> dict[str, tuple[float, float, float]]:
        """Where each node is now, in metres."""
        positions = self.call("GetPositions").positions
        return {it.node: (it.point.x, it.point.y, it.point.z) for it in positions}

    def links(self, sender: str = "", *, only_usable: bool = False) -> list[Link]:
        """The links as they are now, from one node or from all."""
        with _translated_errors(self._lab_option):
            parts = self.call("GetLinks", sender=sender, only_usable=only_usable)
            return [_record(Link, link) for part in parts for link in part.links]

    def routes(self, node: str) -> list[Route]:
        """A node's routing table."""
        return [_record(Route, route) for route in self.call("GetRoutes", node=node).routes]

    def path(self, source: str, destination: str, *, ipv6: bool = False) -> Path:
        """The path that a packet would take, or where and why that breaks."""
        path = self.call("GetPath", source=source, destination=destination, ipv6=ipv6)
        hops = [_record(Hop, hop) for hop in path.hops]
        return Path(path.is_whole, hops, path.breaks_at, path.reason)

    def logs(
        self,
        apps: str | Sequence[str] = (),
        *,
        follow: bool = False,
        events: bool = False,
        since_s: float | None = None,
        until_s: float | None = None,
    ) -> Generator[LogLine | Event, None, None]:
        """The lines of the apps `NODE.APP`, or of all, in model time, as `hoplab logs` gives them.

        With `follow`, it goes on until the lab ends. With `events`, each `Event` comes between the
        lines. This also works after the lab has ended.
        """
        flags = {"follow": follow, "events": events}
        times = {"since": since_s, "until": until_s}
        words = [f"--{name}" for name, is_set in flags.items() if is_set]
        words += [f"--{name}={time_s}" for name, time_s in times.items() if time_s is not None]
        return read_logs([self._lab_option, *words, "--", *_names(apps)])

    def watch(self) -> Iterator[Event]:
        """Everything that happens from this call on, until the lab ends."""
        stream = self.call("Watch")
        # The headers arrive once the lab has registered the call.
        stream.initial_metadata()

        def events() -> Iterator[Event]:
            with _translated_errors(self._lab_option):
                for event in stream:
                    yield Event(event.time_s, event.kind, json.loads(event.json))

        return events()
