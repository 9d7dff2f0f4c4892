//! The packets that wait while an on-demand router searches for their route.

use std::collections::VecDeque;
use std::net::Ipv4Addr;

use bytes::Bytes;
use hoplab_proto::{Class, FlowId};

/// For all destinations together, and for any one, so that a lost node cannot crowd the others out.
const MAX_PACKETS: usize = 256;
const MAX_PACKETS_EACH: usize = 64;

/// Oldest first, each with the name of the search that it waits for.
#[derive(Default)]
pub struct Waiting(VecDeque<(Ipv4Addr, Class, Bytes)>);

impl Waiting {
    /// Says whether there was room.
    pub fn push(&mut self, search: Ipv4Addr, class: Class, packet: Bytes) -> bool {
        let has_room = self.0.len() < MAX_PACKETS
            && self.0.iter().filter(|each| each.0 == search).count() < MAX_PACKETS_EACH;
        if has_room {
            self.0.push_back((search, class, packet));
        }
        has_room
    }

    /// The unicast flow of each packet that has one.
    pub fn flows(&self) -> impl Iterator<Item = FlowId> {
        self.0.iter().filter_map(|(_, class, _)| class.flow())
    }

    /// The packets of one search, or of all.
    pub fn take(&mut self, search: Option<Ipv4Addr>) -> Vec<(Class, Bytes)> {
        let taken: VecDeque<_>;
        (taken, self.0) =
            self.0.drain(..).partition(|each| search.is_none_or(|search| each.0 == search));
        taken.into_iter().map(|(_, class, packet)| (class, packet)).collect()
    }
}
