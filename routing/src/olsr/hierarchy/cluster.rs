//! One level of one node: OLSR that floods, and chooses MPRs, only within the node's cluster.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use hoplab_proto::Instant;

use super::claims::Claims;
use super::election::Election;
use crate::olsr::cadence::Occasion;
use crate::olsr::engine::Engine;
use crate::olsr::extension::Extension;
use crate::olsr::neighbor::LinkId;
use crate::olsr::wire::{Cia, Foreign, Htc, Message, kind};
use crate::router::{Malformed, Route};

#[derive(Debug)]
pub struct Cluster {
    pub election: Election,
    pub claims: Claims,
    /// Somebody in the cluster lacks our full HTC.
    pub is_asked: bool,
    /// A CIA has come since the last choice.
    has_news: bool,
    /// The neighbourhood's revision at that choice.
    revision: u64,
}

impl Cluster {
    pub fn new(election: Election) -> Self {
        Self { election, claims: Claims::default(), is_asked: false, has_news: false, revision: 0 }
    }

    fn choose(&mut self, engine: &mut Engine, now: Instant) {
        let before = self.election.head();
        self.election.choose(engine.knowledge.neighborhood());
        engine.knowledge.set_outsiders(self.election.outsiders());
        if self.election.head() != before {
            // Until the neighbours hear of it, they take our floods for their own cluster's.
            engine.hellos.iter_mut().for_each(|hello| hello.hurry(now, Occasion::Newcomer));
            engine.knowledge.forget_topology();
            (self.claims, self.is_asked) = (Claims::default(), true);
        }
    }

    /// The main addresses of the other nodes of the cluster.
    pub fn members(engine: &mut Engine) -> BTreeSet<Ipv4Addr> {
        let hosts = Vec::from_iter(engine.knowledge.table().hosts());
        let knowledge = &engine.knowledge;
        let is_member = |&(host, route): &(_, Route)| {
            knowledge.main(host) == host && !knowledge.is_outsider(route.next_hop)
        };
        hosts.into_iter().filter(is_member).map(|(host, _)| host).collect()
    }
}

impl Extension for Cluster {
    fn screen(
        &mut self,
        engine: &mut Engine,
        now: Instant,
        link: LinkId,
        message: &Message,
    ) -> Result<bool, Malformed> {
        let header = &message.header;
        if header.kind == kind::CIA {
            let until = now + header.vtime.duration();
            self.election.handle_cia(header.originator, Cia::decode(&message.body)?, until);
            engine.knowledge.set_outsiders(self.election.outsiders());
            self.has_news = true;
            return Ok(false);
        }
        Ok(header.is_hello() || !engine.knowledge.is_outsider(link.1))
    }

    fn handle_flooded(
        &mut self,
        engine: &mut Engine,
        now: Instant,
        message: &Message,
    ) -> Result<(), Malformed> {
        let header = &message.header;
        if header.kind == kind::HTC {
            let htc = Htc::decode(&message.body)?;
            self.is_asked |= htc == Htc::Request(engine.knowledge.identity.main());
            let ask_at = now + engine.rng.within(engine.knowledge.config.max_jitter());
            self.claims.handle_htc(header.originator, htc, now + header.vtime.duration(), ask_at);
        }
        Ok(())
    }

    fn before_hello(&mut self, engine: &mut Engine, now: Instant, interface: usize) {
        let hold = engine.knowledge.config.hello().hold;
        let cia = self.election.announce(now, now + hold * 3);
        engine.outbox.send_local(now, interface, &Foreign(kind::CIA, cia.encode()), hold);
    }

    fn follow(&mut self, engine: &mut Engine, now: Instant) {
        let revision = engine.knowledge.revision();
        if std::mem::take(&mut self.has_news)
            | (std::mem::replace(&mut self.revision, revision) != revision)
        {
            self.choose(engine, now);
        }
        for head in self.claims.handle_timeout(now) {
            let hold = engine.knowledge.config.duplicate_hold_time;
            engine.outbox.flood(now, &Foreign(kind::HTC, Htc::Request(head).encode()), hold);
        }
    }

    fn poll_timeout(&self) -> Instant {
        self.claims.poll_timeout()
    }
}
