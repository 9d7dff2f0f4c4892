//! Reads the floating car data that SUMO writes with `--fcd-output`.

use super::degrees;
use super::options::{Coordinates, ReadOptions};
use super::trace::{Heights, Sample, Trace, TraceBuilder};
use crate::error::{Error, Warnings, quoted};
use crate::numbers::{elapsed_seconds, number};
use crate::xml::{self, XmlEvent};

/// The unit that SUMO's copy of its settings gives `x` and `y`, if `comment` is such a copy.
fn stated_unit(comment: &str) -> Option<Coordinates> {
    let Some((_, rest)) = comment.split_once("fcd-output.geo ") else {
        return comment.contains("<fcd-output ").then_some(Coordinates::Metres);
    };
    // SUMO copies the value as the user typed it, and takes all of these for true.
    let value = rest.split(['"', '\'']).nth(1)?.trim().to_ascii_lowercase();
    let is_true = ["1", "true", "yes", "on", "x", "t"].contains(&value.as_str());
    Some(if is_true { Coordinates::Degrees } else { Coordinates::Metres })
}

pub fn parse(text: &str, options: &ReadOptions, warnings: &mut Warnings) -> Result<Trace, Error> {
    let mut builder = TraceBuilder::default();
    let mut time = None;
    let mut unit = options.coordinates;
    xml::walk(text, &["fcd-export"], |depth, event| {
        match (depth, event) {
            (0, XmlEvent::Comment(comment)) => unit = unit.or(stated_unit(comment)),
            (1, XmlEvent::Open("timestep", attributes)) => {
                time = Some(elapsed_seconds(&attributes.required("time")?)?)
            }
            (1, XmlEvent::Close(..)) => time = None,
            (_, XmlEvent::Open("vehicle" | "person" | "container", attributes)) => {
                let time =
                    time.ok_or_else(|| Error::new("this element is outside any `timestep`"))?;
                let [x, y] = [
                    number(&attributes.required("x")?, "x")?,
                    number(&attributes.required("y")?, "y")?,
                ];
                let z = attributes.optional("z")?.map_or(Ok(0.0), |z| number(&z, "z"))?;
                if unit == Some(Coordinates::Degrees) {
                    // This gives a value that is out of range its line.
                    Sample::geographic(time, y, x, z)?;
                }
                let sample = Sample::cartesian(time, [x, y, z]);
                builder.push(&attributes.required("id")?, sample)?;
            }
            (1.., XmlEvent::Open(name, _)) => warnings
                .add(format!("{} elements are not supported, and are ignored", quoted(name))),
            _ => {}
        }
        Ok(())
    })?;
    let mut trace = builder.finish(false, Heights::AboveSea, "vehicles")?;
    degrees::convert(&mut trace, unit, warnings).map(|_| trace)
}
