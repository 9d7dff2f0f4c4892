//! Tests of the web server, `/metrics` and `hoplab why` that need no browser.

use std::process::Command;

use serde_json::Value;

use crate::harness::*;
use crate::http;
use crate::lab::{DIAMOND, HOSTILE_NAME, Lab};

fn why(lab: &Lab, from: &str, to: &str) -> Value {
    lab.command("why --json", &[from, to]).stdout.parse().unwrap()
}

fn wait_for_reason(lab: &Lab, from: &str, to: &str, reason: &str) {
    wait_until(reason, || {
        why(lab, from, to)["reason"].as_str().is_some_and(|it| it.contains(reason))
    });
}

#[test]
fn why_gives_each_hops_margin_and_then_the_reason_for_a_break() {
    // The power is 47 dBm, the implementation loss is 10 dB and the noise is -104 dBm, so a link
    // works up to a path loss of 141 dB.
    let scratch = Scratch::with(
        "
duration: forever
networks:
  mesh:
    waveform: wb-tdma
    link: { hello_interval: 200ms, tc_interval: 500ms, neighbor_hold_time: 4s, topology_hold_time: 9s }
    propagation: { model: matrix, links: [[a, b, 121dB], [b, c, 134dB], [c, far, 144dB]] }
  wave: { waveform: wb-scb, propagation: { model: matrix, links: [[c, d, 111dB], [d, e, 138dB]] } }
nodes:
  a: { networks: mesh }
  b: { networks: mesh }
  c: { networks: [mesh, wave] }
  d: { networks: wave }
  e: { networks: wave }
  far: { networks: mesh }
routing: { hello_interval: 200ms, tc_interval: 500ms, neighbor_hold_time: 4s, topology_hold_time: 9s }",
    );
    let lab = Lab::up(&scratch, "out", "t.yaml");
    let mut path = Value::Null;
    wait_until("there is a path", || {
        path = why(&lab, "a", "e");
        path["is_whole"] == true && path["hops"].as_array().unwrap().len() == 3
    });
    let hops = path["hops"].as_array().unwrap().iter();
    let hops =
        hops.map(|hop| format!("{} {:.1} {}", hop["to"], number(hop, "margin_db"), hop["note"]));
    assert_eq!(
        Vec::from_iter(hops),
        [r#""b" 20.0 """#, r#""c" 7.0 """#, r#""e" 3.0 "relayed by SCB over 2 slots""#]
    );

    let stdout = lab.command("why", &["a", "far"]).exits_with(1).stdout;
    assert!(
        stdout.contains("stops at a: it has no route")
            && stdout.contains("from c to far on mesh is 3.0 dB too weak"),
        "{stdout}"
    );
    lab.command("event", &["cut: [b, c]"]).exits_with(0);
    wait_for_reason(&lab, "a", "e", "the link from b to c on mesh is cut");
    lab.command("event", &["node_down: b"]).exits_with(0);
    wait_for_reason(&lab, "a", "b", "b is switched off");
    lab.command("why", &["a", "farr"]).exits_with(2).says(&["did you mean `far`?"]);
}

#[test]
fn why_names_the_link_at_which_scb_relaying_stops() {
    let scratch = Scratch::with(
        "
duration: forever
routing: none
networks: { wave: { waveform: wb-scb, link: direct, propagation: { model: matrix, links: [[a, b, 111dB], [b, c, 111dB]] } } }
nodes: { a: &n { networks: wave }, b: *n, c: *n }
events: [{ at: 0s, cut: [b, c] }]",
    );
    wait_for_reason(&Lab::up(&scratch, "out", "t.yaml"), "a", "c", "from b to c on wave is cut");
}

#[test]
fn why_says_that_holsr_needs_a_path_between_the_heads_on_their_upper_level() {
    let scratch = Scratch::with(
        "
duration: forever
networks:
  low: { waveform: 802.11b, propagation: { model: range, range: 120m } }
  top: { waveform: wire, level: 2 }
nodes:
  h1: { networks: [low, top], position: [0, 0] }
  n: { count: 4, networks: low, position: [100, 0], step: [100, 0] }
  h2: { networks: [low, top], position: [500, 0] }
routing: { protocol: holsr, hello_interval: 200ms, tc_interval: 500ms, hierarchy: { htc_interval: 1s } }",
    );
    let lab = Lab::up(&scratch, "out", "t.yaml");
    wait_until("there is a path", || why(&lab, "n-1", "n-4")["is_whole"] == true);
    lab.command("event", &["cut: [h1, h2]"]).exits_with(0);
    let reason = "only through their heads, and no chain of links on level 2 leads from h1 to h2";
    wait_for_reason(&lab, "n-1", "n-4", &format!("{reason}, the head above n-4"));
    wait_for_reason(&lab, "n-1", "h2", reason);
}

#[test]
fn the_api_distinguishes_injected_faults_from_a_users_events() {
    let faults = "{ rate: 2/s, lasts: forever, nodes: NODES }";
    let flaps = faults.replace("NODES", "[west, north]");
    let restarts = faults.replace("NODES", "east");
    let scratch = Scratch::with(format!(
        "{DIAMOND}chaos: {{ stop: 450s, flaps: {flaps}, restarts: {restarts} }}"
    ));
    let lab = Lab::up(&scratch, "out", "t.yaml --web 0");
    let url = lab.url();
    let get = |path| http::json(&format!("{}/api/{path}", url.split_once("/#").unwrap().0));
    // `links` has a letter for each pair of nodes, with runs shortened by a count. Here one link is
    // cut by a fault (y), one is usable (d), and four are not (n4).
    wait_until("the flap and the restart have begun", || {
        get("frame")["frame"]["links"][0] == "ydn4"
    });
    assert_eq!(
        ["node/east", "node/west"].map(|node| get(node)["is_restarting"] == true),
        [true, false]
    );
}

#[test]
fn why_shows_a_jammer_and_a_full_queue() {
    let scratch = Scratch::with(
        "
duration: forever
routing: none
networks: { net: { waveform: wb-tdma, link: direct, mac: { queue_packets: 9 } } }
nodes: { a: { networks: net, position: [0, 0] }, b: { networks: net, position: [2km, 0] } }
jammers: { noise: { network: net, position: [2km, 10], power: 1kW } }
traffic: { flood: { from: a, to: b, rate: 2000/s, size: 1000 } }",
    );
    let lab = Lab::up(&scratch, "out", "t.yaml");
    wait_for_reason(&lab, "a", "b", "the link from a to b on net is jammed by noise");
    wait_until("the queue is full", || why(&lab, "a", "b")["hops"][0]["queue"]["packets"] == 9);
}

#[test]
fn the_web_server_requires_the_token_for_events_and_a_local_host_name() {
    let scratch = Scratch::with(DIAMOND);
    let lab = Lab::up(&scratch, "out", "t.yaml --web 0");
    let url = lab.url();
    let (base, token) = url.split_once("/#token=").unwrap();
    assert!(base.starts_with("http://127.0.0.1:") && token.len() == 32);
    let post = |token: &str, event| {
        http::request(
            &format!("{base}/api/event"),
            &[("Authorization", &format!("Bearer {token}"))],
            Some(event),
        )
    };
    // West and east are out of each other's range, as are north and south.
    let links = || http::json(&format!("{base}/api/frame"))["frame"]["links"][0].clone();
    assert_eq!(
        (post("", "cut: [west, north]").0, post(&token[1..], "cut: [west, north]").0),
        (401, 401)
    );
    assert_eq!(links(), "d2n2d2");
    let (status, refusal) = post(token, "cut: [west, nort]");
    assert!(status == 400 && refusal.contains("did you mean `north`?"));
    assert_eq!(post(token, "cut: [west, north]").0, 200);
    assert_eq!(links(), "xdn2d2");
    assert_eq!(
        http::request(&format!("{base}/api/frame"), &[("Host", "rebound.example")], None).0,
        403
    );

    let port = base.rsplit(':').next().unwrap();
    scratch
        .hoplab(&format!("run t.yaml --web {port}"))
        .exits_with(2)
        .says(&["cannot serve the live view"]);
    scratch
        .hoplab("run --web t.yaml")
        .exits_with(2)
        .says(&["if this is the topology, put it before --web"]);
}

/// Starts a lab, waits until a packet has arrived, and returns the text of `/metrics`.
fn metrics(scratch: &Scratch) -> String {
    let lab = Lab::up(scratch, "out", "t.yaml --web 0");
    wait_until("packets arrive", || number(&lab.status(), "traffic.received") > 0.0);
    http::get(&lab.url().replace("/#", "/metrics#"))
}

#[test]
fn metrics_count_packets_and_escape_their_labels() {
    let text = metrics(&Scratch::with(format!("{DIAMOND}name: {HOSTILE_NAME:?}")));
    let value = |name: &str| {
        text.lines().find_map(|line| line.strip_prefix(name)?.trim().parse::<u64>().ok()).unwrap()
    };
    let received = value(r#"hoplab_packets_received_total{flow="probe"}"#);
    assert!(received > 0);
    assert_eq!(value(r#"hoplab_latency_seconds_bucket{flow="probe",le="+Inf"}"#), received);
    let escaped = HOSTILE_NAME.replace('\\', r"\\").replace('"', r#"\""#).replace('\n', r"\n");
    assert!(text.contains(&format!(r#"hoplab_lab_info{{name="{escaped}","#)), "{text}");
}

#[test]
#[ignore = "needs promtool"]
fn promtool_accepts_the_metrics() {
    let scratch = Scratch::with(format!("{DIAMOND}name: {HOSTILE_NAME:?}"));
    std::fs::write(scratch.path("metrics"), metrics(&scratch)).unwrap();
    let input = std::fs::File::open(scratch.path("metrics")).unwrap();
    Outcome::from(
        Command::new("promtool").args(["check", "metrics"]).stdin(input).output().unwrap(),
    )
    .exits_with(0);
}
