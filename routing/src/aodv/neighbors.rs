//! Which links still work (RFC 3561, sections 6.8 to 6.10), and how well.

use std::collections::BTreeMap;

use hoplab_proto::{Duration, Instant};

use super::table::Link;

const MAX_NEIGHBORS: usize = 1 << 12;

#[derive(Debug, Default)]
pub struct Neighbor {
    /// When its silence will mean that the link is lost, while it owes us a sign of life.
    overdue_at: Option<Instant>,
    /// It owes one until then: for as long as it is on an active route, as far as we know.
    watched_until: Instant,
    /// How long it may be silent, if its hellos have said.
    pub hold: Option<Duration>,
    /// When a RREP-ACK is overdue.
    pub ack_due: Option<Instant>,
    pub replied_at: Option<Instant>,
    pub blacklisted_until: Instant,
    pub error_rate: f64,
}

#[derive(Debug)]
pub struct Neighbors {
    links: BTreeMap<Link, Neighbor>,
    hold: Duration,
    /// Nothing is overdue before this.
    due: Instant,
}

/// What has run out.
pub enum Lapse {
    Silence,
    Acknowledgement,
}

impl Neighbors {
    pub fn new(hold: Duration) -> Self {
        Self { links: BTreeMap::new(), hold, due: Instant::NEVER }
    }

    pub fn get(&mut self, link: Link) -> &mut Neighbor {
        if self.links.len() >= MAX_NEIGHBORS && !self.links.contains_key(&link) {
            self.links.pop_last();
        }
        self.links.entry(link).or_default()
    }

    /// Any packet has come over the link.
    pub fn heard(&mut self, now: Instant, link: Link) {
        if let Some(neighbor) = self.links.get_mut(&link) {
            neighbor.overdue_at =
                neighbor.overdue_at.map(|_| now + neighbor.hold.unwrap_or(self.hold));
        }
    }

    /// The neighbour should be heard from regularly until `until`.
    pub fn watch(&mut self, now: Instant, link: Link, until: Instant) {
        let hold = self.hold;
        let neighbor = self.get(link);
        let is_watched = neighbor.watched_until > now;
        let overdue_at = neighbor
            .overdue_at
            .filter(|_| is_watched)
            .unwrap_or(now + neighbor.hold.unwrap_or(hold));
        (neighbor.overdue_at, neighbor.watched_until) =
            (Some(overdue_at), neighbor.watched_until.max(until));
        self.due = self.due.min(overdue_at);
    }

    pub fn await_ack(&mut self, link: Link, due: Instant) {
        self.get(link).ack_due.get_or_insert(due);
        self.due = self.due.min(due);
    }

    pub fn poll_timeout(&self) -> Instant {
        self.due
    }

    pub fn handle_timeout(&mut self, now: Instant) -> Vec<(Link, Lapse)> {
        let mut lapses = Vec::new();
        if self.due <= now {
            for (&link, neighbor) in &mut self.links {
                let overdue = neighbor.overdue_at.take_if(|at| *at <= now);
                lapses.extend(
                    overdue
                        .filter(|&at| at <= neighbor.watched_until)
                        .map(|_| (link, Lapse::Silence)),
                );
                lapses.extend(
                    neighbor
                        .ack_due
                        .take_if(|at| *at <= now)
                        .map(|_| (link, Lapse::Acknowledgement)),
                );
            }
            let times =
                self.links.values().flat_map(|neighbor| [neighbor.overdue_at, neighbor.ack_due]);
            self.due = times.flatten().min().unwrap_or(Instant::NEVER);
        }
        lapses
    }
}
