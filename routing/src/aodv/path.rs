//! The link to a neighbour, and a path that starts with such a link.

use std::net::Ipv4Addr;

use crate::router::Route;

/// A link from this node to a neighbour.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Link {
    /// The index of the local interface.
    pub interface: usize,
    /// The neighbour's address on that interface's network.
    pub neighbor: Ipv4Addr,
}

/// One path to a destination: its first link, and its metrics.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Path {
    pub link: Link,
    pub hops: u8,
    /// The airtime of the whole path in microseconds. Only dual-path uses it.
    pub cost: u32,
    /// How often the channel changes from one link of the path to the next. Only dual-path uses it.
    pub channel_changes: u8,
}

impl Path {
    pub fn new(link: Link, hops: u8) -> Self {
        Self { link, hops, cost: 0, channel_changes: 0 }
    }

    pub fn route(&self) -> Route {
        let Link { interface, neighbor } = self.link;
        Route { interface, next_hop: neighbor, hops: self.hops.into() }
    }
}
