//! Recovers lost hellos and TCs where they are not repeated soon. This is hoplab's addition to
//! cross-layer OLSR, in which a node that misses a message would wait 20 minutes for the next.
//!
//! 1. On each network, one node regularly sends a *summary* with digests of the hellos and TCs that
//!    it holds. Nodes that hold the same stay silent, as in Trickle (RFC 6206).
//! 2. A node that holds something else, or has a neighbour without a hello, sends a summary with an
//!    *inventory* of its hellos. A neighbour whose entry is wrong sends its hello again.
//! 3. A node whose topology digest differs from that in a summary with an inventory floods a *TC
//!    query*, with an inventory of its TCs. An originator whose entry is wrong sends its TC again,
//!    even if that TC is empty.
//!
//! A node cannot tell which side of a difference is out of date, so both sides take these steps.
//! A restart needs no special case: the restarted node simply holds nothing.

use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant, Rng};
use tracing::debug;

use super::digest;
use super::hello::{self, HelloSender};
use super::information_base::InformationBase;
use super::message_timer::SendReason;
use super::outbox::Outbox;
use super::settings::OlsrSettings;
use super::tc::TcSender;
use super::wire::summary::{Digests, Inventory, Summary, TcQuery};

/// The parts of the engine that recovery reads and acts on.
pub struct RecoveryContext<'a> {
    pub now: Instant,
    pub info: &'a mut InformationBase,
    pub hellos: &'a mut [HelloSender],
    pub tc: &'a mut TcSender,
    pub outbox: &'a mut Outbox,
    pub rng: &'a mut Rng,
}

impl RecoveryContext<'_> {
    /// Returns the address and digest of each hello held from a neighbour on `interface`, in
    /// ascending order of address. The digest is `None` if the neighbour's hello is missing.
    fn neighbor_hellos(&self, interface: usize) -> Vec<(Ipv4Addr, Option<u64>)> {
        let mut hellos = Vec::new();
        for (_, neighbor) in self.info.neighborhood().symmetric() {
            let links = neighbor.symmetric_links.iter().filter(|link| link.0 == interface);
            hellos.extend(links.map(|link| (link.1, neighbor.hello_digest())));
        }
        hellos.sort_unstable();
        hellos
    }

    /// Returns the address and digest of this node's own hello on `interface`.
    fn own_hello(&mut self, interface: usize) -> (Ipv4Addr, u64) {
        (self.info.context.interfaces[interface].addr(), hello::digest(self.info))
    }

    /// Returns the main address and digest of each TC held, this node's own included, in ascending
    /// order of address. Unreachable originators are left out, because they cannot be asked.
    fn tcs(&mut self) -> Vec<(Ipv4Addr, u64)> {
        let advertisements = self.info.topology().graph.advertisements();
        let mut others = Vec::from_iter(
            advertisements.map(|(host, advertised)| (host, digest::of_tc(advertised))),
        );
        let table = self.info.table();
        others.retain(|&(host, _)| table.has_host(host));
        let all = others.into_iter().chain([(self.info.context.main(), self.tc.digest())]);
        let mut tcs = Vec::from_iter(all.filter_map(|(main, digest)| Some((main, digest?))));
        tcs.sort_unstable();
        tcs
    }
}

/// Schedules a message that answers a differing digest, at most once in an interval.
#[derive(Debug)]
struct Answer<D> {
    /// When the message is due, and the differing digest that was heard last, if any was.
    pending: Option<(Instant, Option<D>)>,
    earliest: Instant,
}

impl<D> Answer<D> {
    const IDLE: Self = Self { pending: None, earliest: Instant::ZERO };

    /// Schedules the message for `delay` after it is next allowed, unless it is scheduled already.
    fn schedule(&mut self, now: Instant, delay: Duration, heard: Option<D>) {
        let due = self.pending.take().map_or(now.max(self.earliest) + delay, |(due, _)| due);
        self.pending = Some((due, heard));
    }

    /// Records that this node has sent the message, or that a node with equal digests has.
    fn sent(&mut self, next_allowed: Instant) {
        self.pending = None;
        self.earliest = next_allowed;
    }

    fn poll_timeout(&self) -> Instant {
        self.pending.as_ref().map_or(Instant::NEVER, |(due, _)| *due)
    }

    /// If the message is due, returns the digest that it answers.
    fn take_due(&mut self, now: Instant) -> Option<Option<D>> {
        self.pending.take_if(|(due, _)| *due <= now).map(|(_, heard)| heard)
    }
}

/// The timers of the summaries on one interface.
#[derive(Debug)]
struct SummaryTimers {
    interface: usize,
    routine_at: Instant,
    inventory: Answer<Digests>,
}

/// Sends and handles summaries and TC queries.
#[derive(Debug)]
pub struct Recovery {
    interval: Duration,
    /// How long a triggered hello or TC may take to arrive. A younger difference is no sign of
    /// loss.
    settle_time: Duration,
    checks_hellos: bool,
    checks_tcs: bool,
    /// The timers of each interface, in the order of the engine's hello senders.
    summaries: Vec<SummaryTimers>,
    /// When to look for neighbours whose hellos are missing.
    look_for_missing_at: Instant,
    query: Answer<u32>,
}

impl Recovery {
    /// Returns `None` if `summary_interval` is zero, or if periodic messages repair losses at least
    /// as soon as summaries would.
    pub fn new(settings: &OlsrSettings, hellos: &[HelloSender]) -> Option<Self> {
        let interval = settings.summary_interval;
        let checks_hellos = settings.reactive_hellos && settings.hello_interval > interval;
        let checks_tcs = settings.extra_reactive_tc && settings.tc_interval > interval;
        let timers = |hello: &HelloSender| SummaryTimers {
            interface: hello.interface(),
            routine_at: Instant::NEVER,
            inventory: Answer::IDLE,
        };
        let min_gap = settings.hello_min_interval.max(settings.tc_min_interval);
        (interval > Duration::ZERO && (checks_hellos || checks_tcs)).then(|| Self {
            interval,
            settle_time: ((min_gap + settings.max_jitter()) * 2).min(interval / 2),
            checks_hellos,
            checks_tcs,
            summaries: hellos.iter().map(timers).collect(),
            look_for_missing_at: Instant::NEVER,
            query: Answer::IDLE,
        })
    }

    pub fn poll_timeout(&self) -> Instant {
        let summaries =
            self.summaries.iter().map(|each| each.routine_at.min(each.inventory.poll_timeout()));
        summaries.fold(self.look_for_missing_at.min(self.query.poll_timeout()), Instant::min)
    }

    /// Notes that the neighbourhood has changed.
    pub fn handle_change(&mut self, now: Instant, rng: &mut Rng) {
        if self.checks_hellos {
            self.look_for_missing_at = now + self.settle_time;
        }
        for timers in self.summaries.iter_mut().filter(|each| each.routine_at == Instant::NEVER) {
            timers.routine_at = now + listening_time(self.interval, rng);
        }
    }

    fn topology_digest(&self, context: &mut RecoveryContext) -> u32 {
        if self.checks_tcs { shorten(context.tcs()) } else { 0 }
    }

    fn digests(&self, context: &mut RecoveryContext, interface: usize) -> Digests {
        let mut hellos = 0;
        if self.checks_hellos {
            let neighbors = context.neighbor_hellos(interface).into_iter();
            let neighbors = neighbors.map(|(address, digest)| (address, digest.unwrap_or(0)));
            hellos = shorten(neighbors.chain([context.own_hello(interface)]));
        }
        Digests { hellos, topology: self.topology_digest(context) }
    }

    /// Handles a summary from a symmetric neighbour on `interface`.
    pub fn handle_summary(
        &mut self,
        context: &mut RecoveryContext,
        interface: usize,
        summary: &Summary,
    ) {
        let Some(index) = self.summaries.iter().position(|each| each.interface == interface) else {
            return;
        };
        let now = context.now;
        let own = self.digests(context, interface);
        let heard = summary.digests;
        if let Some(inventory) = &summary.inventory {
            let (address, digest) = context.own_hello(interface);
            let hello = &mut context.hellos[index];
            if differ(own.hellos, heard.hellos)
                && inventory.is_stale_for(address, Some(digest))
                && !hello.was_sent_within(now, self.settle_time)
            {
                debug!(time = %now, interface, "a neighbour lacks this node's hello");
                hello.trigger(now, SendReason::Resync, context.rng);
            }
            if differ(own.topology, heard.topology) {
                let delay = context.rng.within(self.settle_time);
                self.query.schedule(now, delay, Some(heard.topology));
            }
        }
        let timers = &mut self.summaries[index];
        if disagree(own, heard) {
            let delay = self.settle_time / 2 + context.rng.within(self.settle_time);
            timers.inventory.schedule(now, delay, Some(heard));
        } else if own == heard {
            timers.routine_at = now + listening_time(self.interval, context.rng);
            if summary.inventory.is_some() {
                timers.inventory.sent(now + self.interval / 2);
            }
        }
    }

    /// Handles the first copy of a TC query.
    pub fn handle_query(&mut self, context: &mut RecoveryContext, query: &TcQuery) {
        let now = context.now;
        if query.inventory.is_stale_for(context.info.context.main(), context.tc.digest())
            && !context.tc.was_sent_within(now, self.settle_time)
        {
            debug!(time = %now, "a node lacks this node's TC");
            context.tc.send_again(now, context.rng);
        }
        if self.query.pending.is_some() && query.digest == self.topology_digest(context) {
            self.query.sent(now + self.interval / 2);
        }
    }

    /// Sends the summaries and the query that are due.
    pub fn handle_timeout(&mut self, context: &mut RecoveryContext) {
        let now = context.now;
        if self.look_for_missing_at <= now {
            self.look_for_missing_at = Instant::NEVER;
            for timers in &mut self.summaries {
                if context.neighbor_hellos(timers.interface).iter().any(|hello| hello.1.is_none()) {
                    timers.inventory.schedule(now, context.rng.within(self.settle_time / 2), None);
                }
            }
        }
        for index in 0..self.summaries.len() {
            self.send_summary_if_due(context, index);
        }
        if let Some(heard) = self.query.take_due(now) {
            let held = context.tcs();
            let digest = shorten(held.iter().copied());
            if heard != Some(digest) {
                debug!(time = %now, "topology differs from a neighbour's, so asking for TCs");
                for inventory in Inventory::covering(&held, context.rng.below(256) as u8) {
                    context.outbox.flood(now, &TcQuery { digest, inventory }, self.interval);
                }
                self.query.sent(now + self.interval / 2);
            }
        }
    }

    fn send_summary_if_due(&mut self, context: &mut RecoveryContext, index: usize) {
        let now = context.now;
        let timers = &mut self.summaries[index];
        let interface = timers.interface;
        let is_routine_due = timers.routine_at <= now;
        let answered = timers.inventory.take_due(now);
        if !is_routine_due && answered.is_none() {
            return;
        }
        let digests = self.digests(context, interface);
        let hellos = context.neighbor_hellos(interface);
        let timers = &mut self.summaries[index];
        if hellos.is_empty() {
            timers.routine_at = Instant::NEVER;
            return;
        }
        // A message that has arrived in the meantime may have removed the difference.
        let needs_inventory = (self.checks_hellos && hellos.iter().any(|hello| hello.1.is_none()))
            || answered.flatten().is_some_and(|heard| disagree(digests, heard));
        let inventories = if needs_inventory {
            timers.inventory.sent(now + self.interval / 2);
            let held = hellos.into_iter().filter_map(|(address, digest)| Some((address, digest?)));
            let parts = Inventory::covering(&Vec::from_iter(held), context.rng.below(256) as u8);
            parts.into_iter().map(Some).collect()
        } else if is_routine_due {
            vec![None]
        } else {
            return;
        };
        for inventory in inventories {
            context.outbox.send_local(
                now,
                interface,
                &Summary { digests, inventory },
                self.interval,
            );
        }
        timers.routine_at = now + self.interval;
    }
}

/// Returns how long a node waits for another node's summary before it sends its own. The last
/// sender waits only `interval`, so it normally remains the only sender.
fn listening_time(interval: Duration, rng: &mut Rng) -> Duration {
    interval + interval / 8 + rng.within(interval / 2)
}

/// Returns the digest of a set of messages as it is sent, which is never zero.
fn shorten(messages: impl IntoIterator<Item = (Ipv4Addr, u64)>) -> u32 {
    (digest::of_set(messages) as u32).max(1)
}

/// Returns whether two nodes both check one kind of message, and hold different ones.
fn differ(own: u32, heard: u32) -> bool {
    own != 0 && heard != 0 && own != heard
}

fn disagree(own: Digests, heard: Digests) -> bool {
    differ(own.hellos, heard.hellos) || differ(own.topology, heard.topology)
}
