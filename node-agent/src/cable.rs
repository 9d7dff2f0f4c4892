//! The device of a host that smoltcp runs inside an agent: two queues, without I/O.

use std::collections::VecDeque;

use bytes::Bytes;
use smoltcp::phy::{self, DeviceCapabilities, Medium};

/// The frames or packets between a node's kernel and a host inside its agent.
pub struct Cable {
    /// What the host has yet to read.
    pub incoming: VecDeque<Bytes>,
    /// What the host has sent.
    pub outgoing: VecDeque<Bytes>,
    medium: Medium,
    /// The size of the largest IP packet.
    pub mtu: usize,
}

impl Cable {
    pub fn new(medium: Medium, mtu: usize) -> Self {
        Self { incoming: VecDeque::new(), outgoing: VecDeque::new(), medium, mtu }
    }
}

pub struct Received(Bytes);
pub struct Sending<'a>(&'a mut VecDeque<Bytes>);

impl phy::RxToken for Received {
    fn consume<R, F: FnOnce(&[u8]) -> R>(self, read: F) -> R {
        read(&self.0)
    }
}

impl phy::TxToken for Sending<'_> {
    fn consume<R, F: FnOnce(&mut [u8]) -> R>(self, length: usize, write: F) -> R {
        let mut frame = vec![0; length];
        let result = write(&mut frame);
        self.0.push_back(frame.into());
        result
    }
}

impl phy::Device for Cable {
    type RxToken<'a> = Received;
    type TxToken<'a> = Sending<'a>;

    fn receive(&mut self, _: smoltcp::time::Instant) -> Option<(Received, Sending<'_>)> {
        Some((Received(self.incoming.pop_front()?), Sending(&mut self.outgoing)))
    }

    fn transmit(&mut self, _: smoltcp::time::Instant) -> Option<Sending<'_>> {
        Some(Sending(&mut self.outgoing))
    }

    fn capabilities(&self) -> DeviceCapabilities {
        let mut capabilities = DeviceCapabilities::default();
        capabilities.medium = self.medium;
        let is_ethernet = self.medium == Medium::Ethernet;
        let header_bytes = if is_ethernet { etherparse::Ethernet2Header::LEN } else { 0 };
        capabilities.max_transmission_unit = self.mtu + header_bytes;
        capabilities
    }
}
