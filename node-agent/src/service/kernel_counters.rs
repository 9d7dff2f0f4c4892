//! Reads the counters of a node's kernel, which know of packets that the agent cannot see: those
//! that never leave the kernel, and those that no program reads.

use hoplab_proto::contract::v1;

use super::kernel::is_own_device;
use super::proc_table::ProcTable;
use super::unresolved::UnresolvedNeighbors;
use crate::settings::NodeSettings;
use crate::tracking::{Service, SocketKind};

/// The counters of UDP datagrams that found no socket, or no room in it.
const UDP_REFUSALS: [&str; 4] = ["NoPorts", "IgnoredMulti", "RcvbufErrors", "MemErrors"];
/// The columns of `/proc/net/dev` with the packets that a device has sent and dropped.
const SENT_COLUMN: usize = 9;
const DROPPED_COLUMN: usize = 11;

/// How many packets a kernel has received so far, of one IP version.
#[derive(Clone, Copy)]
pub struct InputCounts {
    /// The packets that IP has passed up to a protocol or has forwarded, and so has not dropped.
    pub passed_up: u64,
    /// The packets for one kind of socket that were passed up, and found no socket or a full one.
    pub refused: u64,
}

/// The counters of one network namespace.
#[derive(Default)]
pub struct KernelCounters {
    devices: ProcTable,
    snmp: ProcTable,
    snmp6: ProcTable,
    netstat: ProcTable,
    /// Only the devices of an `external` node have neighbours.
    unresolved: Option<UnresolvedNeighbors>,
    /// Whether the node is meant to have IPv6 routes. If not, their lack loses nothing.
    routes_ipv6: bool,
    /// The sends without a route that have been reported, or that are not to be.
    known_without_route: u64,
    reported: v1::KernelCounters,
}

impl KernelCounters {
    /// Opens the counters of this thread's network namespace.
    pub fn open(settings: &NodeSettings) -> Self {
        let mut counters = Self {
            devices: ProcTable::open("dev"),
            snmp: ProcTable::open("snmp"),
            snmp6: ProcTable::open("snmp6"),
            netstat: ProcTable::open("netstat"),
            routes_ipv6: settings.ipv6,
            ..Self::default()
        };
        if settings.routing.is_external() {
            match UnresolvedNeighbors::open() {
                Ok(unresolved) => counters.unresolved = Some(unresolved),
                Err(error) => tracing::warn!("cannot follow the kernel's neighbours: {error}"),
            }
        }
        counters.known_without_route = counters.without_route();
        counters
    }

    /// Leaves out one send without a route, because the agent itself has made it.
    pub fn excuse_own_send(&mut self) {
        self.known_without_route += 1;
    }

    fn without_route(&self) -> u64 {
        let mut count = sum_of_columns(&self.snmp.read(), "Ip:", &["OutNoRoutes"]);
        if self.routes_ipv6 {
            count += sum_of_rows(&self.snmp6.read(), "Ip6", &["OutNoRoutes"]);
        }
        count
    }

    /// Returns the counters for the orchestrator, if they have changed since the last call.
    pub fn poll_change(&mut self) -> Option<v1::KernelCounters> {
        let mut counters = v1::KernelCounters::default();
        for line in self.devices.read().lines() {
            if let Some((name, columns)) = line.split_once(':')
                && is_own_device(name.trim())
            {
                let column = |index| columns.split_whitespace().nth(index).map_or(0, number);
                counters.device_packets += column(SENT_COLUMN);
                counters.device_drops += column(DROPPED_COLUMN);
            }
        }
        let has_changed = std::mem::replace(&mut self.reported, counters) != counters;
        let without_route = self.without_route();
        counters.new_without_route = without_route.saturating_sub(self.known_without_route);
        self.known_without_route = without_route;
        if let Some(unresolved) = &mut self.unresolved {
            counters.new_without_route += unresolved.take_failures();
        }
        (has_changed || counters.new_without_route > 0).then_some(counters)
    }

    /// Reads the counters that a packet for this service affects. Returns `None` if the kernel does
    /// not show them.
    pub fn input(&self, service: Service) -> Option<InputCounts> {
        let is_ipv6 = service.destination.is_ipv6();
        let table = if is_ipv6 { self.snmp6.read() } else { self.snmp.read() };
        if table.is_empty() {
            return None;
        }
        let passed_up = if is_ipv6 {
            sum_of_rows(&table, "Ip6", &["InDelivers", "OutForwDatagrams"])
        } else {
            sum_of_columns(&table, "Ip:", &["InDelivers", "ForwDatagrams"])
        };
        let refused = match service.socket {
            SocketKind::Udp if is_ipv6 => sum_of_rows(&table, "Udp6", &UDP_REFUSALS),
            SocketKind::Udp => sum_of_columns(&table, "Udp:", &UDP_REFUSALS),
            // A SYN to a closed port is answered with a reset (RFC 9293, section 3.10.7.1). One to
            // a server that accepts no more connections is dropped.
            SocketKind::TcpListener => {
                let snmp = if is_ipv6 { self.snmp.read() } else { table };
                sum_of_columns(&snmp, "Tcp:", &["OutRsts"])
                    + sum_of_columns(&self.netstat.read(), "TcpExt:", &["ListenDrops"])
            }
            SocketKind::Other => 0,
        };
        Some(InputCounts { passed_up, refused })
    }
}

fn number(text: &str) -> u64 {
    text.parse().unwrap_or(0)
}

/// Adds up counters of `/proc/net/snmp`, in which a protocol has a line of names and a line of
/// values.
fn sum_of_columns(table: &str, protocol: &str, wanted: &[&str]) -> u64 {
    let mut lines = table.lines().filter_map(|line| line.strip_prefix(protocol));
    let names = lines.next().unwrap_or_default().split_ascii_whitespace();
    let values = lines.next().unwrap_or_default().split_ascii_whitespace();
    names
        .zip(values)
        .filter(|(name, _)| wanted.contains(name))
        .map(|(_, value)| number(value))
        .sum()
}

/// Adds up counters of `/proc/net/snmp6`, which has a line for each.
fn sum_of_rows(table: &str, protocol: &str, wanted: &[&str]) -> u64 {
    let rows = table.lines().filter_map(|line| line.strip_prefix(protocol)?.split_once('\t'));
    rows.filter(|(name, _)| wanted.contains(&name.trim())).map(|(_, value)| number(value)).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counters_are_found_by_name_and_not_in_a_protocol_whose_name_begins_alike() {
        let snmp = "Udp: InDatagrams NoPorts RcvbufErrors\nUdp: 100 2 30\n\
                    UdpLite: InDatagrams NoPorts\nUdpLite: 400 5000\n";
        assert_eq!(sum_of_columns(snmp, "Udp:", &UDP_REFUSALS), 32);
        let snmp6 = "Udp6InDatagrams \t100\nUdp6NoPorts     \t2\nUdpLite6NoPorts \t5000\n";
        assert_eq!(sum_of_rows(snmp6, "Udp6", &UDP_REFUSALS), 2);
    }
}
