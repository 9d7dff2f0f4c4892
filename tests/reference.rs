//! Tests on the acceptance topologies, which are kept outside the repository in the directory that
//! `HOPLAB_REFERENCE_DIR` names.

use crate::harness::*;

const NAMES: [&str; 7] = [
    "link-budget",
    "tdma-share",
    "jammed",
    "ring-reroute",
    "bench-broadcast-96",
    "scb-combining",
    "foi-static-96",
];

/// Creates a scratch directory whose `t.yaml` is the reference topology `name`.
fn reference(name: &str) -> Scratch {
    Scratch::with(std::fs::read(reference_dir().join(format!("topologies/{name}.yaml"))).unwrap())
}

#[test]
#[ignore = "needs the reference topologies: set HOPLAB_REFERENCE_DIR"]
fn the_reference_topologies_meet_their_expectations() {
    for name in NAMES {
        let summary = reference(name).sim("t.yaml");
        assert!(!summary["expect"].as_array().unwrap().is_empty(), "{name} expects nothing");
        assert_accounted_for(&summary);
    }
}

/// Simulates the FOI report's 96 nodes on SCB, standing still for 1,001 s. Returns a function that
/// gives the bit rate of one kind of control message on a company's network and on the trunk.
fn control_rates(protocol: &str) -> impl Fn(&str) -> [f64; 2] {
    let summary = reference("foi-static-96")
        .sim(&format!("t.yaml --set routing.protocol={protocol} --set expect={{}}"));
    assert_eq!(number(&summary, "traffic.pdr"), 1.0);
    move |kind| {
        ["wb1", "mb"].map(|network| number(&summary["networks"][network]["l3_control_bps"], kind))
    }
}

/// Asserts that the figures for a company's network and for the trunk are both within `tolerance`.
#[track_caller]
fn assert_both_within(tolerance: f64, measured: [f64; 2], expected: [f64; 2]) {
    assert_within(tolerance, measured[0], expected[0], "on the company's network");
    assert_within(tolerance, measured[1], expected[1], "on the trunk");
}

/// Returns the bit rate of one network's hellos over the 1,001 s of the run. To their `bytes` it
/// adds the summaries: one of 24 bytes every 20 s, once the network has formed.
fn bit_rate(bytes: u32) -> f64 {
    f64::from(8 * (bytes + 49 * 24)) / 1001.0
}

#[test]
#[ignore = "needs the reference topologies: set HOPLAB_REFERENCE_DIR"]
fn xl1_overhead_is_within_5_percent_of_table_5_1_of_the_foi_report() {
    let rates = control_rates("olsr-xl1");
    // Jitter of up to 0.5 s shortens the TC interval of 5 s by 5% on average.
    assert_both_within(0.05, rates("tc"), [1045.0, 1047.0]);
    assert_both_within(0.05, rates("total"), [1152.0, 1184.0]);
    // The report's hellos (107 and 137 bit/s) are not reproduced, as docs/evidence/validation.md
    // explains, so hellos are checked by arithmetic. Each radio sends two. The first lists 23
    // neighbours in 116 bytes. The second has 120 bytes from a plain node, and 196 from a gateway.
    let hellos = [24 * 116 + 18 * 120 + 6 * 196, 24 * (116 + 196)];
    assert_both_within(1e-9, rates("hello"), hellos.map(bit_rate));
}

/// hoplab does not reproduce the XL2 row of the FOI report's table 5.1, which has 49 and 73 bit/s
/// of hellos, and 4 and 5 bit/s of TCs. All of that traffic is sent while the network forms, so it
/// depends on how layer 2 discovers neighbours. See docs/evidence/validation.md.
#[test]
#[ignore = "needs the reference topologies: set HOPLAB_REFERENCE_DIR"]
fn xl2_sends_three_hellos_from_each_radio_and_few_tcs() {
    let rates = control_rates("olsr-xl2");
    // Each radio sends a first hello of 36 bytes, then a complete hello, which it repeats once. A
    // complete hello has 36 bytes from a plain node. From a gateway, it has 60 bytes on the
    // company's network and 52 on the trunk.
    let hellos = [18 * 3 * 36 + 6 * (36 + 2 * 60), 24 * (36 + 2 * 52)];
    assert_both_within(1e-9, rates("hello"), hellos.map(bit_rate));
    // The number of TCs depends on the order in which MPRs are chosen, so no source predicts it.
    // These are hoplab's own figures for this seed, which only guard against a change.
    assert_both_within(0.05, rates("tc"), [7.8, 8.2]);
    let total = rates("total");
    assert!(total[0] <= 53.0 && total[1] <= 79.0, "{total:?} exceeds the report's");
}

#[test]
#[ignore = "needs the reference topologies: set HOPLAB_REFERENCE_DIR"]
fn delivery_on_802_11_is_within_0_05_of_ns_3() {
    let small = "--set nodes.n.count=24 --set nodes.n.mobility.area=[686,686]";
    let scratch = reference("bench-manet-96");
    // The figures are ns-3.37's means over five seeds. With 96 nodes, the tolerance is the
    // distance to ns-3's best seed. In the other two cases hoplab is outside the range of ns-3's
    // seeds, and the tolerance is the one that docs/evidence/validation.md states.
    for (overrides, ns_3, tolerance) in [
        ("--set routing.tie_break=newest-link".into(), 0.794, 0.019),
        (format!("{small} --set routing.tie_break=newest-link"), 0.911, 0.05),
        (format!("{small} --set routing=aodv"), 0.925, 0.05),
    ] {
        let runs = (1..=5).map(|seed| {
            scratch.sim(&format!("t.yaml --set expect=null --seed {seed} {overrides}"))
        });
        let mean = runs.map(|summary| number(&summary, "flows.load.pdr")).sum::<f64>() / 5.0;
        println!("{overrides}: {mean}");
        assert!((mean - ns_3).abs() <= tolerance, "{overrides}: {mean} against {ns_3}");
    }
}
