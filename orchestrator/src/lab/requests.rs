//! Handles the clients' requests that need a child's help: routing tables, inspections, current
//! counts and live captures.

use std::collections::BTreeMap;

use hoplab_proto::NodeId;
use hoplab_proto::contract::v1::{self, command};
use tokio::sync::oneshot;
use tonic::Status;

use super::agent_version::Version;
use super::child_table::{ChildTable, Stage};
use crate::lab::live::{CaptureSender, Reply};
use crate::runtime::child::Child;
use crate::topology::Plan;

/// What a child is asked for in an `Inspect` command.
pub struct InspectRequest {
    pub destination: Option<u32>,
    pub is_for_ipv6: bool,
}

/// The requests that are waiting for a child's answer, and the captures in progress.
pub struct Requests<'a> {
    plan: &'a Plan,
    /// The clients that are waiting for each node's routing table.
    route_replies: BTreeMap<NodeId, Vec<Reply<Vec<v1::Route>>>>,
    /// The clients that are capturing each node's packets.
    captures: BTreeMap<NodeId, Vec<CaptureSender>>,
    /// The callers that are waiting for an `Insight`, by the child and the id of the `Inspect`.
    insight_replies: BTreeMap<(Child, u64), oneshot::Sender<v1::Insight>>,
    last_inspect_id: u64,
    /// The callers that are waiting for a node's counts, by the node's index and the id of the
    /// `Flush`.
    flush_replies: BTreeMap<(u32, u64), oneshot::Sender<()>>,
    last_flush_id: u64,
}

impl<'a> Requests<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        Self {
            plan,
            route_replies: BTreeMap::new(),
            captures: BTreeMap::new(),
            insight_replies: BTreeMap::new(),
            last_inspect_id: 0,
            flush_replies: BTreeMap::new(),
            last_flush_id: 0,
        }
    }

    /// Sends `Inspect` to a child. If the child is not running, `reply` is dropped.
    pub fn inspect(
        &mut self,
        children: &ChildTable,
        child: Child,
        InspectRequest { destination, is_for_ipv6 }: InspectRequest,
        reply: oneshot::Sender<v1::Insight>,
    ) {
        self.insight_replies.retain(|_, reply| !reply.is_closed());
        self.last_inspect_id += 1;
        let kind = if is_for_ipv6 { command::Kind::InspectIpv6 } else { command::Kind::Inspect };
        if children.send(child, kind(v1::Inspect { id: self.last_inspect_id, destination })) {
            self.insight_replies.insert((child, self.last_inspect_id), reply);
        }
    }

    /// Passes a child's `Insight` to the caller that asked for it.
    pub fn answer_insight(&mut self, child: Child, insight: v1::Insight) {
        if let Some(reply) = self.insight_replies.remove(&(child, insight.id)) {
            reply.send(insight).ok();
        }
    }

    /// Sends `Flush` to each running agent that knows the command. Returns their nodes' names, each
    /// with a channel that tells when the node's counts have been recorded.
    pub fn flush(&mut self, children: &ChildTable) -> Vec<(String, oneshot::Receiver<()>)> {
        self.flush_replies.retain(|_, reply| !reply.is_closed());
        self.last_flush_id += 1;
        let id = self.last_flush_id;
        let mut asked = Vec::new();
        for node in &self.plan.nodes {
            let agent = Child::Agent(node.id);
            let entry = &children.0[&agent];
            if entry.version != Version::Own || entry.stage != Stage::Started {
                continue;
            }
            let (reply, answer) = oneshot::channel();
            asked.push((node.name.clone(), answer));
            // An agent that leaves its commands unread counts as silent, and gets no more.
            if !children.is_busy(agent) && entry.send(command::Kind::Flush(v1::Flush { id })) {
                self.flush_replies.insert((node.id.0.into(), id), reply);
            }
        }
        asked
    }

    /// Tells the callers that are waiting for these counts that they have been recorded.
    pub fn answer_flushes(&mut self, flushed: &[v1::Flushed]) {
        for v1::Flushed { node, id } in flushed {
            if let Some(reply) = self.flush_replies.remove(&(*node, *id)) {
                reply.send(()).ok();
            }
        }
    }

    /// Sends a command to a node's agent.
    fn command(
        &self,
        children: &ChildTable,
        node: NodeId,
        kind: command::Kind,
    ) -> Result<(), Status> {
        let not_up =
            || Status::unavailable(format!("the agent of `{}` is not up", self.plan.name_of(node)));
        children.send(Child::Agent(node), kind).then_some(()).ok_or_else(not_up)
    }

    /// Asks a node's agent for its routing table.
    pub fn routes(&mut self, children: &ChildTable, node: NodeId, reply: Reply<Vec<v1::Route>>) {
        match self.command(children, node, command::Kind::ListRoutes(v1::ListRoutes {})) {
            Ok(()) => {
                let waiting = self.route_replies.entry(node).or_default();
                waiting.retain(|reply| !reply.is_closed());
                waiting.push(reply);
            }
            Err(status) => drop(reply.send(Err(status))),
        }
    }

    /// Sends a node's routing table to every client that is waiting for it.
    pub fn answer_routes(&mut self, node: NodeId, table: &[v1::Route]) {
        for reply in self.route_replies.remove(&node).unwrap_or_default() {
            reply.send(Ok(table.into())).ok();
        }
    }

    /// Starts sending a node's packets to a client.
    pub fn start_capture(
        &mut self,
        children: &ChildTable,
        node: NodeId,
        sender: CaptureSender,
    ) -> Result<(), Status> {
        self.command(children, node, command::Kind::Watch(v1::Watch { on: true }))?;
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
