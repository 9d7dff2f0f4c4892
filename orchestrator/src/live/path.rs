//! The answer of `hoplab why`.

use std::io::{Result, Write};

use hoplab_proto::{NetworkId, NodeId, v1};
use serde::{Deserialize, Serialize};

use crate::results::print::{count, table};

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

impl Path {
    pub fn print(&self, out: &mut impl Write) -> Result<()> {
        let Self { from, to, time_s, .. } = self;
        match (&self.breaks_at, &self.reason) {
            (Some(place), Some(reason)) => writeln!(
                out,
                "at {time_s:.1} s the path from {from} to {to} stops at {place}: {reason}"
            )?,
            _ => writeln!(
                out,
                "at {time_s:.1} s {from} reaches {to} in {}",
                count(self.hops.len(), "hop")
            )?,
        }
        let rows = self.hops.iter().map(|hop| {
            [
                hop.from.clone(),
                hop.to.clone(),
                hop.network.clone(),
                format!("{:.0} m", hop.distance_m),
                hop.margin_db.map_or("no signal".into(), |margin| format!("{margin:.1} dB")),
                format!("{}, {} B", count(hop.queue.packets as usize, "packet"), hop.queue.bytes),
                hop.note.clone(),
            ]
        });
        table(out, 7, ["from", "to", "network", "distance", "margin", "queue", ""], rows)
    }
}
