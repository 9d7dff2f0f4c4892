//! The state that all layers of a node share: its clock, its output queues and its statistics.

use std::collections::VecDeque;
use std::net::Ipv4Addr;

use bytes::Bytes;
use hoplab_formats::ip::Headers;
use hoplab_proto::contract::v1::Cause;
use hoplab_proto::internal::stats::{PacketDrop, StatsCollector};
use hoplab_proto::{Class, Envelope, Instant, NetworkId, NodeId, RadioFrame};
use ipnet::Ipv4Net;

use crate::ip::Packet;
use crate::logging::{self, DroppedPacket};
use crate::tracking::{Arrival, Service, Tracker};
use crate::traffic::Sink;

/// A packet that a node passes to the kernel of its network namespace.
#[derive(Debug, PartialEq)]
pub enum ToKernel {
    /// Bytes to write to the device with this index. They are an IP packet for the TUN device,
    /// which is device 0, or under `protocol: external` an Ethernet frame for one radio's TAP
    /// device. For a [plug](crate::InterfaceSettings::plug) they are an Ethernet frame too.
    Device(usize, Bytes),
    /// The destination and UDP payload of a built-in flow's packet, under `protocol: external`. The
    /// driver sends it from an ordinary socket, so that the kernel routes it.
    Datagram(Ipv4Addr, Bytes),
}

/// The clock, output queues and statistics of a node, which the node lends to its layers with each
/// input. Unlike the layers, the context survives when the node is switched off.
pub struct NodeContext {
    id: NodeId,
    /// The node's current model time.
    pub now: Instant,
    /// The model time at which the frame being handled arrived. It is earlier than `now` if a busy
    /// host delivered the frame late.
    pub arrival_time: Instant,
    /// The frames waiting for the radios, each with the model time at which it was sent.
    pub frames: VecDeque<(Instant, RadioFrame)>,
    /// The packets waiting for the kernel, each with the arrival that it completes. `None` if the
    /// node has no network namespace.
    pub to_kernel: Option<VecDeque<(ToKernel, Option<Arrival>)>>,
    pub stats: StatsCollector,
    pub is_capturing: bool,
    pub sink: Sink,
    pub tracker: Tracker,
}

impl NodeContext {
    pub fn new(id: NodeId, addresses: &[Ipv4Net], sink: Sink) -> Self {
        Self {
            id,
            now: Instant::ZERO,
            arrival_time: Instant::ZERO,
            tracker: Tracker::new(id, addresses),
            frames: VecDeque::new(),
            to_kernel: None,
            stats: StatsCollector::for_node(id),
            is_capturing: false,
            sink,
        }
    }

    /// Counts and logs a dropped packet, under `cause`, and under `network` if it was dropped on
    /// one.
    pub fn drop_packet(
        &mut self,
        network: Option<NetworkId>,
        envelope: Envelope,
        cause: Cause,
        packet: DroppedPacket,
    ) {
        self.drop_packet_at(self.now, network, envelope, cause, packet);
    }

    /// Counts and logs a packet as dropped at model time `time`. Every drop in a node ends up here.
    pub fn drop_packet_at(
        &mut self,
        time: Instant,
        network: Option<NetworkId>,
        envelope: Envelope,
        cause: Cause,
        packet: DroppedPacket,
    ) {
        let flow_sent_at = envelope.class.flow().and_then(|_| packet.flow_sent_at());
        let dropped = PacketDrop { node: self.id, network, envelope, flow_sent_at, cause };
        self.stats.record_dropped_packet(time, dropped);
        logging::packet_dropped(time, envelope.class, cause, packet);
    }

    /// Reports a packet that an application has sent, and returns its envelope.
    pub fn track_application_packet(&mut self, packet: &[u8]) -> Envelope {
        match Headers::parse(packet) {
            Some(headers) => self.tracker.handle_outgoing(self.now, &headers, &mut self.stats),
            None => Class::Application.into(),
        }
    }

    /// Reports that the packet in the frame being handled has reached this node, if it is tracked
    /// and is now whole.
    pub fn track_arrival(&mut self, envelope: Envelope, packet: &[u8]) -> Option<Arrival> {
        let id = envelope.id?;
        let headers = Headers::parse(packet)?;
        if !self.tracker.handle_incoming(id, &headers) {
            return None;
        }
        self.stats.record_arrival(self.now, id, self.arrival_time);
        let is_flood = self.tracker.is_flood(headers.destination);
        Some(Arrival { id, service: Service::of(&headers, is_flood) })
    }

    /// Offers a packet that is addressed to this node to the traffic sink. Returns whether it
    /// belongs to a built-in flow, and so is not for the kernel.
    ///
    /// `unicast` is the packet's class if it was addressed to this node alone, and otherwise
    /// `None`.
    pub fn deliver_to_sink(&mut self, packet: &Packet, unicast: Option<Class>) -> bool {
        self.sink.handle_packet(self.now, self.arrival_time, unicast, packet, &mut self.stats)
    }

    /// Queues a packet for the kernel, or discards it if the node has no network namespace.
    pub fn send_to_kernel(&mut self, item: ToKernel) {
        self.deliver_to_kernel(item, None);
    }

    /// Queues a packet for the kernel, with the arrival that has been reported for it, if any.
    pub fn deliver_to_kernel(&mut self, item: ToKernel, arrival: Option<Arrival>) {
        if let Some(queue) = &mut self.to_kernel {
            queue.push_back((item, arrival));
        }
    }
}
