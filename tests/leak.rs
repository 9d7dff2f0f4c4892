//! Tests that `host.memory_growth` tells a leak from a healthy run. The figure covers the whole
//! process, so this file is a test program of its own, with one test.

use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

/// Leaks some memory for each line that the routers log.
struct Leak;

impl<S: tracing::Subscriber> Layer<S> for Leak {
    fn on_event(&self, _: &tracing::Event<'_>, _: Context<'_, S>) {
        std::hint::black_box(Box::leak(Box::new([0_u8; 16])));
    }
}

/// Simulates `soak-96`, and returns its memory's growth and whether that met the topology's own
/// bound.
fn soak() -> (f64, bool) {
    let directory = tempfile::tempdir().unwrap();
    let mut topology = hoplab::Topology::load("soak-96").unwrap();
    let summary = topology.set("duration=6min").unwrap().simulate(directory.path()).unwrap();
    let verdict = summary.expect.iter().find(|verdict| verdict.path == "host.memory_growth");
    (summary.host.memory_growth.unwrap(), verdict.unwrap().met)
}

#[test]
fn soak_96_meets_its_bound_on_memory_unless_something_leaks() {
    let (growth, met) = soak();
    assert!(met, "{growth}");
    let (growth, met) =
        tracing::subscriber::with_default(tracing_subscriber::registry().with(Leak), soak);
    assert!(!met, "{growth}");
}
