//! `delivery.csv` and `app_delivery.csv`: packet delivery by the time of sending. A packet counts
//! in the row in which it was sent, however much later it arrived.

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
    rows: Vec<Row>,
}

impl Default for Delivery {
    fn default() -> Self {
        Self { width_s: 1, rows: Vec::new() }
    }
}

impl Delivery {
    /// The row that covers `second`. Rows are added or widened as needed.
    fn row(&mut self, second: u64) -> &mut Row {
        while second / self.width_s >= MAX_ROWS {
            self.width_s *= 2;
            let merged = self.rows.chunks(2).map(|pair| Row {
                time_s: pair[0].time_s,
                expected: pair.iter().map(|row| row.expected).sum(),
                received: pair.iter().map(|row| row.received).sum(),
            });
            self.rows = merged.collect();
        }
        let index = (second / self.width_s) as usize;
        while self.rows.len() <= index {
            let time_s = self.rows.len() as u64 * self.width_s;
            self.rows.push(Row { time_s, expected: 0, received: 0 });
        }
        &mut self.rows[index]
    }

    pub fn record(&mut self, event: &PacketEvent) {
        let second = event.sent.as_secs();
        match event.outcome {
            Outcome::Sent { expected, .. } => self.row(second).expected += expected,
            Outcome::Arrived { latencies_ns, .. } => {
                self.row(second).received += latencies_ns.len() as u64;
            }
            _ => {}
        }
    }

    pub fn csv(&self) -> String {
        let rows = self
            .rows
            .iter()
            .map(|Row { time_s, expected, received }| format!("{time_s},{expected},{received}\n"));
        "time_s,expected,received\n".to_owned() + &rows.collect::<String>()
    }
}

#[cfg(test)]
mod tests {
    use hoplab_proto::Instant;

    use super::*;
    use crate::results::packet_event::Subject;

    #[test]
    fn a_long_run_gets_wider_rows_and_an_arrival_counts_when_it_was_sent() {
        let mut delivery = Delivery::default();
        for at in (0..10_000).map(Instant::from_secs) {
            let outcome = Outcome::Sent { count: 1, expected: 2, tcp: Default::default() };
            let event =
                PacketEvent { subject: Subject::Flow(0), is_flood: true, sent: at, at, outcome };
            delivery.record(&event);
            let outcome = Outcome::Arrived { latencies_ns: &[at.as_nanos()], payload_bytes: 0 };
            delivery.record(&PacketEvent { sent: Instant::ZERO, outcome, ..event });
        }
        assert!(delivery.csv().starts_with("time_s,expected,received\n0,8,10000\n4,8,0\n"));
        assert_eq!(delivery.rows.len(), 2500);
    }
}
