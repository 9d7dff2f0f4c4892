//! The extension for one level of one node. It confines flooding and MPR selection to the node's
//! cluster.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use hoplab_proto::Instant;
use tracing::{debug, field};

use super::election::Election;
use super::membership::Membership;
use crate::olsr::engine::Engine;
use crate::olsr::extension::Extension;
use crate::olsr::logging::{self, Causes};
use crate::olsr::message_timer::SendReason;
use crate::olsr::neighbor::LinkId;
use crate::olsr::wire::{Cia, Foreign, Htc, Message, WILL_NEVER, kind};
use crate::router::Malformed;

/// A node's view of its cluster on one level.
#[derive(Debug)]
pub struct Cluster {
    pub election: Election,
    pub membership: Membership,
    /// Whether some node in the cluster lacks this node's full HTC.
    pub full_htc_requested: bool,
    /// Whether a cluster ID announcement (CIA) has arrived since the head was last chosen.
    has_new_cia: bool,
    /// The neighbourhood's revision when the head was last chosen.
    revision: u64,
}

impl Cluster {
    pub fn new(election: Election) -> Self {
        Self {
            election,
            membership: Membership::default(),
            full_htc_requested: false,
            has_new_cia: false,
            revision: 0,
        }
    }

    /// Excludes the neighbours in other clusters from hellos, MPR selection and control floods.
    ///
    /// A node that never relays cannot carry one cluster's floods into another. Such a node
    /// therefore belongs to the cluster of each of its neighbours, so that all of those clusters
    /// reach it.
    fn exclude_other_clusters(&self, engine: &mut Engine) {
        let info = &mut engine.info;
        let is_willing = |&main: &Ipv4Addr| {
            let neighbor = info.neighborhood().symmetric_neighbor(main);
            info.settings.willingness != WILL_NEVER
                && neighbor.is_none_or(|neighbor| neighbor.willingness != WILL_NEVER)
        };
        let excluded = self.election.neighbors_with_other_heads().filter(is_willing).collect();
        info.set_excluded(excluded);
    }

    /// Returns whether a symmetric neighbour belongs to another cluster.
    pub fn is_on_border(&self, engine: &Engine) -> bool {
        let mut others = self.election.neighbors_with_other_heads();
        others.any(|main| engine.info.is_excluded(main) && engine.info.is_symmetric(main))
    }

    fn choose(&mut self, engine: &mut Engine, now: Instant) {
        let old_head = self.election.head();
        let old_route = self.election.route_to_head();
        self.election.choose(engine.info.neighborhood());
        self.exclude_other_clusters(engine);
        if self.election.route_to_head() != old_route {
            engine.info.note_route_cause(Causes::CLUSTER_HEAD);
        }
        if self.election.head() != old_head {
            debug!(
                time = %now,
                old_head = old_head.map(field::display),
                head = self.election.head().map(field::display),
                reason = self.election.change_reason(old_head, engine.info.neighborhood()),
                "cluster head changed"
            );
            // Send hellos at once. Until the neighbours learn of the new head, they take this
            // node's floods for those of its old cluster.
            for hello in &mut engine.hellos {
                hello.trigger_now(now, SendReason::Resync);
            }
            engine.info.clear_topology();
            self.membership = Membership::default();
            self.full_htc_requested = true;
        }
    }

    /// Returns the main addresses of the other nodes in the cluster.
    pub fn members(engine: &Engine) -> BTreeSet<Ipv4Addr> {
        let info = &engine.info;
        let mut members = BTreeSet::new();
        let mut unexplored = Vec::new();
        for (main, neighbor) in info.neighborhood().symmetric() {
            if !info.is_excluded(main) {
                unexplored.push(main);
                unexplored
                    .extend(neighbor.two_hop.keys().filter(|_| neighbor.willingness != WILL_NEVER));
            }
        }
        while let Some(node) = unexplored.pop() {
            if !info.context.owns(node) && !info.is_excluded(node) && members.insert(node) {
                unexplored.extend(info.topology().graph.advertised_by(node));
            }
        }
        members
    }
}

impl Extension for Cluster {
    fn intercept(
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
            self.exclude_other_clusters(engine);
            self.has_new_cia = true;
            return Ok(false);
        }
        if !header.is_hello() && engine.info.is_excluded(link.1) {
            logging::discarded_routinely(now, link.1, header, "the sender is in another cluster");
            return Ok(false);
        }
        Ok(true)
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
            self.full_htc_requested |= htc == Htc::Request(engine.info.context.main());
            let ask_at = now + engine.rng.within(engine.info.settings.max_jitter());
            self.membership.handle_htc(
                now,
                header.originator,
                htc,
                now + header.vtime.duration(),
                ask_at,
            );
        }
        Ok(())
    }

    fn before_hello(&mut self, engine: &mut Engine, now: Instant, interface: usize) {
        let hold = engine.info.settings.hello().hold;
        let cia = self.election.announce(now, now + hold * 3);
        engine.outbox.send_local(now, interface, &Foreign(kind::CIA, cia.encode()), hold);
    }

    fn update(&mut self, engine: &mut Engine, now: Instant) {
        let revision = engine.info.revision();
        if std::mem::take(&mut self.has_new_cia)
            | (std::mem::replace(&mut self.revision, revision) != revision)
        {
            self.choose(engine, now);
        }
        for head in self.membership.handle_timeout(now) {
            let hold = engine.info.settings.duplicate_hold_time;
            engine.outbox.flood(now, &Foreign(kind::HTC, Htc::Request(head).encode()), hold);
        }
        if self.membership.has_changed {
            engine.info.note_route_cause(Causes::CLUSTER_MEMBERS);
        }
    }

    fn poll_timeout(&self) -> Instant {
        self.membership.poll_timeout()
    }
}
