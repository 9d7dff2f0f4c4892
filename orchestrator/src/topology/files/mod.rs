//! Loads and checks the files that a topology refers to: movement traces, path losses, terrain,
//! schedules and recorded traffic.

mod cache;
pub mod emane_events;
mod ids;
mod list;
mod losses;
mod movement;
mod paths;
pub mod schedule;
mod terrain;

use std::ops::RangeInclusive;

use hoplab_proto::Instant;
use hoplab_radio_emulator::MediumConfig;

use crate::error::InputError;
use crate::topology::yaml::Node;
pub use cache::{capture, inspect_losses, recording};
pub use list::Files;
pub use paths::make_paths_absolute;

impl Files {
    /// Reads and checks the movement, path loss and terrain files for `period` of the run, and puts what the emulator needs from them
    /// into `medium`. `site_paths` has the dotted path of each site in `document`, such as `nodes.hq`.
    pub fn load(
        &mut self,
        document: &Node,
        site_paths: &[String],
        period: RangeInclusive<Instant>,
        medium: &mut MediumConfig,
    ) -> Result<(), InputError> {
        let nems = movement::load(document, site_paths, *period.end(), medium, &mut self.warnings)?;
        losses::check(document, &nems, &period, medium, &mut self.warnings)?;
        terrain::check(document, &period, medium)?;
        let traces =
            medium.sites.iter().filter_map(|site| Some(&site.mobility.as_ref()?.trace()?.1.file));
        let others = medium.networks.iter().filter_map(|network| network.propagation.path());
        self.paths.extend(traces.chain(others).cloned());
        Ok(())
    }
}
