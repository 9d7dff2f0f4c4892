//! Hello generation (RFC 3626, section 6.2), periodic or reactive.

use std::net::Ipv4Addr;

use hoplab_proto::{Instant, Rng};

use super::cadence::{Cadence, Occasion};
use super::config::OlsrConfig;
use super::knowledge::Knowledge;
use super::outbox::Outbox;
use super::wire::{Body, Hello, LinkCode, LinkType, NeighborType, Vtime};

/// Sends the hellos of one interface.
#[derive(Debug)]
pub struct HelloSender {
    interface: usize,
    cadence: Cadence,
    /// What the last one said.
    sent: Vec<(LinkCode, Ipv4Addr)>,
}

impl HelloSender {
    pub fn new(now: Instant, interface: usize, config: &OlsrConfig, rng: &mut Rng) -> Self {
        let mut cadence = Cadence::new(config.hello_interval, config.hello_min_interval, config);
        // Where hellos neither sense links nor keep a timetable, one without neighbours says nothing.
        if !(config.l2_link_sensing && config.reactive_hellos) {
            cadence = cadence.starting(now, rng);
        }
        Self { interface, cadence, sent: Vec::new() }
    }

    pub fn interface(&self) -> usize {
        self.interface
    }

    pub fn hurry(&mut self, now: Instant, occasion: Occasion) {
        self.cadence.hurry(now, occasion);
    }

    pub fn poll_timeout(&self) -> Instant {
        self.cadence.next()
    }

    pub fn trigger(&mut self, now: Instant, occasion: Occasion, rng: &mut Rng) {
        self.cadence.trigger(now, occasion, rng);
    }

    pub fn handle_timeout(
        &mut self,
        now: Instant,
        knowledge: &mut Knowledge,
        outbox: &mut Outbox,
        rng: &mut Rng,
    ) {
        let Some(occasion) = self.cadence.due(now) else { return };
        let entries = entries(now, self.interface, knowledge);
        let is_news = entries != self.sent || occasion == Occasion::Newcomer;
        if occasion == Occasion::Change && !is_news {
            return;
        }
        self.cadence.sent(now, is_news, rng);
        self.sent = entries;
        // The last part is never full, which is how a receiver knows that it is the last.
        let config = &knowledge.config;
        let room = Hello::room(config.compression);
        for part in
            self.sent.chunks(room).chain(self.sent.len().is_multiple_of(room).then_some(&[][..]))
        {
            let hello =
                Hello::new(Vtime::at_least(config.hello_interval), config.willingness, part);
            outbox.send_local(now, self.interface, &Body::Hello(hello), config.hello().hold);
        }
    }
}

/// The links of `interface`, and then all neighbours that none of those leads to, sorted.
fn entries(now: Instant, interface: usize, knowledge: &mut Knowledge) -> Vec<(LinkCode, Ipv4Addr)> {
    let mprs = knowledge.mprs().to_vec();
    let neighborhood = knowledge.neighborhood();
    let code = |link, main| {
        // An outsider learns that we hear it, and nobody else learns of it.
        if knowledge.is_outsider(main) {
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
    let (mut entries, mut listed) = (Vec::new(), Vec::new());
    for ((on, address), link) in neighborhood.links() {
        if let Some(state) = link.state(now).filter(|_| on == interface) {
            entries.push((code(state, link.main), address));
            listed.push(link.main);
        }
    }
    listed.sort_unstable();
    for (main, neighbor) in neighborhood.neighbors() {
        // What layer 2 does not reach is no neighbour at all, although its last hello is kept.
        let counts = neighbor.is_symmetric() || !knowledge.config.l2_link_sensing;
        if counts && listed.binary_search(&main).is_err() {
            entries.push((code(LinkType::Unspecified, main), main));
        }
    }
    entries.sort_unstable();
    entries
}
