//! The seam between IP and a link layer.

use bytes::Bytes;
use hoplab_proto::{Class, Frame, Instant, Protocol, Station};

use hoplab_routing::{LinkReport, Router};

use super::port::Port;

/// An IP packet for layer 3, and the member that put it on the network.
pub struct Arrival {
    pub from: Station,
    /// This node, or `None` if it was for all.
    pub to: Option<Station>,
    pub packet: Bytes,
}

pub trait LinkLayer {
    /// Sends an IP packet to a member, or to all.
    fn send(&mut self, port: &mut Port, to: Option<Station>, class: Class, packet: Bytes) {
        port.transmit(to, Protocol::Ip, class, packet);
    }

    /// Takes a frame from the radio.
    fn handle_frame(&mut self, port: &mut Port, frame: Frame) -> Option<Arrival>;

    /// Takes the radio's word on a link, and says whether it is for layer 3 to hear.
    fn handle_feedback(&mut self, _port: &mut Port, _report: LinkReport) -> bool {
        true
    }

    fn handle_timeout(&mut self, _port: &mut Port) {}

    fn poll_timeout(&self) -> Instant {
        Instant::NEVER
    }

    /// Its own router, if it has one, for people to look at.
    fn router(&mut self) -> Option<&mut dyn Router> {
        None
    }

    /// The members that it can reach, in order, if that may have changed since the last call.
    fn poll_peers(&mut self, _port: &Port) -> Option<Vec<Station>> {
        None
    }
}
