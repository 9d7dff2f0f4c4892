//! A wired network with a fixed rate and delay, and without interference.
//!
//! Each member has its own full-duplex port, so members never wait for each other.

use std::collections::BTreeMap;

use hoplab_proto::contract::v1::Cause;
use hoplab_proto::units::BitRate;
use hoplab_proto::{Duration, Instant, Station};

use super::interface::Mac;
use super::queue::Queue;
use super::reassembly::BurstPayload;
use super::settings::wire::WireSettings;
use crate::mac_context::{MacContext, OutgoingFrame};

/// Something that happens to a frame after its port has started to send it.
enum Step {
    /// The port has sent the frame's last bit, and can start on the next frame.
    Sent,
    /// The frame reaches the other ports.
    Arrived(BurstPayload),
}

/// The MAC of one wired network.
pub struct Wire {
    rate: BitRate,
    delay: Duration,
    /// Each port's queue, and whether the port is sending a frame.
    ports: Vec<(Queue, bool)>,
    /// The pending steps, each with the sending station. They are ordered by time, and then by the
    /// order in which they were added.
    steps: BTreeMap<(Instant, u64), (Station, Step)>,
    /// The number of steps added so far, which breaks ties between equal times.
    step_count: u64,
}

impl Wire {
    pub fn new(settings: &WireSettings, rate: BitRate, queues: Vec<Queue>) -> Self {
        Self {
            rate,
            delay: settings.delay,
            ports: queues.into_iter().map(|queue| (queue, false)).collect(),
            steps: BTreeMap::new(),
            step_count: 0,
        }
    }

    /// Starts to send the next frame in a port's queue, or marks the port idle if there is none.
    fn send_next(&mut self, ctx: &mut MacContext, station: Station) {
        let (queue, is_sending) = &mut self.ports[station.index()];
        let next = queue.pop(ctx);
        *is_sending = next.is_some();
        let Some(whole) = next else { return };
        let length = Duration::from_secs_f64(8.0 * whole.bytes as f64 / self.rate.0);
        whole.payload.charge(ctx, length);
        for (after, step) in
            [(length, Step::Sent), (length + self.delay, Step::Arrived(whole.payload))]
        {
            self.step_count += 1;
            self.steps.insert((ctx.now + after, self.step_count), (station, step));
        }
    }
}

impl Mac for Wire {
    fn handle_frame(&mut self, ctx: &mut MacContext, outgoing: OutgoingFrame) {
        let station = outgoing.frame.from;
        let (queue, is_sending) = &mut self.ports[station.index()];
        queue.push(ctx, outgoing);
        if !*is_sending {
            self.send_next(ctx, station);
        }
    }

    fn handle_timeout(&mut self, ctx: &mut MacContext) {
        match self.steps.pop_first() {
            Some((_, (station, Step::Sent))) => self.send_next(ctx, station),
            Some((_, (station, Step::Arrived(payload)))) => {
                for other in ctx
                    .stations()
                    .filter(|&other| other != station && payload.has_fragment_for(other))
                {
                    match ctx.check_link(station, other, payload.bytes) {
                        Ok(()) => payload.receive(ctx, other),
                        Err(cause) => payload.drop_for(ctx, other, cause),
                    }
                }
            }
            None => {}
        }
    }

    fn poll_timeout(&self) -> Instant {
        self.steps.first_key_value().map_or(Instant::NEVER, |(key, _)| key.0)
    }

    fn queue(&self, station: Station) -> &Queue {
        &self.ports[station.index()].0
    }

    fn flush(&mut self, ctx: &mut MacContext, station: Station, cause: Cause) {
        self.ports[station.index()].0.flush(ctx, cause);
        for (sender, step) in self.steps.values() {
            if let (true, Step::Arrived(payload)) = (*sender == station, step) {
                payload.drop_all(ctx, cause);
            }
        }
    }
}
