//! Decides whether a file's `x` and `y` are longitude and latitude, which is how SUMO and GIS
//! programs export those.

use super::extent::Extent;
use super::options::Coordinates;
use super::trace::{Sample, Trace};
use crate::error::{Error, Warnings};

/// Nothing that carries a radio is this slow, in metres per second. In degrees it is three times
/// the speed of sound.
const CREEP: f64 = 0.01;

/// Whether the values only make sense as degrees: all are in range, some are finer than a
/// millimetre, and the nodes move, but only creep.
fn looks_like_degrees(trace: &Trace) -> bool {
    let samples = || trace.tracks.iter().flat_map(|(_, track)| track);
    let is_fine = |metres: &f64| (metres * 1e3 - (metres * 1e3).round()).abs() > 1e-4;
    samples().all(|sample| sample.metres[0].abs() <= 180.0 && sample.metres[1].abs() <= 90.0)
        && samples().any(|sample| sample.metres[..2].iter().any(is_fine))
        && Extent::of(trace.slices())
            .is_some_and(|extent| extent.top_speed > 0.0 && extent.top_speed < CREEP)
}

/// Makes a cartesian trace geographic if `stated` says that it is in degrees, or if nothing is
/// stated and its values look so. Returns whether it did.
pub fn convert(
    trace: &mut Trace,
    stated: Option<Coordinates>,
    warnings: &mut Warnings,
) -> Result<bool, Error> {
    match stated {
        Some(Coordinates::Degrees) => {}
        None if looks_like_degrees(trace) => warnings.add(
            "`x` and `y` are read as longitude and latitude, because in metres nothing would move by 1 cm a second: \
             set `coordinates` to `degrees` or `metres`",
        ),
        _ => return Ok(false),
    }
    for sample in trace.tracks.iter_mut().flat_map(|(_, track)| track) {
        let [x, y, z] = sample.metres;
        *sample = Sample::geographic(sample.time, y, x, z)?;
    }
    Ok(true)
}
