//! Fast hellos, fast links, and the selection of MPRs in fast mode.
//!
//! Each fast hello is passed to the engine as an ordinary hello that lists only this node. Routing,
//! TCs and flooding therefore treat a fast link like any other link.

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant};
use rustc_hash::FxBuildHasher;
use tracing::debug;

use super::churn::Churn;
use super::handoff::Handoff;
use crate::olsr::engine::Engine;
use crate::olsr::extension::Extension;
use crate::olsr::extension_settings::{FastSettings, Mode};
use crate::olsr::instance::Instance;
use crate::olsr::logging::{self, Causes};
use crate::olsr::neighbor::LinkId;
use crate::olsr::neighborhood::ReceivedHello;
use crate::olsr::settings::OlsrSettings;
use crate::olsr::wire::{
    FastHello, Foreign, Hello, LinkCode, LinkType, Message, NeighborType, Role, Vtime, WILL_NEVER,
    kind,
};
use crate::router::{Malformed, Route, RouterContext, SalvageRequest, Verdict};

/// How many fast hellos announce that a node has left fast mode.
const LEAVING_HELLOS: u8 = 3;

/// A router that runs Fast-OLSR, which keeps routes to fast-moving nodes up to date with frequent
/// hellos.
pub type FastOlsr = Instance<Fast>;

impl FastOlsr {
    /// Starts a router at `now`. `settings` must have passed [`OlsrSettings::validate`].
    pub fn from_settings(now: Instant, settings: OlsrSettings, context: RouterContext) -> Self {
        let fast_settings = settings.fast.clone().unwrap_or_default();
        let is_fast = fast_settings.mode == Mode::Fast;
        let phase = context.seed.named("fast").rng().within(fast_settings.hello_interval);
        let fast = Fast {
            churn: Churn::new(fast_settings.churn_window, now + settings.hello().hold),
            is_fast,
            fast_neighbors: BTreeMap::new(),
            mprs: Vec::new(),
            leaving_hellos_left: 0,
            next_hello: if is_fast { now + phase } else { Instant::NEVER },
            is_tc_urgent: false,
            handoff: Handoff::default(),
            settings: fast_settings,
        };
        Self::extended(now, settings, context, fast)
    }

    /// Returns whether the node is in fast mode.
    pub fn is_fast(&self) -> bool {
        self.extension.is_fast
    }

    /// Returns the MPRs that the node's fast hellos list, oldest first.
    pub fn fast_mprs(&self) -> &[Ipv4Addr] {
        &self.extension.mprs
    }
}

/// The node at the other end of a fast link. It is in default mode if this node is in fast mode,
/// and the other way round.
#[derive(Debug, Clone, Copy)]
struct FastNeighbor {
    main: Ipv4Addr,
    willingness: u8,
    since: Instant,
    heard_at: Instant,
    until: Instant,
    /// Whether the neighbour is in fast mode and has selected this node as its MPR.
    has_chosen_us: bool,
}

/// The extension that implements Fast-OLSR.
#[derive(Debug)]
pub struct Fast {
    settings: FastSettings,
    churn: Churn,
    is_fast: bool,
    fast_neighbors: BTreeMap<LinkId, FastNeighbor>,
    /// The MPRs selected in fast mode, oldest first (the paper's MPR(m)). The other fast neighbours
    /// are the candidates (the paper's C(m)).
    mprs: Vec<Ipv4Addr>,
    /// How many more fast hellos must announce that this node has left fast mode.
    leaving_hellos_left: u8,
    next_hello: Instant,
    is_tc_urgent: bool,
    handoff: Handoff,
}

/// Passes the engine an ordinary hello from `neighbor` that lists only this node, under `code`.
fn inject_hello(
    engine: &mut Engine,
    now: Instant,
    link: LinkId,
    neighbor: &FastNeighbor,
    code: LinkCode,
) {
    let own = engine.info.context.interfaces[link.0].addr();
    let htime = Vtime::at_least(neighbor.until - now);
    let received = ReceivedHello {
        link,
        packet: None,
        originator: neighbor.main,
        valid_until: neighbor.until,
        is_last_part: true,
        hello: &Hello::new(htime, neighbor.willingness, &[(code, own)]),
        digest: FxBuildHasher.hash_one(code.0),
    };
    engine.info.handle_hello(now, &received);
}

impl Fast {
    fn is_fast_neighbor(&self, main: Ipv4Addr) -> bool {
        self.fast_neighbors.values().any(|neighbor| neighbor.main == main)
    }

    fn handle_fast_hello(
        &mut self,
        engine: &mut Engine,
        now: Instant,
        link: LinkId,
        main: Ipv4Addr,
        hello: &FastHello,
    ) {
        let names_us = hello.listed.contains(&engine.info.context.main());
        let known = self.fast_neighbors.get(&link).copied();
        let neighbor = FastNeighbor {
            main,
            willingness: hello.willingness,
            since: known.map_or(now, |known| known.since),
            heard_at: now,
            until: now + hello.hold,
            has_chosen_us: names_us && hello.role != Role::Anchor,
        };
        let chosen = LinkCode::new(LinkType::Symmetric, NeighborType::Mpr);
        let code = match (hello.role, self.is_fast) {
            (Role::Anchor, true) if names_us => {
                // Other fast nodes may reach the network only through this node, and then need it
                // to relay floods.
                let mut neighbors = engine.info.neighborhood().symmetric();
                let is_relay = engine.info.settings.willingness != WILL_NEVER
                    && neighbors.any(|(node, _)| node != main && !self.is_fast_neighbor(node));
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
            if self.fast_neighbors.remove(&link).is_some() {
                inject_hello(engine, now, link, &neighbor, code);
                self.exclude_fast_nodes(engine);
                self.is_tc_urgent = true;
            }
        } else if known.is_some() || self.fast_neighbors.len() < engine.outbox.limit().fast_hello()
        {
            inject_hello(engine, now, link, &neighbor, code);
            self.fast_neighbors.insert(link, neighbor);
            self.is_tc_urgent |=
                neighbor.has_chosen_us != known.is_some_and(|known| known.has_chosen_us);
            if known.is_none() {
                self.exclude_fast_nodes(engine);
                self.choose_mprs(engine, now);
            }
            if known.is_none() && !self.is_fast {
                let jitter = engine.rng.within(self.settings.hello_interval / 4);
                self.next_hello = self.next_hello.min(now + jitter);
            }
        }
    }

    /// Keeps fast nodes out of a default-mode node's ordinary hellos, which would stay valid long
    /// after the fast node had gone.
    fn exclude_fast_nodes(&self, engine: &mut Engine) {
        let fast_nodes = self.fast_neighbors.values().filter(|_| !self.is_fast);
        engine.info.set_excluded(fast_nodes.map(|neighbor| neighbor.main).collect());
    }

    /// Keeps each MPR while its link lasts, and fills any vacancy with the newest candidate.
    fn choose_mprs(&mut self, engine: &mut Engine, now: Instant) {
        let mut mprs = self.mprs.clone();
        mprs.retain(|&mpr| self.is_fast_neighbor(mpr));
        while self.is_fast && mprs.len() < self.settings.max_mprs.into() {
            let candidates = self.fast_neighbors.values().filter(|neighbor| {
                !mprs.contains(&neighbor.main) && neighbor.willingness != WILL_NEVER
            });
            let Some(latest) = candidates.max_by_key(|neighbor| neighbor.since) else { break };
            mprs.push(latest.main);
        }
        self.set_mprs(engine, now, mprs, "a fast link was added or lost");
    }

    /// Replaces the fast MPRs, and logs `reason` if they have changed.
    fn set_mprs(&mut self, engine: &mut Engine, now: Instant, mprs: Vec<Ipv4Addr>, reason: &str) {
        if mprs != self.mprs {
            debug!(time = %now, old_mprs = ?self.mprs, ?mprs, reason, "fast MPR set changed");
        }
        // The default route can move to another link of the same MPR, so note the cause whenever
        // there is or was such a route.
        if !(mprs.is_empty() && self.mprs.is_empty()) {
            engine.info.note_route_cause(Causes::FAST_MPRS);
        }
        self.mprs = mprs;
    }

    fn drop_broken_links(&mut self, engine: &mut Engine, now: Instant) {
        let broken =
            Vec::from_iter(self.fast_neighbors.extract_if(.., |_, neighbor| neighbor.until <= now));
        for &((interface, next_hop), neighbor) in &broken {
            self.is_tc_urgent |= neighbor.has_chosen_us;
            if self.settings.buffering {
                // A packet handed to the link layer just before the neighbour's last hello may
                // still have been queued.
                let doubt = now - neighbor.heard_at + self.settings.hello_interval / 2;
                self.handoff.begin(
                    SalvageRequest { interface, next_hop, doubt },
                    now + self.settings.hold() * 3,
                );
            }
        }
        if !broken.is_empty() {
            self.exclude_fast_nodes(engine);
            self.choose_mprs(engine, now);
        }
    }

    fn switch_mode(&mut self, engine: &mut Engine, now: Instant) {
        // A node that leaves fast mode keeps its links long enough for ordinary hellos to take
        // over.
        let until = now + engine.info.settings.hello().hold;
        for (link, neighbor) in std::mem::take(&mut self.fast_neighbors) {
            if self.is_fast {
                let code = LinkCode::new(LinkType::Symmetric, NeighborType::Symmetric);
                inject_hello(engine, now, link, &FastNeighbor { until, ..neighbor }, code);
            }
        }
        self.is_tc_urgent = true;
        self.leaving_hellos_left = if self.is_fast { LEAVING_HELLOS } else { 0 };
        self.is_fast = !self.is_fast;
        self.next_hello = now;
        self.exclude_fast_nodes(engine);
        engine.info.note_route_cause(Causes::FAST_MPRS);
        if self.is_fast {
            self.set_mprs(engine, now, Vec::new(), "fast mode entered");
        }
    }

    fn send_fast_hellos(&mut self, engine: &mut Engine, now: Instant) {
        let settings = &engine.info.settings;
        let (role, hold) = match (self.is_fast, self.leaving_hellos_left) {
            (true, _) => (Role::Mover, self.settings.hold()),
            (false, 0) => (Role::Anchor, self.settings.hold()),
            (false, _) => (Role::Settler, settings.hello().hold),
        };
        for interface in 0..engine.hellos.len() {
            let on_interface = self.fast_neighbors.iter().filter(|(link, _)| link.0 == interface);
            let listed = match role {
                Role::Anchor => on_interface.map(|(_, neighbor)| neighbor.main).collect(),
                Role::Mover | Role::Settler => self.mprs.clone(),
            };
            if role != Role::Anchor || !listed.is_empty() {
                let hello = FastHello { role, willingness: settings.willingness, hold, listed };
                engine.outbox.send_local(
                    now,
                    interface,
                    &Foreign(kind::FAST_HELLO, hello.encode()),
                    hold,
                );
            }
        }
        self.leaving_hellos_left = self.leaving_hellos_left.saturating_sub(1);
        if !self.is_fast && self.leaving_hellos_left == 0 {
            self.set_mprs(engine, now, Vec::new(), "fast mode left");
        }
        let interval = self.settings.hello_interval;
        self.next_hello =
            match self.is_fast || self.leaving_hellos_left > 0 || !self.fast_neighbors.is_empty() {
                true => now + (interval - engine.rng.within(interval / 8)),
                false => Instant::NEVER,
            };
    }
}

impl Extension for Fast {
    fn intercept(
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
        if header.is_hello() && self.is_fast_neighbor(header.originator) {
            logging::discarded_routinely(now, link.1, header, "fast hellos maintain this link");
            return Ok(false);
        }
        Ok(true)
    }

    fn before_hello(&mut self, engine: &mut Engine, now: Instant, interface: usize) {
        if interface == 0 && self.settings.mode == Mode::Auto {
            let neighbors = engine.info.neighborhood().symmetric();
            let mut neighbors = BTreeMap::from_iter(neighbors.map(|(main, _)| (main, false)));
            if !self.is_fast {
                neighbors
                    .extend(self.fast_neighbors.values().map(|neighbor| (neighbor.main, true)));
            }
            let threshold = self.settings.churn_threshold / if self.is_fast { 2.0 } else { 1.0 };
            let churn = self.churn.sample(now, neighbors);
            if (churn >= threshold) != self.is_fast {
                if self.is_fast {
                    let reason = "few neighbours have been replaced";
                    debug!(time = %now, churn, threshold, reason, "fast mode left");
                } else {
                    let reason = "many neighbours have been replaced";
                    debug!(time = %now, churn, threshold, reason, "fast mode entered");
                }
                self.switch_mode(engine, now);
            }
        }
    }

    fn update(&mut self, engine: &mut Engine, now: Instant) {
        self.drop_broken_links(engine, now);
        if std::mem::take(&mut self.is_tc_urgent) {
            // Ordinary neighbours do not know of this node's fast neighbours, so they will not
            // select it as MPR in order to reach them.
            engine.info.set_relays_for_all(
                self.fast_neighbors.values().any(|neighbor| neighbor.has_chosen_us),
            );
            engine.tc.trigger_now(now);
        }
        if self.next_hello <= now {
            self.send_fast_hellos(engine, now);
        }
        let has_default = self.default_route().is_some();
        self.handoff
            .release_waiting(now, |node| has_default || engine.info.table().lookup(node).is_some());
    }

    fn poll_timeout(&self) -> Instant {
        let breaks = self.fast_neighbors.values().map(|neighbor| neighbor.until);
        breaks.fold(self.next_hello.min(self.handoff.poll_timeout()), Instant::min)
    }

    /// A node in fast mode has no time to learn its two-hop neighbours, so its default route leads
    /// to its newest MPR.
    fn default_route(&self) -> Option<Route> {
        let mpr = *self.mprs.last()?;
        let (&(interface, next_hop), _) =
            self.fast_neighbors.iter().find(|(_, neighbor)| neighbor.main == mpr)?;
        Some(Route { interface, next_hop, hops: 1 })
    }

    fn forward(&mut self, _: Instant, destination: Ipv4Addr, route: Option<Route>) -> Verdict {
        let Some(route) = route else { return self.handoff.hold(destination) };
        match self.settings.buffering
            && self.fast_neighbors.contains_key(&(route.interface, route.next_hop))
        {
            true => Verdict::SendAndKeep(route, copy_hold_time(&self.settings)),
            false => Verdict::Send(route),
        }
    }

    fn poll_search(&mut self) -> Option<(Ipv4Addr, bool)> {
        self.handoff.ended.pop_front()
    }

    fn poll_recall(&mut self) -> Option<SalvageRequest> {
        self.handoff.salvage_requests.pop_front()
    }
}

/// Returns how long to keep a copy of a packet: the longest that it can take to notice that its
/// link was broken.
fn copy_hold_time(settings: &FastSettings) -> Duration {
    settings.hold() + settings.hello_interval
}
