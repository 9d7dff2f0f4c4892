//! The answer of `hoplab why`.

use hoplab_proto::{NetworkId, NodeId, v1};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize, Default)]
pub struct Path {
    pub from: String,
    pub to: String,
    pub time_s: f64,
    pub is_whole: bool,
    /// Up to the first that fails.
    pub hops: Vec<Hop>,
    /// Where it breaks, and why.
    pub breaks_at: Option<String>,
    pub reason: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub struct Hop {
    pub from: String,
    pub to: String,
    pub network: String,
    pub distance_m: f64,
    /// Null where nothing arrives.
    pub margin_db: Option<f64>,
    /// The sender's.
    pub queue: Backlog,
    pub works: bool,
    pub note: String,
}

#[derive(Serialize, Deserialize, Default)]
pub struct Backlog {
    pub packets: u32,
    pub bytes: u32,
}

impl Backlog {
    pub fn of(queues: &[v1::Queue], node: NodeId, network: NetworkId) -> Self {
        let queue =
            queues.iter().find(|it| (it.node, it.network) == (node.0.into(), network.0.into()));
        queue.map(|&v1::Queue { packets, bytes, .. }| Self { packets, bytes }).unwrap_or_default()
    }
}
