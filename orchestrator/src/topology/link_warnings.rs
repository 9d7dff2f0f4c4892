//! Warns of links that rely on a flat earth, and of fading that never changes.

use hoplab_proto::{Instant, NetworkId};
use hoplab_radio_emulator::ChannelModel;

use super::link::Link;
use super::plan::Plan;

/// The warnings about one network, whose `channel` is at the start of the run.
pub fn warnings(
    plan: &Plan,
    channel: &mut ChannelModel,
    id: NetworkId,
) -> impl Iterator<Item = String> + use<> {
    [beyond_horizon(plan, channel, id), constant_fading(plan, id)].into_iter().flatten()
}

fn beyond_horizon(plan: &Plan, channel: &mut ChannelModel, id: NetworkId) -> Option<String> {
    let network = &plan.medium.networks[id.index()];
    if !network.propagation.is_formula() || network.propagation.has_horizon() {
        return None;
    }
    let mut pairs = plan.sampled_pairs(id);
    let (from, to) = pairs.find(|&(from, to)| {
        Link::measure(plan, channel, Instant::ZERO, id, from, to).is_usable
            && !channel.is_within_horizon(Instant::ZERO, id, [from, to], network.phy.antenna_height)
    })?;
    Some(format!(
        "`{}` reaches `{}` on `{}` from beyond the radio horizon, at {:.0} km: set `propagation.horizon: true`, or raise the antennas",
        plan.name_of(from),
        plan.name_of(to),
        network.name,
        channel.distance(Instant::ZERO, id, from, to).0 / 1e3
    ))
}

fn constant_fading(plan: &Plan, id: NetworkId) -> Option<String> {
    let network = &plan.medium.networks[id.index()];
    let fading = network.fading.as_ref()?;
    let moves =
        network.members.iter().any(|node| plan.medium.sites[node.index()].mobility.is_some());
    (fading.coherence.is_none() && !moves).then(|| {
        format!("the fading on `{}` changes only as nodes move, and none has `mobility`: give `fading.coherence`", network.name)
    })
}
