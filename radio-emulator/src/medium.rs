//! The medium as one state machine: frames and the time go in, notices for the nodes come out.

use hoplab_proto::ledger::Ledger;
use hoplab_proto::v1::{self, Cause};
use hoplab_proto::{Frame, Instant, MTU, NetworkId, NodeId, Notice, Station};
use rustc_hash::FxHashMap;

use crate::air::{Air, Ether, Radios};
use crate::band::Band;
use crate::channel_model::ChannelModel;
use crate::chaos::Fault;
use crate::config::{Airtime, MediumConfig};
use crate::event::{Action, Event};
use crate::fixes::Fixes;
use crate::mac::{self, Mac};
use crate::script::Script;

/// The largest payload of a frame: an IP packet, and room for the link layer's header.
pub const MAX_PAYLOAD: usize = MTU + 32;

struct Network {
    radios: Radios,
    mac: Box<dyn Mac>,
}

/// All networks, and all that they share.
pub struct Medium {
    now: Instant,
    networks: Vec<Network>,
    /// What each MAC last said of its next timeout, and the earliest of those.
    dues: Vec<Instant>,
    due: Instant,
    stations: FxHashMap<(NodeId, NetworkId), Station>,
    ether: Ether,
    script: Script,
    fixes: Fixes,
    airtime: Airtime,
}

impl Medium {
    /// The medium at the start of a run.
    pub fn new(config: &MediumConfig) -> Self {
        let mut bands = Vec::new();
        bands.resize_with(
            config.networks.iter().map(|network| network.band + 1).max().unwrap_or(0),
            Band::default,
        );
        for jammer in &config.jammers {
            bands[config.networks[jammer.network.index()].band].jammers.push(jammer.clone());
        }
        let (mut networks, mut stations) = (Vec::new(), FxHashMap::default());
        for (network, id) in config.networks.iter().zip((0..).map(NetworkId)) {
            stations.extend(network.members.iter().map(|&node| (node, id)).zip((0..).map(Station)));
            bands[network.band].is_shared =
                config.networks.iter().filter(|other| other.band == network.band).count() > 1;
            let radios = Radios::new(id, network, config.seed);
            networks.push(Network { radios, mac: mac::build(network, config) });
        }
        Self {
            now: Instant::ZERO,
            dues: vec![Instant::NEVER; networks.len()],
            due: Instant::NEVER,
            networks,
            stations,
            ether: Ether {
                field: ChannelModel::new(config),
                bands,
                notices: Default::default(),
                ledger: Ledger::default(),
            },
            script: Script::new(config),
            fixes: Fixes::new(config.tracked.clone()),
            airtime: config.airtime,
        }
    }

    /// How far its clock has got.
    pub fn now(&self) -> Instant {
        self.now
    }

    /// Opens its files now, which would otherwise hold up the first frames.
    pub fn prepare(&mut self) -> Result<(), hoplab_formats::Error> {
        for Network { radios, .. } in &self.networks {
            for pair in radios.members.windows(2) {
                self.ether.field.received_mw(self.now, radios.network, pair[0], pair[1], 1.0);
            }
        }
        self.check()
    }

    /// Fails once one of its files has been found wanting. Nothing it says after that holds.
    pub fn check(&self) -> Result<(), hoplab_formats::Error> {
        self.ether.field.check()
    }

    /// What it has counted.
    pub fn stats(&mut self) -> &mut Ledger {
        &mut self.ether.ledger
    }

    /// Takes a frame that `node` handed down at `at`, or now if the medium is already past that.
    pub fn handle_frame(&mut self, at: Instant, node: NodeId, mut frame: Frame) {
        self.handle_timeout(at);
        let Some(&station) = self.stations.get(&(node, frame.network)) else {
            return self.ether.ledger.dropped(self.now, None, frame.class, Cause::Malformed);
        };
        frame.from = station;
        let (is_on, is_free) = (self.ether.field.is_on(node), self.airtime.is_free(frame.class));
        self.with_mac(frame.network.index(), |mac, air| {
            if frame.payload.len() > MAX_PAYLOAD {
                air.lose(&frame, Cause::Malformed);
            } else if frame
                .to
                .is_some_and(|to| to == station || to.index() >= air.radios.members.len())
            {
                air.lose(&frame, Cause::NoLinkRoute);
            } else if !is_on {
                air.lose(&frame, Cause::NodeDown);
            } else {
                mac.handle_frame(air, frame, is_free);
            }
        });
    }

    /// Does all that is due up to and including `until`, each thing at its own time.
    pub fn handle_timeout(&mut self, until: Instant) {
        loop {
            let due = self.poll_timeout();
            if due > until {
                break;
            }
            self.now = self.now.max(due);
            match self.dues.iter().position(|&each| each == due) {
                Some(index) => self.with_mac(index, |mac, air| mac.handle_timeout(air)),
                None if due == Instant::NEVER => break,
                None if due == self.script.poll_timeout() => {
                    if let Some(event) = self.script.poll_event(&mut self.ether.field) {
                        self.apply(&event);
                    }
                }
                None => {
                    let fixes = self.fixes.handle_timeout(self.now, &mut self.ether.field);
                    let notices =
                        fixes.into_iter().map(|(node, fix)| (self.now, node, Notice::Fix(fix)));
                    self.ether.notices.extend(notices);
                }
            }
        }
        self.now = self.now.max(until);
    }

    /// Takes one more event. If its time has passed, it happens next.
    pub fn handle_event(&mut self, event: Event) {
        self.script.add(self.now, event);
    }

    /// Whether a node is switched on.
    pub fn is_on(&self, node: NodeId) -> bool {
        self.ether.field.is_on(node)
    }

    /// The radios' queues that are not empty.
    pub fn queues(&self) -> Vec<v1::Queue> {
        let queues = self.networks.iter().flat_map(|Network { radios, mac, .. }| {
            radios.members.iter().zip((0..).map(Station)).map(|(node, station)| {
                let (packets, bytes) = mac.queue(station).backlog();
                let (node, network) = (node.0.into(), radios.network.0.into());
                v1::Queue { node, network, packets: packets as u32, bytes: bytes as u32 }
            })
        });
        queues.filter(|queue| queue.packets > 0).collect()
    }

    fn next_event(&self) -> Instant {
        self.script.poll_timeout().min(self.fixes.poll_timeout())
    }

    /// When it next has something to do.
    pub fn poll_timeout(&self) -> Instant {
        self.due.min(self.next_event())
    }

    /// No notice is due before this. A driver that waits for this rather than for
    /// [`Medium::poll_timeout`] wakes half as often, and gets the same results.
    pub fn earliest_notice(&self) -> Instant {
        // No outcome comes before its MAC's timeout, so few need asking.
        self.networks.iter().zip(&self.dues).fold(self.next_event(), |first, (network, &due)| {
            if due < first { first.min(network.mac.earliest_notice()) } else { first }
        })
    }

    /// The next notice, with its time and its node.
    pub fn poll_notice(&mut self) -> Option<(Instant, NodeId, Notice)> {
        self.ether.notices.pop_front()
    }

    /// Ends the run, counting every frame that is still on its way.
    pub fn finish(&mut self) {
        for index in 0..self.networks.len() {
            self.with_mac(index, |mac, air| mac.finish(air));
        }
    }

    fn with_mac(&mut self, index: usize, act: impl FnOnce(&mut dyn Mac, &mut Air)) {
        let Network { radios, mac } = &mut self.networks[index];
        act(mac.as_mut(), &mut Air { now: self.now, radios, ether: &mut self.ether });
        self.dues[index] = mac.poll_timeout();
        let band = radios.band;
        for burst in std::mem::take(&mut self.ether.bands[band].untold) {
            let others = self
                .networks
                .iter_mut()
                .filter(|other| other.radios.band == band && other.radios.network != burst.network);
            for Network { radios, mac } in others {
                mac.handle_foreign(
                    &mut Air { now: self.now, radios, ether: &mut self.ether },
                    &burst,
                );
                self.dues[radios.network.index()] = mac.poll_timeout();
            }
        }
        self.due = self.dues.iter().copied().fold(Instant::NEVER, Instant::min);
    }

    fn apply(&mut self, event: &Event) {
        let switched = match &event.action {
            Action::Power(nodes, _) | Action::Fault(Fault { nodes, .. }, _) => &nodes[..],
            _ => &[],
        };
        let before = Vec::from_iter(switched.iter().map(|&node| (node, self.is_on(node))));
        self.ether.field.apply(self.now, event);
        for (node, was_on) in before {
            if self.is_on(node) != was_on {
                self.ether.notices.push_back((self.now, node, Notice::Power(!was_on)));
                self.empty_queues(node);
            }
        }
        match &event.action {
            Action::Fault(fault, begins) => {
                self.ether.ledger.fault(self.now, fault.report(!begins))
            }
            _ => self.ether.ledger.applied(self.now, event.id),
        }
    }

    fn empty_queues(&mut self, node: NodeId) {
        for index in 0..self.networks.len() {
            if let Some(&station) = self.stations.get(&(node, NetworkId(index as u16))) {
                self.with_mac(index, |mac, air| mac.flush(air, station, Cause::NodeDown));
            }
        }
    }
}
