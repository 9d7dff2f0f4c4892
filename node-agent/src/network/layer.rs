//! The interface between a node and whatever routes its packets, which is either hoplab's own IP
//! stack or the node's kernel.

use bytes::Bytes;
use hoplab_proto::{Fix, FlowId, Instant, LinkFeedback, RadioFrame};
use hoplab_routing::Router;

use crate::context::NodeContext;
use crate::traffic::GeneratedPacket;

/// The layer-3 half of a node that is switched on. Methods take the time from the `NodeContext`,
/// and put their output in it.
pub trait NetworkLayer {
    /// Sends a packet of a built-in flow.
    fn send(&mut self, context: &mut NodeContext, generated: GeneratedPacket);

    /// Handles a packet or Ethernet frame that the kernel has sent on the TUN or TAP device with
    /// index `device`.
    fn handle_kernel(&mut self, context: &mut NodeContext, device: usize, bytes: Bytes);

    /// Handles a frame that the radio of `interface` has received.
    fn handle_frame(&mut self, context: &mut NodeContext, interface: usize, frame: RadioFrame);

    /// Handles a report from the radio of `interface` on the quality of a link.
    fn handle_feedback(
        &mut self,
        context: &mut NodeContext,
        interface: usize,
        feedback: LinkFeedback,
    );

    /// Handles an update of the node's position and velocity.
    fn handle_fix(&mut self, _context: &mut NodeContext, _fix: Fix) {}

    /// Runs the timers that are due.
    fn handle_timeout(&mut self, context: &mut NodeContext);

    /// Returns the model time at which the next timer is due.
    fn poll_timeout(&self) -> Instant;

    /// Returns the interface with this index, for inspection.
    #[cfg_attr(
        not(feature = "service"),
        expect(dead_code, reason = "only the agent reads neighbour lists")
    )]
    fn interface(&mut self, index: usize) -> &mut super::interface::Interface;

    /// Returns a router for inspection: the one in the link layer of `interface`, or the layer-3
    /// router if `interface` is `None`.
    fn router(&mut self, interface: Option<usize>) -> Option<&mut dyn Router>;

    /// Returns how many packets of each unicast flow the layer holds. A flow may be listed more
    /// than once.
    fn held_packets(&self) -> Vec<(FlowId, u64)>;

    /// Counts the packets that the layer still holds as dropped. The node calls this when it is
    /// switched off and when the run ends.
    fn drop_held_packets(
        &mut self,
        _context: &mut NodeContext,
        _cause: hoplab_proto::contract::v1::Cause,
    ) {
    }
}
