//! The position feed, which plays the part of a node's GPS receiver.
//!
//! Once a second, each node in `MediumSettings::tracked` gets a fix: its position and velocity,
//! without measurement error.

use hoplab_proto::{Duration, Fix, Instant, NodeId};

use crate::channel_model::ChannelModel;
use crate::point::Point;

/// The time between two fixes of one node.
const INTERVAL: Duration = Duration::from_secs(1);
/// A fix's velocity is the difference between two positions that are sampled this far apart.
const VELOCITY_BASELINE: Duration = Duration::from_millis(10);

/// Produces the fixes of all tracked nodes.
pub struct PositionFeed {
    nodes: Vec<NodeId>,
    /// The model time of the first of the two samples for the next fix. It is a whole second.
    next_sample: Instant,
    /// The nodes' positions at `next_sample`, once they have been sampled.
    sampled: Option<Vec<Point>>,
}

impl PositionFeed {
    pub fn new(nodes: Vec<NodeId>) -> Self {
        let next_sample = if nodes.is_empty() { Instant::NEVER } else { Instant::ZERO };
        Self { nodes, next_sample, sampled: None }
    }

    /// The model time at which the next sample is due.
    pub fn poll_timeout(&self) -> Instant {
        if self.sampled.is_some() { self.next_sample + VELOCITY_BASELINE } else { self.next_sample }
    }

    /// Samples every tracked node's position. The first sample of each pair returns nothing, and
    /// the second returns one fix for each node.
    pub fn handle_timeout(
        &mut self,
        now: Instant,
        channel: &mut ChannelModel,
    ) -> Vec<(NodeId, Fix)> {
        let positions = self.nodes.iter().map(|&node| channel.position(now, node)).collect();
        let Some(before) = self.sampled.take() else {
            self.sampled = Some(positions);
            return Vec::new();
        };
        self.next_sample += INTERVAL;
        let fixes = positions.into_iter().zip(before).map(|(position, before): (Point, _)| {
            let velocity = (position - before) * (1.0 / VELOCITY_BASELINE.as_secs_f64());
            let [position, velocity] = [position, velocity].map(|Point { x, y, z }| [x, y, z]);
            Fix { position, velocity }
        });
        self.nodes.iter().copied().zip(fixes).collect()
    }
}
