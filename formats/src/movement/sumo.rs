//! Reads the floating car data that SUMO writes with `--fcd-output`.

use super::trace::{Heights, Sample, Trace, TraceBuilder};
use crate::error::{Error, Warnings, quoted};
use crate::numbers::{elapsed_seconds, number};
use crate::xml::{self, XmlEvent};

pub fn parse(text: &str, warnings: &mut Warnings) -> Result<Trace, Error> {
    let (mut builder, mut time, mut is_geographic) = (TraceBuilder::default(), None, false);
    xml::walk(text, &["fcd-export"], |depth, event| {
        match (depth, event) {
            // SUMO copies its settings into a comment at the top of the file. Nothing else says
            // whether x and y are in degrees.
            (0, XmlEvent::Comment(settings)) => {
                is_geographic |= settings.contains("fcd-output.geo value=\"true\"")
            }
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
                let sample = match is_geographic {
                    true => Sample::geographic(time, [y, x, z])?,
                    false => Sample::cartesian(time, [x, y, z]),
                };
                builder.push(&attributes.required("id")?, sample)?;
            }
            (1.., XmlEvent::Open(name, _)) => warnings
                .add(format!("{} elements are not supported, and are ignored", quoted(name))),
            _ => {}
        }
        Ok(())
    })?;
    builder.finish(false, Heights::AboveSea, "vehicles")
}
