//! Loads movement files. Each site (node or jammer) that follows a file gets its own track, trimmed
//! to the run and converted to the topology's coordinates.

use std::collections::BTreeSet;

use hoplab_formats::geo::Frame;
use hoplab_formats::movement::{Format, Heights, Sample, Trace};
use hoplab_proto::units::Meters;
use hoplab_proto::{Duration, Instant};
use hoplab_radio_emulator::{MediumConfig, TraceConfig};

use super::{cache, ids};
use crate::error::InputError;
use crate::topology::yaml::Node;

/// The most position samples of all sites together. The limit exists because the samples go to the
/// emulator in one message.
const MAX_SAMPLES: usize = 3_000_000;

/// The time in the file, in seconds, that corresponds to the start of the run.
fn start(config: &TraceConfig, trace: &Trace) -> Result<f64, InputError> {
    let Some(text) = &config.start else { return Ok(0.0) };
    match (text.parse::<Duration>(), hoplab_formats::timestamp(text), trace.epoch) {
        (Ok(time), ..) => Ok(time.as_secs_f64()),
        (_, Ok((time, _)), Some(epoch)) => Ok(time - epoch),
        (_, Ok(_), None) => Err(InputError::new("`start` is a date, but the file has no dates")),
        (Err(error), ..) => Err(InputError::new(error).help(
            "if the file has dates, `start` can also be a date, such as 2024-12-31T23:59:59Z",
        )),
    }
}

/// The altitude in metres to subtract from the file's heights, or `None` if the heights are ignored
/// and the nodes stay on the ground.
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

/// The samples between the times `from` and `to`, plus the nearest sample on either side, which
/// interpolation needs.
fn window(track: &[Sample], from: f64, to: f64) -> &[Sample] {
    let [first, last] = [from, to].map(|time| track.partition_point(|sample| sample.time <= time));
    &track[first.saturating_sub(1)..track.len().min(last + 1)]
}

/// Sets the track of every site that follows a movement file, up to the model time `end`. Returns
/// each site's NEM id, which it has only if its file is an EEL file. If the topology has no
/// `origin`, the first geographic position of any site becomes the origin.
pub fn load(
    document: &Node,
    site_paths: &[String],
    end: Instant,
    MediumConfig { origin, sites, .. }: &mut MediumConfig,
    warnings: &mut BTreeSet<String>,
) -> Result<Vec<Option<String>>, InputError> {
    let (mut nems, mut kept) = (Vec::new(), 0);
    for group in sites.chunk_by_mut(|_, next| next.place > 0) {
        let path = format!("{}.mobility", site_paths[nems.len()]);
        let mobility = group[0].mobility.clone();
        let Some((format, config)) = mobility.as_ref().and_then(|mobility| mobility.trace()) else {
            nems.resize(nems.len() + group.len(), None);
            continue;
        };
        let locate = |key: &str, problem| document.locate(&format!("{path}.{key}"), problem);
        let trace = cache::trace(format, &config.file, warnings)
            .map_err(|problem| locate("file", problem))?;
        let start = start(config, &trace).map_err(|problem| locate("start", problem))?;
        let ground = ground(config, &trace).map_err(|problem| locate("ground", problem))?;
        let ends = trace.tracks.iter().map(|(_, track)| track[track.len() - 1].time);
        if let Some(last) = ends.reduce(f64::max).filter(|&last| last < start) {
            warnings.insert(format!(
                "{}: the file ends at {last} s, before `start`",
                config.file.display()
            ));
        }
        let known = Vec::from_iter(trace.tracks.iter().map(|(id, _)| &id[..]));
        let indices = ids::choose(document, &path, config.ids.as_ref(), &known, group.len())?;
        for (site, index) in group.iter_mut().zip(indices) {
            let (id, track) = &trace.tracks[index];
            let frame = track[0].from.map(|first| Frame::new(*origin.get_or_insert(first)));
            let track = window(track, start, start + end.as_secs_f64());
            kept += track.len();
            let problem = format!(
                "takes the run past the limit of {MAX_SAMPLES} position samples; shorten the run"
            );
            document.require(kept <= MAX_SAMPLES, &format!("{path}.file"), problem)?;
            // Consecutive samples often share a geographic position, and projecting it is the
            // costly part, so the last projection is reused.
            let mut last = (None, [0.0; 2]);
            let samples = track.iter().map(|&Sample { time, from, metres: [x, y, z] }| {
                if let Some((frame, position)) = frame.as_ref().zip(from).filter(|_| from != last.0)
                {
                    last = (from, frame.local(position));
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
