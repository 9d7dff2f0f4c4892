//! `delivery.csv`: how many of the packets sent at each time of the run arrived, whenever they did.

use hoplab_proto::v1::Tally;
use serde::{Deserialize, Serialize};

/// When a run outgrows this many rows, they are merged in pairs.
const MOST_ROWS: u64 = 4096;

#[derive(Serialize, Deserialize, Clone, Copy)]
pub struct Row {
    pub time_s: u64,
    pub expected: u64,
    pub received: u64,
}

pub struct Delivery {
    width_s: u64,
    /// Expected, and received.
    bins: Vec<[u64; 2]>,
}

impl Delivery {
    pub fn new() -> Self {
        Self { width_s: 1, bins: Vec::new() }
    }

    fn bin(&mut self, second: u64) -> &mut [u64; 2] {
        while second / self.width_s >= MOST_ROWS {
            self.width_s *= 2;
            self.bins = self
                .bins
                .chunks(2)
                .map(|pair| [0, 1].map(|n| pair.iter().map(|bin| bin[n]).sum()))
                .collect();
        }
        let place = (second / self.width_s) as usize;
        self.bins.resize(self.bins.len().max(place + 1), [0; 2]);
        &mut self.bins[place]
    }

    pub fn add(&mut self, tally: &Tally) {
        for flow in &tally.flows {
            self.bin(tally.second)[0] += flow.expected;
            flow.sent_second.iter().for_each(|&second| self.bin(second.min(tally.second))[1] += 1);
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
    use hoplab_proto::v1::FlowTally;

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
