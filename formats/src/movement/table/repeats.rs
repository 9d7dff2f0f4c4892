//! Handles rows with the same time in a table that has no column for the node.
//!
//! Such rows are either several fixes of one logger whose clock shows whole seconds, or several
//! nodes whose column was not recognised. A logger's fixes lie along its path, whereas several
//! nodes make the path zigzag.

use crate::movement::extent::distance;
use crate::movement::trace::Sample;

/// The furthest apart that two fixes with one time can be, in metres.
const MAX_STEP: f64 = 100.0;
/// How far a standing receiver's position wanders from one fix to the next, in metres.
const NOISE: f64 = 0.25;

/// The runs of samples that have one time and more than one position.
fn repeats(track: &[Sample]) -> impl Iterator<Item = &[Sample]> {
    track.chunk_by(|a, b| a.time == b.time).filter(|run| run.iter().any(|sample| *sample != run[0]))
}

fn length<'a>(samples: impl Iterator<Item = &'a Sample> + Clone) -> f64 {
    samples.clone().zip(samples.skip(1)).map(|(from, to)| distance(from, to)).sum()
}

/// Spreads the fixes that share a time over the second that follows, and returns whether there were
/// any. If they cannot be of one node, returns the time that shows it best.
pub fn spread(track: &mut [Sample]) -> Result<bool, f64> {
    let Some(first) = repeats(track).next() else { return Ok(false) };
    if let Some(run) = repeats(track)
        .find(|run| run.windows(2).any(|pair| distance(&pair[0], &pair[1]) > MAX_STEP))
    {
        return Err(run[0].time);
    }
    let mut firsts = Vec::from_iter(track.chunk_by(|a, b| a.time == b.time).map(|run| &run[0]));
    let times = firsts.len();
    let extra_fixes = track.len() - firsts.len();
    firsts.extend(track.last());
    if times == 1
        || length(track.iter())
            > 1.25 * length(firsts.into_iter()) + 2.0 * NOISE * extra_fixes as f64
    {
        return Err(first[0].time);
    }
    let mut next_time = f64::INFINITY;
    for run in track.chunk_by_mut(|a, b| a.time == b.time).rev() {
        let time = run[0].time;
        let count = run.len() as f64;
        let step = (next_time - time).min(1.0) / count;
        for (sample, index) in run.iter_mut().zip(0..) {
            sample.time += step * f64::from(index);
        }
        next_time = time;
    }
    Ok(true)
}
