//! Fast hellos, fast links and the choice of a mover's MPRs.
//!
//! Each fast hello is handed to the engine as a hello that names nobody but us, so that routes, TCs
//! and flooding treat a fast link as any other.

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant};
use rustc_hash::FxBuildHasher;

use super::churn::Churn;
use super::handoff::Handoff;
use crate::olsr::config::OlsrConfig;
use crate::olsr::engine::Engine;
use crate::olsr::extension::Extension;
use crate::olsr::instance::Instance;
use crate::olsr::neighbor::LinkId;
use crate::olsr::neighborhood::Heard;
use crate::olsr::settings::{FastConfig, Mode};
use crate::olsr::wire::{
    FastHello, Foreign, Hello, LinkCode, LinkType, Message, NeighborType, Role, Vtime, kind,
};
use crate::router::{Identity, Malformed, Recall, Route, Verdict};

/// How many fast hellos say that a node has left fast mode.
const FAREWELLS: u8 = 3;

/// OLSR that follows nodes which move fast.
pub type FastOlsr = Instance<Fast>;

impl FastOlsr {
    /// Starts a router at `now`, with settings that have passed [`OlsrConfig::validate`].
    pub fn new(now: Instant, config: OlsrConfig, identity: Identity) -> Self {
        let own = config.fast.clone().unwrap_or_default();
        let is_mover = own.mode == Mode::Fast;
        let phase = identity.seed.named("fast").rng().within(own.hello_interval);
        let fast = Fast {
            churn: Churn::new(own.churn_window, now + config.hello().hold),
            is_mover,
            partners: BTreeMap::new(),
            mprs: Vec::new(),
            farewells: 0,
            next_hello: if is_mover { now + phase } else { Instant::NEVER },
            is_tc_urgent: false,
            handoff: Handoff::default(),
            config: own,
        };
        Self::extended(now, config, identity, fast)
    }

    /// Whether the node is in fast mode.
    pub fn is_fast(&self) -> bool {
        self.extension.is_mover
    }

    /// The MPRs that its fast hellos name, oldest first.
    pub fn fast_mprs(&self) -> &[Ipv4Addr] {
        &self.extension.mprs
    }
}

/// The other end of a fast link: an anchor if we are a mover, and a mover if we are not.
#[derive(Debug, Clone, Copy)]
struct Partner {
    main: Ipv4Addr,
    willingness: u8,
    since: Instant,
    heard_at: Instant,
    until: Instant,
    /// It is a mover, and we are its MPR.
    has_chosen_us: bool,
}

#[derive(Debug)]
pub struct Fast {
    config: FastConfig,
    churn: Churn,
    is_mover: bool,
    partners: BTreeMap<LinkId, Partner>,
    /// MPR(m). The other partners of a mover are its candidates, C(m).
    mprs: Vec<Ipv4Addr>,
    farewells: u8,
    next_hello: Instant,
    is_tc_urgent: bool,
    handoff: Handoff,
}

/// Tells the engine that a partner lists us like this.
fn vouch(engine: &mut Engine, now: Instant, link: LinkId, partner: &Partner, code: LinkCode) {
    let own = engine.knowledge.identity.interfaces[link.0].addr();
    let htime = Vtime::at_least(partner.until - now);
    let heard = Heard {
        link,
        packet: None,
        originator: partner.main,
        valid: partner.until,
        is_compressed: false,
        hello: &Hello::new(htime, partner.willingness, &[(code, own)]),
        digest: FxBuildHasher.hash_one(code.0),
    };
    engine.knowledge.handle_hello(now, &heard);
}

impl Fast {
    fn is_partner(&self, main: Ipv4Addr) -> bool {
        self.partners.values().any(|partner| partner.main == main)
    }

    fn handle_fast_hello(
        &mut self,
        engine: &mut Engine,
        now: Instant,
        link: LinkId,
        main: Ipv4Addr,
        hello: &FastHello,
    ) {
        let names_us = hello.listed.contains(&engine.knowledge.identity.main());
        let known = self.partners.get(&link).copied();
        let partner = Partner {
            main,
            willingness: hello.willingness,
            since: known.map_or(now, |known| known.since),
            heard_at: now,
            until: now + hello.hold,
            has_chosen_us: names_us && hello.role != Role::Anchor,
        };
        let chosen = LinkCode::new(LinkType::Symmetric, NeighborType::Mpr);
        let code = match (hello.role, self.is_mover) {
            (Role::Anchor, true) if names_us => {
                // Other movers may reach the network only through us, and need its floods.
                let mut neighbors = engine.knowledge.neighborhood().symmetric();
                let is_relay = neighbors.any(|(node, _)| node != main && !self.is_partner(node));
                match is_relay && self.mprs.contains(&main) {
                    true => chosen,
                    false => LinkCode::new(LinkType::Symmetric, NeighborType::Symmetric),
                }
            }
            (Role::Mover | Role::Settler, false) if names_us => chosen,
            (Role::Mover | Role::Settler, false) => {
                LinkCode::new(LinkType::Lost, NeighborType::NotNeighbor)
            }
            _ => return,
        };
        if hello.role == Role::Settler {
            if self.partners.remove(&link).is_some() {
                vouch(engine, now, link, &partner, code);
                self.hide_movers(engine);
                self.is_tc_urgent = true;
            }
        } else if known.is_some() || self.partners.len() < FastHello::ROOM {
            vouch(engine, now, link, &partner, code);
            self.partners.insert(link, partner);
            self.is_tc_urgent |=
                partner.has_chosen_us != known.is_some_and(|known| known.has_chosen_us);
            if known.is_none() {
                self.hide_movers(engine);
                self.choose_mprs();
            }
            if known.is_none() && !self.is_mover {
                let jitter = engine.rng.within(self.config.hello_interval / 4);
                self.next_hello = self.next_hello.min(now + jitter);
            }
        }
    }

    /// Keeps movers out of an anchor's hellos, which would be believed long after they had gone.
    fn hide_movers(&self, engine: &mut Engine) {
        let movers = self.partners.values().filter(|_| !self.is_mover);
        engine.knowledge.set_outsiders(movers.map(|partner| partner.main).collect());
    }

    /// Keeps each MPR while its link lasts, and fills a vacancy with the latest candidate.
    fn choose_mprs(&mut self) {
        let mut mprs = std::mem::take(&mut self.mprs);
        mprs.retain(|&mpr| self.is_partner(mpr));
        while self.is_mover && mprs.len() < self.config.max_mprs.into() {
            let candidates = self.partners.values().filter(|partner| {
                !mprs.contains(&partner.main)
                    && partner.willingness != crate::olsr::wire::WILL_NEVER
            });
            let Some(latest) = candidates.max_by_key(|partner| partner.since) else { break };
            mprs.push(latest.main);
        }
        self.mprs = mprs;
    }

    fn drop_broken_links(&mut self, engine: &mut Engine, now: Instant) {
        let broken =
            Vec::from_iter(self.partners.extract_if(.., |_, partner| partner.until <= now));
        for &((interface, next_hop), partner) in &broken {
            self.is_tc_urgent |= partner.has_chosen_us;
            if self.config.buffering {
                // What was handed down just before its last hello may still have been queued.
                let doubt = now - partner.heard_at + self.config.hello_interval / 2;
                self.handoff
                    .begin(Recall { interface, next_hop, doubt }, now + self.config.hold() * 3);
            }
        }
        if !broken.is_empty() {
            self.hide_movers(engine);
            self.choose_mprs();
        }
    }

    fn switch_mode(&mut self, engine: &mut Engine, now: Instant) {
        // A node that settles keeps its links for long enough that ordinary hellos can take over.
        let until = now + engine.knowledge.config.hello().hold;
        for (link, partner) in std::mem::take(&mut self.partners) {
            if self.is_mover {
                let code = LinkCode::new(LinkType::Symmetric, NeighborType::Symmetric);
                vouch(engine, now, link, &Partner { until, ..partner }, code);
            }
        }
        self.is_tc_urgent = true;
        self.farewells = if self.is_mover { FAREWELLS } else { 0 };
        (self.is_mover, self.next_hello) = (!self.is_mover, now);
        self.hide_movers(engine);
        if self.is_mover {
            self.mprs.clear();
        }
    }

    fn send_fast_hellos(&mut self, engine: &mut Engine, now: Instant) {
        let config = &engine.knowledge.config;
        let (role, hold) = match (self.is_mover, self.farewells) {
            (true, _) => (Role::Mover, self.config.hold()),
            (false, 0) => (Role::Anchor, self.config.hold()),
            (false, _) => (Role::Settler, config.hello().hold),
        };
        for interface in 0..engine.hellos.len() {
            let heard = self.partners.iter().filter(|(link, _)| link.0 == interface);
            let listed = match role {
                Role::Anchor => heard.map(|(_, partner)| partner.main).collect(),
                Role::Mover | Role::Settler => self.mprs.clone(),
            };
            if role != Role::Anchor || !listed.is_empty() {
                let hello = FastHello { role, willingness: config.willingness, hold, listed };
                engine.outbox.send_local(
                    now,
                    interface,
                    &Foreign(kind::FAST_HELLO, hello.encode()),
                    hold,
                );
            }
        }
        self.farewells = self.farewells.saturating_sub(1);
        if !self.is_mover && self.farewells == 0 {
            self.mprs.clear();
        }
        let interval = self.config.hello_interval;
        self.next_hello = match self.is_mover || self.farewells > 0 || !self.partners.is_empty() {
            true => now + (interval - engine.rng.within(interval / 8)),
            false => Instant::NEVER,
        };
    }
}

impl Extension for Fast {
    fn screen(
        &mut self,
        engine: &mut Engine,
        now: Instant,
        link: LinkId,
        message: &Message,
    ) -> Result<bool, Malformed> {
        let header = &message.header;
        if header.kind == kind::FAST_HELLO {
            let hello = FastHello::decode(&message.body)?;
            self.handle_fast_hello(engine, now, link, header.originator, &hello);
            return Ok(false);
        }
        Ok(!(header.is_hello() && self.is_partner(header.originator)))
    }

    fn before_hello(&mut self, engine: &mut Engine, now: Instant, interface: usize) {
        if interface == 0 && self.config.mode == Mode::Auto {
            let neighbors = engine.knowledge.neighborhood().symmetric();
            let neighbors =
                neighbors.map(|(main, _)| (main, !self.is_mover && self.is_partner(main)));
            let neighbors = neighbors.collect();
            let threshold = self.config.churn_threshold / if self.is_mover { 2.0 } else { 1.0 };
            if (self.churn.sample(now, neighbors) >= threshold) != self.is_mover {
                self.switch_mode(engine, now);
            }
        }
    }

    fn follow(&mut self, engine: &mut Engine, now: Instant) {
        self.drop_broken_links(engine, now);
        if std::mem::take(&mut self.is_tc_urgent) {
            // The neighbours do not know of our movers, and so will not choose us for their sake.
            engine.knowledge.set_hub(self.partners.values().any(|partner| partner.has_chosen_us));
            engine.tc.hurry(now);
        }
        if self.next_hello <= now {
            self.send_fast_hellos(engine, now);
        }
        let has_default = self.default_route().is_some();
        self.handoff
            .follow(now, |node| has_default || engine.knowledge.table().lookup(node).is_some());
    }

    fn poll_timeout(&self) -> Instant {
        let breaks = self.partners.values().map(|partner| partner.until);
        breaks.fold(self.next_hello.min(self.handoff.poll_timeout()), Instant::min)
    }

    /// A mover has no time to learn its two-hop neighbours. It leaves them to its newest MPR.
    fn default_route(&self) -> Option<Route> {
        let mpr = *self.mprs.last()?;
        let (&(interface, next_hop), _) =
            self.partners.iter().find(|(_, partner)| partner.main == mpr)?;
        Some(Route { interface, next_hop, hops: 1 })
    }

    fn forward(&mut self, _: Instant, destination: Ipv4Addr, route: Option<Route>) -> Verdict {
        let Some(route) = route else { return self.handoff.hold(destination) };
        match self.config.buffering
            && self.partners.contains_key(&(route.interface, route.next_hop))
        {
            true => Verdict::SendAndKeep(route, keep(&self.config)),
            false => Verdict::Send(route),
        }
    }

    fn poll_search(&mut self) -> Option<(Ipv4Addr, bool)> {
        self.handoff.ended.pop_front()
    }

    fn poll_recall(&mut self) -> Option<Recall> {
        self.handoff.recalls.pop_front()
    }
}

/// The longest that a packet can be in doubt.
fn keep(config: &FastConfig) -> Duration {
    config.hold() + config.hello_interval
}
