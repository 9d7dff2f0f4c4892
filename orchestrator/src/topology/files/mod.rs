//! The files that a topology names: movement traces, path losses and terrain.

mod ids;
mod library;
mod losses;
mod movement;
mod paths;
mod terrain;

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use hoplab_proto::Instant;
use hoplab_radio_emulator::MediumConfig;

use crate::error::InputError;
use crate::topology::yaml::Node;
pub use library::inspect_losses;
pub use paths::anchor_paths;

/// What reading them has shown.
pub struct Files {
    /// All of them, for the containers that need them.
    pub paths: BTreeSet<PathBuf>,
    pub warnings: BTreeSet<String>,
}

/// Reads and checks the files for a stretch of the run, and puts what the medium needs of them into
/// its config. `keys` are the places of the sites in the document.
pub fn load(
    document: &Node,
    keys: &[String],
    stretch: RangeInclusive<Instant>,
    medium: &mut MediumConfig,
) -> Result<Files, InputError> {
    let mut warnings = BTreeSet::new();
    let nems = movement::load(document, keys, *stretch.end(), medium, &mut warnings)?;
    losses::check(document, &nems, &stretch, medium, &mut warnings)?;
    terrain::check(document, &stretch, medium)?;
    let traces =
        medium.sites.iter().filter_map(|site| Some(&site.mobility.as_ref()?.trace()?.1.file));
    let others = medium.networks.iter().filter_map(|network| network.propagation.path());
    Ok(Files { paths: traces.chain(others).cloned().collect(), warnings })
}
