//! Handles the clients' requests that need a child's help: routing tables, inspections, injected
//! events and live captures.

use std::collections::BTreeMap;

use hoplab_proto::v1::{self, command};
use hoplab_proto::{Instant, NodeId};
use hoplab_radio_emulator::Event;
use tokio::sync::oneshot;
use tonic::Status;

use super::child_table::ChildTable;
use crate::error::InputError;
use crate::lab::live::{CaptureSender, Reply, invalid_argument};
use crate::results::{Recorder, routes};
use crate::runtime::child::Child;
use crate::topology::Plan;

/// The requests that are waiting for a child's answer, and the captures in progress.
pub struct Requests<'a> {
    plan: &'a Plan,
    /// The clients that are waiting for each node's routing table.
    route_replies: BTreeMap<NodeId, Vec<Reply>>,
    /// The clients that are capturing each node's packets.
    captures: BTreeMap<NodeId, Vec<CaptureSender>>,
    /// The callers that are waiting for an `Insight`, by the child and the id of the `Inspect`.
    insight_replies: BTreeMap<(Child, u64), oneshot::Sender<v1::Insight>>,
    last_inspect_id: u64,
}

impl<'a> Requests<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        Self {
            plan,
            route_replies: BTreeMap::new(),
            captures: BTreeMap::new(),
            insight_replies: BTreeMap::new(),
            last_inspect_id: 0,
        }
    }

    /// Sends `Inspect` to a child. If the child is not running, `reply` is dropped.
    pub fn inspect(
        &mut self,
        children: &ChildTable,
        child: Child,
        destination: Option<u32>,
        reply: oneshot::Sender<v1::Insight>,
    ) {
        self.insight_replies.retain(|_, reply| !reply.is_closed());
        self.last_inspect_id += 1;
        if children.send(
            child,
            command::Kind::Inspect(v1::Inspect { id: self.last_inspect_id, destination }),
        ) {
            self.insight_replies.insert((child, self.last_inspect_id), reply);
        }
    }

    /// Passes a child's `Insight` to the caller that asked for it.
    pub fn answer_insight(&mut self, child: Child, insight: v1::Insight) {
        if let Some(reply) = self.insight_replies.remove(&(child, insight.id)) {
            reply.send(insight).ok();
        }
    }

    /// Sends a command to the agent of the node called `name`.
    fn command(
        &self,
        children: &ChildTable,
        name: &str,
        kind: command::Kind,
    ) -> Result<NodeId, Status> {
        let node = self.plan.node(name).map_err(invalid_argument)?;
        children
            .send(Child::Agent(node), kind)
            .then_some(node)
            .ok_or_else(|| Status::unavailable(format!("the agent of `{name}` is not up")))
    }

    /// Asks the agent of the node called `name` for its routing table.
    pub fn routes(&mut self, children: &ChildTable, name: &str, reply: Reply) {
        let sent = self.command(children, name, command::Kind::ListRoutes(v1::ListRoutes {}));
        match sent {
            Ok(node) if self.plan.nodes[node.index()].routing.is_external() => {
                let problem = InputError::new(format!(
                    "`{name}` is an external node, so its routes are in its kernel"
                ))
                .help(format!("try `hoplab exec {name} -- ip route`"));
                reply.send(Err(invalid_argument(problem))).ok();
            }
            Ok(node) => self.route_replies.entry(node).or_default().push(reply),
            Err(status) => drop(reply.send(Err(status))),
        }
    }

    /// Sends a node's routing table, as CSV, to every client that is waiting for it.
    pub fn answer_routes(&mut self, node: NodeId, table: &[v1::Route]) {
        for reply in self.route_replies.remove(&node).unwrap_or_default() {
            reply.send(Ok(routes::csv(self.plan, [(node, table)]))).ok();
        }
    }

    /// Parses an event from YAML, sends it to the emulator, and registers it with the recorder.
    pub fn inject(
        &self,
        children: &ChildTable,
        recorder: &mut Recorder,
        now: Instant,
        yaml: &str,
    ) -> Result<Event, Status> {
        let (event, written) =
            self.plan.event(yaml, now, recorder.next_event_id()).map_err(invalid_argument)?;
        let event_json =
            serde_json::to_string(&event).map_err(|error| Status::internal(error.to_string()))?;
        if !children.send(Child::Emulator, command::Kind::Inject(v1::Inject { event_json })) {
            return Err(Status::unavailable("the radio emulator is not up"));
        }
        recorder.register_event(written);
        Ok(event)
    }

    /// Starts sending the packets of the node called `name` to a client.
    pub fn start_capture(
        &mut self,
        children: &ChildTable,
        name: &str,
        sender: CaptureSender,
    ) -> Result<(), Status> {
        let node = self.command(children, name, command::Kind::Watch(v1::Watch { on: true }))?;
        self.captures.entry(node).or_default().push(sender);
        Ok(())
    }

    /// Sends a node's packets to the clients that are capturing them. A client that cannot keep up
    /// gets an error and is disconnected, so that no capture has silent gaps.
    pub fn forward_captures(
        &mut self,
        children: &ChildTable,
        node: NodeId,
        packets: &[v1::Captured],
    ) {
        let Some(captures) = self.captures.get_mut(&node) else { return };
        captures.retain(|sender| {
            let has_room = sender.capacity() > packets.len();
            if !has_room {
                sender
                    .try_send(Err(Status::resource_exhausted(
                        "the capture's reader has fallen too far behind",
                    )))
                    .ok();
            }
            has_room && packets.iter().all(|packet| sender.try_send(Ok(packet.clone())).is_ok())
        });
        if captures.is_empty() {
            self.captures.remove(&node);
            children.send(Child::Agent(node), command::Kind::Watch(v1::Watch { on: false }));
        }
    }

    /// Handles the restart of a node's agent, which knows nothing of earlier requests. Pending
    /// requests for the node's routes fail, and captures resume.
    pub fn handle_restart(&mut self, children: &ChildTable, node: NodeId) {
        self.route_replies.remove(&node);
        if self.captures.contains_key(&node) {
            children.send(Child::Agent(node), command::Kind::Watch(v1::Watch { on: true }));
        }
    }
}
