//! A cooperative flood: one slot's payload spreading through an SCB network, by one hop in each
//! slot. The manual calls a flood a *wave*.
//!
//! The stations that decode the payload for the first time in one slot all relay it in the next.

use std::ops::Range;

use hoplab_proto::{Instant, Station};

use super::course::Course;
use super::reassembly::BurstPayload;
use crate::band::BurstId;
use crate::mac_context::MacContext;

/// The progress of one slot's payload through the network.
pub struct Flood<H> {
    pub payload: BurstPayload,
    /// The signalling of the dynamic schedule that travels with the payload.
    pub header: Option<H>,
    course: Course,
    /// The stations that have not decoded the payload yet.
    unreached: Vec<Station>,
    /// The relays' burst, while it is on air.
    burst: Option<BurstId>,
    /// The number of slots in which the flood has reached at least one new station.
    pub hops: u8,
    /// Whether the flood carries a discovery message, whose hop count adaptive CB slots use.
    pub is_discovery: bool,
}

impl<H> Flood<H> {
    pub fn new(
        ctx: &MacContext,
        source: Station,
        payload: BurstPayload,
        is_discovery: bool,
    ) -> Self {
        let mut unreached = Vec::from_iter(ctx.stations());
        unreached.remove(source.index());
        Self {
            payload,
            header: None,
            course: Course::new(source, ctx.radios.members.len()),
            unreached,
            burst: None,
            hops: 0,
            is_discovery,
        }
    }

    /// Whether any station is going to relay the payload in the next slot.
    pub fn is_spreading(&self) -> bool {
        !self.relays().is_empty()
    }

    /// The stations that send the payload in the next slot: at first the source, and then the
    /// stations that first decoded the payload in the previous slot.
    pub fn relays(&self) -> &[Station] {
        self.course.relays()
    }

    /// Starts the relays' burst. The relays transmit even if every station already has the payload,
    /// because they cannot know that.
    pub fn transmit(&mut self, ctx: &mut MacContext, during: Range<Instant>) {
        self.burst = Some(ctx.transmit(self.relays(), during));
    }

    /// Ends the slot. The stations that decoded the burst receive the payload, and become the next
    /// relays.
    pub fn advance(&mut self, ctx: &mut MacContext) {
        self.course.end_slot();
        let Some(burst) = self.burst.take().filter(|_| !self.unreached.is_empty()) else { return };
        let ended = ctx.end_burst(burst, self.payload.bytes.max(1));
        self.unreached.retain(|&station| {
            let decoded = ctx.decodes(&ended, station);
            self.course.record(station, decoded);
            if decoded.is_ok() {
                self.payload.receive(ctx, station);
            }
            decoded.is_err()
        });
        self.hops = self.hops.saturating_add(self.is_spreading().into());
    }

    /// Ends the flood, and drops the frames that are addressed to stations that it has not reached.
    pub fn finish(self, ctx: &mut MacContext) {
        for &station in &self.unreached {
            if self.payload.is_awaited_by(station) {
                let cause = self.course.cause_of_missing(ctx, station);
                self.payload.drop_for(ctx, station, cause);
            }
        }
    }
}
