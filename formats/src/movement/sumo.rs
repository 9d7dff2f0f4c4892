//! SUMO's floating car data, from `--fcd-output`.

use super::trace::{Builder, Heights, Sample, Trace};
use super::xml::{self, Step};
use crate::error::{Error, Warnings, quoted};
use crate::numbers::{clock, number};

pub fn parse(text: &str, warnings: &mut Warnings) -> Result<Trace, Error> {
    let (mut builder, mut time, mut is_geographic) = (Builder::default(), None, false);
    xml::walk(text, "fcd-export", |depth, step| {
        match (depth, step) {
            // Only the copy of its settings at the top says that x and y are degrees.
            (0, Step::Comment(settings)) => {
                is_geographic |= settings.contains("fcd-output.geo value=\"true\"")
            }
            (1, Step::Open("timestep", attributes)) => {
                time = Some(clock(&attributes.required("time")?)?)
            }
            (1, Step::Close(..)) => time = None,
            (_, Step::Open("vehicle" | "person" | "container", attributes)) => {
                let time = time.ok_or_else(|| Error::new("this is outside any `timestep`"))?;
                let [x, y] = [
                    number(&attributes.required("x")?, "x")?,
                    number(&attributes.required("y")?, "y")?,
                ];
                let z = attributes.optional("z")?.map_or(Ok(0.0), |z| number(&z, "z"))?;
                let sample = match is_geographic {
                    true => Sample::geographic(time, [y, x, z])?,
                    false => Sample::flat(time, [x, y, z]),
                };
                builder.push(&attributes.required("id")?, sample)?;
            }
            (1.., Step::Open(name, _)) => {
                warnings.add(format!("its {} elements are left out", quoted(name)))
            }
            _ => {}
        }
        Ok(())
    })?;
    builder.finish(false, Heights::AboveSea, "vehicles")
}
