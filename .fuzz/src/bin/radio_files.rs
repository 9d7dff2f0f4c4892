//! Fuzzes the readers of EMANE's completion curves, antennas, and the settings in its event logs.

#![no_main]

use hoplab_formats::antenna::{self, PatternKind};

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(curves) = hoplab_formats::curves::parse(text) {
        let curve = curves.at_rate(1e6);
        assert!((0.0..=1.0).contains(&curve.probability(curve.median_sinr(), Some(99))));
    }
    if let Ok(pattern) = antenna::parse_pattern(text, PatternKind::Antenna) {
        assert!(pattern.gain(0.0, 0.0).is_finite());
    }
    antenna::parse_manifest(text).ok();
    hoplab_formats::eel::settings(text).ok();
});
