//! The medium's debug log: why frames were dropped, and when events and faults were applied.
//!
//! The rest of the crate knows nodes and networks by number. This module keeps their names, so that
//! the log uses the names in the user's topology. `tracing` evaluates an event's fields only if the
//! event is enabled, so nothing here allocates while debug logging is off.

use hoplab_proto::v1::Cause;
use hoplab_proto::{Class, Envelope, Instant, NetworkId, NodeId};
use tracing::debug;

use crate::change::{Change, Effect};
use crate::config::MediumConfig;
use crate::event::Action;
use crate::fault::FaultKind;

/// The facts about one dropped frame.
pub struct DroppedFrame {
    /// The node that sent the frame. For the cause `AgentStalled`, it is the receiving node instead.
    pub node: NodeId,
    /// The node that the frame was addressed to, if the frame was a unicast and that is known.
    pub to: Option<NodeId>,
    /// The frame's network, or `None` if the frame was refused before it reached a radio.
    pub network: Option<NetworkId>,
    pub envelope: Envelope,
    pub cause: Cause,
}

/// Writes the medium's log events, with the names of nodes and networks.
pub struct DebugLog {
    site_names: Vec<String>,
    network_names: Vec<String>,
}

impl DebugLog {
    pub fn new(config: &MediumConfig) -> Self {
        Self {
            site_names: config.sites.iter().map(|site| site.name.clone()).collect(),
            network_names: config.networks.iter().map(|network| network.name.clone()).collect(),
        }
    }

    /// A node's name, or `?` for an id that the configuration does not have.
    pub fn node_name(&self, node: NodeId) -> &str {
        self.site_names.get(node.index()).map_or("?", String::as_str)
    }

    /// The names of `nodes`, separated by commas.
    fn node_names(&self, nodes: &[NodeId]) -> String {
        Vec::from_iter(nodes.iter().map(|&node| self.node_name(node))).join(",")
    }

    fn network_name(&self, network: Option<NetworkId>) -> Option<&str> {
        self.network_names.get(network?.index()).map(String::as_str)
    }

    /// Logs a dropped frame. The cause is spelt as it is in a run's results.
    pub fn frame_dropped(&self, now: Instant, dropped: &DroppedFrame) {
        debug!(
            time = %now,
            node = self.node_name(dropped.node),
            to = dropped.to.map(|to| self.node_name(to)),
            network = self.network_name(dropped.network),
            class = match dropped.envelope.class {
                Class::Application => "application",
                Class::Traffic(_) => "traffic",
                Class::Routing => "routing",
                Class::LinkControl => "link_control",
            },
            cause = dropped.cause.key(),
            "frame dropped"
        );
    }

    /// Logs a scripted event, or the start or end of a random fault.
    pub fn event_applied(&self, now: Instant, event: &Change) {
        let action = match &event.effect {
            Effect::Action(action) => action,
            effect => {
                return debug!(time = %now, ?effect, network = self.network_name(event.network), "event applied");
            }
        };
        let (action, nodes, peers) = match action {
            Action::Cut(nodes, peers) => ("cut", nodes, Some(peers)),
            Action::Restore(nodes, peers) => ("restore", nodes, Some(peers)),
            Action::PathLoss(nodes, peers, ..) => ("path_loss", nodes, Some(peers)),
            Action::Move(nodes, ..) => ("move", nodes, None),
            Action::Power(nodes, true) => ("power_on", nodes, None),
            Action::Power(nodes, false) => ("power_off", nodes, None),
            // A fault process changes nothing by itself. Each of its faults is logged.
            Action::Chaos(_) => return,
            Action::Fault(fault, starts) => {
                let kind = match fault.kind {
                    FaultKind::Restart => "restart",
                    FaultKind::Flap => "flap",
                    FaultKind::Partition => "partition",
                };
                let message = if *starts { "fault started" } else { "fault ended" };
                debug!(time = %now, kind, nodes = self.node_names(&fault.nodes), "{message}");
                return;
            }
        };
        debug!(
            time = %now,
            action,
            nodes = self.node_names(nodes),
            peers = peers.map(|peers| self.node_names(peers)),
            network = self.network_name(event.network),
            "event applied"
        );
    }
}
