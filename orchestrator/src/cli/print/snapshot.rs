//! Prints the nodes' positions and links at one model time, as CSV.
//!
//! Names need no quoting, because they cannot contain commas.

use std::io::{BufWriter, Result, Write};

use hoplab_proto::{Instant, NetworkId};
use hoplab_radio_emulator::ChannelModel;

use crate::topology::{Link, Plan};

/// Prints each node's position at the model time `at`.
pub fn positions(plan: &Plan, at: Instant, out: &mut impl Write) -> Result<()> {
    let (mut channel, mut out) = (ChannelModel::at(&plan.medium, at), BufWriter::new(out));
    writeln!(out, "node,x,y,z")?;
    for node in &plan.nodes {
        let position = channel.position(at, node.id);
        writeln!(out, "{},{:.3},{:.3},{:.3}", node.name, position.x, position.y, position.z)?;
    }
    out.flush()
}

/// Prints the link between each ordered pair of members of each network, at the model time `at`.
pub fn links(plan: &Plan, at: Instant, out: &mut impl Write) -> Result<()> {
    let (mut channel, mut out) = (ChannelModel::at(&plan.medium, at), BufWriter::new(out));
    writeln!(out, "network,from,to,distance_m,pathloss_db,snr_db,usable")?;
    for (network, id) in plan.medium.networks.iter().zip((0..).map(NetworkId)) {
        for &from in &network.members {
            for &to in network.members.iter().filter(|&&to| to != from) {
                let distance = channel.position(at, from).distance(channel.position(at, to)).0;
                let Link { loss, snr, is_usable } =
                    Link::measure(plan, &mut channel, at, id, from, to);
                channel.check().map_err(std::io::Error::other)?;
                let (from, to) = (&plan.nodes[from.index()].name, &plan.nodes[to.index()].name);
                writeln!(
                    out,
                    "{},{from},{to},{distance:.3},{:.3},{:.3},{is_usable}",
                    network.name, loss.0, snr.0
                )?;
            }
        }
    }
    out.flush()
}
