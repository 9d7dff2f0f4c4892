//! The findings of the FOI report, on the built-in scenarios.

use serde_json::Value;

use crate::harness::*;

const TWO_COMPANIES: &str =
    "foi-96 --set nodes.charlie=null --set nodes.delta=null --set expect=null";

#[test]
fn scb_user_rates_are_within_3_percent_of_the_reports() {
    for (waveform, nodes, kbps) in
        [("wb", 24, 176.7), ("mb", 6, 41.1), ("mb", 12, 44.1), ("mb", 18, 45.2), ("mb", 24, 45.7)]
    {
        // Each packet fills a slot exactly, with its 34 bytes of headers, and every node has more.
        let slot = if waveform == "wb" { 250.0 } else { 125.0 };
        let summary = Scratch::with(format!(
            "routing: none\nduration: 100s\nnetworks: {{ net: {{ waveform: {waveform}-scb }} }}
nodes: {{ n: {{ count: {nodes}, networks: net, position: [0, 0] }} }}
traffic: {{ all: {{ from: all, to: all, rate: 8/s, size: {} }} }}",
            slot - 34.0
        ))
        .sim("t.yaml");
        let measured = number(&summary, "traffic.received") * slot * 8.0 / 100.0 / 1e3;
        assert!((measured / kbps - 1.0).abs() < 0.03, "{waveform}, {nodes} nodes: {measured}");
    }
}

#[test]
fn scb_delivers_while_the_columns_stretch_and_tdma_loses_packets() {
    let scratch = Scratch::new();
    assert!(number(&scratch.sim(TWO_COMPANIES), "traffic.pdr") >= 0.999);
    let tdma = scratch.sim(&format!(
        "{TWO_COMPANIES} --set networks.wb*.waveform=wb-tdma --set networks.trunk.waveform=mb-tdma"
    ));
    assert!((0.8..0.999).contains(&number(&tdma, "traffic.pdr")));
}

#[test]
fn muting_cuts_a_multicast_from_five_and_four_transmissions_to_four_and_one() {
    let cost = |summary: &Value| {
        let of = |network: &str| number(&summary["networks"][network], "tx_per_data_packet");
        assert_eq!(number(summary, "traffic.pdr"), 1.0);
        [["wb1", "wb2", "wb3", "wb4"].map(of).iter().sum::<f64>().round(), of("trunk").round()]
    };
    let scratch = Scratch::new();
    let multicast = "foi-96 --duration 80s --set traffic.load.mode=multicast --set traffic.load.stop=75s --set routing.protocol=olsr";
    assert_eq!(cost(&scratch.sim(multicast)), [5.0, 4.0]);
    assert_eq!(cost(&scratch.sim(&format!("{multicast} --set routing.mute=true"))), [4.0, 1.0]);
}

#[test]
fn after_a_merge_traffic_waits_for_the_next_tc_unless_tcs_are_reactive() {
    let scratch = Scratch::new();
    let wait = |sets: &str| {
        number(
            &scratch.sim(&format!("net-merge --set expect=null {sets}")),
            "flows.merged.lost.no_route",
        )
    };
    let periodic = "--set routing.extra_reactive_tc=false";
    let (slow, fast) = (wait(periodic), wait(&format!("{periodic} --set routing.tc_interval=5s")));
    assert!((330.0..400.0).contains(&slow), "{slow}");
    assert!((wait("") - fast).abs() <= 5.0 && fast < 20.0, "{fast}");
}

#[test]
fn each_switch_works_alone_on_both_waveforms() {
    for switch in [
        "mute",
        "l2_link_sensing",
        "reactive_hellos",
        "compression",
        "additional_messages",
        "extra_reactive_tc",
    ] {
        for mac in ["scb", "tdma"] {
            let sets = format!(
                "--set networks.red.waveform=wb-{mac} --set networks.blue.waveform=wb-{mac} --set networks.trunk.waveform=mb-{mac}"
            );
            let summary = Scratch::new().sim(&format!(
                "two-companies {sets} --set routing.{switch}=true --set airtime.control=free --set airtime.traffic=free \
                 --set events=null --set expect=null --set traffic.reports.stop=55s --duration 60s"
            ));
            assert_eq!(number(&summary, "flows.reports.pdr"), 1.0, "{switch} on {mac}");
        }
    }
}
