//! The ranges of a trace's values, from which a user or a reader can tell whether the trace is
//! plausible.

use super::trace::Sample;

/// The length of a degree of latitude, in metres, on a spherical earth.
const METRES_PER_DEGREE: f64 = 111_195.0;

/// The ranges of some tracks' values. Lengths from latitudes and longitudes are for a spherical
/// earth.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Extent {
    /// The first and the last time, in seconds.
    pub times: [f64; 2],
    /// The width and the length of the area that the tracks cover, in metres.
    pub size: [f64; 2],
    /// The lowest and the highest third coordinate, in metres.
    pub heights: [f64; 2],
    /// The highest speed over the ground between two samples, in metres per second. A jump has no
    /// speed.
    pub top_speed: f64,
    /// The index of the track with the top speed, and the time at which it reaches that speed.
    pub fastest: (usize, f64),
    /// The distance that all tracks travel over the ground, jumps included, in metres.
    pub distance: f64,
}

/// The distances east and north from one sample to another, in metres.
pub(super) fn displacement(from: &Sample, to: &Sample) -> [f64; 2] {
    let [east, north] = [0, 1].map(|axis| to.metres[axis] - from.metres[axis]);
    let Some((from, to)) = from.from.zip(to.from).filter(|(from, to)| from != to) else {
        return [east, north];
    };
    let degrees_east = (to.longitude - from.longitude + 540.0) % 360.0 - 180.0;
    let shrink = from.latitude.midpoint(to.latitude).to_radians().cos();
    [
        east + degrees_east * shrink * METRES_PER_DEGREE,
        north + (to.latitude - from.latitude) * METRES_PER_DEGREE,
    ]
}

pub(super) fn distance(from: &Sample, to: &Sample) -> f64 {
    let [east, north] = displacement(from, to);
    (east * east + north * north).sqrt()
}

impl Extent {
    /// Measures some tracks. Returns `None` if they have no samples.
    pub fn of<'a>(tracks: impl IntoIterator<Item = &'a [Sample]>) -> Option<Self> {
        let mut ranges = [[f64::INFINITY, f64::NEG_INFINITY]; 4];
        let mut first = None;
        let mut top_speed = 0.0;
        let mut fastest = (0, 0.0);
        let mut total = 0.0;
        for (index, track) in tracks.into_iter().enumerate() {
            for sample in track {
                let [east, north] = displacement(first.get_or_insert(*sample), sample);
                for (range, value) in
                    ranges.iter_mut().zip([sample.time, east, north, sample.metres[2]])
                {
                    *range = [range[0].min(value), range[1].max(value)];
                }
            }
            for pair in track.windows(2) {
                let metres = distance(&pair[0], &pair[1]);
                let seconds = pair[1].time - pair[0].time;
                total += metres;
                if seconds > 0.0 && metres / seconds > top_speed {
                    top_speed = metres / seconds;
                    fastest = (index, pair[0].time);
                }
            }
        }
        let [times, east, north, heights] = ranges;
        let size = [east[1] - east[0], north[1] - north[0]];
        first.map(|_| Self { times, size, heights, top_speed, fastest, distance: total })
    }
}
