//! One flow of an MGEN script, from its `ON` to its `OFF`, and the messages that it generates.

use std::net::{Ipv4Addr, SocketAddrV4};

use hoplab_proto::{Duration, Rng, Seed};
use serde::{Deserialize, Serialize};

use super::pattern::Pattern;

/// The settings that an `ON` or a `MOD` event gives. A setting that it leaves out is `None`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    pub destination: Option<SocketAddrV4>,
    pub pattern: Option<Pattern>,
    pub tos: Option<u8>,
    pub multicast_ttl: Option<u8>,
    pub unicast_ttl: Option<u8>,
    pub dont_fragment: Option<bool>,
    /// How many more messages to send, and whether the flow then ends instead of pausing.
    pub count: Option<(u64, bool)>,
}

impl Settings {
    /// Replaces each setting that `newer` gives.
    pub fn update(&mut self, newer: Self) {
        *self = Self {
            destination: newer.destination.or(self.destination),
            pattern: newer.pattern.or(self.pattern.take()),
            tos: newer.tos.or(self.tos),
            multicast_ttl: newer.multicast_ttl.or(self.multicast_ttl),
            unicast_ttl: newer.unicast_ttl.or(self.unicast_ttl),
            dont_fragment: newer.dont_fragment.or(self.dont_fragment),
            count: newer.count.or(self.count),
        };
    }
}

/// One flow of a script.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Flow {
    /// The `ON` event and each `MOD` event, in the order of their times.
    pub(super) changes: Vec<(Duration, Settings)>,
    /// The time of the `OFF` event, or `Duration::FOREVER`.
    pub(super) end: Duration,
}

/// One UDP message of a flow.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Message {
    /// When the message is sent, counted from the start of the script.
    pub time: Duration,
    /// The address and the port to which the message is sent.
    pub destination: SocketAddrV4,
    /// The size of the UDP payload, in bytes.
    pub size: u16,
    /// The IP header's type-of-service byte.
    pub tos: u8,
    /// The IP header's time to live.
    pub ttl: u8,
    /// The IP header's Don't Fragment flag.
    pub dont_fragment: bool,
}

impl Flow {
    /// Returns the flow's messages in the order of their times. A flow without an `OFF` may never
    /// end.
    pub fn messages(&self, seed: Seed) -> impl Iterator<Item = Message> + use<> {
        Player {
            changes: self.changes.clone().into_iter().peekable(),
            end: self.end,
            settings: Settings::default(),
            rng: seed.rng(),
            latest: None,
            next: Duration::FOREVER,
        }
    }

    /// Returns every address to which the flow sends at some time.
    pub fn destinations(&self) -> impl Iterator<Item = Ipv4Addr> {
        self.changes.iter().filter_map(|(_, settings)| Some(*settings.destination?.ip()))
    }

    /// Returns the times of the flow's `ON` and `OFF`. Without an `OFF`, the end is
    /// `Duration::FOREVER`.
    pub fn period(&self) -> std::ops::Range<Duration> {
        self.changes.first().map_or(self.end, |(time, _)| *time)..self.end
    }
}

/// Generates a flow's messages.
struct Player {
    changes: std::iter::Peekable<std::vec::IntoIter<(Duration, Settings)>>,
    end: Duration,
    settings: Settings,
    rng: Rng,
    /// The time of the latest message.
    latest: Option<Duration>,
    /// The time of the next message, or `Duration::FOREVER` while the flow is paused.
    next: Duration,
}

impl Player {
    /// Applies an event. The first message goes at once. After a new pattern or a pause, the next
    /// goes one new gap after the latest, or at once if that time has passed.
    fn apply(&mut self, time: Duration, settings: Settings) {
        let keeps_schedule = settings.pattern.is_none() && self.next != Duration::FOREVER;
        self.settings.update(settings);
        if !keeps_schedule && let Some(pattern) = &self.settings.pattern {
            // The gap is drawn from a copy, so that a burst starts with its first message.
            let after_gap = self.latest.map(|latest| latest + pattern.clone().gap(&mut self.rng));
            self.next = after_gap.map_or(time, |next| next.max(time));
        }
    }

    /// Returns the message that is due, and schedules the next. Returns `None` if the flow pauses.
    fn send(&mut self) -> Option<Message> {
        let time = std::mem::replace(&mut self.next, Duration::FOREVER);
        let Settings { destination, pattern, count, .. } = &mut self.settings;
        let destination = (*destination)?;
        let pattern = pattern.as_mut()?;
        let has_quota = count.is_none_or(|(left, _)| left > 0);
        let size = has_quota.then(|| pattern.size(&mut self.rng))??;
        self.latest = Some(time);
        self.next = time + pattern.gap(&mut self.rng);
        if let Some((left, then_ends)) = count {
            *left -= 1;
            if *left == 0 && *then_ends {
                self.end = time;
            }
        }
        let ttl = match destination.ip().is_multicast() {
            true => self.settings.multicast_ttl.unwrap_or(1),
            false => self.settings.unicast_ttl.unwrap_or(255),
        };
        let tos = self.settings.tos.unwrap_or(0);
        let dont_fragment = self.settings.dont_fragment;
        Some(Message {
            time,
            destination,
            size,
            tos,
            ttl,
            dont_fragment: dont_fragment == Some(true),
        })
    }
}

impl Iterator for Player {
    type Item = Message;

    fn next(&mut self) -> Option<Message> {
        loop {
            if let Some((time, settings)) = self.changes.next_if(|(time, _)| *time <= self.next) {
                self.apply(time, settings);
            } else if self.next >= self.end {
                return None;
            } else if let Some(message) = self.send() {
                return Some(message);
            }
        }
    }
}
