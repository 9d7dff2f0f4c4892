//! Drives the medium and all nodes from one event queue, in the order of model time.

use hoplab_node_agent::Node;
use hoplab_proto::contract::v1;
use hoplab_proto::{Instant, NodeId, RadioFrame, RadioNotice, TimerQueue};
use hoplab_radio_emulator::{Medium, TimedNotice};

use crate::topology::Plan;
use crate::view::network::{NetworkView, RoutedCheck, Step};

pub struct Simulation {
    medium: Medium,
    nodes: Vec<Node>,
    /// Each node's next timeout. Among equal timeouts the medium's runs first, and then the nodes'
    /// in the order of their ids.
    timers: TimerQueue,
    /// The inputs that the medium and the nodes have had, if they are being kept.
    inputs: Option<Inputs>,
}

/// What the medium and the nodes have received, in order. Another medium and other nodes that are
/// given the same reach the same state.
pub struct Inputs {
    pub frames: Vec<v1::SentFrame>,
    /// The notices of each node.
    pub notices: Vec<Vec<v1::Notice>>,
}

impl Simulation {
    pub fn new(plan: &Plan) -> Self {
        let settings = plan.nodes.iter().map(|node| plan.node_settings(node.id));
        let nodes =
            Vec::from_iter(settings.map(|settings| Node::from_settings(Instant::ZERO, settings)));
        let mut timers = TimerQueue::new(nodes.len());
        for (id, node) in nodes.iter().enumerate() {
            timers.set(id, node.poll_timeout());
        }
        Self { medium: Medium::from_settings(&plan.medium), nodes, timers, inputs: None }
    }

    /// Keeps the inputs of the medium and the nodes from here on, so that they can be replayed.
    pub fn keep_inputs(&mut self) {
        let notices = vec![Vec::new(); self.nodes.len()];
        self.inputs = Some(Inputs { frames: Vec::new(), notices });
    }

    /// The inputs that have not been taken yet, after [`Self::keep_inputs`].
    pub fn inputs(&mut self) -> Option<&mut Inputs> {
        self.inputs.as_mut()
    }

    /// Processes every event that is due before `end`.
    pub fn run_until(&mut self, end: Instant) {
        self.run_with_losses(end, |_, _, _| false);
    }

    /// Runs as [`Self::run_until`] does, but discards each received frame for which `is_lost`
    /// returns true, given the time and the receiver. Such a loss is not counted.
    pub(super) fn run_with_losses(
        &mut self,
        end: Instant,
        mut is_lost: impl FnMut(Instant, NodeId, &RadioFrame) -> bool,
    ) {
        loop {
            let (node_due, id) = self.timers.first();
            let medium_due = self.medium.poll_timeout();
            if medium_due.min(node_due) >= end {
                break;
            } else if medium_due <= node_due {
                self.medium.handle_timeout(medium_due);
            } else {
                self.drive_node(NodeId(id as u16), |node| node.handle_timeout(node_due));
            }
            while let Some(TimedNotice { at, node: id, notice, .. }) =
                self.medium.poll_radio_notice()
            {
                if matches!(&notice, RadioNotice::Frame(frame) if is_lost(at, id, frame)) {
                    continue;
                }
                if let Some(inputs) = &mut self.inputs {
                    inputs.notices[id.index()].push(v1::Notice::new(at, notice.clone()));
                }
                self.drive_node(id, |node| node.handle_radio(at, notice));
            }
        }
        self.medium.handle_timeout(end.just_before());
    }

    /// Fails if the medium has found an error in a path-loss or terrain file.
    pub fn check(&self) -> Result<(), hoplab_formats::Error> {
        self.medium.check()
    }

    /// Calls `act` on a node, passes the frames that it sends to the medium, and updates its timer.
    pub(super) fn drive_node(&mut self, id: NodeId, act: impl FnOnce(&mut Node)) {
        let node = &mut self.nodes[id.index()];
        let due = node.poll_timeout();
        act(node);
        while let Some((at, frame)) = node.poll_radio() {
            if let Some(inputs) = &mut self.inputs {
                let timed =
                    v1::TimedFrame { at_ns: at.as_nanos(), frame: Some(frame.clone().into()) };
                inputs.frames.push(v1::SentFrame { node: id.0.into(), timed: Some(timed) });
            }
            self.medium.handle_radio_frame(at, id, frame);
        }
        // No program runs during a fast-forward, even if the node has a kernel.
        while self.inputs.is_some() && node.poll_kernel().is_some() {}
        if node.poll_timeout() != due {
            self.timers.set(id.index(), node.poll_timeout());
        }
    }

    /// Calls `read` with each tally that the nodes and the medium have counted since the last call.
    pub fn report<E>(
        &mut self,
        mut read: impl FnMut(&v1::Tally) -> Result<(), E>,
    ) -> Result<(), E> {
        for node in &mut self.nodes {
            node.stats_mut().drain_with(&mut read)?;
        }
        self.medium.stats_mut().drain_with(&mut read)
    }

    /// Carries `check` out on the nodes' tables as they are now. Returns a pair of nodes without a
    /// route, if there is one.
    pub(super) fn find_unrouted(
        &mut self,
        check: &mut RoutedCheck,
        view: &mut NetworkView,
    ) -> Option<[NodeId; 2]> {
        view.advance(self.medium.now());
        loop {
            match check.step(view) {
                Step::Routed => return None,
                Step::Unrouted(pair) => return Some(pair),
                Step::Needs(nodes) => {
                    for id in nodes {
                        check.supply(id, self.nodes[id.index()].inspect(None));
                    }
                }
            }
        }
    }

    /// Starts the flows that have `start: routed`.
    pub(super) fn handle_routed(&mut self, at: Instant) {
        for id in 0..self.nodes.len() as u16 {
            self.drive_node(NodeId(id), |node| node.handle_routed(at));
        }
    }

    /// Ends the run, and counts the packets that are still in transit.
    pub fn finish(&mut self) {
        self.medium.finish();
        for node in &mut self.nodes {
            node.finish();
        }
    }

    pub fn routes(&mut self) -> Vec<Vec<v1::Route>> {
        self.nodes.iter_mut().map(Node::routing_table).collect()
    }
}
