//! Counts the times that an `external` node's kernel has given up looking for a neighbour.
//!
//! A kernel holds packets back while it asks for their next hop's link address, by ARP or neighbour
//! discovery. If nobody answers, it drops them, and no counter of the node says how many they were.

use std::collections::BTreeSet;
use std::io;
use std::net::IpAddr;

use rtnetlink::constants::RTMGRP_NEIGH;
use rtnetlink::packet_route::RouteNetlinkMessage;
use rtnetlink::packet_route::neighbour::{
    NeighbourAddress, NeighbourAttribute, NeighbourMessage, NeighbourState,
};

use super::netlink_dump::DumpSocket;

/// Follows the changes in the neighbour table of one network namespace.
pub struct UnresolvedNeighbors {
    changes: DumpSocket,
    /// The neighbours whose link address the kernel has had, as of their latest change.
    known: BTreeSet<IpAddr>,
}

fn address(message: &NeighbourMessage) -> Option<IpAddr> {
    message.attributes.iter().find_map(|attribute| match *attribute {
        NeighbourAttribute::Destination(NeighbourAddress::Inet(address)) => Some(address.into()),
        // Routing daemons talk to link-local addresses, and their packets are no application's.
        NeighbourAttribute::Destination(NeighbourAddress::Inet6(address)) => {
            (!address.is_unicast_link_local()).then_some(address.into())
        }
        _ => None,
    })
}

impl UnresolvedNeighbors {
    /// Starts to follow the table of this thread's network namespace.
    pub fn open() -> io::Result<Self> {
        Ok(Self { changes: DumpSocket::subscribed_to(RTMGRP_NEIGH)?, known: BTreeSet::new() })
    }

    /// Returns how many searches have failed since the last call. Each has lost at least one
    /// packet.
    pub fn take_failures(&mut self) -> u64 {
        let mut failures = 0;
        for change in self.changes.take_notifications() {
            let RouteNetlinkMessage::NewNeighbour(message) = change else { continue };
            let Some(address) = address(&message) else { continue };
            match message.header.state {
                // While the kernel checks a neighbour that it knows, it holds no packet back. Such
                // an entry also passes through this state when it is deleted.
                NeighbourState::Failed => failures += u64::from(!self.known.remove(&address)),
                NeighbourState::Incomplete | NeighbourState::None => {}
                _ => _ = self.known.insert(address),
            }
        }
        failures
    }
}
