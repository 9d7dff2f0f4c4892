//! Turns the impairments, antennas and attitudes in an EMANE event log into events of one network.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use hoplab_formats::antenna::{self, PatternKind};
use hoplab_formats::eel::{self, Setting};
use hoplab_proto::units::{BitRate, Share};
use hoplab_proto::{Duration, Instant, NetworkId};
use hoplab_radio_emulator::{
    Antenna, EventKind, Impairment, MediumEvent, MediumSettings, Pointing,
};

use super::ids;
use super::list::Files;
use crate::error::InputError;
use crate::topology::spec::EmaneEventsSpec;
use crate::topology::yaml::Locations;

/// Reads a network's `emane_events`, and adds their events and antennas to `medium`.
pub fn load(
    locations: &Locations,
    keys: &EmaneEventsSpec,
    id: NetworkId,
    medium: &mut MediumSettings,
    files: &mut Files,
) -> Result<(), InputError> {
    let network = &medium.networks[id.index()];
    let path = format!("networks.{}.emane_events", network.name);
    let locate = |key, error| locations.locate(&format!("{path}.{key}"), error);
    let (settings, nems) =
        files.parse(&keys.file, eel::settings).map_err(|error| locate("file", error))?;
    let problem = "has no `commeffect`, `antennaprofile`, `orientation` or `velocity` sentence";
    locations.require(!settings.is_empty(), &format!("{path}.file"), problem)?;
    // The readers of movement and path losses may have warned that they ignore these sentences.
    let ignored =
        eel::SETTING_KEYWORDS.map(|word| format!("{}: `{word}` sentences", keys.file.display()));
    files.warnings.retain(|warning| !ignored.iter().any(|start| warning.starts_with(start)));

    let names = Vec::from_iter(nems.iter().map(u32::to_string));
    let known = Vec::from_iter(names.iter().map(String::as_str));
    let chosen = ids::choose(locations, &path, keys.ids.as_ref(), &known, network.members.len())?;
    let node_of = BTreeMap::from_iter(
        chosen.iter().map(|&index| nems[index]).zip(network.members.iter().copied()),
    );
    locations.require(
        node_of.len() == chosen.len(),
        &format!("{path}.ids"),
        "names an id twice",
    )?;

    let mut receivers = BTreeSet::new();
    let mut antennas = BTreeMap::new();
    for timed in settings {
        let Some(&node) = node_of.get(&timed.nem) else { continue };
        let at = Instant::ZERO
            + Duration::from_secs_f64((timed.time - keys.start.as_secs_f64()).max(0.0));
        let mut add = |kind| {
            medium.events.push(MediumEvent::new(MediumEvent::UNNUMBERED, at, Some(id), kind))
        };
        match timed.setting {
            Setting::CommEffect(receiver, values) => {
                let Some(&receiver) = node_of.get(&receiver) else { continue };
                // As in EMANE, from its first effect on, a receiver hears only the senders that
                // have one.
                if receivers.insert(receiver) {
                    let mut total_loss = Impairment::default();
                    total_loss.loss = Share(1.0);
                    add(EventKind::impair_one_way(
                        network.members.clone(),
                        vec![receiver],
                        total_loss,
                    ));
                }
                add(EventKind::impair_one_way(vec![node], vec![receiver], impairment(values)));
            }
            Setting::AntennaProfile(profile, angles) => {
                let manifest = keys.profiles.as_ref().ok_or_else(|| {
                    locate(
                        "file",
                        InputError::new("its `antennaprofile` sentences need a manifest")
                            .help("name it with `profiles`"),
                    )
                })?;
                let antenna = *antennas.entry(profile).or_insert(medium.antennas.len());
                if antenna == medium.antennas.len() {
                    medium.antennas.push(
                        antenna_of(manifest, profile, files)
                            .map_err(|error| locate("profiles", error))?,
                    );
                }
                add(EventKind::point(node, Pointing::new(antenna, angles)));
            }
            Setting::Orientation([pitch, roll, yaw]) => {
                add(EventKind::orientation(node, pitch, roll, yaw))
            }
            Setting::Course([azimuth, elevation]) => {
                add(EventKind::course(node, azimuth, elevation))
            }
            _ => {}
        }
    }
    Ok(())
}

/// The impairment that the six values of a `commeffect` sentence describe.
fn impairment(values: [f64; 6]) -> Impairment {
    let [latency_s, jitter_s, loss_percent, duplicate_percent, unicast_bps, broadcast_bps] = values;
    // A rate of zero means no limit.
    let limit = |bps: f64| (bps > 0.0).then_some(BitRate(bps.max(1.0)));
    let mut impairment = Impairment::default();
    impairment.delay = Duration::from_secs_f64(latency_s);
    impairment.jitter = Duration::from_secs_f64(jitter_s);
    impairment.loss = Share(loss_percent / 100.0);
    impairment.duplicate = Share(duplicate_percent / 100.0);
    impairment.rate = limit(unicast_bps);
    impairment.broadcast_rate = limit(broadcast_bps);
    impairment
}

/// Reads the antenna with this id in a manifest.
fn antenna_of(manifest: &Path, id: u16, files: &mut Files) -> Result<Antenna, InputError> {
    let profiles = files.parse(manifest, antenna::parse_manifest)?;
    let profile = profiles
        .get(&id)
        .ok_or_else(|| InputError::new(format!("{} has no profile {id}", manifest.display())))?;
    let mut load = |written: &PathBuf, kind| {
        let named = manifest.with_file_name("").join(written);
        let beside = manifest.with_file_name(written.file_name().unwrap_or_default());
        // EMANE's manifests have absolute paths, which are wrong on another machine.
        let is_moved = !named.exists() && beside.exists();
        if is_moved {
            files.warnings.insert(format!(
                "{}: {} does not exist, so {} is used",
                manifest.display(),
                written.display(),
                beside.display()
            ));
        }
        files.pattern(if is_moved { &beside } else { &named }, kind)
    };
    let mut antenna = Antenna::default();
    antenna.pattern = Some(load(&profile.pattern, PatternKind::Antenna)?);
    antenna.blockage =
        profile.blockage.as_ref().map(|path| load(path, PatternKind::Blockage)).transpose()?;
    antenna.placement = profile.placement;
    Ok(antenna)
}
