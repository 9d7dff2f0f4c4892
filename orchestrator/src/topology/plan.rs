//! A topology that has been expanded and checked.

use std::net::Ipv4Addr;

use hoplab_node_agent::{AppConfig, LinkConfig, NodeConfig};
use hoplab_proto::units::{Rate, Size};
use hoplab_proto::{Duration, Instant, NodeId};
use hoplab_radio_emulator::{Event, MediumConfig};
use indexmap::IndexMap;
use ipnet::Ipv4Net;

use super::events;
use super::files::{self, Files};
use super::roster::Roster;
use super::spec::{Bounds, Mode, Rotation};
use crate::error::InputError;
use crate::topology::yaml::{self, Node};

pub struct Plan {
    pub name: String,
    pub duration: Duration,
    /// The topology with every `--set` and default in place. Loading it gives this plan again.
    pub document: Node,
    pub medium: MediumConfig,
    pub nodes: Vec<NodeConfig>,
    pub networks: Vec<NetworkPlan>,
    pub flows: Vec<FlowPlan>,
    pub apps: Vec<AppPlan>,
    pub expect: IndexMap<String, Bounds>,
    pub files: Files,
    pub rotation: Option<Rotation>,
    pub(super) roster: Roster,
}

pub struct AppPlan {
    pub node: NodeId,
    /// Unique on its node.
    pub name: String,
    /// Where it stands in the document.
    pub path: String,
    pub image: Option<String>,
    pub volumes: Vec<String>,
    pub config: AppConfig,
}

/// What the medium's config does not say of a network.
pub struct NetworkPlan {
    pub waveform: String,
    pub subnet: Ipv4Net,
    pub mtu: usize,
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
    pub fn node(&self, name: &str) -> Result<NodeId, InputError> {
        let index = self
            .roster
            .nodes
            .get_index_of(name)
            .ok_or_else(|| InputError::unknown("node", name, self.roster.nodes.keys()))?;
        Ok(NodeId(index as u16))
    }

    /// The nodes that the names of a command-line `option` stand for.
    pub fn select(&self, option: &str, names: &[String]) -> Result<Vec<NodeId>, InputError> {
        self.roster.select(&Node::default(), option, names)
    }

    pub fn name_of(&self, node: NodeId) -> &str {
        &self.nodes[node.index()].name
    }

    /// The node that has an address.
    pub fn owner(&self, address: Ipv4Addr) -> Option<NodeId> {
        let network = self.networks.iter().position(|network| network.subnet.contains(&address))?;
        let place = u32::from(address) - u32::from(self.networks[network].subnet.network());
        self.medium.networks[network].members.get(place.checked_sub(1)? as usize).copied()
    }

    /// Reads all of each file, and not only what the run would.
    pub fn inspect_files(&mut self) -> Result<(), InputError> {
        files::inspect_losses(&self.medium, &mut self.files.warnings)
    }

    /// Reads one more event, which happens `now` unless it says when. Also gives it as it was written.
    pub fn event(
        &self,
        text: &str,
        now: Instant,
        id: u32,
    ) -> Result<(Event, serde_json::Value), InputError> {
        let mut written = yaml::parse("event", text)?;
        written.fill_from(&Node::single("at", &Node::scalar(now)));
        let document = Node::single("event", &written);
        let event = events::resolve(&written.typed()?, id, &self.roster, &document, "event")?;
        document.require(
            event.at >= now,
            "event.at",
            format!("has passed: the run is at {now}"),
        )?;
        Ok((event, written.to_json()))
    }

    /// Refuses apps and external routers, which `place` has no kernel for.
    pub fn require_no_kernel(&self, place: &str) -> Result<(), InputError> {
        let external = self.nodes.iter().find(|node| node.routing.is_external()).map(|node| {
            let group = self
                .document
                .get("nodes")
                .and_then(|groups| groups.entries().nth(self.roster.nodes[&node.name].group));
            let own = group
                .filter(|(_, group)| group.get("routing").is_some())
                .map(|(name, _)| format!("nodes.{name}.routing"));
            (own.unwrap_or("routing".into()), "`protocol: external`")
        });
        match self.apps.first().map(|app| (app.path.clone(), "apps")).or(external) {
            Some((path, what)) => {
                let problem = InputError::new(format!(
                    "{place} cannot run {what}: its nodes have no kernel of their own"
                ));
                Err(self.document.locate(
                    &path,
                    problem.help("use `hoplab run` with --runtime netns or --runtime docker"),
                ))
            }
            None => Ok(()),
        }
    }
    /// The first moment that is not part of the run.
    pub fn end(&self) -> Instant {
        Instant::ZERO + self.duration
    }

    /// The length of the run in whole seconds, if it has an end.
    pub fn seconds(&self) -> Option<u64> {
        (self.duration != Duration::FOREVER).then(|| self.end().just_before().as_secs() + 1)
    }
}
