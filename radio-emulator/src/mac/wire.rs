//! A lossless link with a rate and a delay. Each member has a full-duplex port of its own.

use std::collections::BTreeMap;

use hoplab_proto::units::BitRate;
use hoplab_proto::v1::Cause;
use hoplab_proto::{Duration, Frame, Instant, Station};

use super::access::Mac;
use super::config::WireConfig;
use super::queue::Queue;
use super::transit::Load;
use crate::air::Air;

enum Step {
    /// The port has put the last bit of a frame on the wire.
    Free,
    Arrive(Load),
}

pub struct Wire {
    rate: BitRate,
    delay: Duration,
    /// Each port's queue, and whether it is sending.
    ports: Vec<(Queue, bool)>,
    /// By time, and then in the order of entry.
    agenda: BTreeMap<(Instant, u64), (Station, Step)>,
    entries: u64,
}

impl Wire {
    pub fn new(config: &WireConfig, rate: BitRate, stations: usize) -> Self {
        let port =
            |_| (Queue::new(config.queue_packets, config.queue_bytes, config.queue_bytes), false);
        Self {
            rate,
            delay: config.delay,
            ports: (0..stations).map(port).collect(),
            agenda: BTreeMap::new(),
            entries: 0,
        }
    }

    fn send_next(&mut self, air: &mut Air, station: Station) {
        let (queue, is_sending) = &mut self.ports[station.index()];
        let next = queue.pop();
        *is_sending = next.is_some();
        let Some(whole) = next else { return };
        let length = Duration::from_secs_f64(8.0 * whole.bytes as f64 / self.rate.0);
        air.charge(length);
        for (after, step) in [(length, Step::Free), (length + self.delay, Step::Arrive(whole.load))]
        {
            self.entries += 1;
            self.agenda.insert((air.now + after, self.entries), (station, step));
        }
    }
}

impl Mac for Wire {
    fn handle_frame(&mut self, air: &mut Air, frame: Frame, is_free: bool) {
        let (station, (queue, is_sending)) = (frame.from, &mut self.ports[frame.from.index()]);
        queue.push(air, frame, is_free);
        if !*is_sending {
            self.send_next(air, station);
        }
    }

    fn handle_timeout(&mut self, air: &mut Air) {
        match self.agenda.pop_first() {
            Some((_, (station, Step::Free))) => self.send_next(air, station),
            Some((_, (station, Step::Arrive(load)))) => {
                for other in
                    air.stations().filter(|&other| other != station && load.concerns(other))
                {
                    match air.connects(station, other) {
                        Ok(()) => load.hear(air, other),
                        Err(cause) => load.miss(air, other, cause),
                    }
                }
            }
            None => {}
        }
    }

    fn poll_timeout(&self) -> Instant {
        self.agenda.first_key_value().map_or(Instant::NEVER, |(key, _)| key.0)
    }

    fn queue(&self, station: Station) -> &Queue {
        &self.ports[station.index()].0
    }

    fn flush(&mut self, air: &mut Air, station: Station, cause: Cause) {
        self.ports[station.index()].0.flush(air, cause);
        for (sender, step) in self.agenda.values() {
            if let (true, Step::Arrive(load)) = (*sender == station, step) {
                load.lose(air, cause);
            }
        }
    }
}
