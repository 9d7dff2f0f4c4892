//! The two AODV extensions that dual-path adds, in the formats that `docs/models/routing.md` gives.
//! Both have a type below 128, so a node that does not know them may skip them (RFC 3561, section
//! 9).

use std::net::Ipv4Addr;

use super::wire::Packet;

/// The type of the extension that holds a [`PathRecord`].
const PATH_RECORD_TYPE: u8 = 64;
/// The type of the extension that holds a list of [`RouteUpdate`]s.
const ROUTE_UPDATES_TYPE: u8 = 65;
/// A path record with this many channels is ignored, so that it stays within an extension's 255
/// bytes.
const MAX_CHANNELS: usize = 240;
const UPDATE_BYTES: usize = 16;
const UPDATES_PER_EXTENSION: usize = 15;
/// The size of an extension's type and length.
const EXTENSION_HEADER_BYTES: usize = 2;

/// Describes the path that a RREQ has taken so far, or along which a RREP is returning.
#[derive(Debug, Clone, PartialEq)]
pub struct PathRecord {
    /// The RREQ ID of the RREQ, or of the RREQ that the RREP answers.
    pub request_id: u32,
    /// The total airtime of the links that the message has crossed, in microseconds.
    pub cost: u32,
    /// How often the channel changes from one link to the next. The paper calls this count ctx.
    pub channel_changes: u8,
    /// The channel of each link, starting at the RREQ's originator.
    pub channels: Vec<u8>,
}

impl PathRecord {
    /// The record of a RREQ that has not crossed any link.
    pub fn empty(request_id: u32) -> Self {
        Self { request_id, cost: 0, channel_changes: 0, channels: Vec::new() }
    }

    /// Decodes a packet's path record. Returns `None` if the record is missing or malformed.
    pub fn from_packet(packet: &Packet) -> Option<Self> {
        let (request_id, rest) = packet.extensions(PATH_RECORD_TYPE).next()?.split_first_chunk()?;
        let (cost, rest) = rest.split_first_chunk()?;
        let (&channel_changes, channels) =
            rest.split_first().filter(|(_, channels)| channels.len() < MAX_CHANNELS)?;
        Some(Self {
            request_id: u32::from_be_bytes(*request_id),
            cost: u32::from_be_bytes(*cost),
            channel_changes,
            channels: channels.into(),
        })
    }

    /// Encodes the record as an extension's type and data.
    pub fn to_extension(&self) -> (u8, Vec<u8>) {
        let fields = [
            &self.request_id.to_be_bytes()[..],
            &self.cost.to_be_bytes(),
            &[self.channel_changes],
            &self.channels,
        ];
        (PATH_RECORD_TYPE, fields.concat())
    }

    /// Appends the link that a RREQ has just crossed. `cost` is its airtime in microseconds.
    pub fn add_link(&mut self, channel: u8, cost: u32) {
        let is_change = self.channels.last().is_some_and(|&last| last != channel);
        self.cost = self.cost.saturating_add(cost);
        self.channel_changes = self.channel_changes.saturating_add(is_change.into());
        self.channels.push(channel);
    }
}

/// What a hello says about one of its sender's routes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct RouteUpdate {
    pub destination: Ipv4Addr,
    /// The destination sequence number of the sender's route.
    pub sequence: u32,
    /// The airtime of the sender's master path, in microseconds.
    pub cost: u32,
    /// The main address of a neighbour that is asked to keep its own route to the destination,
    /// although it gets no data for it. 0.0.0.0 means that no neighbour is asked.
    pub keepalive_for: Ipv4Addr,
}

impl RouteUpdate {
    /// Decodes all the route updates in a hello.
    pub fn from_packet(packet: &Packet) -> impl Iterator<Item = Self> {
        let extensions = packet.extensions(ROUTE_UPDATES_TYPE);
        extensions.flat_map(|data| data.as_chunks::<UPDATE_BYTES>().0).map(|bytes| {
            let [destination, sequence, cost, neighbor] =
                std::array::from_fn(|n| u32::from_be_bytes(bytes.as_chunks().0[n]));
            Self { destination: destination.into(), sequence, cost, keepalive_for: neighbor.into() }
        })
    }

    /// How many updates fit in `bytes` of extensions.
    pub fn capacity(bytes: usize) -> usize {
        let full = EXTENSION_HEADER_BYTES + UPDATES_PER_EXTENSION * UPDATE_BYTES;
        bytes / full * UPDATES_PER_EXTENSION
            + (bytes % full).saturating_sub(EXTENSION_HEADER_BYTES) / UPDATE_BYTES
    }

    /// Encodes `updates` in as many extensions as they need.
    pub fn to_extensions(updates: &[Self]) -> impl Iterator<Item = (u8, Vec<u8>)> {
        let words = |update: &Self| {
            [update.destination.into(), update.sequence, update.cost, update.keepalive_for.into()]
        };
        updates.chunks(UPDATES_PER_EXTENSION).map(move |chunk| {
            (ROUTE_UPDATES_TYPE, chunk.iter().flat_map(words).flat_map(u32::to_be_bytes).collect())
        })
    }
}
