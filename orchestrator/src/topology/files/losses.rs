//! Checks the networks with `propagation: eel`, whose path losses come from an EMANE event log
//! (EEL). Each member of such a network is matched to a NEM, which is EMANE's name for a radio.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use hoplab_proto::{Instant, OneOrMany};
use hoplab_radio_emulator::{MediumSettings, PropagationSettings};

use super::{Files, cache, ids};
use crate::error::InputError;
use crate::topology::yaml::Locations;

/// The most members of a network with recorded losses. The emulator holds the full matrix of losses
/// in memory.
const MAX_MEMBERS: usize = 4096;

/// Sets the `ids` of each EEL network in `medium`, and checks its file for `period`. `nems` has,
/// for each site, the NEM id that the site got from an EEL movement file. A network without an
/// `ids` key uses those ids if all of its members have one.
pub fn check(
    locations: &Locations,
    nems: &[Option<String>],
    period: &RangeInclusive<Instant>,
    medium: &mut MediumSettings,
    files: &mut Files,
) -> Result<(), InputError> {
    let jammed = Vec::from_iter(
        medium.jammers.iter().map(|jammer| medium.networks[jammer.network.index()].band),
    );
    for network in &mut medium.networks {
        let PropagationSettings::Eel(config) = &mut network.propagation else { continue };
        let path = format!("networks.{}.propagation", network.name);
        let count = network.members.len();
        locations.require(
            !jammed.contains(&network.band),
            &path,
            "cannot have jammers on its band, because an EEL file has no losses for jammers",
        )?;
        locations.require(
            count <= MAX_MEMBERS,
            &path,
            format!("supports at most {MAX_MEMBERS} members with an EEL file"),
        )?;
        let locate = |problem| locations.locate(&format!("{path}.file"), problem);
        let known = Vec::from_iter(
            cache::nems(&config.file, &mut files.warnings)
                .map_err(locate)?
                .iter()
                .map(u32::to_string),
        );
        let known = Vec::from_iter(known.iter().map(String::as_str));
        let by_movement =
            || network.members.iter().map(|node| nems[node.index()].clone()).collect::<Option<_>>();
        let listed = config.ids.take().or_else(|| by_movement().map(OneOrMany));
        let indices = ids::choose(locations, &path, listed.as_ref(), &known, count)?;
        let mut used = BTreeSet::new();
        if let Some(duplicate) = (0..count).find(|&member| !used.insert(indices[member])) {
            let problem = InputError::new(format!(
                "two members would both be nem:{}",
                known[indices[duplicate]]
            ));
            return Err(locations.locate(
                &format!("{path}.ids"),
                problem.help("use `ids` to give each member a different NEM"),
            ));
        }
        let contents = format!("path losses of {} NEMs: {}", known.len(), ids::list_ids(&known));
        files.contents.insert((config.file.clone(), contents));
        config.ids = Some(OneOrMany(indices.iter().map(|&index| known[index].into()).collect()));
        for &member in
            cache::check_losses(config, network.phy.frequency, period, &mut files.warnings)
                .map_err(locate)?
                .iter()
        {
            let id = known[indices[member]];
            let name = &network.name;
            files
                .warn(&config.file, format!("nem:{id} has no path loss to any member of `{name}`"));
        }
    }
    Ok(())
}
