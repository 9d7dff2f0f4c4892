//! Warnings about a network's schedule and queues.

use hoplab_proto::{Instant, NetworkId, Station};
use hoplab_radio_emulator::{ChannelModel, Discipline, PlannedSender, PlannedSlot};

use super::plan::Plan;
use crate::common::format::{bit_rate, count, list_names};

/// The depth of a queue, in seconds, above which applications suffer: TCP's timers expire, and
/// interactive programs give up.
const DEEP_QUEUE_SECONDS: f64 = 5.0;

/// Returns the warnings about one network's MAC.
pub fn warnings(plan: &Plan, channel: &mut ChannelModel, id: NetworkId) -> Vec<String> {
    let network = &plan.medium.networks[id.index()];
    let name = &network.name;
    let mut warnings = Vec::from_iter(deep_queue(plan, id));
    if let Some(slots) = &network.planned_slots {
        warnings.extend(collisions(plan, channel, id, slots));
        warnings.extend(unheard_senders(plan, id, slots));
    }
    let unused = network.mac.slots().into_iter().flat_map(|slots| slots.unused_keys());
    warnings.extend(unused.map(|key| {
        format!("`mac.{key}` has no effect on `{name}`, whose schedule is not `dynamic`")
    }));
    warnings
}

/// Warns if apps run over a FIFO queue that takes many seconds to drain even at a node's highest
/// rate.
fn deep_queue(plan: &Plan, id: NetworkId) -> Option<String> {
    let network = &plan.medium.networks[id.index()];
    let rates = plan.networks[id.index()].capacity.stations.iter().map(|station| station.rate.0);
    let rate = rates.filter(|&rate| rate > 0.0).reduce(f64::min)?;
    let queues = network.mac.queues();
    let seconds = 8.0 * queues.bytes.0 as f64 / rate;
    let is_fifo = queues.discipline == Discipline::Fifo;
    (is_fifo && !plan.apps.is_empty() && seconds > DEEP_QUEUE_SECONDS).then(|| {
        format!(
            "a full queue on `{}` takes {seconds:.0} s to drain at {}, and TCP will fill it: set `mac.queue: fq-codel`, or lower `mac.queue_bytes`",
            network.name,
            bit_rate(rate)
        )
    })
}

/// Warns of planned slots in which two senders on one frequency are within two hops at the start:
/// one reaches the other, or both reach a third node.
fn collisions(
    plan: &Plan,
    channel: &mut ChannelModel,
    id: NetworkId,
    slots: &[PlannedSlot],
) -> Option<String> {
    let network = &plan.medium.networks[id.index()];
    let mut reach = |sender: &PlannedSender| {
        let from = network.members[sender.station.index()];
        let sent_mw = sender.power.milliwatts();
        let needed_mw = channel.sensitivity_mw(id, network.phy.rate);
        let reaches = |&to| {
            to == from || channel.received_mw(Instant::ZERO, id, from, to, sent_mw) >= needed_mw
        };
        Vec::from_iter(network.members.iter().map(reaches))
    };
    let mut colliding = slots
        .iter()
        .enumerate()
        .filter(|(_, slot)| slot.senders.len() > 1)
        .filter_map(|(index, slot)| {
            let senders = Vec::from_iter(slot.senders.iter().map(|sender| (sender, reach(sender))));
            let mut pairs = senders
                .iter()
                .enumerate()
                .flat_map(|(place, a)| senders[place + 1..].iter().map(move |b| (a, b)));
            let (a, b) = pairs.find(|(a, b)| {
                a.0.frequency == b.0.frequency && a.1.iter().zip(&b.1).any(|(a, b)| *a && *b)
            })?;
            Some((index, [a.0.station, b.0.station]))
        });
    let (index, pair) = colliding.next()?;
    let [a, b] = pair.map(|station| plan.name_of(network.members[station.index()]));
    Some(format!(
        "senders within two hops collide in {} of `{}` at the start, first {a} and {b} in slot {index} of the multiframe",
        count(1 + colliding.count(), "slot"),
        network.name
    ))
}

/// Warns of a node that has no planned slot to which any other node listens.
fn unheard_senders(plan: &Plan, id: NetworkId, slots: &[PlannedSlot]) -> Option<String> {
    let network = &plan.medium.networks[id.index()];
    let is_heard = |station: Station| {
        slots.iter().any(|slot| {
            let listeners = slot
                .sender(station)
                .and_then(|sender| slot.listeners.get(sender.frequency as usize));
            listeners.is_some_and(|listeners| !listeners.is_empty())
        })
    };
    let unheard =
        network.members.iter().zip((0..).map(Station)).filter(|&(_, station)| !is_heard(station));
    let names = Vec::from_iter(unheard.map(|(&node, _)| plan.name_of(node).to_owned()));
    (!names.is_empty()).then(|| {
        format!(
            "the schedule of `{}` has no slot in which any node listens to {}",
            network.name,
            list_names(&names)
        )
    })
}
