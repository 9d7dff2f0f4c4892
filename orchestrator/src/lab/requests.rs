//! The requests that involve a child: routing tables, events and live captures.

use std::collections::BTreeMap;

use hoplab_proto::v1::{self, command};
use hoplab_proto::{Instant, NodeId};
use hoplab_radio_emulator::Event;
use tokio::sync::oneshot;
use tonic::Status;

use super::child_table::ChildTable;
use crate::error::InputError;
use crate::lab::live::{Reply, Watcher, invalid};
use crate::results::{Recorder, routes};
use crate::runtime::child::Child;
use crate::topology::Plan;

pub struct Requests<'a> {
    plan: &'a Plan,
    /// Those who wait for each node's routing table.
    askers: BTreeMap<NodeId, Vec<Reply>>,
    watchers: BTreeMap<NodeId, Vec<Watcher>>,
    /// Those who wait for an insight, by whom they asked and the id of their question.
    inspectors: BTreeMap<(Child, u64), oneshot::Sender<v1::Insight>>,
    questions: u64,
}

impl<'a> Requests<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        Self {
            plan,
            askers: BTreeMap::new(),
            watchers: BTreeMap::new(),
            inspectors: BTreeMap::new(),
            questions: 0,
        }
    }

    pub fn inspect(
        &mut self,
        children: &ChildTable,
        child: Child,
        destination: Option<u32>,
        reply: oneshot::Sender<v1::Insight>,
    ) {
        self.inspectors.retain(|_, inspector| !inspector.is_closed());
        self.questions += 1;
        if children
            .send(child, command::Kind::Inspect(v1::Inspect { id: self.questions, destination }))
        {
            self.inspectors.insert((child, self.questions), reply);
        }
    }

    pub fn answer_insight(&mut self, child: Child, insight: v1::Insight) {
        if let Some(inspector) = self.inspectors.remove(&(child, insight.id)) {
            inspector.send(insight).ok();
        }
    }

    /// Sends a command to the agent of the node called `name`.
    fn command(
        &self,
        children: &ChildTable,
        name: &str,
        kind: command::Kind,
    ) -> Result<NodeId, Status> {
        let node = self.plan.node(name).map_err(invalid)?;
        children
            .send(Child::Agent(node), kind)
            .then_some(node)
            .ok_or_else(|| Status::unavailable(format!("the agent of `{name}` is not up")))
    }

    pub fn routes(&mut self, children: &ChildTable, name: &str, reply: Reply) {
        let asked = self.command(children, name, command::Kind::ListRoutes(v1::ListRoutes {}));
        match asked {
            Ok(node) if self.plan.nodes[node.index()].routing.is_external() => {
                let problem = InputError::new(format!("the routes of `{name}` are its kernel's"))
                    .help(format!("try `hoplab exec {name} -- ip route`"));
                reply.send(Err(invalid(problem))).ok();
            }
            Ok(node) => self.askers.entry(node).or_default().push(reply),
            Err(status) => drop(reply.send(Err(status))),
        }
    }

    pub fn answer_routes(&mut self, node: NodeId, table: &[v1::Route]) {
        for reply in self.askers.remove(&node).unwrap_or_default() {
            reply.send(Ok(routes::csv(self.plan, [(node, table)]))).ok();
        }
    }

    pub fn inject(
        &self,
        children: &ChildTable,
        recorder: &mut Recorder,
        now: Instant,
        yaml: &str,
    ) -> Result<Event, Status> {
        let (event, written) =
            self.plan.event(yaml, now, recorder.next_event_id()).map_err(invalid)?;
        let event_json =
            serde_json::to_string(&event).map_err(|error| Status::internal(error.to_string()))?;
        if !children.send(Child::Emulator, command::Kind::Inject(v1::Inject { event_json })) {
            return Err(Status::unavailable("the radio emulator is not up"));
        }
        recorder.register_event(written);
        Ok(event)
    }

    pub fn watch(
        &mut self,
        children: &ChildTable,
        name: &str,
        watcher: Watcher,
    ) -> Result<(), Status> {
        let node = self.command(children, name, command::Kind::Watch(v1::Watch { on: true }))?;
        self.watchers.entry(node).or_default().push(watcher);
        Ok(())
    }

    /// Passes a node's packets to those who watch it. One that cannot keep up is told so and dropped,
    /// rather than left with gaps.
    pub fn pass_on(&mut self, children: &ChildTable, node: NodeId, packets: &[v1::Captured]) {
        let Some(watchers) = self.watchers.get_mut(&node) else { return };
        watchers.retain(|watcher| {
            let has_room = watcher.capacity() > packets.len();
            if !has_room {
                watcher
                    .try_send(Err(Status::resource_exhausted(
                        "the capture's reader has fallen too far behind",
                    )))
                    .ok();
            }
            has_room && packets.iter().all(|packet| watcher.try_send(Ok(packet.clone())).is_ok())
        });
        if watchers.is_empty() {
            self.watchers.remove(&node);
            children.send(Child::Agent(node), command::Kind::Watch(v1::Watch { on: false }));
        }
    }

    /// A node has a new agent, which knows nothing of what the last was asked.
    pub fn renew(&mut self, children: &ChildTable, node: NodeId) {
        self.askers.remove(&node);
        if self.watchers.contains_key(&node) {
            children.send(Child::Agent(node), command::Kind::Watch(v1::Watch { on: true }));
        }
    }
}
