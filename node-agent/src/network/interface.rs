//! A network interface: one radio's link layer as the IP layer sees it. Packets are captured here,
//! on their way into and out of the link layer.

use bytes::Bytes;
use hoplab_proto::{Envelope, Instant, LinkFeedback, Protocol, RadioFrame, Seed, Station};
use hoplab_routing::{LinkReport, Router};

use crate::context::NodeContext;
use crate::ethernet;
use crate::flood_jitter::FloodJitter;
use crate::link::neighbors::{self, Metrics, Neighbor, NeighborList};
use crate::link::{self, LinkContext, LinkLayer, ReceivedPacket};
use crate::settings::InterfaceSettings;

/// One radio's settings and its link layer.
pub struct Interface {
    pub settings: InterfaceSettings,
    layer: Box<dyn LinkLayer>,
    neighbors: Option<Box<NeighborList>>,
    jitter: Option<Box<FloodJitter>>,
}

impl Interface {
    pub fn new(now: Instant, settings: &InterfaceSettings, seed: Seed) -> Self {
        let neighbors = settings
            .neighbors
            .clone()
            .map(|neighbors| Box::new(NeighborList::new(now, neighbors, seed.named("neighbours"))));
        Self {
            settings: settings.clone(),
            layer: link::build(now, settings, seed),
            neighbors,
            jitter: FloodJitter::new(
                settings.flood_jitter_per_byte,
                seed.named("multicast jitter"),
            ),
        }
    }

    /// Borrows the link layer together with the context that its methods take.
    fn layer_and_context<'a>(
        &'a mut self,
        context: &'a mut NodeContext,
    ) -> (&'a mut dyn LinkLayer, LinkContext<'a>) {
        (
            self.layer.as_mut(),
            LinkContext { now: context.now, interface: &self.settings, node: context },
        )
    }

    fn capture(
        &self,
        context: &mut NodeContext,
        from: Station,
        to: Option<Station>,
        packet: &Bytes,
    ) {
        if context.is_capturing {
            let frame = ethernet::unwrap(packet)
                .unwrap_or_else(|| ethernet::encode_frame(&self.settings, from, to, packet));
            self.capture_frame(context, &frame);
        }
    }

    /// Adds an Ethernet frame to the node's capture, if there is one.
    pub fn capture_frame(&self, context: &mut NodeContext, frame: &Bytes) {
        if context.is_capturing {
            context.stats.record_capture(context.now, self.settings.node, frame.clone());
        }
    }

    /// Returns the stations that this radio can exchange frames with. In a mesh, those are the
    /// stations that it has a route to over a working first hop, and their quality is that hop's.
    pub fn neighbors(&mut self, now: Instant) -> Vec<Neighbor> {
        let Some(list) = &self.neighbors else { return Vec::new() };
        let settings = &self.settings;
        let neighbor = |station, quality, hops| Neighbor {
            mac: ethernet::mac_address(settings, station),
            address: settings.address_of(station),
            hops,
            metrics: Metrics::of_path(
                list.rates_of(station),
                list.rates_of(settings.station),
                quality,
                hops,
            ),
        };
        let links = list.two_way(now);
        let Some(mesh) = self.layer.router() else {
            return links
                .iter()
                .map(|(&station, &quality)| neighbor(station, quality, 1))
                .collect();
        };
        let reached = mesh.routes(now).into_iter().filter_map(|(destination, route)| {
            let station = settings.station_of(destination.addr())?;
            let first_hop = settings.station_of(route.next_hop)?;
            Some(neighbor(station, *links.get(&first_hop)?, route.hops))
        });
        reached.collect()
    }

    /// Sends an IP packet to a station, or to all stations if `to` is `None`.
    pub fn send(
        &mut self,
        context: &mut NodeContext,
        to: Option<Station>,
        envelope: Envelope,
        packet: Bytes,
    ) {
        self.capture(context, self.settings.station, to, &packet);
        let (layer, mut link) = self.layer_and_context(context);
        layer.send(&mut link, to, envelope, packet);
    }

    /// Broadcasts another node's flooded packet, after a random delay if the network calls for one.
    pub fn relay_flood(&mut self, context: &mut NodeContext, envelope: Envelope, packet: Bytes) {
        match &mut self.jitter {
            Some(jitter) => jitter.push(context.now, envelope, packet),
            None => self.send(context, None, envelope, packet),
        }
    }

    /// Passes a received frame to the link layer, and returns the IP packet in it if that is for
    /// this node's layer 3.
    pub fn handle_frame(
        &mut self,
        context: &mut NodeContext,
        frame: RadioFrame,
    ) -> Option<ReceivedPacket> {
        if let Some(list) = &mut self.neighbors
            && frame.protocol == Protocol::Ip
            && frame.payload.first() == Some(&neighbors::HELLO)
        {
            let mut link =
                LinkContext { now: context.now, interface: &self.settings, node: context };
            if list.handle_hello(&link, frame.from, &frame.payload).is_none() {
                link.drop_malformed(&frame);
            }
            return None;
        }
        let (layer, mut link) = self.layer_and_context(context);
        let received = layer.handle_frame(&mut link, frame)?;
        self.capture(context, received.from, received.to, &received.packet);
        Some(received)
    }

    /// Passes the radio's feedback on a link to the link layer. Returns a report if the layer-3
    /// router should get one too. `index` is this interface's index in that router.
    pub fn handle_feedback(
        &mut self,
        context: &mut NodeContext,
        index: usize,
        feedback: LinkFeedback,
    ) -> Option<LinkReport> {
        if let Some(list) = &mut self.neighbors {
            list.handle_feedback(&feedback);
        }
        let report = LinkReport {
            interface: index,
            neighbor: self.settings.address_of(feedback.to),
            error_rate: feedback.error_rate.into(),
            is_broken: feedback.is_broken,
        };
        let (layer, mut link) = self.layer_and_context(context);
        layer.handle_feedback(&mut link, report).then_some(report)
    }

    /// Sends the delayed floods that are due, and runs the link layer's timers. Returns whether any
    /// of those timers was due.
    pub fn handle_timeout(&mut self, context: &mut NodeContext) -> bool {
        while let Some((envelope, packet)) =
            self.jitter.as_mut().and_then(|jitter| jitter.pop_due(context.now))
        {
            self.send(context, None, envelope, packet);
        }
        if let Some(list) = &mut self.neighbors {
            list.handle_timeout(&mut LinkContext {
                now: context.now,
                interface: &self.settings,
                node: context,
            });
        }
        let (layer, mut link) = self.layer_and_context(context);
        let is_due = layer.poll_timeout() <= link.now;
        if is_due {
            layer.handle_timeout(&mut link);
        }
        is_due
    }

    pub fn poll_timeout(&self) -> Instant {
        self.layer
            .poll_timeout()
            .min(self.jitter.as_deref().map_or(Instant::NEVER, FloodJitter::poll_timeout))
            .min(self.neighbors.as_deref().map_or(Instant::NEVER, NeighborList::poll_timeout))
    }

    /// Returns the link layer's own router, if it has one.
    pub fn router(&mut self) -> Option<&mut dyn Router> {
        self.layer.router()
    }

    /// Returns the stations that the link layer reaches, if they may have changed since the last
    /// call.
    pub fn poll_peers(&mut self, context: &mut NodeContext) -> Option<Vec<Station>> {
        let (layer, link) = self.layer_and_context(context);
        layer.poll_peers(&link)
    }
}
