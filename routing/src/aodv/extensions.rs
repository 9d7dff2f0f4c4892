//! The two extensions of dual-path, in the format of `docs/routing.md`. Both may be skipped (9).

use std::net::Ipv4Addr;

use super::wire::Packet;

const PATH: u8 = 64;
const UPDATES: u8 = 65;
const MAX_CHANNELS: usize = 240;
const UPDATE_BYTES: usize = 16;
const UPDATES_PER_EXTENSION: usize = 15;
/// What fits in a hello.
pub const MAX_UPDATES: usize = 5 * UPDATES_PER_EXTENSION;

/// The way that a request has come, or that a reply goes back.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct PathRecord {
    /// The request's id.
    pub request: u32,
    /// The airtime of the links so far, in microseconds.
    pub cost: u32,
    /// The paper's ctx: how often the channel changes from one link to the next.
    pub changes: u8,
    /// The channel of each link, from the originator on.
    pub channels: Vec<u8>,
}

impl PathRecord {
    pub fn of(packet: &Packet) -> Option<Self> {
        let (request, rest) = packet.extensions(PATH).next()?.split_first_chunk()?;
        let (cost, rest) = rest.split_first_chunk()?;
        let (&changes, channels) =
            rest.split_first().filter(|(_, channels)| channels.len() < MAX_CHANNELS)?;
        Some(Self {
            request: u32::from_be_bytes(*request),
            cost: u32::from_be_bytes(*cost),
            changes,
            channels: channels.into(),
        })
    }

    pub fn extension(&self) -> (u8, Vec<u8>) {
        (
            PATH,
            [
                &self.request.to_be_bytes()[..],
                &self.cost.to_be_bytes(),
                &[self.changes],
                &self.channels,
            ]
            .concat(),
        )
    }

    /// Adds a link at the far end.
    pub fn extend(&mut self, channel: u8, cost: u32) {
        self.cost = self.cost.saturating_add(cost);
        self.changes = self
            .changes
            .saturating_add(self.channels.last().is_some_and(|&last| last != channel).into());
        self.channels.push(channel);
    }
}

/// What a hello says of one of its sender's routes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Update {
    pub destination: Ipv4Addr,
    pub sequence: u32,
    /// That of its master path.
    pub cost: u32,
    /// The main address of a next hop that should keep its own route although no data comes; or zero.
    pub keeper: Ipv4Addr,
}

impl Update {
    pub fn all_in(packet: &Packet) -> impl Iterator<Item = Self> {
        packet.extensions(UPDATES).flat_map(|data| data.as_chunks::<UPDATE_BYTES>().0).map(
            |bytes| {
                let [destination, sequence, cost, keeper] =
                    std::array::from_fn(|n| u32::from_be_bytes(bytes.as_chunks().0[n]));
                Self { destination: destination.into(), sequence, cost, keeper: keeper.into() }
            },
        )
    }

    pub fn extensions(updates: &[Self]) -> impl Iterator<Item = (u8, Vec<u8>)> {
        let words = |it: &Self| [it.destination.into(), it.sequence, it.cost, it.keeper.into()];
        updates.chunks(UPDATES_PER_EXTENSION).map(move |part| {
            (UPDATES, part.iter().flat_map(words).flat_map(u32::to_be_bytes).collect())
        })
    }
}
