//! The checks that the fuzz targets share. This file has those for the movement file readers, and
//! [`wire`] has those for packets and messages.

pub mod wire;

use hoplab_formats::movement::{Format, parse};
use hoplab_formats::{Warnings, text};

/// Parses `bytes` as a movement file. The reader must either reject the bytes, or return tracks
/// that are not empty, are in order of time, and have finite coordinates.
pub fn movement(format: Format, bytes: &[u8]) {
    let warnings = &mut Warnings::default();
    let trace = text::decode(bytes, warnings).and_then(|text| parse(format, &text, warnings));
    for (_, track) in trace.into_iter().flat_map(|trace| trace.tracks) {
        assert!(!track.is_empty() && track.is_sorted_by_key(|sample| sample.time));
        assert!(track.iter().flat_map(|sample| sample.metres).all(f64::is_finite));
    }
}
