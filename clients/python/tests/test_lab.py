"""Tests of the client against real labs. Only those with apps need root."""

import contextlib
import gc
import json
import os
import pathlib
import signal
import subprocess

import pytest

from hoplab import BadInput, HoplabError, Lab, Route, WaitTimeout
from hoplab.protocol import message

CHAIN = """
networks: { net: { waveform: wb-tdma, link: direct, propagation: { model: range, range: 1km } } }
nodes: { n: { count: 3, networks: net, position: [0, 0], step: [900, 0] } }
traffic: { probe: { from: n-1, to: n-3, rate: 5/s, start: routed } }
expect: { flows.probe.received: { min: 1 } }
"""


@pytest.fixture
def chain(tmp_path):
    (tmp_path / "chain.yaml").write_text(CHAIN)
    return tmp_path / "chain.yaml"


def test_a_lab_shows_its_state_and_is_judged_at_the_end(start_lab, chain):
    lab = start_lab(chain, fast_forward="30s")
    assert lab.wait_routed() >= 30
    assert lab.nodes()["n-2"].addresses == {"net": "10.1.0.2"}
    assert lab.positions()["n-3"] == (1800, 0, 0)
    assert [link.receiver for link in lab.links("n-1", only_usable=True)] == ["n-2"]
    assert len(lab.links()) == 6
    assert Route("n-3", "n-2", "net", 2) in lab.routes("n-1")
    assert [hop.receiver for hop in lab.path("n-1", "n-3").hops] == ["n-2", "n-3"]
    assert lab.call("GetStatus").figures["flows.probe.received"] > 100
    assert lab.finish().passed
    assert lab.figure("status") == "completed"


def test_events_change_the_lab_and_are_streamed(start_lab, chain):
    lab = start_lab(chain, fast_forward="routed")
    events = lab.watch()
    lab.cut("n-2", ["n-3"])
    with pytest.raises(WaitTimeout, match="is cut"):
        lab.wait_routed("n-1", "n-3", timeout=0)
    lab.restore("n-2", "n-3")
    lab.pathloss("n-1", "n-2", 90)
    lab.node_down("n-3")
    assert not lab.nodes()["n-3"].is_on
    lab.node_up("n-3")
    lab.move("n-3", 1700, 5)
    assert lab.positions()["n-3"] == (1700, 5, 0)
    kinds = ["cut", "restore", "pathloss", "node_down", "node_up", "move"]
    assert [next(events).kind for _ in kinds] == kinds


def test_a_reboot_is_carried_out_and_the_faults_of_apps_reach_the_lab(start_lab, chain):
    lab = start_lab(chain)
    events = lab.watch()
    lab.reboot("n-2", down=0.25)
    begun = next(event for event in events if event.kind != "routed")
    ended = next(event for event in events if event.kind != "routed")
    assert (begun.kind, ended.kind) == ("reboot", "reboot_over")
    assert ended.time_s - begun.time_s == pytest.approx(0.25)
    for fault in [lab.app_kill, lab.app_stop, lab.app_start, lab.app_pause, lab.app_resume]:
        with pytest.raises(BadInput, match="`n-1` has no apps"):
            fault("n-1.db")


def test_the_log_is_followed_until_the_caller_stops_and_is_read_after_the_end(start_lab, chain):
    lab = start_lab(chain)
    # A cut at time zero would share its moment with the event `start`.
    lab.wait_until(0.1)
    lab.cut("n-2", "n-3")
    followed = lab.logs(follow=True, events=True)
    cut = next(event for event in followed if event.kind == "cut")
    followed.close()
    with pytest.raises(BadInput, match="has no apps"):
        list(lab.logs("n.web"))
    lab.finish()
    assert list(lab.logs(events=True, since_s=cut.time_s, until_s=cut.time_s)) == [cut]


@pytest.mark.skipif(os.geteuid() != 0, reason="apps need root")
def test_the_log_has_the_apps_lines(start_lab, chain):
    apps = [{"name": "say", "command": ["printf", "one\\n\\377two"]}]
    lab = start_lab(chain, runtime="netns", overrides={"nodes.n.apps": apps})
    lab.wait_app("n-2.say")
    assert [(it.app, it.line, it.end) for it in lab.logs(["n-2.say"])] == [
        ("n-2.say", "one", "newline"),
        ("n-2.say", "\ufffdtwo", "cut"),
    ]


def test_a_batch_with_a_wrong_event_changes_nothing_and_a_feed_goes_on(start_lab, chain):
    lab = start_lab(chain)
    with pytest.raises(BadInput, match="event 1: unknown"):
        lab.apply({"node_down": "n-1"}, {"node_down": "n-9"})
    assert lab.nodes()["n-1"].is_on
    with pytest.raises(BadInput, match="n-9"):
        lab.feed([{"n-9": (0, 0)}, *({"n-1": (step, 0, 2)} for step in range(100))])
    with pytest.raises(BadInput, match="two or three"):
        lab.feed([{"n-1": (7,)}])
    assert lab.positions()["n-1"] == (99, 0, 2)


def test_a_with_block_ends_its_lab_also_after_an_error(chain, tmp_path):
    never_met = {"expect.flows.probe.received.min": 1e9}
    started = Lab.start(chain, out=tmp_path / "out", overrides=never_met)
    with pytest.raises(HoplabError, match="process"), started as lab:
        lab.exec("n-1", "true")
    assert not (tmp_path / "out/lab.json").exists()
    assert not lab.finish().passed


def test_waiting_for_the_end_of_the_run_succeeds(start_lab, chain):
    assert start_lab(chain, duration="32s", fast_forward="22s").wait_until(32) == 32


def test_a_wait_for_health_is_refused_if_nothing_has_a_check(start_lab, chain):
    with pytest.raises(BadInput, match="no app of the lab has a health check"):
        start_lab(chain).wait_healthy()


@pytest.mark.skipif(os.geteuid() != 0, reason="apps need root")
def test_health_is_awaited_and_read(start_lab, chain):
    check = {"command": "test -e ready", "interval": "100ms", "retries": 1}
    apps = [{"name": "app", "command": "sleep 300", "healthcheck": check}]
    lab = start_lab(chain, runtime="netns", overrides={"nodes.n.apps": apps})
    with pytest.raises(WaitTimeout, match="n-1.app"):
        lab.wait_healthy("n.app", timeout=1)
    (chain.parent / "ready").touch()
    lab.wait_healthy("n.app")
    assert lab.health("n-3.app") == "healthy"
    app = lab.call("GetStatus").apps[0]
    assert (app.health, app.out_of_memory) == (app.HEALTH_HEALTHY, 0)


def test_a_wrong_topology_raises_hoplabs_message(start_lab, chain):
    with pytest.raises(BadInput, match="did you mean `wb-tdma`"):
        start_lab(chain, overrides={"networks.net.waveform": "wb-tmda"})


def test_a_message_can_be_built_after_a_garbage_collection():
    report = message("hoplab.v1.Report")
    gc.collect()
    assert report(ready={}).SerializeToString() == b"\x12\x00"


def test_a_frozen_agent_delays_a_figure_and_is_named(start_lab, chain):
    lab = start_lab(chain)
    home = json.loads((lab.directory / "lab.json").read_text())["home"]
    found = subprocess.run(["pgrep", "-f", f"name n-2 --lab {home}/"], capture_output=True)
    agent = int(found.stdout)
    os.kill(agent, signal.SIGSTOP)
    try:
        with pytest.warns(UserWarning, match="the counts of n-2 are out of date"):
            assert lab.figure("nodes") == 3
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.kill(agent, signal.SIGCONT)


def test_the_manual_shows_the_recipe_that_is_run():
    package = pathlib.Path(__file__).parents[1]
    recipe = (package / "examples/test_battalion.py").read_text()
    assert recipe in (package / "../../docs/guides/scripting.md").read_text()


def test_calls_to_a_lab_that_has_died_say_so(start_lab, chain):
    lab = start_lab(chain)
    with pytest.raises(BadInput, match="has no apps"):
        lab.restart("n-1.web")
    os.kill(json.loads((lab.directory / "lab.json").read_text())["pid"], signal.SIGKILL)
    for call in (lambda: lab.wait_until(3600), lab.nodes, lambda: lab.restart("n-1.web")):
        with pytest.raises(HoplabError, match="orchestrator of .* has died"):
            call()
