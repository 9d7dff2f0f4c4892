//! The state that all layers of a node share: its clock, its output queues and its statistics.

use std::collections::VecDeque;
use std::net::Ipv4Addr;

use bytes::Bytes;
use hoplab_proto::stats::StatsCollector;
use hoplab_proto::v1::Cause;
use hoplab_proto::{Class, Frame, Instant, NetworkId};

use crate::ip::Packet;
use crate::logging::{self, DroppedPacket};
use crate::traffic::Sink;

/// A packet that a node passes to the kernel of its network namespace.
#[derive(Debug, PartialEq)]
pub enum ToKernel {
    /// Bytes to write to the device with this index. They are an IP packet for the TUN device,
    /// which is device 0, or under `protocol: external` an Ethernet frame for one radio's TAP
    /// device.
    Device(usize, Bytes),
    /// The destination and UDP payload of a built-in flow's packet, under `protocol: external`. The
    /// driver sends it from an ordinary socket, so that the kernel routes it.
    Datagram(Ipv4Addr, Bytes),
}

/// The clock, output queues and statistics of a node, which the node lends to its layers with each
/// input. Unlike the layers, the context survives when the node is switched off.
pub struct NodeContext {
    /// The node's current model time.
    pub now: Instant,
    /// The model time at which the frame being handled arrived. It is earlier than `now` if a busy
    /// host delivered the frame late.
    pub arrival_time: Instant,
    /// The frames waiting for the radios, each with the model time at which it was sent.
    pub frames: VecDeque<(Instant, Frame)>,
    /// The packets waiting for the kernel, or `None` if the node has no network namespace.
    pub to_kernel: Option<VecDeque<ToKernel>>,
    pub stats: StatsCollector,
    pub is_capturing: bool,
    pub sink: Sink,
}

impl NodeContext {
    pub fn new(now: Instant, sink: Sink) -> Self {
        Self {
            now,
            arrival_time: now,
            frames: VecDeque::new(),
            to_kernel: None,
            stats: StatsCollector::default(),
            is_capturing: false,
            sink,
        }
    }

    /// Counts and logs a dropped packet, under `cause`, and under `network` if it was dropped on one.
    pub fn drop_packet(
        &mut self,
        network: Option<NetworkId>,
        class: Class,
        cause: Cause,
        packet: DroppedPacket,
    ) {
        self.drop_packet_at(self.now, network, class, cause, packet);
    }

    /// Counts and logs a packet as dropped at model time `time`. Every drop in a node ends up here.
    pub fn drop_packet_at(
        &mut self,
        time: Instant,
        network: Option<NetworkId>,
        class: Class,
        cause: Cause,
        packet: DroppedPacket,
    ) {
        self.stats.record_drop(time, network, class, cause);
        logging::packet_dropped(time, class, cause, packet);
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
        if let Some(queue) = &mut self.to_kernel {
            queue.push_back(item);
        }
    }
}
