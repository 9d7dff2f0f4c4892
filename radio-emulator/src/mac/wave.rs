//! One packet spreading through an SCB network, a hop a slot.

use std::ops::Range;

use hoplab_proto::v1::Cause;
use hoplab_proto::{Instant, Station};

use super::transit::Load;
use crate::air::Air;
use crate::band::BurstId;

pub struct Wave {
    pub load: Load,
    /// Those that first decoded it in the last slot, and so send it in the next.
    front: Vec<Station>,
    /// Those that have yet to decode it, each with the most telling reason so far.
    waiting: Vec<(Station, Cause)>,
    burst: Option<BurstId>,
    /// The slots in which it has reached somebody new.
    pub hops: u8,
    pub is_discovery: bool,
}

impl Wave {
    pub fn new(air: &Air, source: Station, load: Load, is_discovery: bool) -> Self {
        let others = air.stations().filter(|&station| station != source);
        let waiting = others.map(|station| (station, Cause::WeakSignal)).collect();
        Self { load, front: vec![source], waiting, burst: None, hops: 0, is_discovery }
    }

    pub fn is_alive(&self) -> bool {
        !self.front.is_empty()
    }

    /// The front sends. It does so even if nobody is left to hear, since it cannot know that.
    pub fn transmit(&mut self, air: &mut Air, during: Range<Instant>) {
        self.burst = Some(air.transmit(&self.front, during));
    }

    /// The slot has ended, and those that decoded it become the front.
    pub fn advance(&mut self, air: &mut Air) {
        self.front.clear();
        let Some(burst) = self.burst.take().filter(|_| !self.waiting.is_empty()) else { return };
        let ended = air.end(burst);
        self.waiting.retain_mut(|(station, reason)| {
            match air.hears(&ended, *station) {
                Ok(()) => {
                    self.load.hear(air, *station);
                    self.front.push(*station);
                    return false;
                }
                Err(Cause::WeakSignal) => {}
                Err(cause) => *reason = cause,
            }
            true
        });
        self.hops = self.hops.saturating_add(self.is_alive().into());
    }

    /// It goes no further, so what was addressed to those it has not reached is lost.
    pub fn die(self, air: &mut Air) {
        self.waiting.iter().for_each(|&(station, cause)| self.load.miss(air, station, cause));
    }
}
