//! All that leaves a node: frames for its radios, packets for its applications, and counts.

use std::collections::VecDeque;
use std::net::Ipv4Addr;

use bytes::Bytes;
use hoplab_proto::ledger::Ledger;
use hoplab_proto::v1::Cause;
use hoplab_proto::{Class, Frame, Instant, NetworkId};

use crate::ip::Packet;
use crate::traffic::Sink;

/// Something for the kernel of the node's namespace.
#[derive(Debug, PartialEq)]
pub enum ToKernel {
    /// An IP packet for the TUN device, or an Ethernet frame for the TAP of one radio.
    Device(usize, Bytes),
    /// A built-in flow's payload, to be sent from a socket so that the kernel routes it.
    Datagram(Ipv4Addr, Bytes),
}

/// It outlasts the node's being switched off.
pub struct Outlet {
    /// The node's clock.
    pub now: Instant,
    /// When the model says the frame in hand arrived. A late host may have put `now` after that.
    pub arrived: Instant,
    pub frames: VecDeque<(Instant, Frame)>,
    /// Absent if the node has no kernel of its own.
    pub host: Option<VecDeque<ToKernel>>,
    pub ledger: Ledger,
    pub is_capturing: bool,
    pub sink: Sink,
}

impl Outlet {
    pub fn new(now: Instant, sink: Sink) -> Self {
        Self {
            now,
            arrived: now,
            frames: VecDeque::new(),
            host: None,
            ledger: Ledger::default(),
            is_capturing: false,
            sink,
        }
    }

    pub fn lose(&mut self, network: Option<NetworkId>, class: Class, cause: Cause) {
        self.ledger.dropped(self.now, network, class, cause);
    }

    /// Takes a packet that is addressed to the node, and says whether it was a built-in flow's.
    /// `unicast` is its class, if it was for this node alone.
    pub fn count_arrival(&mut self, packet: &Packet, unicast: Option<Class>) -> bool {
        self.sink.handle_packet(self.now, self.arrived, unicast, packet, &mut self.ledger)
    }

    pub fn hand_to_host(&mut self, item: ToKernel) {
        self.host.iter_mut().zip([item]).for_each(|(queue, item)| queue.push_back(item));
    }
}
