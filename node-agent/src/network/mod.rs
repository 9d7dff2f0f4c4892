//! A node's network layer: its interfaces, its router and the packets that they hold.
//!
//! The node discards all of this state when it is switched off, and builds it anew when it is
//! switched on.

mod bridge;
mod icmp;
mod interface;
mod layer;
mod mac_table;
mod multicast;
mod pending;
mod plug;
mod salvage;
mod stack;
mod transit;

use hoplab_proto::Instant;
use hoplab_routing::RouterContext;

use crate::address_plan::AddressPlan;
use crate::config::NodeConfig;
use crate::options::NodeOptions;
use interface::Interface;
pub use layer::NetworkLayer;

/// Builds the network layer of a node that is switched on at `now`: hoplab's own IP stack, or a
/// bridge to the kernel under `protocol: external`.
pub fn build(now: Instant, config: &NodeConfig, options: &NodeOptions) -> Box<dyn NetworkLayer> {
    // The time is part of the seed, so that a restarted node does not repeat its random draws.
    let seed = config.seed.named("node").named(&config.name).numbered(now.as_nanos());
    let interfaces = config.interfaces.iter().enumerate().map(|(index, each)| {
        let options = options.interfaces.get(index).cloned().unwrap_or_default();
        Interface::new(now, each, &options, seed.named("link").named(&each.name))
    });
    let interfaces = interfaces.collect();
    let router_context = RouterContext {
        interfaces: AddressPlan::of_node(config, options),
        radios: config.interfaces.iter().map(|interface| interface.radio).collect(),
        aliases: config.aliases.clone(),
        seed: seed.named("router"),
    };
    match config.routing.build_with_options(now, router_context, &options.routing) {
        Some(mut router) => {
            let mtus = config.interfaces.iter().map(|interface| interface.mtu);
            router.set_mtu(mtus.chain(options.smallest_mtu).fold(hoplab_proto::MTU, usize::min));
            let mut stack =
                stack::IpStack::new(interfaces, router, config.routing.announced().into());
            stack.carries_ipv6 = options.ipv6;
            Box::new(stack)
        }
        None => Box::new(bridge::TapBridge::new(now, interfaces, options.ipv6)),
    }
}
