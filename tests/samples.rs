//! Tests on public movement traces and terrain tiles, unchanged from how they were published.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use crate::harness::*;

/// Returns the path of a file in the reference directory.
pub fn reference(name: &str) -> String {
    PathBuf::from(std::env::var("HOPLAB_REFERENCE_DIR").unwrap()).join(name).display().to_string()
}

/// Creates a topology whose `count` nodes move as a trace in the reference data says.
fn topology_with_trace(model: &str, file: &str, count: usize) -> Scratch {
    let file = reference(&format!("data/{file}"));
    Scratch::with(format!(
        "networks: {{ net: {{ waveform: wb-tdma }} }}
nodes: {{ n: {{ count: {count}, networks: net, mobility: {{ model: {model}, file: {file} }} }} }}"
    ))
}

/// Returns the hop count of each ordered pair of nodes at time `at`, as the ns-2 trace's own
/// `$god_` lines give it.
fn hop_counts(at: f64) -> BTreeMap<(String, String), String> {
    let text = std::fs::read_to_string(reference("data/ns2/scen-670x670-50-600-20-2")).unwrap();
    let lines = text.lines().filter_map(|line| line.split_once("$god_ set-dist "));
    let time = |before: &str| before.split(' ').nth(2).map_or(0.0, |time| time.parse().unwrap());
    let mut lines =
        Vec::from_iter(lines.map(|(before, rest)| (time(before), rest.trim_end_matches('"'))));
    lines.sort_by(|a: &(f64, _), b| a.0.total_cmp(&b.0));
    let entries = lines.iter().filter(|line| line.0 <= at).flat_map(|(_, rest)| {
        let words = Vec::from_iter(rest.split(' '));
        let name = |word: usize| format!("n-{}", words[word]);
        [(name(0), name(1)), (name(1), name(0))].map(|pair| (pair, words[2].to_owned()))
    });
    entries.fold(BTreeMap::new(), |mut counts, (pair, hops)| {
        counts.insert(pair, hops);
        counts
    })
}

/// Tests that need the reference data.
mod reference {
    use super::*;

    #[test]
    #[ignore = "needs the reference data: set HOPLAB_REFERENCE_DIR"]
    fn routes_and_links_match_the_hop_counts_in_the_ns2_trace() {
        let scratch = Scratch::new();
        let topology = reference("topologies/ns2-hop-counts.yaml");
        scratch.sim(&topology);
        let routes = rows(&scratch.read("out/routes.csv"));
        let routes = routes
            .iter()
            .map(|row| ((row["node"].clone(), row["destination"].clone()), row["hops"].clone()));
        assert_eq!(
            (hop_counts(100.0).len(), BTreeMap::from_iter(routes)),
            (2450, hop_counts(100.0))
        );
        for at in [650.0, 700.0, 800.0] {
            let links = rows(&scratch.ok(&format!("links {topology} --at {at}")));
            let usable = links
                .iter()
                .filter(|row| row["usable"] == "true")
                .map(|row| (row["from"].clone(), row["to"].clone()));
            let one_hop =
                hop_counts(at).into_iter().filter(|(_, hops)| hops == "1").map(|(pair, _)| pair);
            assert_eq!(BTreeSet::from_iter(usable), one_hop.collect(), "at {at} s");
        }
    }

    #[test]
    #[ignore = "needs the reference data: set HOPLAB_REFERENCE_DIR"]
    fn a_bonnmotion_trace_and_its_ns2_export_agree_to_a_centimetre() {
        let scratches = [
            topology_with_trace("bonnmotion", "bonnmotion/rwp_10.movements.gz", 10),
            topology_with_trace("ns2", "ns2/rwp_10.ns_movements", 10),
        ];
        for at in (0..=600).step_by(20) {
            let [bonnmotion, ns2] = scratches
                .each_ref()
                .map(|scratch| rows(&scratch.ok(&format!("positions t.yaml --at {at}"))));
            assert_eq!((bonnmotion.len(), ns2.len()), (10, 10));
            for (bonnmotion, ns2) in bonnmotion.iter().zip(ns2) {
                let shift = |axis: &str| {
                    ns2[axis].parse::<f64>().unwrap() - bonnmotion[axis].parse::<f64>().unwrap()
                };
                assert!(
                    (shift("x") - 10.0).hypot(shift("y") - 10.0) < 0.01,
                    "at {at} s: {bonnmotion:?}"
                );
            }
        }
    }

    #[test]
    #[ignore = "needs the reference data: set HOPLAB_REFERENCE_DIR"]
    fn every_sample_loads_or_is_refused_with_what_it_lacks() {
        let mut refused = Vec::new();
        for (model, folder) in [
            ("ns2", "ns2"),
            ("bonnmotion", "bonnmotion"),
            ("gpx", "gpx"),
            ("sumo", "sumo-fcd"),
            ("eel", "eel"),
        ] {
            let files = std::fs::read_dir(reference(&format!("data/{folder}"))).unwrap();
            let names = files.map(|entry| entry.unwrap().file_name().into_string().unwrap());
            for name in names.filter(|name| !name.ends_with("params")) {
                let scratch = topology_with_trace(model, &format!("{folder}/{name}"), 1);
                let mut outcome = scratch.hoplab("check t.yaml");
                if outcome.stderr.contains("no `location` sentences") {
                    let file = reference(&format!("data/eel/{name}"));
                    let overrides = "--set nodes.n.mobility=null --set nodes.n.count=4 --set networks.net.propagation.model=eel";
                    outcome = scratch.hoplab(&format!(
                        "check t.yaml {overrides} --set networks.net.propagation.file={file}"
                    ));
                }
                if outcome.status != Some(0) {
                    outcome.exits_with(2).says(&[" has no "]);
                    refused.push(name);
                }
            }
        }
        assert_eq!(refused, ["unicode_with_bom.gpx", "guide-doc-commeffect.eel"]);
    }

    #[test]
    #[ignore = "needs the reference data: set HOPLAB_REFERENCE_DIR"]
    fn real_terrain_in_both_hemispheres_gives_paths_of_equal_length_different_losses() {
        for origin in ["[49.5, 11.5]", "[-28.5, -71.1]"] {
            let scratch = Scratch::with(format!(
                "origin: {origin}
networks: {{ net: {{ waveform: wb-tdma, propagation: {{ model: terrain, tiles: {} }} }} }}
nodes: {{ n: {{ count: 12, networks: net, position: [0, 0], step: [0, 3km] }} }}",
                reference("data/dem")
            ));
            let links = rows(&scratch.ok("links t.yaml"));
            let hops = links.iter().filter(|row| row["distance_m"] == "3000.000");
            let losses = Vec::from_iter(hops.map(|row| row["pathloss_db"].parse::<f64>().unwrap()));
            // Terrain can only add to the free-space loss, which is 91.5 dB over 3 km.
            assert!(losses.iter().all(|loss| (91.5..160.0).contains(loss)), "{losses:?}");
            assert!(losses.iter().any(|loss| (loss - losses[0]).abs() > 5.0), "{losses:?}");
        }
    }
}
