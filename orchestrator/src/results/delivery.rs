//! `delivery.csv` and `app_delivery.csv`: packet delivery by the time of sending. A packet counts
//! in the row in which it was sent, however much later it arrived.

use hoplab_proto::contract::v1::Tally;
use serde::{Deserialize, Serialize};

use super::packet_event::{Outcome, PacketEvent};

/// The file for the built-in flows, and the file for the applications' packets.
pub const FLOWS: &str = "delivery.csv";
pub const APPS: &str = "app_delivery.csv";

/// The most rows in the file. When a run needs more, neighbouring rows are merged in pairs.
const MAX_ROWS: u64 = 4096;

/// One row of `delivery.csv`.
#[derive(Serialize, Deserialize, Clone, Copy)]
pub struct Row {
    /// The start of the row's interval, in seconds of model time.
    pub time_s: u64,
    /// The number of intended deliveries of the packets that were sent in the interval.
    pub expected: u64,
    /// How many of the intended deliveries happened.
    pub received: u64,
}

/// The contents of `delivery.csv` while a run goes on.
pub struct Delivery {
    /// The length of each row's interval, in seconds.
    width_s: u64,
    /// The `[expected, received]` counts of each row.
    bins: Vec<[u64; 2]>,
}

impl Delivery {
    pub fn new() -> Self {
        Self { width_s: 1, bins: Vec::new() }
    }

    /// The counts of the row that covers `second`. Rows are added or widened as needed.
    fn bin(&mut self, second: u64) -> &mut [u64; 2] {
        while second / self.width_s >= MAX_ROWS {
            self.width_s *= 2;
            self.bins = self
                .bins
                .chunks(2)
                .map(|pair| [0, 1].map(|n| pair.iter().map(|bin| bin[n]).sum()))
                .collect();
        }
        let index = (second / self.width_s) as usize;
        self.bins.resize(self.bins.len().max(index + 1), [0; 2]);
        &mut self.bins[index]
    }

    pub fn add(&mut self, tally: &Tally) {
        for flow in &tally.flows {
            self.bin(tally.second)[0] += flow.expected;
            for &second in &flow.sent_second {
                self.bin(second.min(tally.second))[1] += 1;
            }
        }
    }

    pub fn record(&mut self, event: &PacketEvent) {
        match event.outcome {
            Outcome::Sent { expected, .. } => self.bin(event.at.as_secs())[0] += expected,
            Outcome::Arrived { sent, .. } => self.bin(sent.as_secs())[1] += 1,
            Outcome::Lost(_) => {}
        }
    }

    pub fn csv(&self) -> String {
        let rows = (0..).zip(&self.bins).map(|(n, [expected, received])| {
            format!("{},{expected},{received}\n", n * self.width_s)
        });
        "time_s,expected,received\n".to_owned() + &rows.collect::<String>()
    }
}

#[cfg(test)]
mod tests {
    use hoplab_proto::contract::v1::FlowTally;

    use super::*;

    #[test]
    fn a_long_run_gets_wider_rows_and_an_arrival_counts_when_it_was_sent() {
        let mut delivery = Delivery::new();
        for second in 0..10_000 {
            let flow = FlowTally { expected: 2, sent_second: vec![0], ..FlowTally::default() };
            delivery.add(&Tally { second, flows: vec![flow], ..Tally::default() });
        }
        assert!(delivery.csv().starts_with("time_s,expected,received\n0,8,10000\n4,8,0\n"));
        assert_eq!(delivery.bins.len(), 2500);
    }
}
