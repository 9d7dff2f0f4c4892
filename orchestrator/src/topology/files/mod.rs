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
use hoplab_radio_emulator::{MediumConfig, MediumOptions};

use crate::error::InputError;
use crate::topology::yaml::Node;
pub use cache::{capture, inspect_losses, recording};
pub use ids::list_ids;
pub use list::Files;
pub use paths::make_paths_absolute;

impl Files {
    /// Reads and checks the movement, path loss and terrain files for a run until `end`, or for the instant `only_at`.
    /// Puts what the emulator needs from them into `medium` and `options`. `site_paths` has the dotted path of each
    /// site in `document`, such as `nodes.hq`.
    pub fn load(
        &mut self,
        document: &Node,
        site_paths: &[String],
        (end, only_at): (Instant, Option<Instant>),
        (medium, options): (&mut MediumConfig, &mut MediumOptions),
    ) -> Result<(), InputError> {
        let period = only_at.map_or(Instant::ZERO..=end, |at| at..=at);
        let times = movement::Times { needed: *period.end(), run: end.max(*period.end()) };
        let nems = movement::load(document, site_paths, times, medium, options, self)?;
        losses::check(document, &nems, &period, medium, self)?;
        terrain::check(document, &period, medium, self)?;
        let traces =
            medium.sites.iter().filter_map(|site| Some(&site.mobility.as_ref()?.trace()?.1.file));
        let others = medium.networks.iter().filter_map(|network| network.propagation.path());
        self.paths.extend(traces.chain(others).cloned());
        Ok(())
    }
}
