//! A node's network layer: its interfaces, its router and the packets that they hold.
//!
//! The node discards all of this state when it is switched off, and builds it anew when it is
//! switched on.

mod bridge;
mod icmp;
mod icmp_limit;
mod interface;
mod layer;
mod multicast;
mod pending;
mod plug;
mod salvage;
mod stack;

use hoplab_proto::Instant;
use hoplab_routing::RouterContext;

use crate::settings::NodeSettings;
use interface::Interface;
pub use layer::NetworkLayer;

/// Builds the network layer of a node that is switched on at `now`: hoplab's own IP stack, or a
/// bridge to the kernel under `protocol: external`.
pub fn build(now: Instant, settings: &NodeSettings) -> Box<dyn NetworkLayer> {
    // The time is part of the seed, so that a restarted node does not repeat its random draws.
    let seed = settings.seed.named("node").named(&settings.name).numbered(now.as_nanos());
    let interfaces = settings
        .interfaces
        .iter()
        .map(|each| Interface::new(now, each, seed.named("link").named(&each.name)))
        .collect();
    let router_context = RouterContext {
        interfaces: settings.addresses().collect(),
        radios: settings.interfaces.iter().map(|interface| interface.radio).collect(),
        aliases: settings.aliases.clone(),
        seed: seed.named("router"),
    };
    match settings.routing.build(now, router_context, &settings.static_routes) {
        Some(mut router) => {
            let mtus = settings.interfaces.iter().map(|interface| interface.mtu);
            router.set_mtu(mtus.chain(settings.smallest_mtu).fold(hoplab_proto::MTU, usize::min));
            Box::new(stack::IpStack::new(interfaces, router, settings))
        }
        None => Box::new(bridge::TapBridge::new(now, interfaces, settings.ipv6)),
    }
}
