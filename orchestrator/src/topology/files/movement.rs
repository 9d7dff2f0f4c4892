//! Gives each site that moves by a file its own track: cut to the run, and in the topology's frame.

use std::collections::BTreeSet;

use hoplab_formats::geo::Frame;
use hoplab_formats::movement::{Format, Heights, Sample, Trace};
use hoplab_proto::units::Meters;
use hoplab_proto::{Duration, Instant};
use hoplab_radio_emulator::{MediumConfig, TraceConfig};

use super::{ids, library};
use crate::error::InputError;
use crate::topology::yaml::Node;

/// For all sites together. They go to the emulator in one message.
const MAX_SAMPLES: usize = 3_000_000;

/// The file's time at the start of the run.
fn start(config: &TraceConfig, trace: &Trace) -> Result<f64, InputError> {
    let Some(text) = &config.start else { return Ok(0.0) };
    match (text.parse::<Duration>(), hoplab_formats::timestamp(text), trace.epoch) {
        (Ok(time), ..) => Ok(time.as_secs_f64()),
        (_, Ok((time, _)), Some(epoch)) => Ok(time - epoch),
        (_, Ok(_), None) => Err(InputError::new("`start` is a date, and the file has none")),
        (Err(error), ..) => {
            Err(InputError::new(error).help("a file with dates also takes 2024-12-31T23:59:59Z"))
        }
    }
}

/// What to take off the file's heights, or nothing if its nodes stay on the ground.
fn ground(config: &TraceConfig, trace: &Trace) -> Result<Option<f64>, InputError> {
    match config.ground.as_deref() {
        None => Ok((trace.heights == Heights::AboveGround).then_some(0.0)),
        Some("follow") => Ok(None),
        Some(text) => match text.parse::<Meters>() {
            Ok(altitude) => Ok(Some(altitude.0)),
            Err(error) => Err(InputError::new(error).help("or write `follow`")),
        },
    }
}

/// The samples between two times, and the nearest one on either side.
fn window(track: &[Sample], from: f64, to: f64) -> &[Sample] {
    let [first, last] = [from, to].map(|time| track.partition_point(|sample| sample.time <= time));
    &track[first.saturating_sub(1)..track.len().min(last + 1)]
}

/// Gives each site's NEM, if it moves by an EEL file. A missing `origin` becomes the first
/// geographic place that any site has.
pub fn load(
    document: &Node,
    keys: &[String],
    end: Instant,
    MediumConfig { origin, sites, .. }: &mut MediumConfig,
    warnings: &mut BTreeSet<String>,
) -> Result<Vec<Option<String>>, InputError> {
    let (mut nems, mut kept) = (Vec::new(), 0);
    for group in sites.chunk_by_mut(|_, next| next.place > 0) {
        let path = format!("{}.mobility", keys[nems.len()]);
        let mobility = group[0].mobility.clone();
        let Some((format, config)) = mobility.as_ref().and_then(|mobility| mobility.trace()) else {
            nems.resize(nems.len() + group.len(), None);
            continue;
        };
        let locate = |key: &str, problem| document.locate(&format!("{path}.{key}"), problem);
        let trace = library::trace(format, &config.file, warnings)
            .map_err(|problem| locate("file", problem))?;
        let start = start(config, &trace).map_err(|problem| locate("start", problem))?;
        let ground = ground(config, &trace).map_err(|problem| locate("ground", problem))?;
        let ends = trace.tracks.iter().map(|(_, track)| track[track.len() - 1].time);
        if let Some(last) = ends.reduce(f64::max).filter(|&last| last < start) {
            warnings
                .insert(format!("{}: it ends at {last} s, before `start`", config.file.display()));
        }
        let known = Vec::from_iter(trace.tracks.iter().map(|(id, _)| &id[..]));
        let places = ids::choose(document, &path, config.ids.as_ref(), &known, group.len())?;
        for (site, place) in group.iter_mut().zip(places) {
            let (id, track) = &trace.tracks[place];
            let frame = track[0].from.map(|first| Frame::new(*origin.get_or_insert(first)));
            let track = window(track, start, start + end.as_secs_f64());
            kept += track.len();
            let problem = format!("brings the run's positions to over {MAX_SAMPLES}; shorten it");
            document.require(kept <= MAX_SAMPLES, &format!("{path}.file"), problem)?;
            // A place often stands in two samples, and projecting it is the costly part.
            let mut last = (None, [0.0; 2]);
            let samples = track.iter().map(|&Sample { time, from, metres: [x, y, z] }| {
                if let Some((frame, place)) = frame.as_ref().zip(from).filter(|_| from != last.0) {
                    last = (from, frame.local(place));
                }
                [
                    time - start,
                    last.1[0] + x,
                    last.1[1] + y,
                    ground.map_or(0.0, |ground| z - ground),
                ]
            });
            site.track = Some(samples.collect());
            nems.push((format == Format::Eel).then(|| id.clone()));
        }
    }
    Ok(nems)
}
