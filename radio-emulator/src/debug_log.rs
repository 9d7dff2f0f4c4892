//! The medium's debug log: why frames were dropped, and when events and faults were applied.
//!
//! The rest of the crate knows nodes and networks by number. This module keeps their names, so that
//! the log uses the names in the user's topology. `tracing` evaluates an event's fields only if the
//! event is enabled, so nothing here allocates while debug logging is off.

use hoplab_formats::flow_header::FlowHeader;
use hoplab_proto::contract::v1::Cause;
use hoplab_proto::{Class, Envelope, Instant, NetworkId, NodeId, RadioFrame};
use tracing::debug;

use crate::event::{EventKind, MediumEvent};
use crate::fault::{ChaosKind, RandomFault};
use crate::settings::MediumSettings;

/// The facts about one dropped frame.
pub struct DroppedFrame {
    /// The node that sent the frame. For the cause `AgentStalled`, it is the receiving node
    /// instead.
    pub node: NodeId,
    /// The node that the frame was addressed to, if the frame was a unicast and that is known.
    pub to: Option<NodeId>,
    /// The frame's network, or `None` if the frame was refused before it reached a radio.
    pub network: Option<NetworkId>,
    pub envelope: Envelope,
    /// When the frame's packet was sent, if it belongs to a unicast flow.
    pub flow_sent_at: Option<Instant>,
    pub cause: Cause,
}

impl DroppedFrame {
    /// Describes a frame that `node` held, on the frame's own network and without its addressee.
    pub fn new(node: NodeId, frame: &RadioFrame, cause: Cause) -> Self {
        let flow_packet = frame.class.flow().and_then(|_| frame.ip_packet());
        Self {
            node,
            to: None,
            network: Some(frame.network),
            envelope: frame.envelope(),
            flow_sent_at: flow_packet.and_then(FlowHeader::sent_at),
            cause,
        }
    }
}

/// Writes the medium's log events, with the names of nodes and networks.
pub struct DebugLog {
    site_names: Vec<String>,
    network_names: Vec<String>,
}

impl DebugLog {
    pub fn new(settings: &MediumSettings) -> Self {
        Self {
            site_names: settings.sites.iter().map(|site| site.name.clone()).collect(),
            network_names: settings.networks.iter().map(|network| network.name.clone()).collect(),
        }
    }

    /// A node's name, or `?` for an id that the medium does not have.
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
    pub fn event_applied(&self, now: Instant, event: &MediumEvent) {
        let log = |action: &str, nodes: &[NodeId], peers: Option<&[NodeId]>| {
            debug!(
                time = %now,
                action,
                nodes = self.node_names(nodes),
                peers = peers.map(|peers| self.node_names(peers)),
                network = self.network_name(event.network),
                "event applied"
            );
        };
        match &event.kind {
            EventKind::Cut { nodes, peers } => log("cut", nodes, Some(peers)),
            EventKind::Restore { nodes, peers } => log("restore", nodes, Some(peers)),
            EventKind::PathLoss { nodes, peers, .. } => log("path_loss", nodes, Some(peers)),
            EventKind::Impair { nodes, peers, .. } => log("impair", nodes, Some(peers)),
            EventKind::Move { nodes, .. } => log("move", nodes, None),
            EventKind::PowerOn { nodes } => log("power_on", nodes, None),
            EventKind::PowerOff { nodes } => log("power_off", nodes, None),
            EventKind::Point { node, .. } => log("point", &[*node], None),
            EventKind::Orientation { node, .. } => log("orientation", &[*node], None),
            EventKind::Course { node, .. } => log("course", &[*node], None),
            EventKind::Reboot { nodes, .. } => log("reboot", nodes, None),
            EventKind::RebootEnd { nodes } => log("reboot_end", nodes, None),
            // The application's runner logs what it does.
            EventKind::App { .. } => {}
            // A fault process changes nothing by itself. Each of its faults is logged.
            EventKind::Chaos(_) => {}
            EventKind::FaultStart(fault) => self.log_fault(now, fault, "fault started"),
            EventKind::FaultEnd(fault) => self.log_fault(now, fault, "fault ended"),
        }
    }

    fn log_fault(&self, now: Instant, fault: &RandomFault, message: &str) {
        let kind = match fault.kind {
            ChaosKind::Restart => "restart",
            ChaosKind::Flap => "flap",
            ChaosKind::Partition => "partition",
            ChaosKind::Crash => "crash",
            ChaosKind::Pause => "pause",
            ChaosKind::Reboot => "reboot",
        };
        debug!(time = %now, kind, nodes = self.node_names(&fault.nodes), "{message}");
    }
}
