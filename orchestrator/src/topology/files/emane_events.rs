//! Turns the impairments, antennas and attitudes in an EMANE event log into timed changes of one network.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use hoplab_formats::antenna::{self, PatternKind};
use hoplab_formats::eel::{self, Setting};
use hoplab_proto::units::{BitRate, Share};
use hoplab_proto::{Duration, Instant, NetworkId, NodeId};
use hoplab_radio_emulator::{
    Antenna, Change, Effect, Impairment, MediumOptions, NetworkConfig, Pointing,
};

use super::ids;
use super::list::Files;
use crate::error::InputError;
use crate::topology::yaml::Node;
use crate::topology::yaml::link_keys::EmaneEventsSpec;

/// Reads a network's `emane_events`, and adds their changes and antennas to `options`.
pub fn load(
    document: &Node,
    keys: &EmaneEventsSpec,
    (id, network): (NetworkId, &NetworkConfig),
    options: &mut MediumOptions,
    files: &mut Files,
) -> Result<(), InputError> {
    let path = format!("networks.{}.emane_events", network.name);
    let locate = |key, error| document.locate(&format!("{path}.{key}"), error);
    let (settings, nems) =
        files.parse(&keys.file, eel::settings).map_err(|error| locate("file", error))?;
    let problem = "has no `commeffect`, `antennaprofile`, `orientation` or `velocity` sentence";
    document.require(!settings.is_empty(), &format!("{path}.file"), problem)?;
    // The readers of movement and path losses may have warned that they ignore these sentences.
    let ignored =
        eel::SETTING_KEYWORDS.map(|word| format!("{}: `{word}` sentences", keys.file.display()));
    files.warnings.retain(|warning| !ignored.iter().any(|start| warning.starts_with(start)));

    let names = Vec::from_iter(nems.iter().map(u32::to_string));
    let known = Vec::from_iter(names.iter().map(String::as_str));
    let chosen = ids::choose(document, &path, keys.ids.as_ref(), &known, network.members.len())?;
    let node_of = BTreeMap::from_iter(
        chosen.iter().map(|&index| nems[index]).zip(network.members.iter().copied()),
    );
    document.require(node_of.len() == chosen.len(), &format!("{path}.ids"), "names an id twice")?;

    let (mut receivers, mut antennas) = (BTreeSet::new(), BTreeMap::new());
    for timed in settings {
        let Some(&node) = node_of.get(&timed.nem) else { continue };
        let at = Instant::ZERO
            + Duration::from_secs_f64((timed.time - keys.start.as_secs_f64()).max(0.0));
        let mut add =
            |effect| options.changes.push(Change::new(Change::UNNUMBERED, at, Some(id), effect));
        match timed.setting {
            Setting::CommEffect(receiver, values) => {
                let Some(&receiver) = node_of.get(&receiver) else { continue };
                // As in EMANE, from its first effect on, a receiver hears only the senders that have one.
                if receivers.insert(receiver) {
                    add(impair(
                        network.members.clone(),
                        receiver,
                        [0.0, 0.0, 100.0, 0.0, 0.0, 0.0],
                    ));
                }
                add(impair(vec![node], receiver, values));
            }
            Setting::AntennaProfile(profile, angles) => {
                let manifest = keys.profiles.as_ref().ok_or_else(|| {
                    locate(
                        "file",
                        InputError::new("its `antennaprofile` sentences need a manifest")
                            .help("name it with `profiles`"),
                    )
                })?;
                let antenna = *antennas.entry(profile).or_insert(options.antennas.len());
                if antenna == options.antennas.len() {
                    options.antennas.push(
                        antenna_of(manifest, profile, files)
                            .map_err(|error| locate("profiles", error))?,
                    );
                }
                add(Effect::Point { node, pointing: Pointing::new(antenna, angles) });
            }
            Setting::Orientation(angles) => add(Effect::Orientation(node, angles)),
            Setting::Course(angles) => add(Effect::Course(node, angles)),
            _ => {}
        }
    }
    Ok(())
}

/// The effect of a `commeffect` with these values on the links from `from` to `to`.
fn impair(
    from: Vec<NodeId>,
    to: NodeId,
    [latency, jitter, loss, duplicates, unicast, broadcast]: [f64; 6],
) -> Effect {
    let mut impairment = Box::<Impairment>::default();
    [impairment.delay, impairment.jitter] = [latency, jitter].map(Duration::from_secs_f64);
    [impairment.loss, impairment.duplicate] =
        [loss, duplicates].map(|percent| Share(percent / 100.0));
    [impairment.rate, impairment.broadcast_rate] =
        [unicast, broadcast].map(|rate| (rate > 0.0).then_some(BitRate(rate.max(1.0))));
    Effect::Impair { from, to: vec![to], is_two_way: false, impairment }
}

/// Reads the antenna with this id in a manifest.
fn antenna_of(manifest: &Path, id: u16, files: &mut Files) -> Result<Antenna, InputError> {
    let profiles = files.parse(manifest, antenna::parse_manifest)?;
    let profile = profiles
        .get(&id)
        .ok_or_else(|| InputError::new(format!("{} has no profile {id}", manifest.display())))?;
    let mut load = |written: &PathBuf, kind| {
        let (named, beside) = (
            manifest.with_file_name("").join(written),
            manifest.with_file_name(written.file_name().unwrap_or_default()),
        );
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
