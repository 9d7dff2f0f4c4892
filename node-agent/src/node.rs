//! A node as one state machine: notices, applications' packets and the time go in; frames and
//! packets for the applications come out.

use std::net::Ipv4Addr;

use bytes::Bytes;
use hoplab_proto::ledger::Ledger;
use hoplab_proto::v1::Cause;
use hoplab_proto::{Class, FlowId, Frame, Instant, NetworkId, Notice, v1};
use smallvec::SmallVec;

use crate::config::NodeConfig;
use crate::insight::Routers;
use crate::network::{self, NetworkLayer};
use crate::outlet::{Outlet, ToKernel};
use crate::traffic::{Sink, Source};

/// One node of the topology.
pub struct Node {
    config: NodeConfig,
    /// Absent while the node is switched off.
    network: Option<Box<dyn NetworkLayer>>,
    /// That of each interface. Like `sources_due`, it saves every frame a look into colder memory.
    networks: SmallVec<[NetworkId; 8]>,
    sources: Vec<Source>,
    sources_due: Instant,
    outlet: Outlet,
    /// When it next has something to do.
    due: Instant,
}

impl Node {
    /// The node at the start of a run.
    pub fn new(config: NodeConfig) -> Self {
        Self::starting_at(Instant::ZERO, config)
    }

    /// The node as it comes up at `now`, with nothing learnt and its flows where they would be.
    pub fn starting_at(now: Instant, config: NodeConfig) -> Self {
        let seed = config.seed.named("traffic").named(&config.name);
        let mut node = Self {
            network: None,
            networks: config.interfaces.iter().map(|each| each.network).collect(),
            sources_due: Instant::ZERO,
            sources: config
                .sources
                .iter()
                .map(|source| Source::new(source.clone(), seed))
                .collect(),
            outlet: Outlet::new(Instant::ZERO, Sink::new(config.sinks.clone())),
            due: Instant::ZERO,
            config,
        };
        node.outlet.host = node.config.has_kernel.then(Default::default);
        node.outlet.sink.since = now;
        node.set_live_capture(false);
        node.schedule_sources();
        node.schedule();
        node.handle_notice(now, Notice::Power(true));
        node
    }

    /// How far its clock has got.
    pub fn now(&self) -> Instant {
        self.outlet.now
    }

    /// What it has counted.
    pub fn stats(&mut self) -> &mut Ledger {
        &mut self.outlet.ledger
    }

    /// Has it capture packets, whether or not its config says so.
    pub fn set_live_capture(&mut self, on: bool) {
        self.outlet.is_capturing = on || self.config.pcap;
    }

    /// Takes what the medium says happened at `at`. If the node is already past that, it acts now.
    pub fn handle_notice(&mut self, at: Instant, notice: Notice) {
        match notice {
            Notice::Power(on) => {
                // What is due at the very moment that the node comes up is its to send.
                self.catch_up(at);
                self.outlet.now = self.now().max(at);
                self.abandon(Cause::NodeDown);
                self.network = on.then(|| network::boot(self.now(), &self.config));
            }
            Notice::Fix(fix) => {
                self.handle_timeout(at);
                self.network
                    .iter_mut()
                    .for_each(|network| network.handle_fix(&mut self.outlet, fix));
            }
            Notice::Link(feedback) => {
                self.handle_timeout(at);
                let interface = self.interface_on(feedback.network);
                if let (Some(network), Some(interface)) = (&mut self.network, interface) {
                    network.handle_feedback(&mut self.outlet, interface, feedback);
                }
            }
            Notice::Frame(frame) => {
                self.handle_timeout(at);
                self.outlet.arrived = at;
                let interface = self.interface_on(frame.network);
                match (&mut self.network, interface) {
                    (Some(network), Some(interface)) => {
                        network.handle_frame(&mut self.outlet, interface, frame)
                    }
                    (None, _) => {
                        self.outlet.lose(Some(frame.network), frame.class, Cause::NodeDown)
                    }
                    (_, None) => self.outlet.lose(None, frame.class, Cause::Malformed),
                }
            }
        }
        self.schedule();
    }

    /// Takes what the kernel has written to one of the node's devices.
    pub fn handle_kernel(&mut self, at: Instant, device: usize, bytes: Bytes) {
        self.handle_timeout(at);
        match &mut self.network {
            Some(network) => network.handle_kernel(&mut self.outlet, device, bytes),
            None => self.outlet.lose(None, Class::Application, Cause::NodeDown),
        }
        self.schedule();
    }

    /// Does all that is due up to and including `until`, each thing at its own time.
    pub fn handle_timeout(&mut self, until: Instant) {
        self.catch_up(until + hoplab_proto::Duration::from_nanos(1));
        self.outlet.now = self.now().max(until);
    }

    /// Does all that is due before `end`.
    fn catch_up(&mut self, end: Instant) {
        while self.due < end {
            let now = self.now().max(self.due);
            self.outlet.now = now;
            if let Some(network) = &mut self.network {
                network.handle_timeout(&mut self.outlet);
            }
            if self.sources_due <= now {
                self.emit(now);
            }
            self.schedule();
        }
    }

    /// Sends a packet of each source that is due.
    fn emit(&mut self, now: Instant) {
        let address = self.config.interfaces[0].address();
        for source in self.sources.iter_mut().filter(|source| source.poll_timeout() <= now) {
            // A source keeps its timetable while the node is off, and sends nothing.
            let Some(network) = &mut self.network else {
                source.skip();
                continue;
            };
            let emission = source.emit(address);
            emission.count(now, &mut self.outlet.ledger);
            network.send(&mut self.outlet, emission);
        }
        self.schedule_sources();
    }

    fn schedule_sources(&mut self) {
        self.sources_due =
            self.sources.iter().map(Source::poll_timeout).fold(Instant::NEVER, Instant::min);
    }

    fn schedule(&mut self) {
        let network =
            self.network.as_ref().map_or(Instant::NEVER, |network| network.poll_timeout());
        self.due = network.min(self.sources_due);
    }

    fn interface_on(&self, network: NetworkId) -> Option<usize> {
        self.networks.iter().position(|&each| each == network)
    }

    fn abandon(&mut self, cause: Cause) {
        if let Some(network) = &mut self.network {
            network.abandon(&mut self.outlet, cause);
        }
    }

    /// The packets of unicast flows that it holds, by flow. A flow may come more than once.
    pub fn held_packets(&self) -> Vec<(FlowId, u64)> {
        let frames =
            self.outlet.frames.iter().filter_map(|(_, frame)| Some((frame.class.flow()?, 1)));
        frames.chain(self.network.iter().flat_map(|network| network.held_packets())).collect()
    }

    /// Ends the run, counting every packet that the node still holds.
    pub fn finish(&mut self) {
        self.abandon(Cause::RunEnded);
    }

    /// When it next has something to do.
    pub fn poll_timeout(&self) -> Instant {
        self.due
    }

    /// Whether it has any frame for a radio.
    pub fn has_frames(&self) -> bool {
        !self.outlet.frames.is_empty()
    }

    /// The next frame for a radio, and when it was handed down.
    pub fn poll_frame(&mut self) -> Option<(Instant, Frame)> {
        self.outlet.frames.pop_front()
    }

    /// The next thing for its kernel.
    pub fn poll_kernel(&mut self) -> Option<ToKernel> {
        self.outlet.host.as_mut()?.pop_front()
    }

    fn routers(&mut self) -> Option<Routers<'_>> {
        let (now, interfaces) = (self.outlet.now, &self.config.interfaces);
        Some(Routers { now, interfaces, network: self.network.as_deref_mut()? })
    }

    /// Its routing table.
    pub fn routes(&mut self) -> Vec<v1::Route> {
        self.routers().map(|mut routers| routers.routes(None)).unwrap_or_default()
    }

    /// Its neighbours and routes at both layers, and its way to `destination`.
    pub fn insight(&mut self, destination: Option<Ipv4Addr>) -> v1::Insight {
        self.routers().map(|mut routers| routers.insight(destination)).unwrap_or_default()
    }

    /// Whether some neighbour has chosen it as MPR, at layer 2 or 3.
    pub fn is_mpr(&mut self) -> bool {
        self.routers().is_some_and(|mut routers| routers.is_mpr())
    }
}
