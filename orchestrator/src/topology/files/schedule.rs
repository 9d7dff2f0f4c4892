//! Turns an EMANE TDMA schedule into a network's planned schedule.

use std::collections::{BTreeMap, BTreeSet};

use hoplab_formats::tdma_schedule::{Activity, Transmit};
use hoplab_proto::units::{BitRate, Dbm, Hertz};
use hoplab_proto::{Duration, Station};
use hoplab_radio_emulator::{NetworkSettings, PlannedSender, PlannedSlot, ScheduleFile};
use indexmap::IndexSet;

use super::{cache, ids};
use crate::error::InputError;
use crate::topology::yaml::Locations;

/// The limit on slots times frequencies, because each slot lists its listeners by frequency.
const MAX_SLOT_FREQUENCIES: usize = 4_000_000;

/// Reads a network's schedule file into its planned slots.
///
/// The file's structure replaces the network's slot length, overhead and bandwidth. The network's
/// own frequency, rate and power, from which links are judged, become the file's first frequency,
/// lowest rate and highest power.
pub fn load(
    locations: &Locations,
    keys: &ScheduleFile,
    network: &mut NetworkSettings,
    warnings: &mut BTreeSet<String>,
) -> Result<(), InputError> {
    let path = &format!("networks.{}.mac.schedule", network.name);
    let stations = network.members.len();
    let file = cache::schedule(&keys.file, warnings)
        .map_err(|error| locations.locate(&format!("{path}.file"), error))?;
    let names = Vec::from_iter(file.nems.iter().map(u16::to_string));
    let known = Vec::from_iter(names.iter().map(String::as_str));
    let chosen = ids::choose(locations, path, keys.ids.as_ref(), &known, stations)?;
    let station_of =
        BTreeMap::from_iter(chosen.iter().map(|&index| file.nems[index]).zip((0..).map(Station)));
    locations.require(station_of.len() == stations, &format!("{path}.ids"), "names an id twice")?;
    if stations < known.len() {
        let file = keys.file.display();
        let ids = known.len();
        warnings.insert(format!(
            "{file}: it schedules {ids} ids for {stations} nodes, so some slots stay idle"
        ));
    }

    let mut frequencies = IndexSet::new();
    let mut plan = Vec::new();
    for activities in &file.slots {
        let mut slot = PlannedSlot::default();
        for (nem, activity) in activities {
            let Some(&station) = station_of.get(nem) else { continue };
            match *activity {
                Activity::Transmit(Transmit { frequency, rate, power, destination, .. }) => {
                    let frequency = frequencies.insert_full(frequency as u64).0 as u32;
                    let mut sender =
                        PlannedSender::new(station, BitRate(rate), Dbm(power), frequency);
                    sender.destination = destination.and_then(|nem| station_of.get(&nem).copied());
                    // A slot for a destination that no node stands for can carry nothing.
                    slot.senders.extend(
                        (sender.destination.is_some() == destination.is_some()).then_some(sender),
                    );
                }
                Activity::Receive(frequency) => {
                    let index = frequencies.insert_full(frequency as u64).0;
                    slot.listeners.resize(slot.listeners.len().max(index + 1), Vec::new());
                    slot.listeners[index].push(station);
                }
                _ => {}
            }
        }
        slot.senders.sort_by_key(|sender| sender.station);
        for listeners in &mut slot.listeners {
            listeners.sort();
        }
        plan.push(slot);
        locations.require(
            plan.len() * frequencies.len() <= MAX_SLOT_FREQUENCIES,
            &format!("{path}.file"),
            format_args!(
                "has more than the limit of {MAX_SLOT_FREQUENCIES} slots times frequencies"
            ),
        )?;
    }

    let senders = || plan.iter().flat_map(|slot| &slot.senders);
    locations.require(
        senders().next().is_some(),
        &format!("{path}.file"),
        "gives these nodes no slot to send in",
    )?;
    let slots = network.mac.slots_mut().expect("only a MAC with slots has a schedule");
    slots.slot = Duration::from_micros(file.slot_us);
    slots.overhead = Duration::from_micros(file.overhead_us);
    let phy = &mut network.phy;
    phy.bandwidth = Hertz(file.bandwidth);
    phy.frequency = Hertz(frequencies[0] as f64);
    phy.rate = BitRate(senders().map(|sender| sender.rate.0).fold(f64::MAX, f64::min));
    phy.power = Dbm(senders().map(|sender| sender.power.0).fold(f64::MIN, f64::max));
    network.planned_slots = Some(plan);
    Ok(())
}
