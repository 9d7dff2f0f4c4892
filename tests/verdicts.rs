//! Tests that a pass means that it worked. Each kind of figure that `expect` can bound gets a
//! planted failure, which must exit with 1, and a healthy twin, which must exit with 0.
//!
//! This file has the figures of the network and of built-in flows. `app_verdicts` has those of the
//! applications' packets, and `host_verdicts` those of the apps and the host.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::harness::*;

/// A flow over two hops, and a fault that is too short to lose anything.
const HEALTHY: &str = "
duration: 2min
seed: 1
networks: { net: { waveform: wb-tdma, link: olsr, mac: { schedule: dynamic }, hopping: { channels: 8 } } }
nodes: { n: { count: 3, networks: net, position: [0, 0], step: [500, 0] } }
routing: { protocol: olsr }
traffic: { f: { from: n-1, to: n-3, rate: 5/s, size: 100, start: 30s, stop: 110s } }
events: [{ at: 25s, cut: [n-2, n-3] }, { at: 25001ms, restore: [n-2, n-3] }, { at: 0s, cut: [n-1, n-3] }]
";

/// A failure, as a change to the text of `HEALTHY`, and the bounds that must find it.
struct Plant {
    from: &'static str,
    to: &'static str,
    bounds: &'static [&'static str],
}

const PLANTS: &[Plant] = &[
    Plant {
        from: "events: [",
        to: "events: [{ at: 50s, cut: [n-2, n-3] }, { at: 80s, restore: [n-2, n-3] }, ",
        bounds: &[
            "flows.f.received: { min: 400 }",
            "flows.f.pdr: { min: 0.99 }",
            "flows.f.pdr: { min: 0.99, every: 10s }",
            "traffic.pdr: { min: 0.99 }",
            "flows.f.goodput_bps: { min: 3900 }",
            "flows.f.lost.link_cut: { max: 0 }",
            "flows.f.lost.link_cut: { max: 0, every: 7s }",
            "flows.f.lost_at.n-2: { max: 0 }",
            "traffic.lost_at.n-1: { max: 0, every: 10s }",
            "networks.net.dropped.link_cut: { max: 0 }",
            "networks.net.tx_per_data_packet: { min: 2 }",
            "dropped.link_cut: { max: 0 }",
            "outages.count: { max: 0 }",
            "outages.total_s: { max: 29 }",
            "outages.longest_s: { max: 29 }",
            "recovery.faults: { max: 1 }",
            "recovery.max_s: { max: 1.5 }",
        ],
    },
    Plant { from: "25s, cut", to: "5s, cut", bounds: &["recovery.p50_s: { max: 1.5 }"] },
    Plant {
        from: "events: [",
        to: "events: [{ at: 90s, node_down: n-2 }, { at: 119s, node_up: n-2 }, ",
        bounds: &[
            "recovery.unrecovered: { max: 0 }",
            "recovery.max_s: { max: 100 }",
            "flows.f.lost.node_down: { max: 0 }",
        ],
    },
    Plant {
        from: "protocol: olsr",
        to: "protocol: aodv",
        bounds: &[
            "recovery.unmeasured: { max: 0 }",
            "recovery.unrecovered: { max: 0 }",
            "recovery.max_s: { max: 100 }",
        ],
    },
    Plant {
        from: "events: [",
        to: "events: [{ at: 50s, node_down: n-1 }, ",
        bounds: &["flows.f.sent: { min: 400 }", "flows.f.expected: { min: 400 }"],
    },
    Plant {
        from: "events: [",
        to: "events: [{ at: 26s, impair: { between: [n-2, n-3], delay: 300ms } }, ",
        bounds: &[
            "flows.f.latency_ms.min: { max: 100 }",
            "flows.f.latency_ms.mean: { max: 100 }",
            "flows.f.latency_ms.p50: { max: 100, every: 10s }",
            "flows.f.latency_ms.p99: { max: 100 }",
            "flows.f.latency_ms.max: { max: 100 }",
        ],
    },
    Plant {
        from: "events: [",
        to: "jammers: { j: { network: net, position: [500, 9], channels: 8, start: 50s } }\nevents: [",
        bounds: &["flows.f.lost.jammed: { max: 0 }"],
    },
    Plant {
        from: "rate: 5/s",
        to: "rate: 2000/s",
        bounds: &[
            "flows.f.lost.queue_full: { max: 0 }",
            "networks.net.airtime_used: { max: 0.2 }",
            "networks.net.mac_control_bps: { max: 0 }",
        ],
    },
    Plant {
        from: "protocol: olsr",
        to: "protocol: olsr, hello_interval: 100ms",
        bounds: &[
            "networks.net.l3_control_bps.hello: { max: 1000 }",
            "networks.net.l3_control_bps.total: { max: 1500, every: 20s }",
            "networks.net.l3_control_packets_per_s: { max: 5 }",
            "networks.net.l3_control_load: { max: 0.005 }",
        ],
    },
    Plant {
        from: "protocol: olsr",
        to: "protocol: olsr, tc_interval: 100ms",
        bounds: &["networks.net.l3_control_bps.tc: { max: 100 }"],
    },
    Plant {
        from: "link: olsr",
        to: "link: { model: olsr, hello_interval: 100ms }",
        bounds: &["networks.net.l2_control_bps: { max: 1500 }"],
    },
    Plant {
        from: "schedule: dynamic",
        to: "schedule: static",
        bounds: &["networks.net.schedule: { equals: dynamic }"],
    },
];

/// The figures that have no plant here: those that only describe the run, those of the other two
/// files, and `slot_collisions`, whose plant is in `schedules`.
const ELSEWHERE: [&str; 13] = [
    "format",
    "name",
    "seed",
    "nodes",
    "duration_s",
    "status",
    "expect",
    "outages.longest_from_s",
    "networks.net.slot_collisions",
    "app_traffic",
    "conversations",
    "devices",
    "host",
];

fn topology(text: &str, bound: &str) -> String {
    format!("{text}expect: {{ {bound} }}")
}

#[test]
fn each_bound_is_met_by_the_healthy_run_and_missed_by_its_planted_failure() {
    let mut wrong = Vec::new();
    for plant in PLANTS {
        assert!(HEALTHY.contains(plant.from), "{}", plant.from);
        let broken = HEALTHY.replace(plant.from, plant.to);
        for bound in plant.bounds {
            for (text, status) in [(HEALTHY, 0), (&broken, 1)] {
                let outcome = Scratch::with(topology(text, bound)).hoplab("sim t.yaml --out out");
                if outcome.status != Some(status)
                    || outcome.stdout.contains("NOT MET") != (status == 1)
                {
                    let verdict = outcome
                        .stdout
                        .lines()
                        .find(|line| line.contains(" met") || line.contains("NOT MET"));
                    wrong.push(format!(
                        "{bound} should exit with {status}: {verdict:?} {}",
                        outcome.stderr
                    ));
                }
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

/// Adds the dotted path of each figure in `value`.
fn add_paths(value: &Value, path: &str, paths: &mut Vec<String>) {
    let Some(members) = value.as_object() else { return paths.push(path.into()) };
    for (key, member) in members {
        add_paths(member, format!("{path}.{key}").trim_start_matches('.'), paths);
    }
}

/// Returns the path without its cause or node, and with all flows as one.
fn kind(path: &str) -> String {
    let path = path.replacen("traffic.", "flows.f.", usize::from(path.starts_with("traffic.")));
    let by_key = ["lost.", "lost_at.", "dropped."]
        .iter()
        .find_map(|group| path.find(group).map(|at| at + group.len()));
    path[..by_key.unwrap_or(path.len())].into()
}

#[test]
fn every_kind_of_figure_has_a_planted_failure() {
    let bounds = PLANTS.iter().flat_map(|plant| plant.bounds);
    let planted = BTreeSet::from_iter(bounds.map(|bound| kind(bound.split(':').next().unwrap())));
    let mut paths = Vec::new();
    add_paths(&Scratch::with(topology(HEALTHY, "")).sim("t.yaml"), "", &mut paths);
    paths.retain(|path| !ELSEWHERE.iter().any(|other| path.starts_with(other)));
    assert!(paths.len() > 100);
    paths.retain(|path| !planted.contains(&kind(path)));
    assert!(paths.is_empty(), "no failure is planted for {paths:?}");
}

/// One packet a second, of which those from 300 s to 600 s take 90 s.
const SLOW: &str = "
duration: 15min
routing: none
networks: { net: { waveform: pipe } }
nodes: { n: { count: 2, networks: net, position: [0, 0], step: [80, 0] } }
traffic: { f: { from: n-1, to: n-2, rate: 1/s, stop: 890s } }
events: [{ at: 300s, impair: { between: [n-1, n-2], delay: 90s } }, { at: 600s, restore: [n-1, n-2] }]
";

#[test]
fn a_packet_that_is_too_late_for_its_window_still_fails_a_bound_on_latency() {
    let scratch = Scratch::with(topology(SLOW, "flows.f.latency_ms.p50: { max: 100, every: 10s }"));
    let outcome = scratch.hoplab("sim t.yaml --out out").exits_with(1);
    let summary = scratch.summary("out");
    // Two thirds of the packets are fast, so only the windows can find the others.
    assert!(number(&summary, "flows.f.latency_ms.p50") < 100.0);
    let windows = &summary["expect"][0]["windows"];
    assert!(number(windows, "failed") >= 28.0 && number(windows, "worst.value") >= 90_000.0);
    let unjudged = number(windows, "unjudged");
    assert!(unjudged > 0.0 && unjudged + number(windows, "judged") == 90.0, "{windows}");
    assert!(outcome.stdout.contains(&format!("{unjudged} had too little to judge")));
}

#[test]
fn a_failure_in_a_last_window_that_is_too_short_to_judge_is_not_missed() {
    let text = SLOW
        .replace("15min", "605s")
        .replace("300s", "601s")
        .replace("600s, restore", "900s, restore");
    for (impairment, bound) in [
        ("delay: 2s", "flows.f.latency_ms.max: { max: 100, every: 10min }"),
        ("loss: 100%", "flows.f.lost.impaired: { max: 0, every: 10min }"),
        ("loss: 100%", "flows.f.pdr: { min: 1, every: 10min }"),
    ] {
        let scratch = Scratch::with(topology(&text.replace("delay: 90s", impairment), bound));
        scratch.hoplab("sim t.yaml --out out").exits_with(1);
        scratch.hoplab("sim t.yaml --out healthy --set events=null").exits_with(0);
    }
}

#[test]
fn a_misspelt_node_under_lost_at_is_refused_and_not_taken_for_zero() {
    let scratch = Scratch::with(topology(HEALTHY, "flows.f.lost_at.n-7: { max: 0 }"));
    scratch.hoplab("check t.yaml").exits_with(2).says(&["n-7"]);
}

#[test]
fn a_run_whose_traffic_never_starts_does_not_pass_for_losing_nothing() {
    let text = HEALTHY.replace("start: 30s", "start: routed");
    let scratch = Scratch::with(topology(&text, "outages.count: { max: 0 }"));
    scratch.hoplab("sim t.yaml --out healthy").exits_with(0);
    // Without a router or a mesh, the two ends of the chain never get a route.
    let unrouted = "sim t.yaml --out out --set routing=none --set networks.net.link=direct";
    scratch.hoplab(unrouted).exits_with(1).says(&["never routed"]);
    assert_eq!(scratch.summary("out")["expect"][1]["path"], "flows.f.sent");
}
