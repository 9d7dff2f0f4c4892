//! The released methods of [`Node`] that others have replaced.

use std::net::Ipv4Addr;

use bytes::Bytes;
use hoplab_proto::stats::StatsCollector;
use hoplab_proto::{FlowId, Frame, Instant, Notice, PacketId, v1};

use super::node_settings::{NodeConfig, NodeOptions};
use crate::{Node, ToKernel};

impl Node {
    /// Creates a node that is switched on at the start of the run.
    #[deprecated(note = "use `Node::from_settings`")]
    pub fn new(config: NodeConfig) -> Self {
        Self::from_settings(Instant::ZERO, config.into())
    }

    /// Creates a node that is switched on at `now`.
    #[deprecated(note = "use `Node::from_settings`")]
    pub fn starting_at(now: Instant, config: NodeConfig) -> Self {
        Self::from_settings(now, config.into())
    }

    /// Creates a node as [`Node::starting_at`] does, with further settings.
    #[deprecated(note = "use `Node::from_settings`")]
    pub fn with_options(now: Instant, config: NodeConfig, options: NodeOptions) -> Self {
        Self::from_settings(now, config.with_options(options))
    }

    /// Handles something that happened in the medium at model time `at`.
    #[deprecated(note = "use `handle_radio`")]
    pub fn handle_notice(&mut self, at: Instant, notice: Notice) {
        self.handle_radio(at, notice.into());
    }

    /// Handles a notice, with the id of the tracked packet in its frame.
    #[deprecated(note = "use `handle_radio`")]
    pub fn handle_tracked_notice(&mut self, at: Instant, notice: Notice, id: Option<PacketId>) {
        self.handle_radio(at, notice.with_id(id));
    }

    /// Returns the next frame to transmit, with the model time at which it was passed to the radio.
    #[deprecated(note = "use `poll_radio`")]
    pub fn poll_frame(&mut self) -> Option<(Instant, Frame)> {
        self.poll_tracked_frame().map(|(at, frame, _)| (at, frame))
    }

    /// Returns a frame as [`Node::poll_frame`] does, with the id of the tracked packet in it.
    #[deprecated(note = "use `poll_radio`")]
    pub fn poll_tracked_frame(&mut self) -> Option<(Instant, Frame, Option<PacketId>)> {
        let (at, frame) = self.poll_radio()?;
        let (frame, id) = frame.into_released();
        Some((at, frame, id))
    }

    /// Returns the layer-3 routing table.
    #[deprecated(note = "use `routing_table`")]
    pub fn routes(&mut self) -> Vec<v1::Route> {
        self.routing_table().iter().map(|route| route.to_released()).collect()
    }

    /// Returns the node's neighbours and routes at layers 2 and 3, and its layer-3 route to
    /// `destination`.
    #[deprecated(note = "use `inspect`")]
    pub fn insight(&mut self, destination: Option<Ipv4Addr>) -> v1::Insight {
        self.inspect(destination).to_released()
    }

    /// Returns the statistics and captured packets that the node has collected.
    #[deprecated(note = "use `stats_mut`")]
    pub fn stats(&mut self) -> &mut StatsCollector {
        self.stats_mut().as_released()
    }

    /// The former name of [`Node::stats`].
    #[deprecated(note = "use `stats_mut`")]
    pub fn ledger(&mut self) -> &mut StatsCollector {
        self.stats()
    }

    /// The former name of [`Node::held_packets`].
    #[deprecated(note = "renamed to `held_packets`")]
    pub fn held(&self) -> Vec<(FlowId, u64)> {
        self.held_packets()
    }

    /// The former name of [`Node::handle_kernel`].
    #[deprecated(note = "renamed to `handle_kernel`")]
    pub fn handle_host(&mut self, at: Instant, device: usize, bytes: Bytes) {
        self.handle_kernel(at, device, bytes);
    }

    /// The former name of [`Node::poll_kernel`].
    #[deprecated(note = "renamed to `poll_kernel`")]
    pub fn poll_host(&mut self) -> Option<ToKernel> {
        self.poll_kernel()
    }
}

#[cfg(test)]
mod tests {
    use hoplab_proto::{Class, NetworkId, NodeId, Protocol, Seed, Station};
    use hoplab_routing::RoutingSettings;

    use super::*;
    use crate::ip::Datagram;
    use crate::{InterfaceSettings, NodeSettings};

    #[test]
    fn a_forwarded_frame_keeps_its_id_through_the_released_methods() {
        let interfaces = vec![InterfaceSettings::first_of(3)];
        let routing = RoutingSettings::preset("none").unwrap();
        let settings = NodeSettings::new(NodeId(0), "a".into(), Seed(1), interfaces, routing);
        let mut node = Node::from_settings(Instant::ZERO, settings);
        let datagram = Datagram {
            source: Ipv4Addr::new(10, 1, 0, 2),
            destination: Ipv4Addr::new(10, 1, 0, 3),
            ttl: 9,
            port: 7,
            payload: b"x",
        };
        let frame = Frame {
            network: NetworkId(0),
            from: Station(1),
            to: Some(Station(0)),
            protocol: Protocol::Ip,
            class: Class::Application,
            payload: datagram.encode(),
        };
        let id = Some(PacketId::new(NodeId(1), 5));
        node.handle_tracked_notice(Instant::ZERO, Notice::Frame(frame), id);

        let (_, forwarded, forwarded_id) = node.poll_tracked_frame().unwrap();
        assert_eq!(forwarded.to, Some(Station(2)));
        assert_eq!(forwarded_id, id);
    }
}
