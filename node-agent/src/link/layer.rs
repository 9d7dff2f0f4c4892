//! The interface between the IP layer and a link layer.

use bytes::Bytes;
use hoplab_proto::{Envelope, Instant, Protocol, RadioFrame, Station};

use hoplab_routing::{LinkReport, Router};

use super::context::LinkContext;

/// An IP packet that a link layer delivers to layer 3.
pub struct ReceivedPacket {
    /// The station that put the packet on this network. In a mesh this is the packet's origin, and
    /// not the last relay.
    pub from: Station,
    /// The station that the packet was addressed to, which is this node's, or `None` for a
    /// broadcast.
    pub to: Option<Station>,
    pub packet: Bytes,
}

/// Carries IP packets between the stations of one network. The default methods are those of a link
/// layer with no header, timers or router.
pub trait LinkLayer {
    /// Sends an IP packet to a station, or to all stations if `to` is `None`.
    fn send(
        &mut self,
        link: &mut LinkContext,
        to: Option<Station>,
        envelope: Envelope,
        packet: Bytes,
    ) {
        link.transmit(to, Protocol::Ip, envelope, packet);
    }

    /// Handles a frame from the radio, and returns the IP packet in it if that is for this node's
    /// layer 3.
    fn handle_frame(&mut self, link: &mut LinkContext, frame: RadioFrame)
    -> Option<ReceivedPacket>;

    /// Handles the radio's report on a link. Returns whether the layer-3 router should get the
    /// report too.
    fn handle_feedback(&mut self, _link: &mut LinkContext, _report: LinkReport) -> bool {
        true
    }

    /// Runs the timers that are due.
    fn handle_timeout(&mut self, _link: &mut LinkContext) {}

    /// Returns the model time at which the next timer is due.
    fn poll_timeout(&self) -> Instant {
        Instant::NEVER
    }

    /// Returns the link layer's own router for inspection, if it has one.
    fn router(&mut self) -> Option<&mut dyn Router> {
        None
    }

    /// Returns the stations that the link layer reaches, in ascending order, if they may have
    /// changed since the last call.
    fn poll_peers(&mut self, _link: &LinkContext) -> Option<Vec<Station>> {
        None
    }
}
