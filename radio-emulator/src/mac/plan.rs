//! A planned schedule: a table of who sends and who listens in each slot of a TDMA frame.
//!
//! The orchestrator makes the table from a schedule file. A slot can have several senders, each
//! with a rate, a power and a frequency of its own.

use hoplab_proto::Station;
use hoplab_proto::units::{BitRate, Dbm};
use serde::{Deserialize, Serialize};

/// One slot of [`NetworkSettings::planned_slots`](crate::NetworkSettings::planned_slots).
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PlannedSlot {
    /// The stations that may send, in ascending order.
    pub senders: Vec<PlannedSender>,
    /// The stations that listen on each frequency, in ascending order. A frequency is an index,
    /// which is added to the channel of each hop.
    pub listeners: Vec<Vec<Station>>,
}

impl PlannedSlot {
    /// How `station` sends in this slot, if it does.
    pub fn sender(&self, station: Station) -> Option<&PlannedSender> {
        self.senders.iter().find(|sender| sender.station == station)
    }

    /// Whether `station` listens on the frequency with this index.
    pub fn listens(&self, station: Station, frequency: u32) -> bool {
        let listeners = self.listeners.get(frequency as usize);
        listeners.is_some_and(|listeners| listeners.binary_search(&station).is_ok())
    }
}

/// How one station sends in a [`PlannedSlot`].
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PlannedSender {
    /// The station that sends.
    pub station: Station,
    /// The bit rate, which decides how much the slot carries and what SINR a receiver needs.
    pub rate: BitRate,
    /// The transmit power.
    pub power: Dbm,
    /// The index of the frequency, as in [`PlannedSlot::listeners`].
    pub frequency: u32,
    /// The only addressee that the slot serves, if it is limited to one.
    pub destination: Option<Station>,
}

impl PlannedSender {
    /// Creates a sender that may send any frame.
    pub fn new(station: Station, rate: BitRate, power: Dbm, frequency: u32) -> Self {
        Self { station, rate, power, frequency, destination: None }
    }
}
