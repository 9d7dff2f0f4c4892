//! Prints the nodes' positions and links at one model time, as CSV.
//!
//! Names need no quoting, because they cannot contain commas.

use std::io::{Result, Write};

use hoplab_proto::api;

pub const LINKS_HEADER: &str = "network,from,to,distance_m,pathloss_db,snr_db,usable";

pub fn positions(positions: &api::Positions, out: &mut impl Write) -> Result<()> {
    writeln!(out, "node,x,y,z")?;
    for api::Position { node, point } in &positions.positions {
        let api::Point { x, y, z } = point.unwrap_or_default();
        writeln!(out, "{node},{x:.3},{y:.3},{z:.3}")?;
    }
    Ok(())
}

/// Prints rows that belong under [`LINKS_HEADER`].
pub fn links(links: &api::Links, out: &mut impl Write) -> Result<()> {
    links.links.iter().try_for_each(|link| {
        let api::Link { network, sender, receiver, distance_m, pathloss_db, snr_db, is_usable } =
            link;
        writeln!(
            out,
            "{network},{sender},{receiver},{distance_m:.3},{pathloss_db:.3},{snr_db:.3},{is_usable}"
        )
    })
}
