//! What the fuzz targets hold the readers to.

pub mod wire;

use hoplab_formats::movement::{Format, parse};
use hoplab_formats::{Warnings, text};

/// Any bytes are refused, or give tracks that are finite and in order.
pub fn movement(format: Format, bytes: &[u8]) {
    let warnings = &mut Warnings::default();
    let trace = text::decode(bytes, warnings).and_then(|text| parse(format, &text, warnings));
    for (_, track) in trace.into_iter().flat_map(|trace| trace.tracks) {
        assert!(!track.is_empty() && track.is_sorted_by_key(|sample| sample.time));
        assert!(track.iter().flat_map(|sample| sample.metres).all(f64::is_finite));
    }
}
