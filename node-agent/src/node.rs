//! [`Node`], the state machine that joins a node's network layer and its built-in flows.

use std::net::{IpAddr, Ipv4Addr};
use std::ops::Range;

use bytes::Bytes;
use etherparse::Ethernet2Header;
use hoplab_formats::ip::Headers;
use hoplab_proto::contract::v1;
use hoplab_proto::contract::v1::Cause;
use hoplab_proto::internal::stats::StatsCollector;
use hoplab_proto::{Class, FlowId, Instant, NetworkId, RadioFrame, RadioNotice};
use smallvec::SmallVec;
use tracing::debug;

use crate::context::{NodeContext, ToKernel};
use crate::inspect::RouterInspector;
use crate::logging::{self, DroppedPacket};
use crate::network::{self, NetworkLayer};
use crate::settings::NodeSettings;
use crate::tracking::Arrival;
use crate::traffic::{ScriptSettings, ScriptedSource, Sink, Source, SourceSettings};

/// One node of the topology, as a state machine without I/O.
///
/// The `handle_*` methods take an input and its model time, and the `poll_*` methods return the
/// outputs. The node's clock never goes backwards: an input with a time in the past is handled at
/// the current time. The [crate's front page](crate) has an example.
pub struct Node {
    settings: NodeSettings,
    /// The network layer, which is `None` while the node is switched off.
    network: Option<Box<dyn NetworkLayer>>,
    /// The network of each interface. This is a copy from `settings`, so that handling a frame
    /// touches less memory.
    network_ids: SmallVec<[NetworkId; 8]>,
    main_address: ipnet::Ipv4Net,
    sources: Vec<Source>,
    scripts: Vec<ScriptedSource>,
    /// The earliest timeout among `sources` and `scripts`, cached so that handling a frame need not
    /// read them.
    next_source_timeout: Instant,
    context: NodeContext,
    /// The earliest timeout of the network layer and the sources.
    next_timeout: Instant,
}

impl Node {
    /// Creates a node that is switched on at `now`.
    ///
    /// That is the start of the run, unless the node replaces one whose agent has died. Its flows
    /// then continue their schedules, without sending the packets that were due earlier.
    pub fn from_settings(now: Instant, settings: NodeSettings) -> Self {
        let addresses = Vec::from_iter(settings.addresses());
        let sink = Sink::new(settings.sinks.clone(), addresses[0].addr());
        let mut node = Self {
            main_address: addresses[0],
            network: None,
            network_ids: settings.interfaces.iter().map(|each| each.network).collect(),
            next_source_timeout: Instant::ZERO,
            sources: Vec::new(),
            scripts: Vec::new(),
            context: NodeContext::new(settings.id, &addresses, sink),
            next_timeout: Instant::ZERO,
            settings,
        };
        node.context.to_kernel = node.settings.has_kernel.then(Default::default);
        node.context.sink.started_at = now;
        node.set_live_capture(false);
        let awaiting = node.settings.awaiting_routed.clone();
        let whole_run = Instant::ZERO..Instant::NEVER;
        node.add_sources(|flow| (!awaiting.contains_key(&flow)).then(|| whole_run.clone()));
        node.handle_radio(now, RadioNotice::Power(true));
        node
    }

    /// Starts the flows of [`NodeSettings::awaiting_routed`] at model time `at`. Only the first
    /// call has an effect. Packets that were due before the node was created are not sent.
    pub fn handle_routed(&mut self, at: Instant) {
        let awaiting = std::mem::take(&mut self.settings.awaiting_routed);
        self.add_sources(|flow| awaiting.get(&flow).map(|&stop| at..stop));
    }

    /// Creates the sources of the flows for which `period_of` gives a period. Each flow's own times
    /// count from the start of that period.
    fn add_sources(&mut self, period_of: impl Fn(FlowId) -> Option<Range<Instant>>) {
        let seed = self.settings.seed.named("traffic").named(&self.settings.name);
        let created = self.context.sink.started_at;
        for settings in &self.settings.sources {
            let Some(period) = period_of(settings.flow) else { continue };
            let start = period.start + (settings.start - Instant::ZERO);
            let mut source = Source::new(SourceSettings { start, ..settings.clone() }, seed);
            while source.poll_timeout() < created {
                source.skip();
            }
            self.sources.push(source);
        }
        for settings in &self.settings.scripts {
            let Some(period) = period_of(settings.flow) else { continue };
            let start = period.start + (settings.period.start - Instant::ZERO);
            let end = period.start + (settings.period.end - Instant::ZERO);
            let mut script = ScriptedSource::new(&ScriptSettings {
                period: start..end.min(period.end),
                ..settings.clone()
            });
            while script.poll_timeout() < created {
                script.skip();
            }
            self.scripts.push(script);
        }
        self.update_source_timeout();
        self.update_timeout();
    }

    /// Returns the model time that the node has reached.
    pub fn now(&self) -> Instant {
        self.context.now
    }

    /// Returns the statistics and captured packets that the node has collected. The driver should
    /// take them regularly, because they grow until it does.
    pub fn stats_mut(&mut self) -> &mut StatsCollector {
        &mut self.context.stats
    }

    /// Switches packet capture on or off. Capture stays on if [`NodeSettings::pcap`] is set.
    pub fn set_live_capture(&mut self, on: bool) {
        self.context.is_capturing = on || self.settings.pcap;
    }

    /// Handles something that happened in the medium at model time `at`: a received frame, a report
    /// on a link, a position fix, or the node being switched on or off. Timers that are due earlier
    /// run first.
    pub fn handle_radio(&mut self, at: Instant, notice: RadioNotice) {
        let _span = logging::enter_node(&self.settings);
        match notice {
            RadioNotice::Power(on) => {
                // Timers due exactly at `at` run after the switch, so that a node that comes up
                // then sends the packets due then.
                self.run_timers_before(at);
                self.context.now = self.now().max(at);
                debug!(time = %self.now(), on, "power switched");
                self.drop_held_packets(Cause::NodeDown);
                self.network = on.then(|| network::build(self.now(), &self.settings));
            }
            RadioNotice::Fix(fix) => {
                self.advance_to(at);
                if let Some(network) = &mut self.network {
                    network.handle_fix(&mut self.context, fix);
                }
            }
            RadioNotice::Link(feedback) => {
                self.advance_to(at);
                let interface = self.interface_on(feedback.network);
                if let (Some(network), Some(interface)) = (&mut self.network, interface) {
                    network.handle_feedback(&mut self.context, interface, feedback);
                }
            }
            RadioNotice::Frame(frame) => {
                self.advance_to(at);
                self.context.arrival_time = at;
                let interface = self.interface_on(frame.network);
                match (&mut self.network, interface) {
                    (Some(network), Some(interface)) => {
                        network.handle_frame(&mut self.context, interface, frame)
                    }
                    (None, _) => {
                        let interface = interface.map(|index| &self.settings.interfaces[index]);
                        let packet = DroppedPacket::Frame(&frame, interface);
                        self.context.drop_packet(
                            Some(frame.network),
                            frame.envelope(),
                            Cause::NodeDown,
                            packet,
                        )
                    }
                    (_, None) => {
                        let packet = DroppedPacket::Frame(&frame, None);
                        self.context.drop_packet(None, frame.envelope(), Cause::Malformed, packet)
                    }
                }
            }
            // A kind of notice that this node has no use for still tells the time.
            _ => self.advance_to(at),
        }
        self.update_timeout();
    }

    /// Handles a packet that the node's kernel sent at model time `at`.
    ///
    /// `bytes` are an IP packet from the TUN device, which is device 0. Under `protocol: external`
    /// they are an Ethernet frame from the TAP device of the interface with index `device`.
    pub fn handle_kernel(&mut self, at: Instant, device: usize, bytes: Bytes) {
        let _span = logging::enter_node(&self.settings);
        self.advance_to(at);
        match &mut self.network {
            Some(network) => network.handle_kernel(&mut self.context, device, bytes),
            None => {
                let is_external = self.settings.routing.is_external();
                let is_ethernet = is_external || device > 0;
                let start = if is_ethernet { Ethernet2Header::LEN } else { 0 };
                let packet = bytes.get(start..).unwrap_or_default();
                let envelope = match Headers::parse(packet) {
                    Some(headers) if is_external && headers.is_routing() => Class::Routing.into(),
                    _ => self.context.track_application_packet(packet),
                };
                let packet = if is_ethernet {
                    DroppedPacket::Ethernet(&bytes)
                } else {
                    DroppedPacket::Ip(&bytes)
                };
                self.context.drop_packet(None, envelope, Cause::NodeDown, packet)
            }
        }
        self.update_timeout();
    }

    /// Whether the kernel has sent a sign that its multicast groups have changed, since the last
    /// call. If so, pass the groups to [`Node::handle_groups`].
    pub fn poll_groups_changed(&mut self) -> bool {
        std::mem::take(&mut self.context.tracker.are_groups_stale)
    }

    /// Reports the multicast groups that the node's programs have joined, which makes the node a
    /// receiver of the applications' packets to those groups.
    pub fn handle_groups(&mut self, groups: impl Iterator<Item = IpAddr>) {
        self.context.stats.record_groups(self.context.now, groups);
    }

    /// Tells an `external` node which addresses its kernel has. A packet to one of them has
    /// arrived, whereas any other packet that stays in the kernel is lost.
    pub fn handle_addresses(&mut self, addresses: impl Iterator<Item = IpAddr>) {
        self.context.tracker.kernel_addresses = addresses.collect();
    }

    /// Advances the node's clock to `until`, and runs each timer that is due by then at the timer's
    /// own time.
    pub fn handle_timeout(&mut self, until: Instant) {
        let _span = logging::enter_node(&self.settings);
        self.advance_to(until);
    }

    /// Runs the timers that are due up to and including `until`, and sets the clock to that time.
    fn advance_to(&mut self, until: Instant) {
        self.run_timers_before(until + hoplab_proto::Duration::from_nanos(1));
        self.context.now = self.now().max(until);
    }

    /// Runs the timers that are due before `end`, but not those due exactly at `end`.
    fn run_timers_before(&mut self, end: Instant) {
        while self.next_timeout < end {
            let now = self.now().max(self.next_timeout);
            self.context.now = now;
            if let Some(network) = &mut self.network {
                network.handle_timeout(&mut self.context);
            }
            if self.next_source_timeout <= now {
                self.send_due_packets(now);
            }
            self.update_timeout();
        }
    }

    /// Sends one packet from each source that is due.
    fn send_due_packets(&mut self, now: Instant) {
        let address = self.main_address;
        for source in self.sources.iter_mut().filter(|source| source.poll_timeout() <= now) {
            // While the node is off, a source keeps to its schedule but sends nothing.
            let Some(network) = &mut self.network else {
                source.skip();
                continue;
            };
            let generated = source.generate(address, &mut self.context.stats);
            network.send(&mut self.context, generated);
        }
        for script in &mut self.scripts {
            match (&mut self.network, script.poll_timeout() <= now) {
                (_, false) => {}
                (None, true) => script.skip(),
                (Some(network), true) => {
                    if let Some(generated) = script.generate(address.addr(), &mut self.context) {
                        network.send(&mut self.context, generated);
                    }
                }
            }
        }
        self.update_source_timeout();
    }

    fn update_source_timeout(&mut self) {
        let scripts = self.scripts.iter_mut().map(ScriptedSource::poll_timeout);
        self.next_source_timeout = self
            .sources
            .iter()
            .map(Source::poll_timeout)
            .chain(scripts)
            .fold(Instant::NEVER, Instant::min);
    }

    fn update_timeout(&mut self) {
        let network =
            self.network.as_ref().map_or(Instant::NEVER, |network| network.poll_timeout());
        self.next_timeout = network.min(self.next_source_timeout);
    }

    fn interface_on(&self, network: NetworkId) -> Option<usize> {
        self.network_ids.iter().position(|&each| each == network)
    }

    fn drop_held_packets(&mut self, cause: Cause) {
        if let Some(network) = &mut self.network {
            network.drop_held_packets(&mut self.context, cause);
        }
    }

    /// Returns how many packets of each unicast flow are inside the node, and would be lost if its
    /// agent died. A flow may be listed more than once.
    pub fn held_packets(&self) -> Vec<(FlowId, u64)> {
        let frames =
            self.context.frames.iter().filter_map(|(_, frame)| Some((frame.class.flow()?, 1)));
        frames.chain(self.network.iter().flat_map(|network| network.held_packets())).collect()
    }

    /// Ends the run. The packets that the network layer still holds are counted as dropped.
    pub fn finish(&mut self) {
        let _span = logging::enter_node(&self.settings);
        self.drop_held_packets(Cause::RunEnded);
    }

    /// Returns the model time at which [`Node::handle_timeout`] should next be called, or
    /// `Instant::NEVER` if no timer is set. Any input can change it.
    pub fn poll_timeout(&self) -> Instant {
        self.next_timeout
    }

    /// Whether [`Node::poll_radio`] has a frame to return.
    pub fn has_frames(&self) -> bool {
        !self.context.frames.is_empty()
    }

    /// Returns the next frame to transmit, with the model time at which the node passed it to the
    /// radio. Call this until it returns `None` after every input.
    pub fn poll_radio(&mut self) -> Option<(Instant, RadioFrame)> {
        self.context.frames.pop_front()
    }

    /// Drops the frames that wait for a radio, because the connection to the emulator is closed.
    #[cfg(feature = "service")]
    pub(crate) fn drop_unsent_frames(&mut self) {
        let _span = logging::enter_node(&self.settings);
        while let Some((at, frame)) = self.poll_radio() {
            let interface =
                self.interface_on(frame.network).map(|index| &self.settings.interfaces[index]);
            let packet = DroppedPacket::Frame(&frame, interface);
            self.context.drop_packet_at(
                at,
                Some(frame.network),
                frame.envelope(),
                Cause::RunEnded,
                packet,
            );
        }
    }

    /// Returns the next packet for the node's kernel. There is never one unless
    /// [`NodeSettings::has_kernel`] is set.
    pub fn poll_kernel(&mut self) -> Option<ToKernel> {
        self.poll_kernel_with_arrival().map(|(item, _)| item)
    }

    /// Returns the next packet for the node's kernel, with the arrival that it completes, if any.
    pub(crate) fn poll_kernel_with_arrival(&mut self) -> Option<(ToKernel, Option<Arrival>)> {
        self.context.to_kernel.as_mut()?.pop_front()
    }

    fn routers(&mut self) -> Option<RouterInspector<'_>> {
        Some(RouterInspector {
            now: self.context.now,
            interfaces: &self.settings.interfaces,
            network: self.network.as_deref_mut()?,
        })
    }

    /// Returns the layer-3 routing table. It is empty while the node is switched off, and under
    /// `protocol: external`.
    pub fn routing_table(&mut self) -> Vec<v1::Route> {
        let _span = logging::enter_node(&self.settings);
        self.routers().map(|mut routers| routers.routes(None)).unwrap_or_default()
    }

    /// Returns the node's neighbours and routes at layers 2 and 3, and its layer-3 route to
    /// `destination`.
    pub fn inspect(&mut self, destination: Option<Ipv4Addr>) -> v1::Insight {
        let _span = logging::enter_node(&self.settings);
        self.routers().map(|mut routers| routers.insight(destination)).unwrap_or_default()
    }

    /// Returns the neighbours of each radio, with the name of its network.
    #[cfg(feature = "service")]
    pub(crate) fn neighbors(
        &mut self,
        now: Instant,
    ) -> Vec<(String, Vec<crate::link::neighbors::Neighbor>)> {
        let mut lists = Vec::new();
        for (index, interface) in self.settings.interfaces.iter().enumerate() {
            let neighbors = match &mut self.network {
                Some(network) => network.interface(index).neighbors(now),
                None => Vec::new(),
            };
            lists.push((interface.name.clone(), neighbors));
        }
        lists
    }

    /// Whether a neighbour has selected this node as a multipoint relay (MPR), at layer 2 or 3.
    pub fn is_mpr(&mut self) -> bool {
        let _span = logging::enter_node(&self.settings);
        self.routers().is_some_and(|mut routers| routers.is_mpr())
    }
}
