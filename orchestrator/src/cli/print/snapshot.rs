//! Prints the nodes' positions and links at one model time, as CSV.
//!
//! Names need no quoting, because they cannot contain commas.

use std::io::{Result, Write};

use hoplab_proto::contract::api;

const LINKS_HEADER: &str = "network,from,to,distance_m,pathloss_db,snr_db,usable";

pub fn positions(positions: &api::Positions, out: &mut impl Write) -> Result<()> {
    writeln!(out, "node,x,y,z")?;
    for api::Position { node, point } in &positions.positions {
        let api::Point { x, y, z } = point.unwrap_or_default();
        writeln!(out, "{node},{x:.3},{y:.3},{z:.3}")?;
    }
    Ok(())
}

/// Prints the table of links, a part at a time.
#[derive(Default)]
pub struct LinkTable {
    /// Once the header has been printed, whether it has the columns for a link's quality. A
    /// topology without link options lacks them, so that a row ends in `usable` as scripts expect.
    has_quality: Option<bool>,
}

impl LinkTable {
    /// Prints the links of one radio, after the header if they are the first.
    pub fn add(&mut self, links: &api::Links, out: &mut impl Write) -> Result<()> {
        if self.has_quality.is_none() {
            writeln!(
                out,
                "{LINKS_HEADER}{}",
                if links.has_link_options { ",gain_db,delivery" } else { "" }
            )?;
        }
        let has_quality = *self.has_quality.get_or_insert(links.has_link_options);
        for link in &links.links {
            let api::Link {
                network,
                sender,
                receiver,
                distance_m,
                pathloss_db,
                snr_db,
                is_usable,
                gain_db,
                delivery,
            } = link;
            write!(
                out,
                "{network},{sender},{receiver},{distance_m:.3},{pathloss_db:.3},{snr_db:.3},{is_usable}"
            )?;
            if has_quality {
                write!(out, ",{gain_db:.3},{delivery:.3}")?;
            }
            writeln!(out)?;
        }
        Ok(())
    }
}
