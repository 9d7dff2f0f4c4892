//! The orchestrator's table of its children: how far each child has got in its handshake, and the
//! channel for sending it commands.

use std::collections::BTreeMap;

use anyhow::Result;
use hoplab_node_agent::NodeSettings;
use hoplab_proto::NodeId;
use hoplab_proto::contract::v1::{self, command};

use super::agent_version::{Probe, Version};
use super::options::Transport;
use super::program_totals::ProgramTotals;
use super::remote_access::RemoteAccess;
use super::service::Commands;
use crate::runtime::child::{Child, RADIO_SOCKET};
use crate::runtime::credentials::keys::Keys;
use crate::topology::Plan;

/// The stages of a child's life, in order.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub enum Stage {
    /// The child is expected, but has not connected yet.
    #[default]
    Launched,
    /// The child has connected and sent `Hello`.
    Joined,
    /// The child has been sent its configuration.
    Configured,
    /// The child has reported `Ready`.
    Ready,
    /// The child has been sent `Start`, and is running.
    Started,
    /// The child has finished, or has gone and will not be replaced.
    Done,
}

/// What the orchestrator knows about one child.
#[derive(Default)]
pub struct ChildState {
    pub stage: Stage,
    /// What the child was when it last joined.
    pub version: Version,
    /// Present until an agent that may be too old for its settings has shown that it is not.
    pub probe: Option<Probe>,
    /// Whether the child is the runner of a Compose service. Compose starts it during the run, and
    /// the user may start it again.
    pub is_service: bool,
    /// The channel for commands to the child, while the child is connected.
    pub commands: Option<Commands>,
    /// The number of supervision ticks since the child's last message.
    pub silent_ticks: u32,
    /// How many `Replay` commands the child has yet to answer.
    pub unplayed_batches: u32,
    /// Whether the child's node was an MPR at the child's last report.
    pub is_mpr: bool,
    /// The child's final routing table. It is `Some` once the child has reported `Finished`.
    pub routes: Option<Vec<v1::Route>>,
    /// The times of the child's recent deaths, for the limit on restarts.
    pub deaths: Vec<std::time::Instant>,
    /// Whether the child's present silence has been counted as a freeze.
    pub is_frozen: bool,
    /// Whether the runtime has been asked to kill the child, whose death is then no further fault.
    pub is_being_killed: bool,
    /// For the replacement of a runner that has died: when it is to start its app again.
    pub restart_at: Option<hoplab_proto::Instant>,
    /// For a runner: whether a fault has ended its app, and the app waits for the fault's end.
    pub is_app_held: bool,
    /// For a runner: whether `hoplab restart` is replacing it, so that its end is no fault.
    pub is_being_replaced: bool,
    /// For a runner: whether `hoplab restart` has restarted its app. If the app then cannot be run,
    /// that is an error of the command and not of the lab.
    pub was_restarted: bool,
    /// For a runner: why it could not start its app after the latest `hoplab restart`.
    pub start_error: Option<String>,
    /// For a runner: its app's templates, if `hoplab restart` has read them again.
    pub templates: Option<BTreeMap<String, String>>,
    /// For a runner: what its app has used.
    pub program: ProgramTotals,
}

impl ChildState {
    /// Queues a command for the child, and returns whether that was possible. A failure needs no
    /// handling here, because a child that has gone is noticed when its stream of reports ends.
    pub fn send(&self, kind: command::Kind) -> bool {
        self.commands
            .as_ref()
            .is_some_and(|commands| commands.try_send(Ok(v1::Command { kind: Some(kind) })).is_ok())
    }
}

/// The state of every child of a lab.
pub struct ChildTable(pub BTreeMap<Child, ChildState>);

impl ChildTable {
    pub fn new(plan: &Plan) -> Self {
        let mut table =
            Self(Child::all(plan).map(|child| (child, ChildState::default())).collect());
        for (number, _) in plan.services() {
            table.state_mut(Child::App(number)).is_service = true;
        }
        table
    }

    pub fn state_mut(&mut self, child: Child) -> &mut ChildState {
        self.0.get_mut(&child).expect("only the plan's children can join")
    }

    pub fn all_are(&self, stage: Stage) -> bool {
        self.0.values().all(|entry| entry.stage == stage)
    }

    /// Whether every child that the start of the run waits for is ready.
    pub fn can_start(&self) -> bool {
        self.0.values().all(|entry| entry.is_service || entry.stage == Stage::Ready)
    }

    /// Sends a command to a child if the child is running. Returns whether the command was queued.
    pub fn send(&self, child: Child, kind: command::Kind) -> bool {
        self.0[&child].stage == Stage::Started && self.0[&child].send(kind)
    }

    /// Sends a child that has not started yet its inputs for a span of a fast-forward.
    pub fn send_batch(&mut self, child: Child, batch: v1::Replay) {
        let entry = self.state_mut(child);
        entry.unplayed_batches += 1;
        entry.send(command::Kind::Replay(batch));
        if let Some(probe) = &mut entry.probe {
            probe.mark_sent();
        }
    }

    /// Whether so many commands wait for a child that further ones could crowd out a `Stop`.
    pub fn is_busy(&self, child: Child) -> bool {
        self.0[&child]
            .commands
            .as_ref()
            .is_some_and(|commands| commands.capacity() < commands.max_capacity() / 2)
    }

    /// Sends each child that has joined its configuration. Agents get theirs only once the emulator
    /// is listening for them.
    pub fn configure(
        &mut self,
        plan: &Plan,
        keys: &Keys,
        transport: Transport,
        remote_access: Option<&RemoteAccess>,
    ) -> Result<()> {
        let is_listening = self.0[&Child::Emulator].stage >= Stage::Ready;
        for (child, entry) in self.0.iter_mut().filter(|(_, entry)| entry.stage == Stage::Joined) {
            let mut configure = v1::Configure {
                radio_address: remote_access.map(|it| it.radio_address.clone()).unwrap_or_default(),
                uses_lanes: transport == Transport::Unix,
                radio_socket: RADIO_SOCKET.into(),
                ..Default::default()
            };
            let is_own_version = entry.version == Version::Own;
            match *child {
                Child::Emulator => {
                    configure.settings_json = serde_json::to_string(&plan.medium)?;
                    let key = |node: &NodeSettings| keys.of(plan, Child::Agent(node.id)).into();
                    configure.node_keys = plan.nodes.iter().map(key).collect();
                    configure.listen = remote_access.map(|it| it.listen.clone());
                }
                Child::Agent(_) if !is_listening => continue,
                Child::Agent(node) if is_own_version => {
                    configure.settings_json = serde_json::to_string(&plan.node_settings(node))?;
                }
                Child::Agent(node) => {
                    configure.config_json = plan.node_settings(node).to_config_json()?.json;
                }
                Child::App(number) => {
                    let mut settings = plan.apps[number].settings.clone();
                    if let Some(templates) = &entry.templates {
                        settings.templates.clone_from(templates);
                    }
                    if let Some(at) = entry.restart_at {
                        settings.start = at;
                        settings.awaits_routed = false;
                    }
                    if is_own_version {
                        configure.settings_json = serde_json::to_string(&settings)?;
                    } else {
                        configure.config_json = settings.to_config_json()?.json;
                    }
                }
            }
            entry.send(command::Kind::Configure(configure));
            entry.stage = Stage::Configured;
        }
        Ok(())
    }

    /// Sends `Start` to each child that is ready, and `Routed` too if the network is.
    pub fn start(&mut self, start: v1::Start, routed_at: Option<hoplab_proto::Instant>) {
        for entry in self.0.values_mut().filter(|entry| entry.stage == Stage::Ready) {
            entry.send(command::Kind::Start(start));
            if let Some(probe) = &mut entry.probe {
                probe.mark_sent();
                entry.send(Probe::command());
            }
            if let Some(at) = routed_at {
                entry.send(command::Kind::Routed(v1::Routed { at_ns: at.as_nanos() }));
            }
            entry.stage = Stage::Started;
            entry.silent_ticks = 0;
        }
    }

    /// The nodes that were MPRs at their last report.
    pub fn mprs(&self) -> Vec<NodeId> {
        let nodes = self.0.iter().filter_map(|(child, entry)| match child {
            Child::Agent(node) if entry.is_mpr => Some(*node),
            _ => None,
        });
        nodes.collect()
    }

    /// The first child in the earliest stage, which the start-up timeout's message names.
    pub fn furthest_behind(&self) -> Child {
        self.0
            .iter()
            .min_by_key(|(_, entry)| (entry.is_service, entry.stage))
            .map_or(Child::Emulator, |(&child, _)| child)
    }
}
