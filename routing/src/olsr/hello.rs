//! Generates hellos (RFC 3626, section 6.2), periodically or in reaction to a change.

use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant, Rng};

use super::digest;
use super::information_base::InformationBase;
use super::message_timer::{MessageTimer, SendReason};
use super::outbox::Outbox;
use super::settings::OlsrSettings;
use super::wire::{Body, Hello, LinkCode, LinkType, NeighborType, Vtime};

/// Sends the hellos of one interface.
#[derive(Debug)]
pub struct HelloSender {
    interface: usize,
    timer: MessageTimer,
    /// The entries of the last hello that was sent.
    sent: Vec<(LinkCode, Ipv4Addr)>,
}

impl HelloSender {
    pub fn new(now: Instant, interface: usize, settings: &OlsrSettings, rng: &mut Rng) -> Self {
        let mut timer =
            MessageTimer::new(settings.hello_interval, settings.hello_min_interval, settings);
        // If hellos are reactive and do not sense links, a node has nothing to say until it has a
        // neighbour.
        if !(settings.l2_link_sensing && settings.reactive_hellos) {
            timer = timer.starting(now, rng);
        }
        Self { interface, timer, sent: Vec::new() }
    }

    pub fn interface(&self) -> usize {
        self.interface
    }

    pub fn trigger_now(&mut self, now: Instant, reason: SendReason) {
        self.timer.trigger_now(now, reason);
    }

    pub fn was_sent_within(&self, now: Instant, time: Duration) -> bool {
        self.timer.was_sent_within(now, time)
    }

    pub fn poll_timeout(&self) -> Instant {
        self.timer.next()
    }

    pub fn trigger(&mut self, now: Instant, reason: SendReason, rng: &mut Rng) {
        self.timer.trigger(now, reason, rng);
    }

    pub fn handle_timeout(
        &mut self,
        now: Instant,
        info: &mut InformationBase,
        outbox: &mut Outbox,
        rng: &mut Rng,
    ) {
        let Some(reason) = self.timer.due(now) else { return };
        let entries = entries(now, self.interface, info);
        let has_new_content = entries != self.sent || reason == SendReason::Resync;
        if reason == SendReason::Change && !has_new_content {
            return;
        }
        self.timer.sent(now, has_new_content, rng);
        self.sent = entries;
        // The last part of a hello is never full. That is how a receiver recognises it.
        let settings = &info.settings;
        let room = outbox.limit().hello(settings.compression);
        for part in
            self.sent.chunks(room).chain(self.sent.len().is_multiple_of(room).then_some(&[][..]))
        {
            let hello =
                Hello::new(Vtime::at_least(settings.hello_interval), settings.willingness, part);
            outbox.send_local(now, self.interface, &Body::Hello(hello), settings.hello().hold);
        }
    }
}

/// Returns the digest of this node's hellos, which is the same on every interface.
pub fn digest(info: &mut InformationBase) -> u64 {
    let mprs = info.mprs().to_vec();
    let listed = info.neighborhood().symmetric().filter(|(main, _)| !info.is_excluded(*main));
    let kind =
        |main| if mprs.contains(&main) { NeighborType::Mpr } else { NeighborType::Symmetric };
    let neighbors = digest::of_neighbors(listed.map(|(main, _)| (main, kind(main))));
    digest::of_hello(neighbors, info.settings.willingness)
}

/// Returns the sorted entries of a hello on `interface`: the links of that interface, and every
/// neighbour that none of those links leads to.
fn entries(
    now: Instant,
    interface: usize,
    info: &mut InformationBase,
) -> Vec<(LinkCode, Ipv4Addr)> {
    let mprs = info.mprs().to_vec();
    let neighborhood = info.neighborhood();
    let code = |link, main| {
        // List an excluded neighbour as heard only. It then knows that the link works, and other
        // nodes do not take it for a two-hop neighbour.
        if info.is_excluded(main) {
            let link = if link == LinkType::Symmetric { LinkType::Asymmetric } else { link };
            return LinkCode::new(link, NeighborType::NotNeighbor);
        }
        let neighbor = match neighborhood.symmetric_neighbor(main) {
            Some(_) if mprs.binary_search(&main).is_ok() => NeighborType::Mpr,
            Some(_) => NeighborType::Symmetric,
            None => NeighborType::NotNeighbor,
        };
        LinkCode::new(link, neighbor)
    };
    let mut entries = Vec::new();
    let mut listed = Vec::new();
    for ((on, address), link) in neighborhood.links() {
        if let Some(state) = link.state(now).filter(|_| on == interface) {
            entries.push((code(state, link.main), address));
            listed.push(link.main);
        }
    }
    listed.sort_unstable();
    for (main, neighbor) in neighborhood.neighbors() {
        // A node that layer 2 does not reach is not a neighbour, although its last hello is kept.
        let counts = neighbor.is_symmetric() || !info.settings.l2_link_sensing;
        if counts && listed.binary_search(&main).is_err() {
            entries.push((code(LinkType::Unspecified, main), main));
        }
    }
    entries.sort_unstable();
    entries
}
