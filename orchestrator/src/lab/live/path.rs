//! The answer of `hoplab why`.

use hoplab_proto::contract::v1;
use hoplab_proto::{NetworkId, NodeId};
use serde::{Deserialize, Serialize};

/// The path that a packet would take between two nodes.
#[derive(Serialize, Deserialize, Default)]
pub struct Path {
    pub from: String,
    pub to: String,
    pub time_s: f64,
    /// Whether the path reaches `to`.
    pub is_whole: bool,
    /// The hops in order, up to and including the first hop that does not work.
    pub hops: Vec<Hop>,
    /// The node at which an incomplete path stops.
    pub breaks_at: Option<String>,
    /// Why an incomplete path stops.
    pub reason: Option<String>,
}

/// One radio link of a [`Path`].
#[derive(Serialize, Deserialize)]
pub struct Hop {
    pub from: String,
    pub to: String,
    pub network: String,
    pub distance_m: f64,
    /// How far the signal is above the weakest that can be received, or `None` if no signal
    /// arrives.
    pub margin_db: Option<f64>,
    /// The length of the sending radio's queue.
    pub queue: QueueLength,
    pub works: bool,
    pub note: String,
}

/// The amount of data that waits in a radio's queue.
#[derive(Serialize, Deserialize, Default)]
pub struct QueueLength {
    pub packets: u32,
    pub bytes: u32,
}

impl QueueLength {
    /// Finds the length of a radio's queue. A radio that `queues` does not list has an empty queue.
    pub fn of(queues: &[v1::Queue], node: NodeId, network: NetworkId) -> Self {
        let queue =
            queues.iter().find(|it| (it.node, it.network) == (node.0.into(), network.0.into()));
        queue.map(|&v1::Queue { packets, bytes, .. }| Self { packets, bytes }).unwrap_or_default()
    }
}
