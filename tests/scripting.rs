//! Tests of a lab as a test fixture: waiting, fast-forwarding, verdicts, feeds and the typed API.

use hoplab_proto::contract::api::{self, event::Action, testbed_client::TestbedClient};
use hoplab_proto::endpoint::connect;
use nix::sys::signal::Signal;
use serde_json::Value;

use crate::docker::run;
use crate::harness::*;
use crate::lab::{DIAMOND, Lab, chain};

const QUICK_OLSR: &str =
    "routing: { hello_interval: 200ms, tc_interval: 500ms, neighbor_hold_time: 3s }";

/// The time of the first event of this kind in a run's log.
fn time_of(scratch: &Scratch, directory: &str, kind: &str) -> Option<f64> {
    let log = scratch.read(&format!("{directory}/events.jsonl"));
    let mut lines = log.lines().map(|line| line.parse::<Value>().unwrap());
    lines.find(|line| line["event"] == kind).map(|line| number(&line, "time_s"))
}

/// Runs `hoplab feed` on the lab in `out`, with `input` as its stdin.
pub fn feed(scratch: &Scratch, input: impl AsRef<[u8]>) -> Outcome {
    std::fs::write(scratch.path("input"), input).unwrap();
    run(scratch, "", &format!("{} feed --lab out < input", env!("CARGO_BIN_EXE_hoplab")))
}

#[test]
fn a_flow_that_starts_when_routed_loses_nothing_under_any_router() {
    // `far` is out of everybody's range and `off` is switched off, so neither is waited for.
    let topology = "
duration: 200s
networks:
  a: &radio { waveform: wb-tdma, propagation: { model: range, range: 1km } }
  b: { <<: *radio, level: 2 }
nodes:
  west: { count: 4, networks: a, gateways: { b: [4] }, position: [0, 0], step: [800, 0] }
  east: { count: 3, networks: b, position: [3200, 0], step: [800, 0] }
  far: { networks: a, position: [0, 9km] }
  off: { networks: a, position: [0, 9] }
events: [{ at: 0s, node_down: off }]
traffic: { all: { from: [west, east], to: [west, east], rate: 1/s, start: routed, stop: 190s } }
";
    let scratch = Scratch::with(topology);
    let variants = [
        "--set routing=olsr",
        "--set routing=olsr --set networks.*.link=direct",
        "--set routing=olsr-xl1",
        "--set routing=olsr-xl2 --set networks.*.waveform=wb-scb",
        "--set routing=holsr --set networks.*.link=direct",
        "--set routing=aodv",
    ];
    for variant in variants {
        let summary = scratch.sim(&format!("t.yaml {variant}"));
        let routed = time_of(&scratch, "out", "routed").unwrap_or_else(|| panic!("{variant}"));
        assert!(routed > 1.0, "{variant}");
        assert_eq!(number(&summary, "traffic.sent"), 7.0 * (190.0 - routed), "{variant}");
        assert_eq!(number(&summary, "traffic.pdr"), 1.0, "{variant}: {}", summary["traffic"]);
        assert_within(1e-9, number(&summary, "traffic.goodput_bps"), 7.0 * 64.0 * 8.0, variant);
    }
    scratch.hoplab("sim t.yaml --set routing=none").exits_with(0).says(&["never routed"]);
}

#[test]
fn under_scb_routed_waits_for_a_node_only_if_its_waves_come_back() {
    // A loss of 120 dB carries frames, and one of 300 dB does not.
    let topology = |links: &str| {
        Scratch::with(format!(
            "duration: 60s
networks: {{ net: {{ waveform: wb-scb, propagation: {{ model: matrix, links: [{links}] }} }} }}
nodes: {{ n: {{ count: 3, networks: net, position: [0, 0] }} }}
traffic: {{ f: {{ from: n-1, to: n-2, rate: 1/s, start: routed, stop: 58s }} }}"
        ))
    };
    let only_listens = "[n-1, n-2, 120dB], [n-2, n-3, 120dB, 300dB]";
    let only_talks = "[n-1, n-2, 120dB], [n-2, n-3, 300dB, 120dB]";
    let ring = "[n-1, n-2, 120dB, 300dB], [n-2, n-3, 120dB, 300dB], [n-3, n-1, 120dB, 300dB]";
    for links in [only_listens, only_talks, ring] {
        let summary = topology(links).sim("t.yaml");
        assert_eq!(summary["flows"]["f"]["pdr"], 1.0, "{links}");
    }
}

#[test]
fn an_mgen_script_that_starts_when_routed_is_played_whole_with_its_joins() {
    let scratch =
        Scratch::with(chain(3, "traffic: { script: { from: n, mgen: s.mgn, start: routed } }"));
    let script = "0.0 JOIN 239.1.1.1\n1.0 ON 1 UDP DST 239.1.1.1/5000 TTL 9 PERIODIC [1 64]\n3.5 OFF 1\n4.0 LEAVE 239.1.1.1\n";
    std::fs::write(scratch.path("s.mgn"), script).unwrap();
    let summary = scratch.sim("t.yaml --duration 60s");
    assert!(time_of(&scratch, "out", "routed").unwrap() >= 2.0);
    assert_eq!(["sent", "expected"].map(|key| number(&summary["traffic"], key)), [9.0, 18.0]);
}

#[test]
fn wait_follows_the_real_tables_and_says_why_it_gave_up() {
    let scratch = Scratch::with(DIAMOND.replace("rate: 10/s", "rate: 10/s, start: routed"));
    let lab = Lab::up(&scratch, "out", "t.yaml");
    let wait = |arguments: &str| lab.command(&format!("wait {arguments}"), &[]);
    wait("--routed").exits_with(0);
    lab.command("why", &["west", "east"]).exits_with(0);
    lab.wait_for_more("traffic.received", 1.0);
    let relay = row(&lab.command("routes", &["west"]).stdout, "west,east")["next_hop"].clone();
    lab.command("event", &[&format!("node_down: {relay}")]).exits_with(0);
    wait("--routed west east").exits_with(0);
    assert_ne!(row(&lab.command("routes", &["west"]).stdout, "west,east")["next_hop"], relay);
    lab.command("event", &["cut: [east, all]"]).exits_with(0);
    wait("--routed").exits_with(0);
    wait("--routed west east --timeout 0.2")
        .exits_with(1)
        .says(&["west has no working route to east", "is cut"]);
    wait("--until 1h --timeout 0").exits_with(1).says(&["the run is at"]);
    wait("--routed west").exits_with(2);
    wait("--routed west eats").exits_with(2).says(&["did you mean `east`?"]);
    wait("--app west.test").exits_with(2).says(&["unknown app"]);
    wait("--until 1s").exits_with(0);
    assert_accounted_for(&lab.down());
    scratch.ok("wait --lab out --until 1s");
    scratch.hoplab("wait --lab out --until 1h").exits_with(1).says(&["has ended"]);
}

/// Moving nodes on every kind of MAC, with faults, and flows that end before 95 s.
const BUSY: &str = "
duration: 101s
networks:
  a: { waveform: wb-tdma, mac: { schedule: dynamic }, propagation: { model: range, range: 900m } }
  b: { waveform: 802.11b, link: direct }
  c: { waveform: wb-scb }
nodes:
  n: { count: 6, networks: [a], gateways: { b: [1], c: [2] }, mobility: { model: random-waypoint, area: [1500, 1500], speed: 9m/s } }
  w: { networks: b, position: [700, 700] }
  s: { count: 2, networks: c, position: [700, 0], step: [300, 0] }
chaos: { stop: 70s, restarts: { rate: 4/min, lasts: 3s }, flaps: { rate: 6/min, lasts: 4s } }
pcap: n-1
traffic:
  early: { from: all, to: all, rate: 3/s, arrivals: poisson, start: routed, stop: 80s }
  flood: { from: n-3, to: all, mode: multicast, rate: 2/s, stop: 80s }
  across: { from: [s-1, w], to: [s-2, n-4], rate: 20/s, size: 400, start: 95s }
";

#[test]
fn a_fast_forward_gives_the_figures_of_sim_and_hands_over_without_losing_a_packet() {
    let scratch = Scratch::with(BUSY);
    let simulated = scratch.sim("t.yaml");
    scratch.ok("run t.yaml --fast-forward 99.5s --out live");
    let live = scratch.summary("live");
    for flow in ["early", "flood"] {
        assert!(number(&live["flows"][flow], "received") > 100.0);
        assert_eq!(live["flows"][flow], simulated["flows"][flow]);
    }
    assert_eq!(time_of(&scratch, "live", "routed"), time_of(&scratch, "out", "routed"));
    assert_eq!(time_of(&scratch, "live", "real_time"), Some(99.5));
    // The packets that are in queues and on air at the handover must be there in the real processes
    // too.
    assert_eq!(live["flows"]["across"]["sent"], simulated["flows"]["across"]["sent"]);
    assert_accounted_for(&live);
    assert_eq!(number(&live, "flows.across.lost.agent_stalled"), 0.0);
}

#[test]
fn the_agents_have_the_simulated_tables_after_a_jump_of_hours() {
    let scratch =
        Scratch::with(chain(4, "traffic: { late: { from: n-1, to: n-4, rate: 5/s, start: 7h } }"));
    let lab = Lab::up(&scratch, "out", "t.yaml --fast-forward 7h --transport unix");
    lab.command("wait --routed --timeout 0", &[]).exits_with(0);
    lab.wait_for_more("traffic.received", 3.0);
    let summary = lab.down();
    assert!(number(&summary, "duration_s") > 7.0 * 3600.0);
    assert_eq!(number(&summary, "traffic.lost.no_route"), 0.0);
}

#[test]
fn a_fast_forward_can_be_interrupted_and_is_refused_where_it_cannot_work() {
    let scratch = Scratch::with(chain(3, "traffic: { probe: { from: n-1, to: n-3, rate: 5/s } }"));
    let running = scratch.start("run t.yaml --fast-forward 300d --out out", &[]);
    wait_until("it has got some way", || {
        scratch
            .hoplab("status --json --lab out")
            .stdout
            .parse()
            .is_ok_and(|status| number(&status, "duration_s") > 99.0)
    });
    scratch
        .start("event --lab out", &["cut: [n-1, n-2]"])
        .wait()
        .exits_with(1)
        .says(&["fast-forwarding"]);
    signal(running.id(), Signal::SIGINT);
    running.wait().exits_with(130);
    assert_accounted_for(&scratch.summary("out"));
    let refused = |arguments| scratch.hoplab(&format!("run t.yaml {arguments}"));
    refused("--fast-forward routed --runtime netns --set routing=external")
        .exits_with(2)
        .says(&["host's clock"]);
    refused("--fast-forward 1min --duration 1min")
        .exits_with(2)
        .says(&["not before the run's end"]);
    refused("--fast-forward routed --duration 1min --set routing=none")
        .exits_with(1)
        .says(&["n-3 has no working route to n-1"]);
}

#[test]
fn finish_judges_a_lab_with_a_duration_and_junit_has_a_case_for_each_bound() {
    let bounds = "expect: { nodes: { max: 2 }, name: { equals: 'a<b' } }";
    let scratch = Scratch::with(chain(2, bounds).replace("forever", "1h"));
    Lab::up(&scratch, "out", "t.yaml")
        .command("down --finish --junit reports/out.xml", &[])
        .exits_with(1);
    assert_eq!(scratch.summary("out")["status"], "completed");
    let xml = scratch.read("reports/out.xml");
    assert!(
        xml.contains(r#"tests="2" failures="1" errors="0""#) && xml.contains(r#"name="nodes"/>"#),
        "{xml}"
    );
    assert!(
        xml.contains(r#"<failure message="wanted equals a&lt;b, and got &quot;t&quot;"/>"#),
        "{xml}"
    );
    Lab::up(&scratch, "met", "t.yaml --set expect.name=null")
        .command("down --finish", &[])
        .exits_with(0);

    Lab::up(&scratch, "cut", "t.yaml").command("down --check --junit cut.xml", &[]).exits_with(130);
    assert!(scratch.read("cut.xml").contains(r#"<error message="the run was interrupted"/>"#));
    scratch.hoplab("down --finish --lab cut").exits_with(1);
    scratch.hoplab("sim t.yaml --duration 1s --junit sim.xml").exits_with(1);
    assert!(scratch.read("sim.xml").contains(r#"failures="1""#));
    scratch.hoplab("sim t.yaml --junit t.yaml/x").exits_with(2).says(&["cannot write t.yaml/x"]);
}

#[test]
#[ignore = "needs root"]
fn until_ends_the_run_with_an_app_that_starts_when_routed() {
    let test = "  client: { networks: net, position: [-900, 0], apps: [{ name: test, command: 'ping -c 1 -W 60 n-3', start: routed }] }";
    let scratch = Scratch::with(chain(3, &format!("{test}\nuntil: client.test\n{QUICK_OLSR}")));
    scratch.ok("run t.yaml --runtime netns --out plain");
    assert!(time_of(&scratch, "plain", "app_started") >= time_of(&scratch, "plain", "routed"));
    scratch.ok("run t.yaml --runtime netns --fast-forward 1min --detach --out out");
    scratch.ok("wait --lab out --app client.test");
    scratch.ok("down --check --lab out");
    assert!(time_of(&scratch, "out", "app_started") >= Some(60.0));
    let fails = |arguments: &str| {
        scratch.hoplab(&format!("run t.yaml --runtime netns {arguments}")).exits_with(1)
    };
    assert!(
        fails("--fast-forward routed --set nodes.client.apps.0.command=false")
            .stdout
            .contains("NOT MET")
    );
    fails("--duration 1s --set nodes.client.apps.0.start=2s")
        .says(&["`client.test` has not exited within the time limit"]);
    scratch
        .hoplab("check t.yaml --set until=client.tset")
        .exits_with(2)
        .says(&["did you mean `client.test`?"]);
}

#[test]
fn a_feed_moves_nodes_reports_wrong_lines_and_is_repeated_by_sim() {
    let scratch = Scratch::with(format!(
        "{DIAMOND}origin: [50, 10]\nevents: [{{ at: 0s, cut: [north, south] }}]"
    ));
    let lab = Lab::up(&scratch, "out", "t.yaml --fast-forward routed");
    let input = "north,5,600,2\r\nnorht,1,2\nnorth,x,2\n\n# degrees\nnode,Lat,lon\nsouth,49.99,10\nsouth,91,10\n\
        {\"from\": \"west\", \"to\": \"north\", \"pathloss_db\": 100, \"reverse_db\": 200}\n{\"node_down\": \"east\"}\n{oops\n\
        node,x,yy\nwest,1,1\nat,node,x,y\n0s,west,-701,0\n0s,west,NaN,0";
    let reported = feed(&scratch, input).exits_with(2).says(&[
        "line 2: unknown",
        "did you mean `north`?",
        "skipped 7 wrong lines",
    ]);
    let numbers = reported
        .stderr
        .split("line ")
        .skip(1)
        .filter_map(|rest| rest.split(':').next()?.parse().ok());
    assert_eq!(
        Vec::from_iter(std::collections::BTreeSet::<u32>::from_iter(numbers)),
        [2, 3, 8, 11, 12, 13, 16]
    );
    lab.command("event", &["node_up: east"]).exits_with(0);
    wait_until("the event has taken place", || lab.log("events.jsonl").contains("node_up"));

    let [positions, links] =
        ["positions", "links"].map(|table| lab.command(table, &[]).exits_with(0).stdout);
    assert_eq!(cells(&row(&positions, "north"), ["x", "y", "z"]), [5.0, 600.0, 2.0]);
    // A hundredth of a degree of latitude is 1,112.3 m at 50 degrees north.
    assert_within(1e-4, cells(&row(&positions, "south"), ["y"])[0], -1112.3, "south");
    assert_eq!(
        [row(&links, "net,west,north"), row(&links, "net,north,west")]
            .map(|row| row["pathloss_db"].clone()),
        ["100.000", "200.000"]
    );
    let end = number(&lab.down(), "duration_s");
    assert_eq!(
        (time_of(&scratch, "out", "move"), time_of(&scratch, "out", "node_up").is_some()),
        (None, true)
    );

    std::fs::rename(scratch.path("out"), scratch.path("moved")).unwrap();
    assert_eq!(scratch.ok(&format!("positions moved/topology.yaml --at {end}")), positions);
    assert_eq!(scratch.ok(&format!("links moved/topology.yaml --at {end}")), links);
    scratch.sim(&format!("moved/topology.yaml --duration {end}"));
    let sent: Value =
        scratch.read("moved/live-events.jsonl").lines().last().unwrap().parse().unwrap();
    assert_eq!(sent["at"], format!("{}s", time_of(&scratch, "out", "node_up").unwrap()));
    assert_eq!(time_of(&scratch, "out", "cut"), Some(0.0));
}

#[test]
fn a_feed_of_future_positions_is_paced_by_the_lab() {
    let scratch = Scratch::with(chain(2, ""));
    let lab = Lab::up(&scratch, "out", "t.yaml --speed 10");
    let rows = String::from_iter(
        (0..=3000).map(|step| format!("{},n-2,{step},0\n", f64::from(step) / 100.0)),
    );
    feed(&scratch, format!("time,node,x,y\n{rows}")).exits_with(0);
    assert!(number(&lab.status(), "duration_s") >= 28.0);
    lab.command("wait --until 30.1s", &[]).exits_with(0);
    assert_eq!(cells(&row(&lab.command("positions", &[]).stdout, "n-2"), ["x"]), [3000.0]);
    lab.down();
    let replay: Value = scratch.read("out/replay.json").parse().unwrap();
    assert!(replay["frames"].as_array().unwrap().last().unwrap().to_string().contains("3000"));
}

#[test]
fn a_feed_skips_the_times_that_the_run_will_never_reach_and_says_why() {
    let scratch = Scratch::with(chain(2, ""));
    let lab = Lab::up(&scratch, "out", "t.yaml --duration 1h");
    let rows =
        String::from_iter((0..5000).map(|step| format!("{},n-2,1,0\n", 1_767_225_600 + step)));
    let outcome =
        feed(&scratch, format!("time,node,x,y\n{rows}0,n-2,7,0\n")).exits_with(2).says(&[
            "line 2: this time seems to count from 1970",
            "subtract",
            "line 12: the same again",
            "skipped 5000 wrong lines",
        ]);
    assert!(!outcome.stderr.contains("line 13:"), "{}", outcome.stderr);
    assert_eq!(cells(&row(&lab.command("positions", &[]).stdout, "n-2"), ["x"]), [7.0]);
    // The first time is in milliseconds.
    let input = "time,node,x,y\n1767225600000,n-2,1,0\n{\"at\": \"61min\", \"node_down\": \"n-1\"}";
    feed(&scratch, input).exits_with(2).says(&[
        "line 2: this time seems to count from 1970",
        "line 3: this time is after the run's end at 3600s",
        "`duration`",
    ]);
}

#[test]
fn a_feed_says_which_line_it_has_to_wait_for() {
    let scratch = Scratch::with(chain(2, ""));
    let _lab = Lab::up(&scratch, "out", "t.yaml");
    scratch.write("input", "n-2,1,0\n{\"at\": \"1d\", \"node_down\": \"n-1\"}\n");
    scratch.write("said", "");
    scratch.write("redirect", "exec \"$@\" <input 2>said");
    let _feed = scratch.start_with_prefix("sh redirect", "feed --lab out", &[]);
    wait_until("the feed has said what it waits for", || {
        scratch.read("said").contains("line 2: waiting for its time, 86400s after the start")
    });
}

#[tokio::test]
async fn a_watching_client_gets_every_event_of_a_large_batch_in_order() {
    const EVENTS: usize = 20_000;
    let scratch = Scratch::with(chain(2, ""));
    let lab = Lab::up(&scratch, "out", "t.yaml");
    let socket = lab.status()["lab"]["socket"].as_str().unwrap().to_owned();
    let mut client = TestbedClient::new(connect(socket.as_ref()).await.unwrap());
    let watch = wait_for("the watch", client.watch(api::WatchRequest {})).await;
    let mut lines = watch.unwrap().into_inner();
    let event = |x| api::Event {
        action: Some(Action::Yaml(format!("move: {{ node: n-2, to: [{x}, 0] }}"))),
        ..Default::default()
    };
    let batch = api::Events { events: (0..EVENTS).map(event).collect() };
    wait_for("the batch", client.apply_events(batch)).await.unwrap();
    for x in 0..EVENTS {
        let line = wait_for("an event", lines.message()).await.unwrap().unwrap();
        assert_eq!(line.kind, "move");
        assert_eq!(line.json.parse::<Value>().unwrap()["move"]["to"][0], x.to_string());
    }
}

#[test]
#[ignore = "needs grpcurl"]
fn grpcurl_finds_the_api_by_reflection() {
    let scratch = Scratch::with(chain(2, QUICK_OLSR));
    let lab = Lab::up(&scratch, "out", "t.yaml --web 0");
    let about = &lab.status()["lab"];
    assert_eq!(
        format!(
            "{}#token={}",
            about["web_url"].as_str().unwrap(),
            about["web_token"].as_str().unwrap()
        ),
        lab.log("lab.json").parse::<Value>().unwrap()["web"]
    );
    let grpcurl = |data: &str, verb: &str| {
        run(&scratch, "", &format!("grpcurl -plaintext {data} unix://{} {verb}", about["socket"]))
    };
    assert_eq!(grpcurl("", "list").stdout, "hoplab.api.v1.Testbed\nhoplab.v1.Control\n");
    let call = |name: &str, request: &str| {
        grpcurl(&format!("-d '{request}'"), &format!("hoplab.api.v1.Testbed/{name}"))
    };
    assert!(call("Wait", r#"{"routed": {}}"#).stdout.contains(r#""isMet": true"#));
    let events =
        r#"{"events": [{"node_down": {"names": ["n-1"]}}, {"node_down": {"names": ["n-9"]}}]}"#;
    call("ApplyEvents", events).says(&["InvalidArgument", "event 1: unknown"]);
    assert_eq!(call("ListNodes", "{}").stdout.matches(r#""isOn": true"#).count(), 2);
    // The released calls, which pass text, still work.
    assert!(
        grpcurl(r#"-d '{"text": "n-1"}'"#, "hoplab.v1.Control/Routes")
            .stdout
            .contains("n-1,n-2,n-2,net,1")
    );
}
