"""Tests of examples/relay_agent.py as the middle node of a real lab. They need no root."""

import contextlib
import json
import pathlib
import random
import socket
import subprocess
import sys
import time

from hoplab.protocol import hoplab_command

AGENT = pathlib.Path(__file__).parents[1] / "examples/relay_agent.py"
TIMEOUT_S = 120
PACKETS = 10  # The flow sends 20 packets a second for half a second.
CHAIN = """
networks: { net: { waveform: wb-tdma, link: direct, propagation: { model: range, range: 1km } } }
nodes:
  a: { networks: net, position: [0, 0], routing: { protocol: static, routes: { b: relay } } }
  relay: { networks: net, position: [900, 0], routing: { protocol: none } }
  b: { networks: net, position: [1800, 0], routing: { protocol: static, routes: { a: relay } } }
traffic: { probe: { from: a, to: b, rate: 20/s, start: 0s, stop: 500ms } }
"""


def free_port_pair():
    """A free port whose successor is free too, below the range that clients' ports come from."""
    for port in random.sample(range(20000, 32000), 100):
        with contextlib.suppress(OSError), socket.socket() as first, socket.socket() as second:
            first.bind(("127.0.0.1", port))
            second.bind(("127.0.0.1", port + 1))
            return port
    raise AssertionError("found no two free ports in a row")


def is_listening(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


def wait_for(condition, *processes):
    """Polls until the condition holds. Fails early if one of the processes exits."""
    deadline = time.monotonic() + TIMEOUT_S
    while not condition():
        assert all(process.poll() is None for process in processes)
        assert time.monotonic() < deadline
        time.sleep(0.05)


@contextlib.contextmanager
def running(command):
    with subprocess.Popen(command, stdin=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def relayed_chain(out, duration):
    """Runs the chain with the example agent. On leaving, checks that both end in order."""
    topology, credential = out.with_name("chain.yaml"), out / "credentials/relay.pem"
    topology.write_text(CHAIN)
    port = free_port_pair()
    address = f"127.0.0.1:{port}"
    options = ["--remote=relay", f"--listen={address}", f"--duration={duration}", f"--out={out}"]

    def is_joinable():
        is_written = credential.exists() and credential.read_text().count("-----END") == 3
        return is_written and is_listening(port)

    with running(hoplab_command("run", str(topology), *options)) as lab:
        wait_for(is_joinable, lab)
        with running([sys.executable, AGENT, address, credential]) as agent:
            yield lab, agent
            assert agent.wait(TIMEOUT_S) == 0
            assert lab.wait(TIMEOUT_S) == 0
    assert json.loads((out / "summary.json").read_text())["status"] == "completed"
    events = {json.loads(line)["event"] for line in (out / "events.jsonl").read_text().splitlines()}
    assert not events & {"agent_died", "agent_frozen"}


def test_the_agent_relays_a_whole_flow_and_ends_after_hoplab_down(tmp_path):
    out = tmp_path / "run"

    def is_delivered():
        command = hoplab_command("status", "--json", f"--lab={out}")
        status = subprocess.run(command, capture_output=True, timeout=TIMEOUT_S).stdout
        return bool(status) and json.loads(status)["flows"]["probe"]["received"] == PACKETS

    # The run has no fixed end, so that a slow agent still has time to relay every packet.
    with relayed_chain(out, "forever") as processes:
        wait_for(is_delivered, *processes)
        subprocess.run(hoplab_command("down", f"--lab={out}"), check=True, timeout=TIMEOUT_S)
    probe = json.loads((out / "summary.json").read_text())["flows"]["probe"]
    assert probe["sent"] == probe["received"] == PACKETS


def test_the_agent_ends_when_the_run_reaches_its_duration(tmp_path):
    out = tmp_path / "run"
    with relayed_chain(out, "1s"):
        pass
    assert json.loads((out / "summary.json").read_text())["duration_s"] == 1
