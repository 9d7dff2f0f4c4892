//! Tests that the built-in scenarios reproduce the findings of the FOI report (FOI-R-5061--SE).

use serde_json::Value;

use crate::harness::*;

const TWO_COMPANIES: &str =
    "foi-96 --set nodes.charlie=null --set nodes.delta=null --set expect=null";

#[test]
fn scb_user_rates_are_within_3_percent_of_the_foi_report() {
    for (waveform, nodes, kbps) in
        [("wb", 24, 176.7), ("mb", 6, 41.1), ("mb", 12, 44.1), ("mb", 18, 45.2), ("mb", 24, 45.7)]
    {
        // A packet and its 34 bytes of headers fill a slot exactly, and every node always has a
        // backlog.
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
fn as_the_companies_spread_out_scb_delivers_everything_and_tdma_loses_packets() {
    let scratch = Scratch::new();
    assert_eq!(number(&scratch.sim(TWO_COMPANIES), "traffic.pdr"), 1.0);
    let tdma = scratch.sim(&format!(
        "{TWO_COMPANIES} --set networks.wb*.waveform=wb-tdma --set networks.trunk.waveform=mb-tdma"
    ));
    // TDMA's losses depend on the terrain, so the report gives only the ranking. The figure is
    // hoplab's own mean over five seeds, from docs/evidence/validation.md.
    assert_within(0.01, number(&tdma, "traffic.pdr"), 0.974, "delivery under TDMA");
}

#[test]
fn mute_reduces_multicast_transmissions_on_both_waveforms() {
    // Returns the transmissions for each packet on all company networks together, and on the trunk.
    let cost = |summary: &Value| {
        let of = |network: &str| number(&summary["networks"][network], "tx_per_data_packet");
        assert_eq!(number(summary, "traffic.pdr"), 1.0);
        [["wb1", "wb2", "wb3", "wb4"].map(of).iter().sum::<f64>(), of("trunk")]
    };
    let scratch = Scratch::new();
    let multicast = "foi-96 --duration 80s --set traffic.load.mode=multicast --set traffic.load.stop=75s --set routing.protocol=olsr";
    // Without `mute`, each company's MPR repeats the packet on the trunk. The figure for the
    // company networks is hoplab's own, from docs/evidence/validation.md, where the report has
    // about five.
    let [companies, trunk] = cost(&scratch.sim(multicast));
    assert_within(0.01, companies, 4.75, "transmissions on the company networks");
    assert_eq!(trunk, 4.0);
    // With `mute`, the packet is sent exactly once on each network.
    assert_eq!(cost(&scratch.sim(&format!("{multicast} --set routing.mute=true"))), [4.0, 1.0]);
}

#[test]
fn after_a_merge_traffic_waits_for_the_next_tc_unless_tcs_are_reactive() {
    let scratch = Scratch::new();
    // The flow sends one packet a second from the merge on, so its losses are the wait in seconds.
    let wait = |overrides: &str| {
        number(
            &scratch.sim(&format!("net-merge --set expect=null {overrides}")),
            "flows.merged.lost.no_route",
        )
    };
    let periodic = "--set routing.extra_reactive_tc=false";
    let slow = wait(periodic);
    let fast = wait(&format!("{periodic} --set routing.tc_interval=5s"));
    // The merge is at 30 min, and the next periodic TC is three intervals of 12 min after the
    // network formed, which takes less than 30 s.
    assert!((360.0..390.0).contains(&slow), "{slow}");
    // With a TC every 5 s, the wait is at most one interval to find the link and one for the TC.
    // The report finds reactive TCs just as quick.
    let reactive = wait("");
    assert!([fast, reactive].iter().all(|wait| (1.0..=10.0).contains(wait)), "{fast}, {reactive}");
    assert!((reactive - fast).abs() <= 5.0, "{fast}, {reactive}");
}

#[test]
fn each_cross_layer_switch_works_alone_on_scb_and_on_tdma() {
    for switch in [
        "mute",
        "l2_link_sensing",
        "reactive_hellos",
        "compression",
        "additional_messages",
        "extra_reactive_tc",
    ] {
        for mac in ["scb", "tdma"] {
            let overrides = format!(
                "--set networks.red.waveform=wb-{mac} --set networks.blue.waveform=wb-{mac} --set networks.trunk.waveform=mb-{mac}"
            );
            let summary = Scratch::new().sim(&format!(
                "two-companies {overrides} --set routing.{switch}=true --set airtime.control=free --set airtime.traffic=free \
                 --set events=null --set expect=null --set traffic.reports.stop=55s --duration 60s"
            ));
            assert_eq!(number(&summary, "flows.reports.pdr"), 1.0, "{switch} on {mac}");
        }
    }
}
