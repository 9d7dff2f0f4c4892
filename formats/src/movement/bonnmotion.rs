//! BonnMotion's `.movements`: a line a node, of `t x y` or `t x y z` again and again.

use super::trace::{Builder, Heights, Sample, Trace};
use crate::error::{Error, ensure};
use crate::numbers::number;

/// Its number in the file, and its values.
type Line = (u64, Vec<f64>);

fn fit(lines: &[Line], dimensions: usize) -> Result<(), Error> {
    let form = if dimensions == 2 { "t x y" } else { "t x y z" };
    lines.iter().try_for_each(|(place, values)| {
        let count = values.len();
        ensure(count % (dimensions + 1) == 0, || {
            format!("{count} numbers do not divide into `{form}`")
        })
        .and(ensure(values.iter().step_by(dimensions + 1).is_sorted(), || {
            format!("read as `{form}`, its times go backwards")
        }))
        .map_err(|error| error.at(*place))
    })
}

pub fn parse(text: &str, dimensions: Option<u8>) -> Result<Trace, Error> {
    let (mut lines, mut stated) = (Vec::new(), dimensions.map(usize::from));
    for (line, place) in text.lines().zip(1..) {
        let (line, comment) = line.split_once('#').unwrap_or((line, ""));
        stated = stated.or(comment.trim().eq_ignore_ascii_case("3d").then_some(3));
        let values = line
            .split_whitespace()
            .map(|word| number(word, "value").map_err(|error| error.at(place)));
        let values = values.collect::<Result<Vec<_>, _>>()?;
        lines.extend((!values.is_empty()).then_some((place, values)));
    }
    let dimensions = match (stated, fit(&lines, 2), fit(&lines, 3)) {
        (Some(2), flat, _) => flat.map(|()| 2)?,
        (Some(_), _, solid) => solid.map(|()| 3)?,
        (None, Ok(()), Ok(())) if !lines.is_empty() => {
            let cause = "it reads as both `t x y` and `t x y z`; set `dimensions` to 2 or 3";
            return Err(Error::new(cause).at(lines[0].0));
        }
        (None, Ok(()), _) => 2,
        (None, _, Ok(())) => 3,
        // The first line tells which was meant, and so which fault to name.
        (None, Err(flat), Err(solid)) => {
            return Err(if fit(&lines[..1], 2).is_err() && fit(&lines[..1], 3).is_ok() {
                solid
            } else {
                flat
            });
        }
    };
    let mut builder = Builder::default();
    for (id, (_, values)) in lines.iter().enumerate() {
        let id = id.to_string();
        for point in values.chunks(dimensions + 1) {
            let z = point.get(3).copied().unwrap_or(0.0);
            builder.push(&id, Sample::flat(point[0], [point[1], point[2], z]))?;
        }
    }
    builder.finish(false, Heights::AboveGround, "lines of `t x y`")
}
