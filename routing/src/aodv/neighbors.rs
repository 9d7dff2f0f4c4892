//! The state of the link to each neighbour: whether the neighbour is still heard, whether it
//! acknowledges RREPs, and the link's error rate (RFC 3561, sections 6.8 to 6.10).

use std::collections::BTreeMap;

use hoplab_proto::{Duration, Instant};

use super::path::Link;

/// The most links that are tracked. A full table drops the link that sorts last.
const MAX_NEIGHBORS: usize = 1 << 12;

/// The state of the link to one neighbour.
#[derive(Debug, Default)]
pub struct Neighbor {
    /// When the link counts as lost unless a packet arrives first. This is `None` while the link is
    /// not monitored.
    lost_at: Option<Instant>,
    /// Until this time the neighbour is believed to be on an active route, and so must send hellos.
    /// Its silence after this time means nothing.
    monitored_until: Instant,
    /// How long the neighbour may be silent, as the lifetime in its last hello states.
    pub hello_timeout: Option<Duration>,
    /// When the wait for a RREP-ACK from the neighbour ends, if one is expected.
    pub ack_due: Option<Instant>,
    /// When this node last sent the neighbour a RREP.
    pub reply_sent_at: Option<Instant>,
    /// Until this time the neighbour's RREQs are ignored (6.8).
    pub blacklisted_until: Instant,
    /// The fraction of transmissions to the neighbour that fail, as the link layer last reported.
    pub error_rate: f64,
}

#[derive(Debug)]
pub struct Neighbors {
    links: BTreeMap<Link, Neighbor>,
    /// How long a neighbour may be silent if it has not sent a hello that says otherwise.
    default_timeout: Duration,
    /// No neighbour's timer expires before this time.
    due: Instant,
}

/// The kind of message that a neighbour has failed to send in time.
pub enum Timeout {
    /// Neither a hello nor any other packet has arrived, so the link is lost (6.9).
    Hello,
    /// A RREP has not been acknowledged, so the link may work in one direction only (6.8).
    ReplyAck,
}

impl Neighbors {
    pub fn new(default_timeout: Duration) -> Self {
        Self { links: BTreeMap::new(), default_timeout, due: Instant::NEVER }
    }

    /// Returns the state of `link`, and creates it if the link is new.
    pub fn get(&mut self, link: Link) -> &mut Neighbor {
        if self.links.len() >= MAX_NEIGHBORS && !self.links.contains_key(&link) {
            self.links.pop_last();
        }
        self.links.entry(link).or_default()
    }

    /// Records that a packet of any kind has arrived over `link`, which restarts its hello timeout.
    pub fn record_reception(&mut self, now: Instant, link: Link) {
        if let Some(neighbor) = self.links.get_mut(&link) {
            neighbor.lost_at = neighbor
                .lost_at
                .map(|_| now + neighbor.hello_timeout.unwrap_or(self.default_timeout));
        }
    }

    /// Expects to hear from the neighbour regularly until `until`. If the neighbour falls silent
    /// before then, `handle_timeout` reports [`Timeout::Hello`].
    pub fn monitor(&mut self, now: Instant, link: Link, until: Instant) {
        let default_timeout = self.default_timeout;
        let neighbor = self.get(link);
        let is_monitored = neighbor.monitored_until > now;
        let lost_at = neighbor
            .lost_at
            .filter(|_| is_monitored)
            .unwrap_or(now + neighbor.hello_timeout.unwrap_or(default_timeout));
        (neighbor.lost_at, neighbor.monitored_until) =
            (Some(lost_at), neighbor.monitored_until.max(until));
        self.due = self.due.min(lost_at);
    }

    /// Expects a RREP-ACK over `link` by `due`. The deadline of an earlier RREP is not postponed.
    pub fn await_ack(&mut self, link: Link, due: Instant) {
        self.get(link).ack_due.get_or_insert(due);
        self.due = self.due.min(due);
    }

    pub fn poll_timeout(&self) -> Instant {
        self.due
    }

    /// Returns the timeouts that have occurred by `now`. Each is reported once.
    pub fn handle_timeout(&mut self, now: Instant) -> Vec<(Link, Timeout)> {
        let mut timeouts = Vec::new();
        if self.due <= now {
            for (&link, neighbor) in &mut self.links {
                let lost_at = neighbor.lost_at.take_if(|at| *at <= now);
                timeouts.extend(
                    lost_at
                        .filter(|&at| at <= neighbor.monitored_until)
                        .map(|_| (link, Timeout::Hello)),
                );
                timeouts.extend(
                    neighbor.ack_due.take_if(|at| *at <= now).map(|_| (link, Timeout::ReplyAck)),
                );
            }
            let times =
                self.links.values().flat_map(|neighbor| [neighbor.lost_at, neighbor.ack_due]);
            self.due = times.flatten().min().unwrap_or(Instant::NEVER);
        }
        timeouts
    }
}
