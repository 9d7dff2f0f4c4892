//! Tests of the dynamic and planned schedules, in virtual time.

use serde_json::Value;

use crate::harness::*;

/// The spacing at which all 24 nodes hear each other, and the one at which each hears three each
/// way.
const IN_RANGE: u32 = 10;
const COLUMN: u32 = 300;

/// A line of 24 nodes without routers, in which each of `senders` saturates the link to a
/// neighbour.
fn line(waveform: &str, mac: &str, spacing: u32, senders: impl IntoIterator<Item = u32>) -> String {
    let flow = |from| {
        let to = if from == 24 { 23 } else { from + 1 };
        format!("  f{from}: {{ from: n-{from}, to: n-{to}, rate: 80/s, size: 1200 }}\n")
    };
    format!(
        "duration: 60s
networks:
  net: {{ waveform: {waveform}, mac: {{ {mac} }}, link: direct, propagation: {{ model: range, range: 1km }} }}
nodes:
  n: {{ count: 24, networks: net, position: [0, 0], step: [{spacing}, 0] }}
routing: none
traffic:
{}",
        String::from_iter(senders.into_iter().map(flow))
    )
}

fn sim(topology: String) -> Value {
    let summary = Scratch::with(topology).sim("t.yaml");
    assert_accounted_for(&summary);
    summary
}

/// Each flow's goodput, in kbit/s.
fn goodputs(summary: &Value) -> Vec<f64> {
    summary["flows"]
        .as_object()
        .unwrap()
        .values()
        .map(|flow| number(flow, "goodput_bps") / 1e3)
        .collect()
}

const DYNAMIC: [(&str, &str); 3] = [
    ("wb-tdma", "schedule: dynamic"),
    ("wb-tdma", "schedule: dynamic, reuse: false"),
    ("wb-scb", "schedule: dynamic"),
];

#[test]
fn a_lone_sender_gets_all_turns_but_one_in_each_epoch_of_every_other_node() {
    for (waveform, mac) in DYNAMIC {
        let ideal = goodputs(&sim(line(waveform, "schedule: demand", IN_RANGE, [1])))[0];
        let summary = sim(line(waveform, mac, IN_RANGE, [1]));
        assert_within(0.03, goodputs(&summary)[0], ideal * 73.0 / 96.0, mac);
        assert!(number(&summary, "networks.net.mac_control_bps") > 1000.0);
    }
}

#[test]
fn saturated_senders_in_range_share_evenly_and_pay_only_for_the_signalling() {
    for (waveform, mac) in DYNAMIC {
        let fixed = goodputs(&sim(line(waveform, "", IN_RANGE, 1..=24)))[0];
        let summary = sim(line(waveform, mac, IN_RANGE, 1..=24));
        for &goodput in goodputs(&summary).iter() {
            assert_within(0.04, goodput, fixed, mac);
        }
        assert_eq!(number(&summary, "networks.net.slot_collisions"), 0.0);
    }
}

#[test]
fn a_column_reuses_slots_unless_reuse_is_off() {
    let total = |mac| goodputs(&sim(line("wb-tdma", mac, COLUMN, 1..=24))).iter().sum::<f64>();
    assert!(total("schedule: dynamic") > 1.5 * total(""));
    assert!(total("schedule: dynamic, reuse: false") < total(""));
}

#[test]
fn light_traffic_needs_no_signalling_and_fares_as_under_static() {
    for (waveform, mac) in DYNAMIC {
        let light = |mac| {
            sim(line(waveform, mac, IN_RANGE, 1..=24).replace("80/s, size: 1200", "1/s, size: 100"))
        };
        let summary = light(mac);
        assert_eq!(number(&summary, "networks.net.mac_control_bps"), 0.0);
        assert_eq!(summary["flows"], light("")["flows"]);
    }
}

#[test]
fn a_sender_that_cannot_hear_the_signalling_has_only_its_own_turns() {
    for (waveform, mac) in DYNAMIC {
        // The jammer stands beside the sender, and is too weak to disturb any other node.
        let jammed = |mac| {
            line(waveform, mac, COLUMN, [1]).replace("{ model: range, range: 1km }", "free-space")
                + "jammers: { j: { network: net, position: [-1, 0], power: 30dBm } }"
        };
        let dynamic = goodputs(&sim(jammed(mac)))[0];
        let fixed = goodputs(&sim(jammed("")))[0];
        assert!(fixed > 5.0);
        assert_within(0.05, dynamic, fixed, mac);
    }
}

#[test]
fn stale_knowledge_collides_after_a_merge_and_the_schedule_recovers_from_it_and_from_restarts() {
    for (waveform, mac) in DYNAMIC {
        let names =
            |first: u32| Vec::from_iter((first..first + 12).map(|n| format!("n-{n}"))).join(", ");
        let halves = format!("[[{}], [{}]]", names(1), names(13));
        let events = format!(
            "events:
  - {{ at: 0s, cut: {halves} }}
  - {{ at: 20s, restore: {halves} }}
  - {{ at: 25s, node_down: n-1 }}
  - {{ at: 26s, node_up: n-1 }}"
        );
        let scratch = Scratch::with(line(waveform, mac, IN_RANGE, [1, 20]) + &events);
        let early = scratch.sim("t.yaml --duration 35s");
        let late = scratch.sim("t.yaml --duration 95s");
        let collisions = |summary| number(summary, "networks.net.slot_collisions");
        assert_eq!(collisions(&early) > 0.0, (waveform, mac) == DYNAMIC[0]);
        assert_eq!(collisions(&late), collisions(&early));
        let bound = "expect={ networks.net.slot_collisions: { max: 0 } }";
        let judged = scratch.start("sim t.yaml --duration 35s --out judged --set", &[bound]).wait();
        judged.exits_with((collisions(&early) > 0.0).into());
        // Each sender has its own turns, and half of those that the other 22 nodes lend.
        let ideal = goodputs(&sim(line(waveform, "schedule: demand", IN_RANGE, [1])))[0];
        for flow in ["flows.f1.received", "flows.f20.received"] {
            let kbps = (number(&late, flow) - number(&early, flow)) * 9.6 / 60.0;
            assert_within(0.05, kbps, ideal * 37.0 / 96.0, mac);
        }
    }
}

#[test]
fn shares_divide_the_frame_and_check_prints_each_nodes_rate() {
    for (waveform, rate) in [("wb-tdma", "191.2 kbit/s"), ("wb-scb", "46.3 kbit/s")] {
        let scratch = Scratch::with(line(waveform, "shares: { n-2: 8 }", IN_RANGE, [1, 2]));
        let goodputs = goodputs(&scratch.sim("t.yaml"));
        assert_within(0.03, goodputs[1], 8.0 * goodputs[0], waveform);
        let printed = scratch.ok("check t.yaml");
        assert!(
            printed.lines().any(|line| line.contains(" n-2 ") && line.ends_with(rate)),
            "{printed}"
        );
    }
}

/// Five nodes in a line, each of which hears only the next, with these `slot` elements in a frame
/// of 4 ms.
fn planned(slots: &str, flows: &[(u32, u32)]) -> Scratch {
    let flow = |(from, to): &(u32, u32)| {
        format!("  f{from}{to}: {{ from: n-{from}, to: n-{to}, rate: 200/s, size: 966 }}\n")
    };
    let scratch = Scratch::with(format!(
        "duration: 20s
networks:
  net: {{ waveform: wb-tdma, mac: {{ schedule: {{ file: s.xml }} }}, link: direct, propagation: {{ model: range, range: 1km }} }}
nodes:
  n: {{ count: 5, networks: net, position: [0, 0], step: [900, 0] }}
routing: none
traffic:
{}",
        String::from_iter(flows.iter().map(flow))
    ));
    let xml = format!(
        "<emane-tdma-schedule>
  <structure frames='1' slots='4' slotduration='1000' slotoverhead='0' bandwidth='4M'/>
  <multiframe frequency='300M' power='40' class='0' datarate='2M'>
    <frame index='0'><slot index='3' nodes='1:5'><idle/></slot>{slots}</frame>
  </multiframe>
</emane-tdma-schedule>"
    );
    std::fs::write(scratch.path("s.xml"), xml).unwrap();
    scratch
}

/// The goodput of a slot that carries `bytes` every 4 ms, in kbit/s. Each packet of 966 bytes has
/// 28 bytes of IP and UDP headers, and each slot and each packet a MAC header of 6.
fn planned_goodput(bytes: f64) -> f64 {
    (bytes - 6.0) * 2.0 * 0.966
}

#[test]
fn a_planned_schedule_has_its_own_rates_and_reuses_slots_in_space_and_frequency() {
    let slots = "<slot index='0' nodes='1,5'/>
        <slot index='1' nodes='2'><tx datarate='4M'/></slot>
        <slot index='1' nodes='4'><tx frequency='301M'/></slot>
        <slot index='1' nodes='5'><rx frequency='301M'/></slot>
        <slot index='2' nodes='3'><tx destination='2'/></slot>";
    let scratch = planned(slots, &[(1, 2), (5, 4), (2, 3), (4, 5), (3, 4)]);
    let summary = scratch.sim("t.yaml");
    assert_accounted_for(&summary);
    for (goodput, bytes) in goodputs(&summary).into_iter().zip([250.0, 250.0, 500.0, 250.0]) {
        assert_within(0.01, goodput, planned_goodput(bytes), "a planned slot");
    }
    assert_eq!(number(&summary, "flows.f34.received"), 0.0, "the slot of n-3 is for n-2 alone");
    assert_eq!(number(&summary, "networks.net.slot_collisions"), 0.0);
    let printed = scratch.ok("check t.yaml");
    assert!(printed.contains("4 slots of 1ms") && printed.contains("1.00 Mbit/s"), "{printed}");
}

#[test]
fn check_warns_of_planned_slots_that_collide_or_go_unheard_and_the_run_counts_the_losses() {
    let slots =
        "<slot index='0' nodes='1,3'/><slot index='1' nodes='4'><tx frequency='301M'/></slot>";
    let scratch = planned(slots, &[(1, 2), (3, 2), (4, 5)]);
    scratch.hoplab("check t.yaml").exits_with(0).says(&[
        "collide in 1 slot of `net` at the start, first n-1 and n-3 in slot 0",
        "no slot in which any node listens to n-2, n-4, n-5",
    ]);
    let summary = scratch.sim("t.yaml");
    assert_eq!(number(&summary, "traffic.received"), 0.0);
    for figure in [
        "flows.f12.lost.interference",
        "flows.f45.lost.not_listening",
        "networks.net.slot_collisions",
    ] {
        assert!(number(&summary, figure) > 1000.0, "{figure}");
    }
}

#[test]
fn check_and_the_report_call_demand_an_ideal() {
    for (mac, is_ideal) in [("schedule: demand", true), ("schedule: dynamic", false)] {
        let scratch = Scratch::with(line("wb-scb", mac, IN_RANGE, [1]));
        scratch.ok("sim t.yaml --duration 1s --out out");
        assert_eq!(scratch.ok("check t.yaml").contains("is an ideal"), is_ideal);
        assert_eq!(scratch.read("out/report.html").contains("is an ideal"), is_ideal);
    }
}

#[test]
fn keys_that_cannot_work_are_refused_by_name() {
    for (waveform, mac, error) in [
        ("wb-tdma", "schedule: dinamic", "did you mean `dynamic`"),
        ("wb-tdma", "schedule: { fil: s.xml }", "did you mean `file`"),
        ("wb-tdma", "schedule: { file: missing.xml }", "missing.xml"),
        ("wb-scb", "schedule: { file: s.xml }", "can be a file only under TDMA"),
        ("wb-scb", "schedule: dynamic, reuse: true", "applies only to TDMA"),
        ("wb-tdma", "schedule: dynamic, epoch_frames: 1", "must be from 2 to 16"),
        ("wb-tdma", "schedule: dynamic, slot: 800us", "set `reuse: false`"),
        ("wb-tdma", "schedule: dynamic, shares: { n-1: 2 }", "applies only to `schedule: static`"),
        ("wb-tdma", "shares: { n-1: 0 }", "must each be from 1 to 256"),
        ("wb-tdma", "shares: { m: 2 }", "`m`"),
        ("802.11b", "schedule: dynamic", "unknown key `schedule`"),
        ("802.11b", "queue: codel", "fq-codel"),
        ("wire", "priorities: { voice: ef, video: 46 }", "names `ef` twice"),
        ("wire", "priorities: { vioce: ef }", "did you mean `voice`"),
    ] {
        let scratch = Scratch::with(line(waveform, mac, IN_RANGE, [1]));
        scratch.hoplab("check t.yaml").exits_with(2).says(&[error, "t.yaml:3"]);
    }
}
