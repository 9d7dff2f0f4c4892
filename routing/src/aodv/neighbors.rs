//! The state of the link to each neighbour: whether the neighbour is still heard, whether it hears
//! this node, and the link's error rate (RFC 3561, sections 6.8 to 6.10).
//!
//! Hearing a neighbour does not show that the neighbour receives this node's unicasts. A *link
//! check* finds that out: the node sends a RREP with the A flag, and waits for the RREP-ACK. A link
//! that fails is blacklisted until it passes a later check.

use std::collections::{BTreeMap, BTreeSet};

use hoplab_proto::{Duration, Instant};

use super::path::Link;
use super::settings::AodvSettings;

/// The most links that are tracked. A full table drops the link that sorts last.
const MAX_NEIGHBORS: usize = 1 << 12;
/// How many RREPs in a row may go unacknowledged before the link counts as lost.
const CHECK_ATTEMPTS: u8 = 3;
/// How many times the wait between the checks of a blacklisted link doubles.
const MAX_CHECK_BACKOFF: u8 = 2;
/// The highest error rate at which a link may displace a route that works. On a marginal link, the
/// short frames of a check can get through although data frames do not.
const MAX_SHORTCUT_ERROR_RATE: f64 = 0.3;

/// A link check that is waiting for its RREP-ACK.
#[derive(Debug, Clone, Copy)]
struct Check {
    due: Instant,
    /// How many RREPs the check has sent.
    attempts: u8,
}

/// The schedule for checking a blacklisted link again.
#[derive(Debug, Clone, Copy)]
struct Blacklisting {
    next_check: Instant,
    backoff: u8,
}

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
    /// Until this time the neighbour is known to hear this node.
    verified_until: Instant,
    check: Option<Check>,
    /// While this is set, the neighbour's RREQs and hellos are ignored (6.8).
    blacklisting: Option<Blacklisting>,
    /// The fraction of transmissions to the neighbour that fail, as the link layer last reported.
    pub error_rate: f64,
}

impl Neighbor {
    pub fn is_blacklisted(&self) -> bool {
        self.blacklisting.is_some()
    }

    /// Whether the link is known to work well enough to displace a route that works.
    pub fn is_reliable(&self, now: Instant) -> bool {
        now < self.verified_until && self.error_rate <= MAX_SHORTCUT_ERROR_RATE
    }

    /// Whether nothing recent shows that the neighbour hears this node, and no check is under way.
    pub fn is_unchecked(&self, now: Instant) -> bool {
        self.verified_until <= now && self.check.is_none()
    }

    /// Records that the neighbour hears this node, which ends any check and any blacklisting.
    pub fn verify(&mut self, until: Instant) {
        self.verified_until = until;
        self.check = None;
        self.blacklisting = None;
    }

    /// Blacklists the link. Returns false if it was blacklisted already.
    pub fn blacklist(&mut self, now: Instant) -> bool {
        let is_new = !self.is_blacklisted();
        self.verified_until = Instant::ZERO;
        self.blacklisting.get_or_insert(Blacklisting { next_check: now, backoff: 0 });
        is_new
    }

    /// Returns whether a blacklisted link is due for another check, and if so schedules the next.
    pub fn take_due_recheck(&mut self, now: Instant, settings: &AodvSettings) -> bool {
        match &mut self.blacklisting {
            Some(schedule) if self.check.is_none() && schedule.next_check <= now => {
                schedule.next_check = now + settings.link_check_timeout() * (1 << schedule.backoff);
                schedule.backoff = MAX_CHECK_BACKOFF.min(schedule.backoff + 1);
                true
            }
            _ => false,
        }
    }
}

#[derive(Debug)]
pub struct Neighbors {
    links: BTreeMap<Link, Neighbor>,
    /// The interfaces whose link layer has given feedback, and so reports the unicasts that fail.
    interfaces_with_feedback: BTreeSet<usize>,
    /// How long a neighbour may be silent if it has not sent a hello that says otherwise.
    default_timeout: Duration,
    /// How long a link check waits for a RREP-ACK after repeating its RREP.
    check_timeout: Duration,
    /// No neighbour's timer expires before this time.
    due: Instant,
}

/// The kind of message that a neighbour has failed to send in time.
pub enum Timeout {
    /// Neither a hello nor any other packet has arrived, so the link is lost (6.9).
    Hello,
    /// A RREP has not been acknowledged, so the link may work in one direction only (6.8). The link
    /// check goes on, and needs another RREP.
    ReplyAck,
    /// None of a link check's RREPs has been acknowledged, so the link is lost (6.10).
    LinkCheck,
}

impl Neighbors {
    pub fn new(settings: &AodvSettings) -> Self {
        Self {
            links: BTreeMap::new(),
            interfaces_with_feedback: BTreeSet::new(),
            default_timeout: settings.hello_timeout(),
            check_timeout: settings.link_check_timeout(),
            due: Instant::NEVER,
        }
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
        neighbor.lost_at = Some(lost_at);
        neighbor.monitored_until = neighbor.monitored_until.max(until);
        self.due = self.due.min(lost_at);
    }

    /// Records the link layer's feedback on `link`.
    pub fn record_feedback(&mut self, link: Link, error_rate: f64) {
        self.interfaces_with_feedback.insert(link.interface);
        self.get(link).error_rate = error_rate;
    }

    /// Whether a unicast over `link` could be lost to a one-way link without this node noticing.
    pub fn needs_check(&mut self, now: Instant, link: Link) -> bool {
        !self.interfaces_with_feedback.contains(&link.interface) && self.get(link).is_unchecked(now)
    }

    /// Expects a RREP-ACK over `link` by `due`. The deadline of an earlier RREP is not postponed.
    pub fn await_ack(&mut self, link: Link, due: Instant) {
        self.get(link).check.get_or_insert(Check { due, attempts: 1 });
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
                match neighbor.check.take_if(|check| check.due <= now) {
                    Some(Check { attempts, .. }) if attempts < CHECK_ATTEMPTS => {
                        let due = now + self.check_timeout;
                        neighbor.check = Some(Check { due, attempts: attempts + 1 });
                        timeouts.push((link, Timeout::ReplyAck));
                    }
                    Some(_) => timeouts.push((link, Timeout::LinkCheck)),
                    None => {}
                }
            }
            let times = (self.links.values())
                .flat_map(|neighbor| [neighbor.lost_at, neighbor.check.map(|check| check.due)]);
            self.due = times.flatten().min().unwrap_or(Instant::NEVER);
        }
        timeouts
    }
}
