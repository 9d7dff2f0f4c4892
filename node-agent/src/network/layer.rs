//! The seam between a node and whatever routes its packets: our own stack, or its kernel.

use bytes::Bytes;
use hoplab_proto::{Fix, FlowId, Frame, Instant, LinkFeedback};
use hoplab_routing::Router;

use crate::outlet::Outlet;
use crate::traffic::Emission;

pub trait NetworkLayer {
    /// Sends a packet of a built-in flow.
    fn send(&mut self, outlet: &mut Outlet, emission: Emission);

    /// Takes what the kernel has written to one of the node's devices.
    fn handle_kernel(&mut self, outlet: &mut Outlet, device: usize, bytes: Bytes);

    /// Takes a frame from the radio of one interface.
    fn handle_frame(&mut self, outlet: &mut Outlet, interface: usize, frame: Frame);

    /// Takes the word of the radio of one interface on a link.
    fn handle_feedback(&mut self, outlet: &mut Outlet, interface: usize, feedback: LinkFeedback);

    fn handle_fix(&mut self, _outlet: &mut Outlet, _fix: Fix) {}

    fn handle_timeout(&mut self, outlet: &mut Outlet);

    fn poll_timeout(&self) -> Instant;

    /// Layer 3's router, or that of one interface's link layer, for people to look at.
    fn router(&mut self, interface: Option<usize>) -> Option<&mut dyn Router>;

    /// The packets of unicast flows that it holds, by flow.
    fn held_packets(&self) -> Vec<(FlowId, u64)>;

    /// Counts the packets that it still holds as lost, since it is about to go.
    fn abandon(&mut self, _outlet: &mut Outlet, _cause: hoplab_proto::v1::Cause) {}
}
