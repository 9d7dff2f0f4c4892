"""Tests of programs on nodes. They need root, and ping.

`HOPLAB_TEST_RUNTIME` chooses another runtime than `netns`.
"""

import contextlib
import os
import pathlib
import signal
import subprocess
import time
import uuid

import pytest

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="needs root")

PAIR = """
routing: none
networks: { net: { waveform: wb-tdma, link: direct } }
nodes: { n: { count: 2, networks: net, position: [0, 0], step: [9, 0] } }
"""


@pytest.fixture
def lab(start_lab, tmp_path):
    (tmp_path / "pair.yaml").write_text(PAIR)
    return start_lab(tmp_path / "pair.yaml", runtime=os.environ.get("HOPLAB_TEST_RUNTIME", "netns"))


class Family:
    """A line for `sh` that starts two children, which can be found from the host."""

    def __init__(self):
        self.seconds = str(10**8 + uuid.uuid4().int % 10**8)
        self.line = f"sleep {self.seconds} & sleep {self.seconds}; true"

    def children(self):
        count = 0
        for file in pathlib.Path("/proc").glob("[0-9]*/cmdline"):
            with contextlib.suppress(OSError):
                count += file.read_bytes() == f"sleep\0{self.seconds}\0".encode()
        return count

    def wait_for(self, children):
        deadline = time.monotonic() + 30
        while self.children() != children:
            assert time.monotonic() < deadline, f"there are {self.children()}, not {children}"
            time.sleep(0.02)


@pytest.mark.parametrize("ending", ["terminate", "kill"])
def test_ending_a_spawned_program_ends_what_it_started(lab, ending):
    family = Family()
    process = lab.spawn("n-1", family.line)
    family.wait_for(2)
    getattr(process, ending)()
    assert process.wait(30) != 0
    family.wait_for(0)


def test_a_terminated_program_can_clean_up(lab):
    family = Family()
    process = lab.spawn("n-1", f"trap 'exit 7' TERM; {family.line}")
    family.wait_for(2)
    process.send_signal(signal.SIGTERM)
    assert process.wait(30) == 7


def test_nothing_is_left_of_a_program_that_has_timed_out(lab):
    family = Family()
    with pytest.raises(subprocess.TimeoutExpired):
        lab.exec("n-1", f"trap '' TERM; {family.line}", timeout=2)
    assert family.children() == 0


def test_a_figure_counts_the_packets_of_a_program_that_has_just_ended(lab):
    for pings in range(1, 6):
        lab.exec("n-1", "ping -c 1 -W 30 n-2")
        assert lab.figure("app_traffic.all.sent") == 2 * pings
        assert lab.figure("app_traffic.all.received") == 2 * pings
