//! The [`Plan`]: a topology that has been expanded and checked, and is ready to run.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use hoplab_node_agent::{AppSettings, LinkSettings, NodeSettings, PlugTarget};
use hoplab_proto::units::{Rate, Size};
use hoplab_proto::{Duration, Instant, NetworkId, NodeId};
use hoplab_radio_emulator::{Capacity, ChannelModel, MediumSettings, Script};
use indexmap::IndexMap;
use ipnet::Ipv4Net;

use super::files::{self, Files};
use super::measures::Measure;
use super::names::NameTable;
use super::spec::{Bounds, Mode, Rotation, Selector};
use crate::error::InputError;
use crate::topology::yaml::Locations;

/// Everything that is needed to run a topology, in virtual time or in real time.
pub struct Plan {
    pub name: String,
    /// The length of the run in model time. `Duration::FOREVER` means that the run has no end.
    pub duration: Duration,
    /// The topology's text, with every `--set` and default applied. Loading it gives the same plan.
    pub resolved_yaml: String,
    /// Where each key was written, for the errors that a runtime finds later.
    pub locations: Locations,
    /// The emulator's settings.
    pub medium: MediumSettings,
    /// Each node's settings, indexed by `NodeId`. [`Plan::node_settings`] adds the lists that grow
    /// with the topology.
    pub nodes: Vec<NodeSettings>,
    /// The networks, indexed by `NetworkId`.
    pub networks: Vec<NetworkPlan>,
    /// The built-in flows, indexed by `FlowId`.
    pub flows: Vec<FlowPlan>,
    /// The parts of the applications' traffic that have figures of their own. The first is `all`.
    pub measures: Vec<Measure>,
    /// The figures that the applications themselves report.
    pub metrics: Vec<super::MetricPlan>,
    /// The apps of all nodes, in the order of the nodes.
    pub apps: Vec<AppPlan>,
    /// Whether every address has an IPv6 twin.
    pub has_ipv6: bool,
    /// The nodes that have a `/run` of their own under `netns`.
    pub private_runs: std::collections::BTreeSet<NodeId>,
    /// The kernel settings that the topology gives its nodes.
    pub sysctls: Vec<super::sysctls::SysctlPlan>,
    /// The index in `apps` of the app whose exit completes the run.
    pub until: Option<usize>,
    /// The events of `medium` that go into `events.jsonl`, by their ids, as they were written.
    pub written_events: BTreeMap<u32, serde_json::Value>,
    /// The real equipment on the wires.
    pub plugs: Vec<PlugPlan>,
    /// The files of the user's Compose project, as absolute paths.
    pub compose_files: Vec<std::path::PathBuf>,
    /// The bounds that the results must meet, by their dotted path in the summary.
    pub expect: IndexMap<String, Bounds>,
    /// What counts as an outage, and which packets are kept around one.
    pub outages: super::outages::OutagePlan,
    /// The movement, path loss, terrain and traffic files that the topology refers to.
    pub files: Files,
    /// How logs and captures are rotated, if they are.
    pub rotation: Option<Rotation>,
    /// How the recording of the applications' traffic is rotated, unless none is made.
    pub recording: Option<Rotation>,
    pub(super) name_table: NameTable,
    /// The index behind [`Plan::owner`], which is built when it is first needed.
    pub(super) owners: std::sync::OnceLock<rustc_hash::FxHashMap<Ipv4Addr, NodeId>>,
}

/// Real equipment that is plugged into a wire at one of its nodes.
pub struct PlugPlan {
    pub node: NodeId,
    pub network: NetworkId,
    /// The dotted path of the plug in the document, for error messages.
    pub path: String,
    pub target: PlugTarget,
}

/// One app on one node.
pub struct AppPlan {
    pub node: NodeId,
    /// The app's name, which is unique on its node.
    pub name: String,
    /// The dotted path of the app in the document, such as `nodes.hq.apps.0`, for error messages.
    pub path: String,
    /// The name of the service in the user's Compose project, if the app is one.
    pub service: Option<String>,
    /// The container image, if the app runs in one.
    pub image: Option<String>,
    /// The container's mounts, as `HOST_PATH:/CONTAINER_PATH` with absolute host paths.
    pub volumes: Vec<String>,
    /// The host's programs that the command needs, and the package of each.
    pub needs: BTreeMap<String, String>,
    /// A service's `healthcheck` in its project, as text for `hoplab check`.
    pub project_check: Option<String>,
    /// The files from which the templates in `settings` were read.
    pub templates: Vec<std::path::PathBuf>,
    pub settings: AppSettings,
}

impl AppPlan {
    pub fn start(&self) -> super::Start {
        super::Start { at: self.settings.start, awaits_routed: self.settings.awaits_routed }
    }

    /// Whether the app's command is a program of the host, and not of an image.
    pub fn runs_hosts_program(&self) -> bool {
        self.image.is_none() && self.service.is_none()
    }
}

/// The settings of a network that the emulator does not need. The rest are in `Plan::medium`.
pub struct NetworkPlan {
    /// The name of the waveform preset.
    pub waveform: String,
    pub subnet: Ipv4Net,
    /// Each member's address, by its station.
    pub addresses: Vec<Ipv4Addr>,
    /// The largest IP packet, in bytes.
    pub mtu: usize,
    pub link: LinkSettings,
    pub capacity: Capacity,
    /// The most pairs of members that `check` and the warnings look at.
    pub max_pairs: usize,
}

/// One built-in flow, with its selectors resolved to nodes.
pub struct FlowPlan {
    pub name: String,
    pub mode: Mode,
    pub senders: Vec<NodeId>,
    pub receivers: Vec<NodeId>,
    /// The mean packet rate of each sender.
    pub rate: Rate,
    /// The mean size of a packet's UDP payload.
    pub size: Size,
    pub start: Instant,
    /// When sending stops, or `Instant::NEVER` if the flow lasts for the whole run.
    pub stop: Instant,
    /// For a flow with `start: routed`, the time at which it stops in any case. Its other times
    /// count from the moment at which the network is routed.
    pub routed_stop: Option<Instant>,
    /// Present for an MGEN flow or a replay. Each of its packets has its own destination, so `mode`
    /// and `receivers` do not apply.
    pub script: Option<ScriptPlan>,
}

impl FlowPlan {
    /// How much later than planned the flow's times are, if the network was routed at `routed_at`.
    pub fn delay(&self, routed_at: Option<Instant>) -> Duration {
        self.routed_stop
            .map_or(Duration::ZERO, |_| routed_at.unwrap_or(Instant::NEVER) - Instant::ZERO)
    }

    /// When the flow sends, if the network was routed at `routed_at`.
    pub fn period(&self, routed_at: Option<Instant>) -> std::ops::Range<Instant> {
        let [start, stop] = [self.start, self.stop].map(|time| time + self.delay(routed_at));
        start..stop.min(self.routed_stop.unwrap_or(Instant::NEVER))
    }
}

/// Who receives the multicast packets of an MGEN flow or a replay.
pub struct ScriptPlan {
    pub members: Vec<Membership>,
    pub sends_multicast: bool,
}

/// A period in which a node is a member of a multicast group.
#[derive(Clone)]
pub struct Membership {
    pub node: NodeId,
    /// The group, or `None` for every group.
    pub group: Option<Ipv4Addr>,
    pub period: std::ops::Range<Instant>,
}

impl Plan {
    /// Looks a node up by its name.
    pub fn node(&self, name: &str) -> Result<NodeId, InputError> {
        let index = self
            .name_table
            .nodes
            .get_index_of(name)
            .ok_or_else(|| InputError::unknown("node", name, self.name_table.nodes.keys()))?;
        Ok(NodeId(index as u16))
    }

    /// Looks an app up by `NODE.NAME`, and returns its index in `apps`.
    pub fn app(&self, name: &str) -> Result<usize, InputError> {
        let names = Vec::from_iter((0..self.apps.len()).map(|number| self.app_name(number)));
        names
            .iter()
            .position(|each| each == name)
            .ok_or_else(|| InputError::unknown("app", name, &names))
    }

    /// Whether the network with this name has `dlep: true`.
    pub fn has_dlep(&self, network: &str) -> bool {
        // All radios of a network have the same settings for their neighbours.
        let member = self.name_table.networks.get(network).and_then(|members| members.first());
        let radios = member.into_iter().flat_map(|node| &self.nodes[node.index()].interfaces);
        radios
            .filter(|radio| radio.name == network)
            .any(|radio| radio.neighbors.as_ref().is_some_and(|neighbors| neighbors.dlep))
    }

    /// Every radio, as its network and its node, in the order of the networks.
    pub fn radios(&self) -> Vec<(NetworkId, NodeId)> {
        let networks = self.medium.networks.iter().zip((0..).map(NetworkId));
        networks
            .flat_map(|(network, id)| network.members.iter().map(move |&node| (id, node)))
            .collect()
    }

    /// Whether any flow or app has `start: routed`.
    pub fn awaits_routed(&self) -> bool {
        self.flows.iter().any(|flow| flow.routed_stop.is_some())
            || self.apps.iter().any(|app| app.settings.awaits_routed)
    }

    /// The id of the node with this index, if there is one. A child's report may name any index.
    pub fn node_at(&self, index: u32) -> Option<NodeId> {
        Some(self.nodes.get(index as usize)?.id)
    }

    /// Whether any node's router looks for routes only when it has packets for them.
    pub fn routes_on_demand(&self) -> bool {
        self.nodes.iter().any(|node| node.routing.is_on_demand())
    }

    /// Resolves the selector that was given to a command-line option, to node ids in ascending
    /// order. `option` names the option in error messages.
    pub fn select(&self, option: &str, names: &[String]) -> Result<Vec<NodeId>, InputError> {
        self.name_table.select(&Locations::default(), option, names)
    }

    /// Resolves the selector at a dotted path in the document. Without one, selects every node.
    pub(super) fn select_at(
        &self,
        path: &str,
        selector: &Option<Selector>,
    ) -> Result<Vec<NodeId>, InputError> {
        let all = ["all".to_owned()];
        self.name_table.select(
            &self.locations,
            path,
            selector.as_ref().map_or(&all, |names| &names.0),
        )
    }

    /// Whether the nodes can run applications, so that there may be traffic of theirs to measure.
    pub fn has_kernels(&self) -> bool {
        self.nodes.iter().any(|node| node.has_kernel)
    }

    pub fn name_of(&self, node: NodeId) -> &str {
        &self.nodes[node.index()].name
    }

    /// The node that has this IPv4 address on any of its networks, if there is one.
    pub fn owner(&self, address: Ipv4Addr) -> Option<NodeId> {
        let owners = self.owners.get_or_init(|| {
            let networks = self.networks.iter().zip(&self.medium.networks);
            let pairs =
                networks.flat_map(|(plan, config)| plan.addresses.iter().zip(&config.members));
            pairs.map(|(&address, &node)| (address, node)).collect()
        });
        owners.get(&address).copied()
    }

    /// Checks every line of the path loss files, including those that the run would not read.
    pub fn inspect_files(&mut self) -> Result<(), InputError> {
        files::inspect_losses(&self.medium, &mut self.files.warnings)
    }

    /// The events, faults and other changes of a run.
    pub fn script(&self) -> Script {
        Script::from_settings(&self.medium)
    }

    /// The channel model at the model time `at`.
    pub fn channel_at(&self, at: Instant) -> ChannelModel {
        let mut channel = ChannelModel::from_settings(&self.medium);
        channel.apply_script(&mut self.script(), at);
        channel
    }

    /// The apps of one node, each with its index in `apps`.
    pub fn apps_on(&self, node: NodeId) -> impl Iterator<Item = (usize, &AppPlan)> {
        self.apps.iter().enumerate().filter(move |(_, app)| app.node == node)
    }

    /// The apps that are services of the user's Compose project, each with its index in `apps`.
    pub fn services(&self) -> impl Iterator<Item = (usize, &AppPlan)> {
        self.apps.iter().enumerate().filter(|(_, app)| app.service.is_some())
    }

    /// The first instant that is not part of the run.
    pub fn end(&self) -> Instant {
        Instant::ZERO + self.duration
    }

    /// The length of the run in seconds, rounded up, or `None` if the run has no end.
    pub fn seconds(&self) -> Option<u64> {
        (self.duration != Duration::FOREVER).then(|| self.end().just_before().as_secs() + 1)
    }
}
