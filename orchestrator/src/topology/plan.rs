//! A topology that has been expanded and checked.

use hoplab_node_agent::{LinkConfig, NodeConfig};
use hoplab_proto::units::{Rate, Size};
use hoplab_proto::{Duration, Instant, NodeId};
use hoplab_radio_emulator::MediumConfig;
use indexmap::IndexMap;
use ipnet::Ipv4Net;

use super::spec::{Bounds, Mode};
use crate::yaml::Node;

pub struct Plan {
    pub name: String,
    pub duration: Duration,
    /// The topology with every `--set` and default in place. Loading it gives this plan again.
    pub document: Node,
    pub medium: MediumConfig,
    pub nodes: Vec<NodeConfig>,
    pub networks: Vec<NetworkPlan>,
    pub flows: Vec<FlowPlan>,
    pub expect: IndexMap<String, Bounds>,
}

/// What the medium's config does not say of a network.
pub struct NetworkPlan {
    pub waveform: String,
    pub subnet: Ipv4Net,
    pub link: LinkConfig,
}

pub struct FlowPlan {
    pub name: String,
    pub mode: Mode,
    pub senders: Vec<NodeId>,
    pub receivers: Vec<NodeId>,
    pub rate: Rate,
    pub size: Size,
    pub start: Instant,
    pub stop: Instant,
}

impl Plan {
    /// The first moment that is not part of the run.
    pub fn end(&self) -> Instant {
        Instant::ZERO + self.duration
    }

    /// The length of the run in whole seconds, if it has an end.
    pub fn seconds(&self) -> Option<u64> {
        (self.duration != Duration::FOREVER).then(|| self.end().just_before().as_secs() + 1)
    }
}
