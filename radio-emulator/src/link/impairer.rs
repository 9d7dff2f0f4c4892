//! Loses, delays and duplicates the frames that a MAC has delivered, as their link's [`Impairment`]
//! says.

use std::collections::BTreeMap;

use hoplab_proto::contract::v1::Cause;
use hoplab_proto::{Duration, Instant, NetworkId, NodeId, RadioFrame, Seed};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::random_field::uniform;
use super::settings::Impairment;

/// The longest that a frame waits for a link's rate limit.
const MAX_WAIT: Duration = Duration::from_secs(1);
/// The most frames that can be delayed at once, on all links.
const MAX_DELAYED: usize = 1 << 20;

/// A frame on its way to one receiver.
pub struct Delivery {
    pub from: NodeId,
    pub to: NodeId,
    pub frame: RadioFrame,
}

#[derive(Default)]
struct LinkState {
    /// The number of frames so far, which numbers their random draws.
    frames: u64,
    /// Whether the latest frame was lost.
    is_losing: bool,
    /// When the rate limit has let all earlier frames through.
    free_at: Instant,
}

pub struct Impairer {
    links: FxHashMap<(NetworkId, NodeId, NodeId), LinkState>,
    /// The delayed frames, by their time of arrival and then in the order in which they were added.
    delayed: BTreeMap<(Instant, u64), Delivery>,
    delayed_count: u64,
    due: Instant,
}

impl Impairer {
    pub fn new() -> Self {
        Self {
            links: FxHashMap::default(),
            delayed: BTreeMap::new(),
            delayed_count: 0,
            due: Instant::NEVER,
        }
    }

    /// Decides when a frame arrives, and after that when each of its copies does, or else why it is
    /// lost. `seed` is the link's.
    pub fn arrivals(
        &mut self,
        now: Instant,
        seed: Seed,
        impairment: &Impairment,
        Delivery { from, to, frame, .. }: &Delivery,
    ) -> Result<SmallVec<[Instant; 2]>, Cause> {
        let state = self.links.entry((frame.network, *from, *to)).or_default();
        if state.free_at > now + MAX_WAIT || self.delayed.len() >= MAX_DELAYED {
            return Err(Cause::QueueFull);
        }
        let rate = if frame.to.is_some() { impairment.rate } else { impairment.broadcast_rate };
        let length = rate.map_or(0.0, |rate| 8.0 * frame.payload.len() as f64 / rate.0);
        state.free_at = state.free_at.max(now) + Duration::from_secs_f64(length);
        state.frames += 1;
        let seed = seed.numbered(state.frames);
        let loss = impairment.loss.0;
        let sent = state.free_at;
        let draw = |number| uniform(seed.numbered(number));
        // Gilbert's model: a burst ends, and one begins, so often that its length and the share
        // lost are as asked.
        let chance = match impairment.burst {
            Some(burst) if state.is_losing => 1.0 - 1.0 / burst,
            Some(burst) => loss / (1.0 - loss) / burst,
            None => loss,
        };
        state.is_losing = draw(0) < chance;
        if state.is_losing {
            return Err(Cause::Impaired);
        }
        let copies = (impairment.duplicate.0 + draw(1)) as u64;
        let arrivals = (0..=copies).map(|copy| {
            let later =
                Duration::from_secs_f64(2.0 * impairment.jitter.as_secs_f64() * draw(2 + copy));
            sent + ((impairment.delay + later).max(impairment.jitter) - impairment.jitter)
        });
        Ok(arrivals.collect())
    }

    /// Holds a frame until `at`.
    pub fn delay(&mut self, at: Instant, delivery: Delivery) {
        self.delayed_count += 1;
        self.delayed.insert((at, self.delayed_count), delivery);
        self.due = self.due.min(at);
    }

    /// When the next delayed frame arrives.
    #[inline]
    pub fn poll_timeout(&self) -> Instant {
        self.due
    }

    /// Takes the delayed frame that arrives first.
    pub fn pop(&mut self) -> Option<Delivery> {
        let (_, delivery) = self.delayed.pop_first()?;
        self.due = self.delayed.first_key_value().map_or(Instant::NEVER, |(key, _)| key.0);
        Some(delivery)
    }
}
