//! The trace that every movement format is converted to, and the builder that the parsers fill.

use std::collections::{BTreeSet, HashMap};

use crate::error::{Error, ensure};
use crate::geo::LatLon;

/// The most nodes in one trace.
const MAX_IDS: usize = 1 << 20;
/// The most samples in one trace, over all nodes.
const MAX_SAMPLES: usize = 20_000_000;

/// A node's position at one time. The node moves to its next sample in a straight line at constant
/// speed, or jumps there if both samples have the same time.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Sample {
    /// The time in seconds, counted from [`Trace::epoch`] if the trace has one.
    pub time: f64,
    /// The geographic position that `metres` is relative to. If this is `None`, `metres` is
    /// relative to the topology's origin.
    pub from: Option<LatLon>,
    /// The distances east, north and up, in metres.
    pub metres: [f64; 3],
}

impl Sample {
    pub(super) fn cartesian(time: f64, metres: [f64; 3]) -> Self {
        Self { time, from: None, metres }
    }

    pub(super) fn geographic(
        time: f64,
        latitude: f64,
        longitude: f64,
        up: f64,
    ) -> Result<Self, Error> {
        Ok(Self { time, from: Some([latitude, longitude].try_into()?), metres: [0.0, 0.0, up] })
    }
}

/// What the third coordinate of a trace's samples is measured from.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Heights {
    /// The coordinate is the height above the ground.
    #[default]
    AboveGround,
    /// The coordinate is the altitude above sea level, most likely of a node that is on the ground.
    AboveSea,
}

/// The movement of all nodes in a file.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Trace {
    /// Each node's id and samples, in natural order of id (`car.2` before `car.10`). Every node has
    /// at least one sample, and its samples are in order of time.
    pub tracks: Vec<(String, Vec<Sample>)>,
    /// If the file has dates, its earliest date in seconds since 1970. The samples' times count
    /// from it.
    pub epoch: Option<f64>,
    /// What the third coordinate of the samples is measured from.
    pub heights: Heights,
}

impl Trace {
    pub(super) fn slices(&self) -> impl Iterator<Item = &[Sample]> {
        self.tracks.iter().map(|(_, track)| &track[..])
    }
}

/// A trace, and what else its reader has learnt about the file.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Reading {
    /// The movement.
    pub trace: Trace,
    /// For a table, the role and the title of each column that was read.
    pub columns: Vec<(&'static str, String)>,
    /// The ids of the tracks that cannot be used, each with the reason.
    pub left_out: Vec<(String, Error)>,
    /// The ids whose heights an EEL file marks as altitudes above the sea.
    pub above_sea: BTreeSet<String>,
    /// The time of an EEL file's last sentence. Later samples only continue a velocity.
    pub end: Option<f64>,
}

impl From<Trace> for Reading {
    fn from(trace: Trace) -> Self {
        Self { trace, ..Self::default() }
    }
}

/// Fails if `count` positions are more than a file may have.
pub(super) fn check_count(count: usize) -> Result<(), Error> {
    ensure(count <= MAX_SAMPLES, || format!("the file has over {MAX_SAMPLES} positions"))
}

/// Fails if `count` nodes are more than a file may have.
pub(super) fn check_ids(count: usize) -> Result<(), Error> {
    ensure(count <= MAX_IDS, || format!("the file has over {MAX_IDS} nodes"))
}

/// Collects samples in any order, and sorts them into a [`Trace`].
#[derive(Default)]
pub(super) struct TraceBuilder {
    tracks: HashMap<String, Vec<Sample>>,
    samples: usize,
    left_out: Vec<(String, Error)>,
}

/// A sort key that compares runs of digits as numbers, so that `car.2` comes before `car.10`.
fn natural_sort_key(id: &str) -> Vec<(usize, String)> {
    let characters = Vec::from_iter(id.chars());
    let parts = characters.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()).map(|part| {
        let text = String::from_iter(part);
        let digits = text.trim_start_matches('0');
        if part[0].is_ascii_digit() { (digits.len(), digits.into()) } else { (usize::MAX, text) }
    });
    parts.chain([(0, id.into())]).collect()
}

impl TraceBuilder {
    pub fn push(&mut self, id: &str, sample: Sample) -> Result<(), Error> {
        self.samples += 1;
        check_count(self.samples)?;
        match self.tracks.get_mut(id) {
            Some(track) => track.push(sample),
            None => drop(self.tracks.insert(id.into(), vec![sample])),
        }
        check_ids(self.tracks.len())
    }

    /// Removes a track that cannot be used. The caller must add no more samples to it.
    pub fn leave_out(&mut self, id: &str, reason: Error) -> Result<(), Error> {
        self.tracks.remove(id);
        self.left_out.push((id.into(), reason));
        check_ids(self.left_out.len())
    }

    /// Finishes as [`Self::finish`] does, for a file with dates. If every track was left out, the
    /// first reason is the error.
    pub fn finish_dated(mut self, heights: Heights, expected: &str) -> Result<Reading, Error> {
        let left_out = std::mem::take(&mut self.left_out);
        match left_out.first() {
            Some((_, reason)) if self.tracks.is_empty() => Err(reason.clone()),
            _ => Ok(Reading { left_out, ..self.finish(true, heights, expected)?.into() }),
        }
    }

    /// Sorts the samples into a trace. If `is_dated`, the times are shifted so that the earliest is
    /// zero. If there are no samples, the error says that the file has no `expected`.
    pub fn finish(self, is_dated: bool, heights: Heights, expected: &str) -> Result<Trace, Error> {
        ensure(!self.tracks.is_empty(), || format!("it has no {expected}"))?;
        let mut tracks = Vec::from_iter(self.tracks);
        tracks.sort_by_cached_key(|(id, _)| natural_sort_key(id));
        for (_, track) in tracks.iter_mut() {
            track.sort_by(|a, b| a.time.total_cmp(&b.time));
        }
        let first = tracks.iter().map(|(_, track)| track[0].time).reduce(f64::min);
        let epoch = first.filter(|_| is_dated);
        for sample in tracks.iter_mut().flat_map(|(_, track)| track) {
            sample.time -= epoch.unwrap_or(0.0);
        }
        Ok(Trace { tracks, epoch, heights })
    }
}
