//! The position feed: what a satellite receiver on a node would say, once a second and exactly.

use hoplab_proto::{Duration, Fix, Instant, NodeId};

use crate::channel_model::ChannelModel;
use crate::point::Point;

const INTERVAL: Duration = Duration::from_secs(1);
/// Velocity is the way made in this time.
const BASELINE: Duration = Duration::from_millis(10);

pub struct Fixes {
    nodes: Vec<NodeId>,
    second: Instant,
    /// Where the nodes were at `second`, once that has passed.
    sampled: Option<Vec<Point>>,
}

impl Fixes {
    pub fn new(nodes: Vec<NodeId>) -> Self {
        let second = if nodes.is_empty() { Instant::NEVER } else { Instant::ZERO };
        Self { nodes, second, sampled: None }
    }

    pub fn poll_timeout(&self) -> Instant {
        if self.sampled.is_some() { self.second + BASELINE } else { self.second }
    }

    pub fn handle_timeout(&mut self, now: Instant, field: &mut ChannelModel) -> Vec<(NodeId, Fix)> {
        let positions = self.nodes.iter().map(|&node| field.position(now, node)).collect();
        let Some(before) = self.sampled.take() else {
            self.sampled = Some(positions);
            return Vec::new();
        };
        self.second += INTERVAL;
        let fixes = positions.into_iter().zip(before).map(|(position, before): (Point, _)| {
            let velocity = (position - before) * (1.0 / BASELINE.as_secs_f64());
            let [position, velocity] = [position, velocity].map(|Point { x, y, z }| [x, y, z]);
            Fix { position, velocity }
        });
        self.nodes.iter().copied().zip(fixes).collect()
    }
}
