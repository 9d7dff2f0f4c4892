//! Hello generation (RFC 3626, section 6.2).

use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant, Rng};

use super::cadence::Cadence;
use super::config::OlsrConfig;
use super::knowledge::Knowledge;
use super::outbox::{MAX_BODY_BYTES, Outbox};
use super::wire::{Body, Hello, LinkCode, LinkType, NeighborType, Vtime};

/// What fits beside the hello's own header and those of the eleven valid link codes.
const ENTRIES_PER_HELLO: usize = MAX_BODY_BYTES / 4 - 12;

/// Sends the hellos of one interface.
#[derive(Debug)]
pub struct HelloSender {
    interface: usize,
    cadence: Cadence,
}

impl HelloSender {
    pub fn new(now: Instant, interface: usize, config: &OlsrConfig, rng: &mut Rng) -> Self {
        let mut cadence = Cadence::new(config.hello_interval, config.max_jitter());
        cadence.hasten(now, Duration::ZERO, rng);
        Self { interface, cadence }
    }

    pub fn poll_timeout(&self) -> Instant {
        self.cadence.next()
    }

    pub fn handle_timeout(
        &mut self,
        now: Instant,
        knowledge: &mut Knowledge,
        outbox: &mut Outbox,
        rng: &mut Rng,
    ) {
        if !self.cadence.fire(now, rng) {
            return;
        }
        let entries = entries(now, self.interface, knowledge);
        let config = &knowledge.config;
        // A node with no neighbours still sends one hello, so that it can get some.
        for part in entries.chunks(ENTRIES_PER_HELLO).chain(entries.is_empty().then_some(&[][..])) {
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
    let others = neighborhood.neighbors().filter(|(main, _)| listed.binary_search(main).is_err());
    entries.extend(others.map(|(main, _)| (code(LinkType::Unspecified, main), main)));
    entries.sort_unstable();
    entries
}
