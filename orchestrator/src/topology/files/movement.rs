//! Loads movement files. Each site (node or jammer) that follows a file gets its own track, trimmed
//! to the run and converted to the topology's coordinates.

use std::sync::Arc;

use hoplab_formats::geo::{Frame, LatLon};
use hoplab_formats::movement::{Format, Heights, Reading, Sample, Trace};
use hoplab_formats::srtm::Tiles;
use hoplab_proto::units::Meters;
use hoplab_proto::{Duration, Instant, NodeId};
use hoplab_radio_emulator::{
    EventKind, MediumEvent, MediumSettings, Powered, PropagationSettings, TraceSettings,
};

use super::plausibility::{self, TraceUse};
use super::{Files, cache, ids};
use crate::error::InputError;
use crate::topology::yaml::Locations;

/// The most position samples of all sites together. The limit exists because the samples go to the
/// emulator in one message.
const MAX_SAMPLES: usize = 3_000_000;

/// The model times up to which the tracks are needed, and up to which they are checked for
/// plausibility.
#[derive(Clone, Copy)]
pub struct Times {
    pub needed: Instant,
    pub run: Instant,
}

/// What is subtracted from a file's heights.
#[derive(Clone, Copy, PartialEq)]
enum Ground {
    /// This many metres.
    Level(f64),
    /// The altitude of the terrain under each position.
    Terrain,
    /// The heights themselves, so that the node stays on the ground.
    Follow,
}

/// The time in the file, in seconds, that corresponds to the start of the run.
fn start(config: &TraceSettings, trace: &Trace) -> Result<f64, InputError> {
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

/// The user's `ground`, if there is one.
fn stated_ground(config: &TraceSettings, has_terrain: bool) -> Result<Option<Ground>, InputError> {
    let Some(text) = config.ground.as_deref() else { return Ok(None) };
    Ok(Some(match text {
        "follow" => Ground::Follow,
        "terrain" if has_terrain => Ground::Terrain,
        "terrain" => {
            return Err(InputError::new(
                "`ground: terrain` needs a network with `propagation: terrain`",
            ));
        }
        _ => match text.parse::<Meters>() {
            Ok(altitude) => Ground::Level(altitude.0),
            Err(error) => return Err(InputError::new(error).help("or write `follow` or `terrain`")),
        },
    }))
}

/// The indices of the tracks that the `count` members of a group follow.
fn choose_tracks(
    locations: &Locations,
    path: &str,
    config: &TraceSettings,
    reading: &Reading,
    count: usize,
) -> Result<Vec<usize>, InputError> {
    let usable = reading.trace.tracks.iter().map(|(id, _)| &id[..]);
    let left_out = reading.left_out.iter().map(|(id, _)| &id[..]);
    let indices = ids::choose(
        locations,
        path,
        config.ids.as_ref(),
        &Vec::from_iter(usable.chain(left_out)),
        count,
    )?;
    match indices.iter().find_map(|index| index.checked_sub(reading.trace.tracks.len())) {
        Some(index) => {
            let reason = reading.left_out[index].1.clone().in_file(&config.file);
            Err(locations.locate(&format!("{path}.file"), InputError::new(reason)))
        }
        None => Ok(indices),
    }
}

/// Converts samples to the topology's coordinates, as `[model time, x, y, z]`.
fn project(
    samples: &[Sample],
    start: f64,
    origin: Option<LatLon>,
    ground: Ground,
    terrain: &mut Option<Tiles>,
) -> Result<Arc<[[f64; 4]]>, InputError> {
    let frame = origin.map(Frame::new);
    // Consecutive samples often share a geographic position, and projecting it is the costly part,
    // so the last projection is reused.
    let mut last = (None, [0.0; 2]);
    let project = |&Sample { time, from, metres: [x, y, z] }| {
        if let Some((frame, position)) = frame.as_ref().zip(from).filter(|_| from != last.0) {
            last = (from, frame.local(position));
        }
        let [x, y] = [last.1[0] + x, last.1[1] + y];
        let height = match (ground, terrain.as_mut().zip(frame.as_ref())) {
            (Ground::Level(altitude), _) => z - altitude,
            (Ground::Follow, _) => 0.0,
            (Ground::Terrain, Some((tiles, frame))) => {
                (z - tiles.altitude(frame.geographic([x, y])).map_err(InputError::new)?).max(0.0)
            }
            (Ground::Terrain, None) => {
                return Err(InputError::new(
                    "terrain needs `origin: [latitude, longitude]` at the top level",
                ));
            }
        };
        Ok([time - start, x, y, height])
    };
    samples.iter().map(project).collect()
}

/// The events that keep a node off before its track's first sample and after its last.
fn power_events(node: NodeId, track: &[Sample], start: f64) -> Vec<MediumEvent> {
    let event = |seconds: f64, kind| {
        let at = Instant::ZERO + Duration::from_secs_f64(seconds.clamp(0.0, 1e9));
        MediumEvent::new(MediumEvent::UNNUMBERED, at, None, kind)
    };
    let first = track[0].time - start;
    let last = track[track.len() - 1].time - start;
    let mut events = Vec::new();
    if first > 0.0 {
        events.push(event(0.0, EventKind::power_off(vec![node])));
        events.push(event(first, EventKind::power_on(vec![node])));
    }
    events.push(event(last, EventKind::power_off(vec![node])));
    events
}

/// Sets the track of every site that follows a movement file. Returns each site's NEM id, which it
/// has only if its file is an EEL file. If the topology has no `origin`, the first geographic
/// position of any site becomes the origin.
pub fn load(
    locations: &Locations,
    site_paths: &[String],
    times: Times,
    medium: &mut MediumSettings,
    files: &mut Files,
) -> Result<Vec<Option<String>>, InputError> {
    let MediumSettings { origin, sites, networks, events, .. } = medium;
    let mut terrain = networks.iter().find_map(|network| match &network.propagation {
        PropagationSettings::Terrain(config) => Some(Tiles::new(&config.tiles)),
        _ => None,
    });
    let mut nems = Vec::new();
    let mut kept = 0;
    let mut uses = Vec::new();
    for group in sites.chunk_by_mut(|_, next| next.place > 0) {
        let path = format!("{}.mobility", site_paths[nems.len()]);
        let mobility = group[0].mobility.clone();
        let Some((format, config)) = mobility.as_ref().and_then(|mobility| mobility.trace()) else {
            nems.resize(nems.len() + group.len(), None);
            continue;
        };
        let locate = |key: &str, problem| locations.locate(&format!("{path}.{key}"), problem);
        locations.require(
            config.powered.is_none() || path.starts_with("nodes."),
            &format!("{path}.powered"),
            "applies only to nodes; give a jammer `start` and `stop`",
        )?;
        let reading =
            cache::trace(format, &config.file, &config.read_options(), &mut files.warnings)
                .map_err(|problem| locate("file", problem))?;
        let start = start(config, &reading.trace).map_err(|problem| locate("start", problem))?;
        let stated_ground = stated_ground(config, terrain.is_some())
            .map_err(|problem| locate("ground", problem))?;
        let tracks = choose_tracks(locations, &path, config, &reading, group.len())?;
        for (site, &index) in group.iter_mut().zip(&tracks) {
            let (id, track) = &reading.trace.tracks[index];
            *origin = origin.or(track[0].from);
            let ground = stated_ground.unwrap_or(match reading.trace.heights {
                Heights::AboveSea => Ground::Follow,
                Heights::AboveGround if terrain.is_some() && reading.above_sea.contains(id) => {
                    Ground::Terrain
                }
                Heights::AboveGround => Ground::Level(0.0),
            });
            let samples = plausibility::window(track, start, start + times.needed.as_secs_f64());
            kept += samples.len();
            let problem = format!(
                "takes the run past the limit of {MAX_SAMPLES} position samples; shorten the run"
            );
            locations.require(kept <= MAX_SAMPLES, &format!("{path}.file"), problem)?;
            site.track = Some(
                project(samples, start, *origin, ground, &mut terrain)
                    .map_err(|problem| locate("ground", problem))?,
            );
            if config.powered == Some(Powered::WhileTraced) {
                events.extend(power_events(NodeId(nems.len() as u16), track, start));
            }
            nems.push((format == Format::Eel).then(|| id.clone()));
        }
        let period = [start, start + times.run.as_secs_f64()];
        uses.push(TraceUse {
            format,
            config: config.clone(),
            has_terrain: terrain.is_some(),
            reading,
            tracks,
            period,
        });
    }
    plausibility::check(&uses, files);
    Ok(nems)
}
