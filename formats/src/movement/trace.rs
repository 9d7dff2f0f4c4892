//! What all movement formats come to.

use std::collections::HashMap;

use crate::error::{Error, ensure};
use crate::geo::LatLon;

const MAX_IDS: usize = 1 << 20;
const MAX_SAMPLES: usize = 20_000_000;

/// Where a node is at one time. It goes straight and evenly to the next, or jumps if that has the
/// same time.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Sample {
    /// In seconds.
    pub time: f64,
    /// The geographic place that `metres` count from, if they do not count from the origin.
    pub from: Option<LatLon>,
    /// East, north and up.
    pub metres: [f64; 3],
}

impl Sample {
    pub(super) fn flat(time: f64, metres: [f64; 3]) -> Self {
        Self { time, from: None, metres }
    }

    pub(super) fn geographic(
        time: f64,
        [latitude, longitude, up]: [f64; 3],
    ) -> Result<Self, Error> {
        Ok(Self { time, from: Some([latitude, longitude].try_into()?), metres: [0.0, 0.0, up] })
    }
}

/// What a trace's third coordinate is.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Heights {
    /// The height above the ground.
    #[default]
    AboveGround,
    /// The altitude of something that is on the ground, most likely.
    AboveSea,
}

/// The movement of all nodes in a file.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Trace {
    /// In ascending order of id, each with at least one sample and those in order of time.
    pub tracks: Vec<(String, Vec<Sample>)>,
    /// The seconds since 1970 that its times count from, if it has dates.
    pub epoch: Option<f64>,
    /// What its third coordinate is.
    pub heights: Heights,
}

/// Gathers samples in any order.
#[derive(Default)]
pub(super) struct Builder {
    tracks: HashMap<String, Vec<Sample>>,
    samples: usize,
}

/// Orders `car.2` before `car.10`.
fn natural(id: &str) -> Vec<(usize, String)> {
    let characters = Vec::from_iter(id.chars());
    let parts = characters.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()).map(|part| {
        let text = String::from_iter(part);
        let digits = text.trim_start_matches('0');
        if part[0].is_ascii_digit() { (digits.len(), digits.into()) } else { (usize::MAX, text) }
    });
    parts.chain([(0, id.into())]).collect()
}

impl Builder {
    pub fn push(&mut self, id: &str, sample: Sample) -> Result<(), Error> {
        self.samples += 1;
        ensure(self.samples <= MAX_SAMPLES, || format!("it has over {MAX_SAMPLES} positions"))?;
        match self.tracks.get_mut(id) {
            Some(track) => track.push(sample),
            None => drop(self.tracks.insert(id.into(), vec![sample])),
        }
        ensure(self.tracks.len() <= MAX_IDS, || format!("it has over {MAX_IDS} nodes"))
    }

    /// `lack` says what a file without any position lacks. Dated times come to count from the first.
    pub fn finish(self, is_dated: bool, heights: Heights, lack: &str) -> Result<Trace, Error> {
        ensure(!self.tracks.is_empty(), || format!("it has no {lack}"))?;
        let mut tracks = Vec::from_iter(self.tracks);
        tracks.sort_by_cached_key(|(id, _)| natural(id));
        tracks.iter_mut().for_each(|(_, track)| track.sort_by(|a, b| a.time.total_cmp(&b.time)));
        let first = tracks.iter().map(|(_, track)| track[0].time).reduce(f64::min);
        let epoch = first.filter(|_| is_dated);
        for sample in tracks.iter_mut().flat_map(|(_, track)| track) {
            sample.time -= epoch.unwrap_or(0.0);
        }
        Ok(Trace { tracks, epoch, heights })
    }
}
