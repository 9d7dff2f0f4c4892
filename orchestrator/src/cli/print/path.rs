//! Prints the answer of `hoplab why`.

use std::io::{Result, Write};

use crate::common::format::{count, table};
use crate::lab::live::Path;

/// Prints whether a path is complete, and then a table of its hops.
pub fn path(path: &Path, out: &mut impl Write) -> Result<()> {
    let Path { from, to, time_s, .. } = path;
    match (&path.breaks_at, &path.reason) {
        (Some(node), Some(reason)) => writeln!(
            out,
            "at {time_s:.1} s the path from {from} to {to} stops at {node}: {reason}"
        )?,
        _ => writeln!(
            out,
            "at {time_s:.1} s {from} reaches {to} in {}",
            count(path.hops.len(), "hop")
        )?,
    }
    let rows = path.hops.iter().map(|hop| {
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
