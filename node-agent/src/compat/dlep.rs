//! The released constructor of a neighbour's metrics.

use crate::link::neighbors::{Metrics, Quality};
use crate::settings::StationRates;

impl Metrics {
    /// The metrics of a path between two stations, whose relays use the same channel.
    #[deprecated(note = "use `Metrics::of_path`")]
    pub fn new([theirs, own]: [StationRates; 2], [receiving, sending]: [u8; 2], hops: u32) -> Self {
        Self::of_path(theirs, own, Quality { receiving, sending }, hops)
    }
}
