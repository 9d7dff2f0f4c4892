//! Serves the radios' neighbour lists to a node's programs, as JSON lines on a TCP port of its
//! loopback address.

use anyhow::{Context, Result};
use hoplab_proto::{Duration, Instant};
use serde_json::json;

use super::line_server::LineServer;
use crate::link::neighbors::{Metrics, Neighbor};
use crate::node::Node;

const PORT: u16 = 8540;
const INTERVAL: Duration = Duration::from_millis(500);

pub struct NeighborServer {
    server: LineServer,
    /// The model time at which the lists are next sent.
    pub next_send: Instant,
}

impl NeighborServer {
    /// Listens in the current network namespace.
    pub fn listen() -> Result<Self> {
        let server = LineServer::listen(PORT)
            .with_context(|| format!("cannot serve the neighbours on the node's port {PORT}"))?;
        Ok(Self { server, next_send: Instant::ZERO })
    }

    /// Sends a line for each radio, if that is due.
    pub fn send_if_due(&mut self, now: Instant, node: &mut Node) {
        if now < self.next_send {
            return;
        }
        self.next_send = now + INTERVAL;
        self.server.send(|| {
            let lines = node.neighbors(node.now()).into_iter().map(|(network, neighbors)| {
                let neighbors = Vec::from_iter(neighbors.iter().map(describe));
                format!("{}\n", json!({ "time_s": now.as_secs_f64(), "network": network, "neighbors": neighbors }))
            });
            lines.collect()
        });
    }
}

fn describe(Neighbor { mac, address, hops, metrics }: &Neighbor) -> serde_json::Value {
    let Metrics { highest_bps, current_bps, latency_us, quality } = metrics;
    json!({
        "address": address,
        "mac": mac.map(|byte| format!("{byte:02x}")).join(":"),
        "hops": hops,
        "max_rx_bps": highest_bps[0],
        "max_tx_bps": highest_bps[1],
        "rx_bps": current_bps[0],
        "tx_bps": current_bps[1],
        "latency_us": latency_us,
        "rx_quality": quality[0],
        "tx_quality": quality[1],
    })
}
