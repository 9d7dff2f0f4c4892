//! Tests of `protocol: static`, for hosts behind a radio.

use crate::harness::*;
use crate::lab::Lab;

/// A chain of three radios. A laptop is on a wire behind `truck`, and a PC on another behind `van`.
const CONVOY: &str = "duration: 100s
networks:
  radio: { waveform: wb-tdma, propagation: { model: range, range: 1km } }
  lan: { waveform: wire, subnet: 192.168.7.0/24 }
  lan2: { waveform: wire }
nodes:
  truck: { networks: [radio, lan], position: [0, 0] }
  hq: { networks: radio, position: [800, 0] }
  van: { networks: [radio, lan2], position: [1600, 0] }
  laptop: { networks: lan, routing: { protocol: static, gateway: truck } }
  pc: { networks: lan2, routing: { protocol: static, gateway: van } }
";

const TRAFFIC: &str = "traffic:
  every: { from: all, to: all, rate: 4/s, size: 50, start: 60s, stop: 90s }
";

#[test]
fn every_node_reaches_every_static_host_and_back_also_after_its_gateway_restarts() {
    let events = "events: [{ at: 20s, node_down: truck }, { at: 22s, node_up: truck }]";
    let scratch = Scratch::with([CONVOY, TRAFFIC, events].concat());
    for protocol in ["olsr", "olsr-xl1", "fast-olsr", "stable-olsr"] {
        let wires = "--set networks.lan*.link=olsr";
        let summary = scratch.sim(&format!("t.yaml {wires} --set routing.protocol={protocol}"));
        assert_eq!(number(&summary, "traffic.received"), 600.0, "{protocol}");
    }
    assert!(scratch.read("out/routes.csv").contains("0.0.0.0/0"));
    let summary = scratch.sim("t.yaml --set nodes.laptop.routing.gateway=null");
    assert!(number(&summary, "traffic.lost.no_route") > 100.0);
}

#[test]
fn routes_by_prefix_and_by_name_lead_along_a_radio_chain_without_a_protocol() {
    let scratch = Scratch::with(
        "duration: 5s
networks: { net: { waveform: wb-tdma, link: direct, propagation: { model: range, range: 1km } } }
routing: static
nodes:
  a: { networks: net, position: [0, 0], routing: { routes: { c: b } } }
  b: { networks: net, position: [900, 0] }
  c: { networks: net, position: [1800, 0], routing: { routes: { 10.1.0.0/31: b } } }
traffic:
  there: { from: a, to: c, rate: 5/s, size: 50, stop: 4s }
  back: { from: c, to: a, rate: 5/s, size: 50, stop: 4s }",
    );
    assert_eq!(number(&scratch.sim("t.yaml"), "traffic.received"), 40.0);
    assert_eq!(
        number(&scratch.sim("t.yaml --set nodes.a.routing.routes=null"), "flows.there.received"),
        0.0
    );
}

#[test]
fn routes_that_cannot_work_are_refused() {
    for (keys, error) in [
        ("gateway: trukc", "did you mean `truck`"),
        ("gateway: hq", "`hq` is not another node on a network of `laptop`"),
        ("gateway: laptop", "is not another node"),
        ("gatewya: truck", "did you mean `gateway`"),
        ("routes: { 10.9.0.1/16: truck }", "write `10.9.0.0/16`"),
        ("routes: { qh: truck }", "`qh`"),
    ] {
        let scratch = Scratch::with(CONVOY.replace("gateway: truck", keys));
        scratch.hoplab("check t.yaml").exits_with(2).says(&[error, "t.yaml:10"]);
    }
    Scratch::with(CONVOY)
        .hoplab("check t.yaml --set routing=aodv")
        .exits_with(2)
        .says(&["cannot announce"]);
}

#[test]
#[ignore = "needs root and ping"]
fn programs_and_why_cross_from_one_static_host_to_another() {
    let scratch = Scratch::with(CONVOY);
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime netns --duration forever");
    assert!(lab.wait_for_ping("laptop", "pc").contains("ttl=62"));
    let path = lab.command("why", &["laptop", "pc"]).exits_with(0).stdout;
    assert!(["truck", "hq", "van"].iter().all(|node| path.contains(node)), "{path}");
    lab.down();
}
