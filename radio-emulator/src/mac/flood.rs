//! A cooperative flood: one slot's payload spreading through an SCB network, by one hop in each
//! slot. The manual calls a flood a *wave*.
//!
//! The stations that decode the payload for the first time in one slot all relay it in the next.

use std::ops::Range;

use hoplab_proto::contract::v1::Cause;
use hoplab_proto::{Instant, Station};

use super::reassembly::BurstPayload;
use crate::band::BurstId;
use crate::mac_context::MacContext;

/// The progress of one slot's payload through the network.
pub struct Flood<H> {
    pub payload: BurstPayload,
    /// The signalling of the dynamic schedule that travels with the payload.
    pub header: Option<H>,
    /// The stations that transmit in the next slot: at first the source, and then the stations that
    /// first decoded the payload in the previous slot.
    relays: Vec<Station>,
    /// The stations that have not decoded the payload yet, each with the cause to count if the
    /// flood never reaches it. That cause is `WeakSignal` unless the station has failed to decode
    /// for another reason, in which case it is the latest such reason.
    unreached: Vec<(Station, Cause)>,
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
        let others = ctx.stations().filter(|&station| station != source);
        let unreached = others.map(|station| (station, Cause::WeakSignal)).collect();
        Self {
            payload,
            header: None,
            relays: vec![source],
            unreached,
            burst: None,
            hops: 0,
            is_discovery,
        }
    }

    /// Whether any station is going to relay the payload in the next slot.
    pub fn is_spreading(&self) -> bool {
        !self.relays.is_empty()
    }

    /// The stations that send the payload in the next slot.
    pub fn relays(&self) -> &[Station] {
        &self.relays
    }

    /// Starts the relays' burst. The relays transmit even if every station already has the payload,
    /// because they cannot know that.
    pub fn transmit(&mut self, ctx: &mut MacContext, during: Range<Instant>) {
        self.burst = Some(ctx.transmit(&self.relays, during));
    }

    /// Ends the slot. The stations that decoded the burst receive the payload, and become the next
    /// relays.
    pub fn advance(&mut self, ctx: &mut MacContext) {
        self.relays.clear();
        let Some(burst) = self.burst.take().filter(|_| !self.unreached.is_empty()) else { return };
        let ended = ctx.end_burst(burst, self.payload.bytes.max(1));
        self.unreached.retain_mut(|(station, reason)| {
            match ctx.decodes(&ended, *station) {
                Ok(()) => {
                    self.payload.receive(ctx, *station);
                    self.relays.push(*station);
                    return false;
                }
                Err(Cause::WeakSignal) => {}
                Err(cause) => *reason = cause,
            }
            true
        });
        self.hops = self.hops.saturating_add(self.is_spreading().into());
    }

    /// Ends the flood, and drops the frames that are addressed to stations that it has not reached.
    pub fn finish(self, ctx: &mut MacContext) {
        for &(station, cause) in &self.unreached {
            self.payload.drop_for(ctx, station, cause);
        }
    }
}
