//! Remembers which station each foreign MAC address was last heard from, as an Ethernet switch does
//! for its ports. Such addresses belong to the bridges and virtual devices of `external` nodes.

use std::collections::BTreeMap;

use hoplab_proto::{Duration, Instant, Station};

/// How long an address is remembered, which is the default of IEEE 802.1D.
const AGEING_TIME: Duration = Duration::from_secs(300);
const MAX_ADDRESSES: usize = 4096;

#[derive(Default)]
pub struct MacTable(BTreeMap<[u8; 6], (Station, Instant)>);

impl MacTable {
    /// Records that the source of `frame` is behind `from`. A full table learns no new address.
    pub fn learn(&mut self, now: Instant, frame: &[u8], from: Station) {
        let Some(&source) = frame.get(6..).and_then(<[u8]>::first_chunk) else { return };
        if self.0.len() >= MAX_ADDRESSES {
            self.0.retain(|address, (_, expires_at)| *expires_at > now && *address != source);
        }
        if self.0.len() < MAX_ADDRESSES {
            self.0.insert(source, (from, now + AGEING_TIME));
        }
    }

    /// The station behind `address`, or `None` if frames for it must be broadcast.
    pub fn station_of(&self, now: Instant, address: [u8; 6]) -> Option<Station> {
        self.0
            .get(&address)
            .filter(|(_, expires_at)| *expires_at > now)
            .map(|&(station, _)| station)
    }
}
