//! The acceptance topologies, which are kept outside the repository.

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

/// A scratch directory whose `t.yaml` is the reference topology `name`.
fn reference(name: &str) -> Scratch {
    let folder = std::env::var("HOPLAB_REFERENCE_DIR").expect("HOPLAB_REFERENCE_DIR");
    Scratch::with(std::fs::read(format!("{folder}/topologies/{name}.yaml")).unwrap())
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

#[test]
#[ignore = "needs the reference topologies: set HOPLAB_REFERENCE_DIR"]
fn cross_layer_overhead_at_rest_is_near_table_5_1() {
    for (protocol, totals, ratios) in
        [("olsr-xl1", [1152.0, 1184.0], 0.75..1.25), ("olsr-xl2", [53.0, 79.0], 0.0..2.0)]
    {
        let summary = reference("foi-static-96")
            .sim(&format!("t.yaml --set routing.protocol={protocol} --set expect={{}}"));
        assert!(number(&summary, "traffic.pdr") >= 0.999);
        for (network, total) in ["wb1", "mb"].into_iter().zip(totals) {
            let measured = number(&summary["networks"][network], "l3_control_bps.total");
            assert!(ratios.contains(&(measured / total)), "{protocol} on {network}: {measured}");
        }
    }
}

#[test]
#[ignore = "needs the reference topologies: set HOPLAB_REFERENCE_DIR"]
fn delivery_on_802_11_is_within_0_05_of_ns_3() {
    let small = "--set nodes.n.count=24 --set nodes.n.mobility.area=[686,686]";
    let scratch = reference("bench-manet-96");
    for (sets, bounds) in [
        ("".into(), 0.744..0.844),
        (small.into(), 0.861..0.961),
        (format!("{small} --set routing=aodv"), 0.875..1.001),
    ] {
        let runs = (1..=5)
            .map(|seed| scratch.sim(&format!("t.yaml --set expect=null --seed {seed} {sets}")));
        let mean = runs.map(|summary| number(&summary, "flows.load.pdr")).sum::<f64>() / 5.0;
        println!("{sets}: {mean}");
        assert!(bounds.contains(&mean), "{sets}: {mean}");
    }
}
