//! Gives the members of each network with `propagation: eel` their NEMs, and tries its file.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use hoplab_proto::{Instant, OneOrMany};
use hoplab_radio_emulator::{MediumConfig, PropagationConfig};

use super::{ids, library};
use crate::error::InputError;
use crate::topology::yaml::Node;

/// The matrix of losses is held whole.
const MAX_MEMBERS: usize = 4096;

/// `nems` are those that the sites have from their movement.
pub fn check(
    document: &Node,
    nems: &[Option<String>],
    stretch: &RangeInclusive<Instant>,
    medium: &mut MediumConfig,
    warnings: &mut BTreeSet<String>,
) -> Result<(), InputError> {
    let jammed = Vec::from_iter(
        medium.jammers.iter().map(|jammer| medium.networks[jammer.network.index()].band),
    );
    for network in &mut medium.networks {
        let PropagationConfig::Eel(config) = &mut network.propagation else { continue };
        let (path, count) =
            (format!("networks.{}.propagation", network.name), network.members.len());
        document.require(
            !jammed.contains(&network.band),
            &path,
            "has no losses for the jammers on its band",
        )?;
        document.require(
            count <= MAX_MEMBERS,
            &path,
            format!("is for at most {MAX_MEMBERS} members"),
        )?;
        let locate = |problem| document.locate(&format!("{path}.file"), problem);
        let known = Vec::from_iter(
            library::nems(&config.file, warnings).map_err(locate)?.iter().map(u32::to_string),
        );
        let known = Vec::from_iter(known.iter().map(String::as_str));
        let by_movement =
            || network.members.iter().map(|node| nems[node.index()].clone()).collect::<Option<_>>();
        let listed = config.ids.take().or_else(|| by_movement().map(OneOrMany));
        let places = ids::choose(document, &path, listed.as_ref(), &known, count)?;
        if let Some(twice) = (0..count).find(|&member| places[..member].contains(&places[member])) {
            let problem =
                InputError::new(format!("two members would both be nem:{}", known[places[twice]]));
            return Err(document
                .locate(&format!("{path}.ids"), problem.help("give each its own with `ids`")));
        }
        config.ids = Some(OneOrMany(places.iter().map(|&place| known[place].into()).collect()));
        for &member in library::rehearse(config, network.phy.frequency, stretch, warnings)
            .map_err(locate)?
            .iter()
        {
            let (file, id) = (config.file.display(), known[places[member]]);
            warnings.insert(format!(
                "{file}: nem:{id} has no loss to any member of `{}`",
                network.name
            ));
        }
    }
    Ok(())
}
