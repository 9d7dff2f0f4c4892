//! Fuzzes the reader of NetJSON and meshnet-lab files.

#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(graph) = hoplab_formats::graph::parse(text, &mut Default::default()) {
        for link in &graph.links {
            assert!(link.ends.iter().all(|&end| end < graph.nodes.len()));
            assert!(link.delivery.iter().flatten().all(|share| (0.0..=1.0).contains(share)));
        }
    }
});
