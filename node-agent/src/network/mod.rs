//! A node's network layer: all of it that is lost when the node is switched off.

mod bridge;
mod copies;
mod icmp;
mod interface;
mod layer;
mod multicast;
mod stack;
mod waiting;

use hoplab_proto::Instant;
use hoplab_routing::Identity;

use crate::config::{InterfaceConfig, NodeConfig};
use interface::Interface;
pub use layer::NetworkLayer;

pub fn boot(now: Instant, config: &NodeConfig) -> Box<dyn NetworkLayer> {
    let seed = config.seed.named("node").named(&config.name).numbered(now.as_nanos());
    let interface =
        |each: &InterfaceConfig| Interface::new(now, each, seed.named("link").named(&each.name));
    let interfaces = config.interfaces.iter().map(interface).collect();
    let identity = Identity {
        interfaces: config.interfaces.iter().map(InterfaceConfig::address).collect(),
        radios: config.interfaces.iter().map(|interface| interface.radio).collect(),
        aliases: config.aliases.clone(),
        seed: seed.named("router"),
    };
    match config.routing.build(now, identity) {
        Some(router) => {
            Box::new(stack::Stack::new(interfaces, router, config.routing.announced().into()))
        }
        None => Box::new(bridge::Bridge::new(interfaces)),
    }
}
