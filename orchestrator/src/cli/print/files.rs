//! The part of `hoplab check` that says what was understood of each input file.

use std::io::{Result, Write};

use hoplab_formats::movement::{Extent, Heights, Reading};

use crate::topology::{Plan, list_ids};

pub fn files(plan: &Plan, out: &mut impl Write) -> Result<()> {
    for (file, reading) in &plan.files.traces {
        writeln!(out, "\n{}", file.display())?;
        for (what, value) in trace(reading) {
            writeln!(out, "  {what:10} {value}")?;
        }
    }
    for (file, contents) in &plan.files.contents {
        writeln!(out, "\n{}\n  {contents}", file.display())?;
    }
    Ok(())
}

fn length(metres: f64) -> String {
    match metres {
        ..10.0 => format!("{metres:.2} m"),
        ..10e3 => format!("{metres:.0} m"),
        _ => format!("{:.1} km", metres / 1e3),
    }
}

fn trace(Reading { trace, columns, above_sea, end, .. }: &Reading) -> Vec<(&'static str, String)> {
    let tracks = || trace.tracks.iter().map(|(_, track)| &track[..]);
    let written = tracks().map(|track| {
        &track[..track.partition_point(|sample| end.is_none_or(|end| sample.time <= end))]
    });
    let (Some(extent), Some(whole)) = (Extent::of(written), Extent::of(tracks())) else {
        return Vec::new();
    };
    let Extent { times: [first, last], size: [east, north], heights: [low, high], .. } = extent;
    let ids = Vec::from_iter(trace.tracks.iter().map(|(id, _)| &id[..]));
    let date = trace
        .epoch
        .and_then(|epoch| jiff::Timestamp::from_millisecond((epoch * 1e3).round() as i64).ok());
    let sample = trace.tracks[0].1[0];
    let place = match sample.from {
        Some(position) => {
            format!("latitude {:.5}, longitude {:.5}", position.latitude, position.longitude)
        }
        None => format!("x {:.1} m, y {:.1} m", sample.metres[0], sample.metres[1]),
    };
    let level =
        if trace.heights == Heights::AboveSea || !above_sea.is_empty() { "sea" } else { "ground" };
    let columns = Vec::from_iter(columns.iter().map(|(role, title)| format!("{role} = {title}")));
    let columns = (!columns.is_empty()).then(|| ("columns", columns.join(", ")));
    let rows = [
        ("ids", format!("{}: {}", ids.len(), list_ids(&ids))),
        (
            "times",
            format!(
                "{first:.1} s to {last:.1} s{}",
                date.map(|date| format!(", from {date}")).unwrap_or_default()
            ),
        ),
        ("area", format!("{} by {}, starting at {place}", length(east), length(north))),
        ("top speed", format!("{:.2} m/s", whole.top_speed)),
        ("heights", format!("{low:.1} m to {high:.1} m above the {level}")),
    ];
    columns.into_iter().chain(rows).collect()
}
