//! Tests of the topologies that are built into the executable.

use crate::harness::*;

#[test]
fn every_built_in_topology_meets_its_expectations() {
    let scratch = Scratch::new();
    let listing = scratch.ok("examples");
    for name in listing.lines().map(|line| line.split(' ').next().unwrap()) {
        assert!(scratch.ok(&format!("examples {name}")).contains(&format!("name: {name}\n")));
        if name == "foi-anglova" {
            scratch
                .hoplab("check foi-anglova")
                .exits_with(2)
                .says(&["anglova/positions.eel: cannot read it"]);
            continue;
        }
        // Only these two topologies cause a warning: some of their nodes hear nobody at the start.
        let warnings = scratch.hoplab(&format!("check {name}")).exits_with(0).stderr;
        assert_eq!(
            warnings.is_empty(),
            !["net-merge", "drive-by"].contains(&name),
            "{name}: {warnings}"
        );
        if name == "exercise-96" {
            // `sim` cannot run the apps of exercise-96, so a test in `manual.rs` runs it in real
            // time.
            continue;
        }
        // The bound on `memory_growth` needs a run that outlasts the warm-up.
        let duration = if name == "soak-96" { " --duration 20min" } else { "" };
        let summary = scratch.sim(&format!("{name}{duration}"));
        assert!(!summary["expect"].as_array().unwrap().is_empty(), "{name} expects nothing");
        assert_accounted_for(&summary);
    }
    assert!(listing.contains("battalion-96"));
}
