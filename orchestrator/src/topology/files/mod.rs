//! Loads and checks the files that a topology refers to: movement traces, path losses, terrain,
//! graphs, schedules and recorded traffic.

mod cache;
pub mod emane_events;
pub mod graph;
mod ids;
mod list;
mod losses;
mod movement;
mod paths;
mod plausibility;
pub mod schedule;
mod terrain;

use hoplab_proto::Instant;
use hoplab_radio_emulator::MediumSettings;

use crate::error::InputError;
use crate::topology::yaml::Locations;
pub use cache::{capture, inspect_losses, recording};
pub use ids::list_ids;
pub use list::Files;
pub use paths::make_paths_absolute;

impl Files {
    /// Reads and checks the movement, path loss and terrain files for a run until `end`, or for the
    /// instant `only_at`. Puts what the emulator needs from them into `medium`. `site_paths` has
    /// the dotted path of each site, such as `nodes.hq`.
    pub fn load(
        &mut self,
        locations: &Locations,
        site_paths: &[String],
        end: Instant,
        only_at: Option<Instant>,
        medium: &mut MediumSettings,
    ) -> Result<(), InputError> {
        let period = only_at.map_or(Instant::ZERO..=end, |at| at..=at);
        let times = movement::Times { needed: *period.end(), run: end.max(*period.end()) };
        let nems = movement::load(locations, site_paths, times, medium, self)?;
        losses::check(locations, &nems, &period, medium, self)?;
        terrain::check(locations, &period, medium, self)?;
        let traces =
            medium.sites.iter().filter_map(|site| Some(&site.mobility.as_ref()?.trace()?.1.file));
        let others = medium.networks.iter().filter_map(|network| network.propagation.path());
        self.paths.extend(traces.chain(others).cloned());
        Ok(())
    }
}
