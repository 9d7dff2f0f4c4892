//! Hands a node's packets to its kernel, and finds out which of them no program could read.
//!
//! The kernel has delivered or refused a packet by the time the write to its device returns. So the
//! rise in its count of refusals over some writes says how many of those packets it has refused.

use std::io::ErrorKind;

use hoplab_proto::PacketId;

use super::kernel::KernelDevices;
use super::kernel_counters::KernelCounters;
use crate::context::{Service, ToKernel};
use crate::node::Node;

/// Packets for one service that have been written one after another. They share two readings of the
/// counters, which take longer than a write.
struct Batch {
    service: Service,
    refusals_before: u64,
    ids: Vec<PacketId>,
}

impl Batch {
    fn begin(service: Service, counters: &KernelCounters) -> Self {
        Self { service, refusals_before: counters.refusals(service), ids: Vec::new() }
    }

    fn end(self, node: &mut Node, counters: &KernelCounters) {
        let refused = counters.refusals(self.service).saturating_sub(self.refusals_before);
        // If only some were refused, the socket's buffer has filled up before the last ones.
        for &id in self.ids.iter().rev().take(refused as usize) {
            node.stats_mut().record_unread(id);
        }
    }
}

/// Writes all the packets that wait for the node's kernel.
pub fn hand_over(node: &mut Node, kernel: &KernelDevices, counters: &mut KernelCounters) {
    let mut batch = Batch::begin(Service::Other, counters);
    while let Some((item, arrival)) = node.poll_kernel_with_arrival() {
        let service = arrival.map_or(Service::Other, |arrival| arrival.service);
        if service != batch.service {
            batch.end(node, counters);
            batch = Batch::begin(service, counters);
        }
        let is_own_send = matches!(item, ToKernel::Datagram(..));
        match (kernel.write(item), arrival) {
            (Ok(()), Some(arrival)) if service != Service::Other => batch.ids.push(arrival.id),
            (Ok(()), _) => {}
            // That is the emulated node's own behaviour, for example when a device is down.
            (Err(error), _) => {
                tracing::debug!(%error, "the node's kernel refused a packet");
                if let Some(arrival) = arrival {
                    node.stats_mut().record_unread(arrival.id);
                }
                if is_own_send && error.kind() == ErrorKind::NetworkUnreachable {
                    counters.excuse_own_send();
                }
            }
        }
    }
    batch.end(node, counters);
}
