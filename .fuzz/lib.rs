//! The checks that the fuzz targets share. This file has those for the movement file readers, and
//! [`wire`] has those for packets and messages.

pub mod wire;

use hoplab_formats::Warnings;
use hoplab_formats::movement::{Format, decode};

/// Parses `bytes` as a movement file. The reader must either reject the bytes, or return tracks
/// that are not empty, are in order of time, and have finite coordinates.
pub fn movement(format: Format, bytes: &[u8]) {
    let reading = decode(format, bytes.into(), &Default::default(), &mut Warnings::default());
    for (_, track) in reading.into_iter().flat_map(|reading| reading.trace.tracks) {
        assert!(!track.is_empty() && track.is_sorted_by_key(|sample| sample.time));
        assert!(track.iter().flat_map(|sample| sample.metres).all(f64::is_finite));
    }
}
