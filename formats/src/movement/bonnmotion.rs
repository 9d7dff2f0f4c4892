//! Reads BonnMotion's `.movements` files. Each line belongs to one node, and lists its waypoints as
//! `t x y` or as `t x y z`.

use super::trace::{Heights, Sample, Trace, TraceBuilder, check_count, check_ids};
use crate::error::{Error, ensure};
use crate::numbers::number;

/// A line's number in the file, and the values on the line.
type Line = (u64, Vec<f64>);

/// Checks that every line can be read as waypoints with `dimensions` coordinates, in order of time.
fn check_layout(lines: &[Line], dimensions: usize) -> Result<(), Error> {
    let form = if dimensions == 2 { "t x y" } else { "t x y z" };
    for (line_number, values) in lines {
        let count = values.len();
        ensure(count % (dimensions + 1) == 0, || {
            format!("{count} numbers do not divide into `{form}`")
        })
        .map_err(|error| error.at(*line_number))?;
        let times = values.iter().step_by(dimensions + 1);
        ensure(times.is_sorted(), || format!("read as `{form}`, its times go backwards"))
            .map_err(|error| error.at(*line_number))?;
    }
    Ok(())
}

/// Parses a file. Without `dimensions` or a `#3D` comment, exactly one of the two layouts must fit.
pub fn parse(text: &str, dimensions: Option<u8>) -> Result<Trace, Error> {
    // A position takes at most four numbers. They are counted first, because they take more memory
    // than their text.
    let words = text
        .lines()
        .flat_map(|line| line.split('#').next().unwrap_or_default().split_ascii_whitespace());
    let last_word = words.count().saturating_sub(1);
    check_count(last_word / 4)?;
    let mut lines = Vec::new();
    let mut stated = dimensions.map(usize::from);
    for (line, line_number) in text.lines().zip(1..) {
        let (line, comment) = line.split_once('#').unwrap_or((line, ""));
        stated = stated.or(comment.trim().eq_ignore_ascii_case("3d").then_some(3));
        let values = line
            .split_whitespace()
            .map(|word| number(word, "value").map_err(|error| error.at(line_number)));
        let values = values.collect::<Result<Vec<_>, _>>()?;
        lines.extend((!values.is_empty()).then_some((line_number, values)));
        check_ids(lines.len())?;
    }
    let dimensions = match (stated, check_layout(&lines, 2), check_layout(&lines, 3)) {
        (Some(2), as_2d, _) => as_2d.map(|()| 2)?,
        (Some(_), _, as_3d) => as_3d.map(|()| 3)?,
        (None, Ok(()), Ok(())) if !lines.is_empty() => {
            let cause =
                "the file can be read as both `t x y` and `t x y z`; set `dimensions` to 2 or 3";
            return Err(Error::new(cause).at(lines[0].0));
        }
        (None, Ok(()), _) => 2,
        (None, _, Ok(())) => 3,
        // Neither layout fits. Report the error for the layout that the first line suggests.
        (None, Err(as_2d), Err(as_3d)) => {
            return Err(
                if check_layout(&lines[..1], 2).is_err() && check_layout(&lines[..1], 3).is_ok() {
                    as_3d
                } else {
                    as_2d
                },
            );
        }
    };
    check_count(lines.iter().map(|(_, values)| values.len() / (dimensions + 1)).sum())?;
    let mut builder = TraceBuilder::default();
    for (id, (_, values)) in lines.iter().enumerate() {
        let id = id.to_string();
        for point in values.chunks(dimensions + 1) {
            let z = point.get(3).copied().unwrap_or(0.0);
            builder.push(&id, Sample::cartesian(point[0], [point[1], point[2], z]))?;
        }
    }
    builder.finish(false, Heights::AboveGround, "lines of `t x y`")
}
