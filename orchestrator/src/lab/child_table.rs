//! How far each child has got in its handshake, and the way to reach it.

use std::collections::BTreeMap;

use anyhow::Result;
use hoplab_proto::NodeId;
use hoplab_proto::v1::{self, command};

use super::options::Transport;
use super::remote_access::RemoteAccess;
use super::service::Commands;
use crate::runtime::child::{Child, RADIO_SOCKET};
use crate::runtime::credentials::keys::Keys;
use crate::topology::Plan;

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    #[default]
    Launched,
    Joined,
    Configured,
    Ready,
    Started,
    /// It has finished, or gone for good.
    Done,
}

#[derive(Default)]
pub struct ChildState {
    pub stage: Stage,
    pub commands: Option<Commands>,
    /// The ticks since it last said anything.
    pub silence: u32,
    pub is_mpr: bool,
    /// Present once it has finished.
    pub routes: Option<Vec<v1::Route>>,
    /// When it has lately died.
    pub deaths: Vec<std::time::Instant>,
}

impl ChildState {
    /// A child that has gone is noticed through its reports.
    fn send(&self, kind: command::Kind) -> bool {
        self.commands
            .as_ref()
            .is_some_and(|commands| commands.try_send(Ok(v1::Command { kind: Some(kind) })).is_ok())
    }
}

pub struct ChildTable(pub BTreeMap<Child, ChildState>);

impl ChildTable {
    pub fn new(plan: &Plan) -> Self {
        Self(Child::all(plan).map(|child| (child, ChildState::default())).collect())
    }

    pub fn seat(&mut self, child: Child) -> &mut ChildState {
        self.0.get_mut(&child).expect("only the plan's children can join")
    }

    pub fn all_are(&self, stage: Stage) -> bool {
        self.0.values().all(|seat| seat.stage == stage)
    }

    /// Sends a command to a child that is running, and says whether it could.
    pub fn send(&self, child: Child, kind: command::Kind) -> bool {
        self.0[&child].stage == Stage::Started && self.0[&child].send(kind)
    }

    /// Configures those that have joined; the agents only once the emulator listens.
    pub fn configure(
        &mut self,
        plan: &Plan,
        keys: &Keys,
        transport: Transport,
        remote_access: Option<&RemoteAccess>,
    ) -> Result<()> {
        let is_listening = self.0[&Child::Emulator].stage >= Stage::Ready;
        for (child, seat) in self.0.iter_mut().filter(|(_, seat)| seat.stage == Stage::Joined) {
            let config_json = match *child {
                Child::Emulator => serde_json::to_string(&plan.medium)?,
                Child::Agent(node) if is_listening => {
                    serde_json::to_string(&plan.nodes[node.index()])?
                }
                Child::Agent(_) => continue,
                Child::App(number) => serde_json::to_string(&plan.apps[number].config)?,
            };
            let nodes = plan.nodes.iter().filter(|_| *child == Child::Emulator);
            seat.send(command::Kind::Configure(v1::Configure {
                node_keys: nodes.map(|node| keys.of(plan, Child::Agent(node.id)).into()).collect(),
                listen: remote_access
                    .filter(|_| *child == Child::Emulator)
                    .map(|it| it.listen.clone()),
                radio_address: remote_access.map(|it| it.radio_address.clone()).unwrap_or_default(),
                uses_lanes: transport == Transport::Unix,
                config_json,
                radio_socket: RADIO_SOCKET.into(),
            }));
            seat.stage = Stage::Configured;
        }
        Ok(())
    }

    /// Starts those that are ready.
    pub fn start(&mut self, start: v1::Start) {
        for seat in self.0.values_mut().filter(|seat| seat.stage == Stage::Ready) {
            seat.send(command::Kind::Start(start));
            (seat.stage, seat.silence) = (Stage::Started, 0);
        }
    }

    /// The nodes that were MPRs at their last report.
    pub fn mprs(&self) -> Vec<NodeId> {
        let nodes = self.0.iter().filter_map(|(child, seat)| match child {
            Child::Agent(node) if seat.is_mpr => Some(*node),
            _ => None,
        });
        nodes.collect()
    }

    /// The one that holds the others up.
    pub fn furthest_behind(&self) -> Child {
        self.0
            .iter()
            .min_by_key(|(_, seat)| seat.stage)
            .map_or(Child::Emulator, |(&child, _)| child)
    }
}
