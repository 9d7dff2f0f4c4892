//! Hands a node's packets to its kernel, and finds out which of them no program could read.
//!
//! The kernel has delivered or dropped a packet by the time the write to its device returns. So the
//! rise in its counters over some writes says how many of those packets it has delivered.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::net::IpAddr;

use hoplab_proto::{Duration, Instant, PacketId};

use super::kernel::KernelDevices;
use super::kernel_counters::{InputCounts, KernelCounters};
use crate::context::ToKernel;
use crate::node::Node;
use crate::tracking::{RecentMap, Service, SocketKind};

/// How long a service that has taken its packets is trusted to take more, unless each of its
/// packets matters. Reading the counters takes longer than all else that the agent does for a
/// packet.
const TRUST_TIME: Duration = Duration::from_secs(1);

/// Packets for one service that are written one after another, and share the readings of the
/// counters.
struct Batch {
    service: Service,
    before: InputCounts,
    ids: Vec<PacketId>,
}

/// The writer of a node's packets to its kernel.
#[derive(Default)]
pub struct Handover {
    trusted_until: RecentMap<Service, Instant>,
}

impl Handover {
    /// Writes all the packets that wait for the node's kernel, which has joined these `groups`.
    pub fn write_all(
        &mut self,
        node: &mut Node,
        kernel: &KernelDevices,
        counters: &mut KernelCounters,
        groups: &BTreeSet<IpAddr>,
    ) {
        let mut batch: Option<Batch> = None;
        while let Some((item, arrival)) = node.poll_kernel_with_arrival() {
            let service = arrival.map(|arrival| arrival.service);
            if let Some(ended) = batch.take_if(|batch| Some(batch.service) != service) {
                self.check(ended, node, counters);
            }
            if let (None, Some(service)) = (&batch, service)
                && self.needs_check(service, node.now(), groups)
                && let Some(before) = counters.input(service)
            {
                batch = Some(Batch { service, before, ids: Vec::new() });
            }

            let is_own_send = matches!(item, ToKernel::Datagram(..));
            let Err(error) = kernel.write(item) else {
                if let (Some(batch), Some(arrival)) = (&mut batch, arrival) {
                    batch.ids.push(arrival.id);
                }
                continue;
            };
            // That is the emulated node's own behaviour, for example when a device is down.
            tracing::debug!(%error, "the node's kernel refused a packet");
            if let Some(arrival) = arrival {
                node.stats_mut().record_unread(arrival.id);
            }
            if is_own_send && error.kind() == ErrorKind::NetworkUnreachable {
                counters.excuse_own_send();
            }
        }
        if let Some(ended) = batch {
            self.check(ended, node, counters);
        }
    }

    fn needs_check(&mut self, service: Service, now: Instant, groups: &BTreeSet<IpAddr>) -> bool {
        // Multicasts reach every node, but count only at those that have joined.
        let is_foreign =
            service.destination.is_multicast() && !groups.contains(&service.destination);
        !is_foreign && self.trusted_until.get_mut(&service).is_none_or(|until| *until <= now)
    }

    /// Reports the packets of a batch that the kernel has not delivered to a socket.
    fn check(&mut self, batch: Batch, node: &mut Node, counters: &KernelCounters) {
        let Batch { service, before, ids } = batch;
        let Some(mut after) = counters.input(service) else { return };
        // Programs on the node may send to each other meanwhile. Each such packet is counted as
        // passed up, whether or not it is also refused, so it can never make one of ours look
        // unread.
        let unread = |after: InputCounts| {
            let passed_up = after.passed_up.saturating_sub(before.passed_up);
            let refused = after.refused.saturating_sub(before.refused);
            (ids.len() as u64 + refused).saturating_sub(passed_up).min(ids.len() as u64) as usize
        };
        if unread(after) > 0
            && let Some(later) = counters.input(service)
        {
            // The kernel counts a refusal first, so the reading may have had only that half of one.
            after.passed_up = later.passed_up;
        }
        let unread = unread(after);
        // If only some were refused, the socket's buffer has filled up before the last ones.
        for &id in ids.iter().rev().take(unread) {
            node.stats_mut().record_unread(id);
        }
        // A flood counts as received in any case, and TCP sends again what the kernel has dropped.
        let is_sampled = service.is_flood || service.socket == SocketKind::Other;
        if unread == 0 && is_sampled {
            self.trusted_until.insert(service, node.now() + TRUST_TIME);
        }
    }
}
