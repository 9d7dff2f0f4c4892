//! Local repair (RFC 3561, section 6.12). When the link to a relay's next hop breaks, the relay
//! holds the data packets and sends one RREQ with a small TTL. It sends a RERR only if that fails.

use std::net::Ipv4Addr;

use hoplab_proto::Instant;
use tracing::debug;

use super::repair_table::Repair;
use super::state::State;

/// LOCAL_ADD_TTL: how many hops longer than the broken route the repaired route may be.
const LOCAL_ADD_TTL: u8 = 2;

impl State {
    /// Flags the routes in `lost` that can be repaired, and removes them from `lost`. Those are the
    /// routes of at most MAX_REPAIR_TTL hops that are carrying other nodes' data.
    ///
    /// Returns the destination and the source of the packet that was relayed last. That route
    /// should be repaired at once, and the others when a packet needs them.
    pub fn flag_repairable(&mut self, lost: &mut Vec<Ipv4Addr>) -> Option<(Ipv4Addr, Ipv4Addr)> {
        let mut latest = None;
        lost.retain(|&destination| {
            let entry = self.table.entry(self.now, destination);
            let Some((at, source)) = entry.last_relayed else { return true };
            let until = at + self.settings.active_route_timeout;
            if until <= self.now || entry.last_hops > Some(self.settings.max_repair_ttl()) {
                return true;
            }
            entry.repairable_until = until;
            latest = latest.max(Some((at, destination, source)));
            false
        });
        latest.map(|(_, destination, source)| (destination, source))
    }

    /// Whether the broken route to `destination` is being repaired, or will be if a packet needs
    /// it.
    pub fn is_repairable(&mut self, destination: Ipv4Addr) -> bool {
        self.repairs.contains(destination)
            || self.now < self.table.entry(self.now, destination).repairable_until
    }

    /// Starts to repair the route to `destination`, for a packet from `source`. Returns the TTL of
    /// the RREQ to send, or `None` if RREQ_RATELIMIT allows no RREQ.
    pub fn start_repair(&mut self, destination: Ipv4Addr, source: Ipv4Addr) -> Option<u8> {
        let now = self.now;
        let entry = self.table.entry(now, destination);
        entry.repairable_until = Instant::ZERO;
        let old_hops = entry.last_hops.unwrap_or(1);
        if !self.discoveries.try_extra_request(now, &self.settings) {
            debug!(time = %now, %destination, reason = "RREQ rate limit", "local repair failed");
            return None;
        }
        let reverse = self.table.entry(now, source);
        let source_hops = reverse.master().map(|path| path.hops).or(reverse.last_hops).unwrap_or(0);
        let ttl = old_hops.max(source_hops.div_ceil(2)).saturating_add(LOCAL_ADD_TTL);
        debug!(time = %now, %destination, ttl, "local repair started");
        let due = now + self.settings.ring_traversal_time(ttl);
        self.repairs.0.insert(destination, Repair { due, old_hops });
        Some(ttl)
    }

    /// Ends the repairs that have found a route or have run out of time. The precursors get a RERR
    /// if there is no route, and a RERR with the N flag if the route has become longer.
    pub fn finish_repairs(&mut self) {
        let now = self.now;
        let finished = Vec::from_iter(self.repairs.0.extract_if(.., |&destination, repair| {
            repair.due <= now || self.table.valid(now, destination).is_some()
        }));
        for (destination, Repair { old_hops, .. }) in finished {
            if let Some(path) = self.table.entry(now, destination).master() {
                debug!(time = %now, %destination, hops = path.hops, "local repair succeeded");
                if path.hops > old_hops {
                    self.send_no_delete_error(&[destination]);
                }
                self.discoveries.finished.push_back((destination, true));
            } else {
                debug!(time = %now, %destination, reason = "no RREP", "local repair failed");
                self.send_error(&[destination], None);
                // If this node's own packets wait for the destination too, their discovery decides
                // what becomes of all the held packets.
                if !self.discoveries.contains(destination) {
                    self.discoveries.finished.push_back((destination, false));
                }
            }
        }
    }
}
