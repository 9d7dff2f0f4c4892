//! The acceptance topologies, which are kept outside the repository.

use crate::harness::*;

const NAMES: [&str; 5] =
    ["link-budget", "tdma-share", "jammed", "ring-reroute", "bench-broadcast-96"];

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
