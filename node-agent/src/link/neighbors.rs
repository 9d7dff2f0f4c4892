//! A radio's list of its neighbours, for DLEP and for the node's programs.
//!
//! Each radio broadcasts hellos beside its link layer. A hello has a sequence number, and says how
//! well the sender hears each other station. The list therefore holds only what has reached the
//! radio, and what its own MAC has reported.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use bytes::Bytes;
use hoplab_proto::{Class, Instant, LinkFeedback, Protocol, Rng, Seed, Station};

use super::LinkContext;
use crate::settings::{NeighborSettings, StationRates};

/// The first byte of a hello, which no IP packet has. A sequence number of two bytes follows, and
/// then for each station that is heard its number in two bytes and the quality in one.
pub const HELLO: u8 = 1;
/// A station is lost after this many hello intervals of silence.
const HOLD_INTERVALS: u64 = 4;
/// How many of a station's latest hellos the quality of its link is taken over.
const QUALITY_WINDOW: u16 = 16;

/// A station that a radio can exchange frames with.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Neighbor {
    /// The MAC address of its radio.
    pub mac: [u8; 6],
    /// Its IPv4 address on the network.
    pub address: Ipv4Addr,
    /// The number of radio hops, which exceeds 1 only in a layer-2 mesh.
    pub hops: u32,
    /// The metrics of the path to it.
    pub metrics: Metrics,
}

/// The metrics of RFC 8175, section 13. Each pair is for receiving and for sending.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Metrics {
    /// The rates while no other station sends, in bit/s.
    pub highest_bps: [u64; 2],
    /// The rates that the schedule assures, less the share of frames that are lost, in bit/s.
    pub current_bps: [u64; 2],
    /// The time that a small packet takes from an empty queue, in microseconds.
    pub latency_us: u64,
    /// The share of frames that pass, in percent.
    pub quality: [u8; 2],
}

impl Metrics {
    /// The metrics of a path of `hops` from a station with the rates `own` to one with `theirs`.
    /// Its relays use the same channel.
    pub fn of_path(theirs: StationRates, own: StationRates, quality: Quality, hops: u32) -> Self {
        let hops = u64::from(hops.max(1));
        let current = |rates: StationRates, quality| {
            rates.assured_bps.min(rates.highest_bps) * u64::from(quality) / 100 / hops
        };
        Self {
            highest_bps: [theirs.highest_bps / hops, own.highest_bps / hops],
            current_bps: [current(theirs, quality.receiving), current(own, quality.sending)],
            latency_us: own.latency.as_nanos() / 1_000 * hops,
            quality: [quality.receiving, quality.sending],
        }
    }
}

/// The share of frames that pass over a link in each direction, in percent.
#[derive(Debug, Clone, Copy)]
pub struct Quality {
    /// The share of the frames from the other station.
    pub receiving: u8,
    /// The share of the frames to the other station.
    pub sending: u8,
}

impl Quality {
    /// The quality of a link that loses nothing.
    pub const PERFECT: Self = Self { receiving: 100, sending: 100 };
}

/// What has been heard from one station.
struct Heard {
    sequence: u16,
    /// Which of the station's hellos up to `sequence` have arrived, with the latest in the lowest
    /// bit.
    arrived: u16,
    /// How many bits of `arrived` count.
    window: u16,
    /// How well the station hears this one, in percent. Zero if it does not, or if the MAC has
    /// given up on it.
    reported: u8,
    /// The share of transmissions to the station that its MAC has acknowledged, in percent.
    acknowledged: u8,
    expires_at: Instant,
}

impl Heard {
    fn quality(&self) -> u8 {
        (self.arrived.count_ones() * 100 / u32::from(self.window)) as u8
    }
}

pub struct NeighborList {
    settings: NeighborSettings,
    heard: BTreeMap<Station, Heard>,
    sequence: u16,
    rng: Rng,
    next_hello: Instant,
}

impl NeighborList {
    pub fn new(now: Instant, settings: NeighborSettings, seed: Seed) -> Self {
        let mut rng = seed.rng();
        let next_hello = now + rng.within(settings.hello_interval);
        Self { settings, heard: BTreeMap::new(), sequence: seed.0 as u16, rng, next_hello }
    }

    /// Returns what the MAC's schedule gives `station`.
    pub fn rates_of(&self, station: Station) -> StationRates {
        self.settings.rates.get(station.index()).copied().unwrap_or_default()
    }

    pub fn poll_timeout(&self) -> Instant {
        self.next_hello
    }

    /// Sends a hello, if one is due.
    pub fn handle_timeout(&mut self, link: &mut LinkContext) {
        if link.now < self.next_hello {
            return;
        }
        let interval = self.settings.hello_interval;
        self.next_hello = link.now + interval * 3 / 4 + self.rng.within(interval / 2);
        self.heard.retain(|_, heard| heard.expires_at > link.now);
        self.sequence = self.sequence.wrapping_add(1);
        let mut hello = [&[HELLO][..], &self.sequence.to_be_bytes()].concat();
        for (station, heard) in self.heard.iter().take((link.interface.mtu - hello.len()) / 3) {
            hello.extend(station.0.to_be_bytes().into_iter().chain([heard.quality()]));
        }
        link.transmit(None, Protocol::Ip, Class::LinkControl.into(), Bytes::from(hello));
    }

    /// Handles a hello. Returns `None` if it is malformed.
    pub fn handle_hello(&mut self, link: &LinkContext, from: Station, hello: &[u8]) -> Option<()> {
        let (&[_, s0, s1], entries) = hello.split_first_chunk()?;
        let (entries, []) = entries.as_chunks::<3>() else { return None };
        let sequence = u16::from_be_bytes([s0, s1]);
        let own = link.interface.station.0.to_be_bytes();
        let reported =
            entries.iter().find(|entry| entry[..2] == own).map_or(0, |entry| entry[2].min(100));
        let expires_at = link.now + self.settings.hello_interval * HOLD_INTERVALS;
        let mut heard =
            Heard { sequence, arrived: 1, window: 1, reported, acknowledged: 100, expires_at };
        // A larger jump in the numbers means that the station has restarted.
        if let Some(old) = self.heard.get(&from)
            && let gap @ 1..QUALITY_WINDOW = sequence.wrapping_sub(old.sequence)
        {
            heard.arrived = old.arrived << gap | 1;
            heard.window = QUALITY_WINDOW.min(old.window + gap);
            heard.acknowledged = old.acknowledged;
        }
        if from.0 < link.interface.stations {
            self.heard.insert(from, heard);
        }
        Some(())
    }

    pub fn handle_feedback(&mut self, feedback: &LinkFeedback) {
        if let Some(heard) = self.heard.get_mut(&feedback.to) {
            heard.acknowledged =
                (100.0 * (1.0 - feedback.error_rate)).round().clamp(1.0, 100.0) as u8;
            if feedback.is_broken {
                heard.reported = 0;
            }
        }
    }

    /// The stations that this one hears and is heard by, each with its link's quality.
    pub fn two_way(&self, now: Instant) -> BTreeMap<Station, Quality> {
        let links =
            self.heard.iter().filter(|(_, heard)| heard.expires_at > now && heard.reported > 0);
        links
            .map(|(&station, heard)| {
                let sending = heard.reported.min(heard.acknowledged);
                (station, Quality { receiving: heard.quality(), sending })
            })
            .collect()
    }
}
