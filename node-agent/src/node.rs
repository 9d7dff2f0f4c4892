//! A node as one state machine: notices and the time go in, frames come out.

use hoplab_proto::ledger::Ledger;
use hoplab_proto::v1::Cause;
use hoplab_proto::{Frame, Instant, Notice, v1};

use crate::config::NodeConfig;
use crate::ip::Packet;
use crate::link::Outlet;
use crate::stack::Stack;
use crate::traffic::{Sink, Source};

/// One node of the topology.
pub struct Node {
    config: NodeConfig,
    now: Instant,
    /// Absent while the node is switched off.
    stack: Option<Stack>,
    sources: Vec<Source>,
    sink: Sink,
    outlet: Outlet,
    /// When it next has something to do.
    due: Instant,
}

impl Node {
    /// The node at the start of a run.
    pub fn new(config: NodeConfig) -> Self {
        let seed = config.seed.named("traffic").named(&config.name);
        let mut node = Self {
            now: Instant::ZERO,
            stack: Some(Stack::boot(Instant::ZERO, &config)),
            sources: config
                .sources
                .iter()
                .map(|source| Source::new(source.clone(), seed))
                .collect(),
            sink: Sink::new(config.sinks.clone()),
            outlet: Outlet::default(),
            due: Instant::ZERO,
            config,
        };
        node.schedule();
        node
    }

    /// How far its clock has got.
    pub fn now(&self) -> Instant {
        self.now
    }

    /// What it has counted.
    pub fn ledger(&mut self) -> &mut Ledger {
        &mut self.outlet.ledger
    }

    /// Takes what the medium says happened at `at`. If the node is already past that, it acts now.
    pub fn handle_notice(&mut self, at: Instant, notice: Notice) {
        self.handle_timeout(at);
        match (notice, &mut self.stack) {
            (Notice::Power(on), stack) => *stack = on.then(|| Stack::boot(self.now, &self.config)),
            (Notice::Frame(frame), None) => {
                self.outlet.ledger.dropped(
                    self.now,
                    Some(frame.network),
                    frame.class,
                    Cause::NodeDown,
                );
            }
            (Notice::Frame(frame), Some(stack)) => {
                if let Some(bytes) = stack.handle_frame(self.now, &mut self.outlet, frame)
                    && let Some(packet) = Packet::parse(&bytes)
                {
                    self.sink.handle_packet(self.now, at, &packet, &mut self.outlet.ledger);
                }
            }
        }
        self.schedule();
    }

    /// Does all that is due up to and including `until`, each thing at its own time.
    pub fn handle_timeout(&mut self, until: Instant) {
        while self.due <= until && self.due != Instant::NEVER {
            self.now = self.now.max(self.due);
            if let Some(stack) = &mut self.stack {
                stack.handle_timeout(self.now, &mut self.outlet);
            }
            let address = self.config.interfaces[0].address();
            for source in self.sources.iter_mut().filter(|source| source.poll_timeout() <= self.now)
            {
                // A source keeps its timetable while the node is off, and sends nothing.
                let emission = source.emit(address);
                if let Some(stack) = &mut self.stack {
                    emission.count(self.now, &mut self.outlet.ledger);
                    stack.send(
                        self.now,
                        &mut self.outlet,
                        emission.destination,
                        emission.class,
                        emission.packet,
                    );
                }
            }
            self.schedule();
        }
        self.now = self.now.max(until);
    }

    fn schedule(&mut self) {
        let stack = self.stack.as_ref().map_or(Instant::NEVER, Stack::poll_timeout);
        self.due = self.sources.iter().map(Source::poll_timeout).fold(stack, Instant::min);
    }

    /// When it next has something to do.
    pub fn poll_timeout(&self) -> Instant {
        self.due
    }

    /// The next frame for a radio, and when it was handed down.
    pub fn poll_frame(&mut self) -> Option<(Instant, Frame)> {
        self.outlet.frames.pop_front()
    }

    /// Its routing table.
    pub fn routes(&mut self) -> Vec<v1::Route> {
        let routes = self.stack.as_mut().map(Stack::routes).unwrap_or_default();
        let rows = routes.into_iter().map(|(destination, route)| v1::Route {
            destination: destination.addr().into(),
            prefix_length: destination.prefix_len().into(),
            next_hop: route.next_hop.into(),
            network: self.config.interfaces[route.interface].network.0.into(),
            hops: route.hops,
        });
        rows.collect()
    }
}
