//! Says what hoplab could not see of a run's packets and metrics, for the terminal and the report.

use super::rows::list_counts;
use crate::common::format::count;
use crate::results::Summary;

/// Returns a sentence, without its full stop, for each thing that the figures may have wrong.
pub fn caveats(summary: &Summary) -> Vec<String> {
    let packets = |number: u64| count(number as usize, "packet");
    let mut caveats = Vec::from_iter(super::metrics::caveats(summary));
    let devices = &summary.devices;
    if devices.unaccounted > 0 {
        caveats.push(format!(
            "hoplab's count differs from that of the nodes' devices: they sent {} that are in no figure ({})",
            packets(devices.unaccounted),
            list_counts(&devices.unaccounted_at, " at ")
        ));
    }
    let Some(all) = summary.all_app_traffic() else { return caveats };
    if all.unidentified > 0 {
        caveats.push(format!(
            "the senders' kernels lost at least {} that hoplab could not see, which count in every measure that those nodes send in",
            packets(all.unidentified)
        ));
    }
    let swallowed = all.flow.lost.get("external_router").copied().unwrap_or(0);
    if swallowed > 0 {
        caveats.push(format!(
            "hoplab cannot know whether an external router dropped {}, or tunnelled or redirected them",
            packets(swallowed)
        ));
    }
    caveats
}
