//! Warns of movement that is valid but implausible, which is how a misread file shows.

use std::collections::BTreeSet;
use std::sync::Arc;

use hoplab_formats::movement::{Extent, Format, Heights, Reading, Sample};
use hoplab_radio_emulator::TraceSettings;
use indexmap::IndexMap;

use super::{Files, ids};
use crate::common::format::count;

/// The speed of sound, in metres per second.
const SPEED_OF_SOUND: f64 = 343.0;
/// The size of an area, and a speed, below which a file's unit is probably not the metre.
const TINY_METRES: f64 = 1.0;
const TINY_SPEED: f64 = 0.01;
/// The height in metres above which nodes that never come lower are probably on high ground, and
/// not in the air.
const HIGH_METRES: f64 = 100.0;

/// How one group of nodes uses a movement file.
pub struct TraceUse {
    pub format: Format,
    pub config: TraceSettings,
    pub has_terrain: bool,
    pub reading: Arc<Reading>,
    /// The index of each member's track.
    pub tracks: Vec<usize>,
    /// The times in the file at which the run starts and ends.
    pub period: [f64; 2],
}

/// The samples between the times `from` and `to`, plus the nearest sample on either side, which
/// interpolation needs.
pub fn window(track: &[Sample], from: f64, to: f64) -> &[Sample] {
    let [first, last] = [from, to].map(|time| track.partition_point(|sample| sample.time <= time));
    &track[first.saturating_sub(1)..track.len().min(last + 1)]
}

/// Lists the movement files in `files`, and adds the warnings about them.
pub fn check(uses: &[TraceUse], files: &mut Files) {
    let mut by_file = IndexMap::<_, Vec<_>>::new();
    for each in uses {
        by_file.entry(Arc::as_ptr(&each.reading)).or_default().push(each);
    }
    for uses in by_file.values() {
        let file = &uses[0].config.file;
        files.traces.push((file.clone(), uses[0].reading.clone()));
        let own =
            uses.iter().flat_map(|each| [each.speed(), each.heights(), each.power()]).flatten();
        for warning in own.chain(unused_ids(uses)).chain(scale(uses)).chain(standstill(uses)) {
            files.warn(file, warning);
        }
    }
}

/// Warns of ids that no node follows, unless the user has chosen all ids.
fn unused_ids(uses: &[&TraceUse]) -> Vec<String> {
    if uses.iter().all(|each| each.config.ids.is_some()) {
        return Vec::new();
    }
    let Reading { trace, left_out, .. } = &*uses[0].reading;
    let used = BTreeSet::from_iter(uses.iter().flat_map(|each| &each.tracks));
    let known = Vec::from_iter(trace.tracks.iter().map(|(id, _)| &id[..]));
    let unused = Vec::from_iter(
        known.iter().enumerate().filter(|(index, _)| !used.contains(index)).map(|(_, id)| *id),
    );
    let unused = (!unused.is_empty()).then(|| {
        let all = ids::list_ids(&known);
        let unused = ids::list_ids(&unused);
        format!(
            "of its {} ({all}), no node follows {unused}: choose with `ids`",
            count(known.len(), "id")
        )
    });
    let left_out = left_out.first().map(|(id, reason)| format!("track {id} is left out: {reason}"));
    unused.into_iter().chain(left_out).collect()
}

/// Warns if the tracks are so small or so slow that their unit is probably wrong.
fn scale(uses: &[&TraceUse]) -> Option<String> {
    let extent = Extent::of(uses.iter().flat_map(|each| each.samples()))?;
    let span = extent.size[0].max(extent.size[1]);
    let is_cartesian = uses[0].reading.trace.tracks[0].1[0].from.is_none();
    let advice = match is_cartesian && matches!(uses[0].format, Format::Csv | Format::Sumo) {
        true => "; if `x` and `y` are longitude and latitude, set `coordinates: degrees`",
        false => "; check its units",
    };
    let finding = match () {
        _ if uses[0].config.coordinates.is_some() => return None,
        _ if span > 0.0 && span < TINY_METRES => {
            format!("its positions span only {:.1} cm", span * 100.0)
        }
        _ if extent.top_speed > 0.0 && extent.top_speed < TINY_SPEED => {
            "nothing moves by 1 cm a second".into()
        }
        _ => return None,
    };
    Some(finding + advice)
}

/// Warns if the tracks move, but not during the run.
fn standstill(uses: &[&TraceUse]) -> Option<String> {
    // Each step from one place to another, with the period of the run.
    let steps = uses.iter().flat_map(|each| {
        let pairs =
            each.tracks.iter().flat_map(|&index| each.reading.trace.tracks[index].1.windows(2));
        let moves =
            pairs.filter(|pair| (pair[0].from, pair[0].metres) != (pair[1].from, pair[1].metres));
        moves.map(|pair| ([pair[0].time, pair[1].time], each.period))
    });
    let mut first = f64::INFINITY;
    let mut last = f64::NEG_INFINITY;
    for ([from, to], [start, end]) in steps {
        if from < end && to > start {
            return None;
        }
        first = first.min(from);
        last = last.max(to);
    }
    let [start, end] = uses[0].period;
    first.is_finite().then(|| {
        format!("nothing moves during the run, from {start} s to {end} s of the file, but only from {first} s to {last} s: set `start`, or check the unit of the times")
    })
}

impl TraceUse {
    /// Each member's samples during the run.
    fn samples(&self) -> impl Iterator<Item = &[Sample]> {
        self.tracks.iter().map(|&index| {
            window(&self.reading.trace.tracks[index].1, self.period[0], self.period[1])
        })
    }

    fn id(&self, member: usize) -> &str {
        &self.reading.trace.tracks[self.tracks[member]].0
    }

    fn speed(&self) -> Option<String> {
        let Extent { top_speed, fastest: (member, time), .. } = Extent::of(self.samples())?;
        (top_speed >= SPEED_OF_SOUND).then(|| {
            format!("`{}` moves at {top_speed:.0} m/s at {time} s, which is faster than sound; check the units", self.id(member))
        })
    }

    /// Warns if heights that are probably above the sea are used as heights above the ground.
    fn heights(&self) -> Option<String> {
        let Reading { trace, above_sea, .. } = &*self.reading;
        let is_stated = self.config.ground.is_some()
            || self.config.columns.as_ref().is_some_and(|it| it.z.is_some());
        if is_stated || trace.heights == Heights::AboveSea {
            return None;
        }
        let advice = "used as heights above the ground: set `ground` to the ground's altitude, or to `follow`";
        if (0..self.tracks.len()).any(|member| above_sea.contains(self.id(member))) {
            return (!self.has_terrain).then(|| format!("altitudes marked `msl` are {advice}"));
        }
        let lowest = Extent::of(self.samples())?.heights[0];
        let is_geographic = trace.tracks[0].1[0].from.is_some();
        (is_geographic && lowest > HIGH_METRES)
            .then(|| format!("altitudes of {lowest:.0} m and more are {advice}"))
    }

    /// Warns of SUMO's vehicles whose radios are on while they are not on the road.
    fn power(&self) -> Option<String> {
        if self.format != Format::Sumo || self.config.powered.is_some() {
            return None;
        }
        let tracks = &self.reading.trace.tracks;
        let span = |track: &[Sample]| [track[0].time, track[track.len() - 1].time];
        let end = tracks
            .iter()
            .map(|(_, track)| span(track)[1])
            .fold(f64::MIN, f64::max)
            .min(self.period[1]);
        let spans = self.tracks.iter().map(|&index| span(&tracks[index].1));
        let absent = spans
            .filter(|&[departure, arrival]| departure > self.period[0] || arrival < end)
            .count();
        (absent > 0).then(|| {
            format!("the radios of {} are on before departure or after arrival: set `powered` to `while-traced` or `always`", count(absent, "vehicle"))
        })
    }
}
