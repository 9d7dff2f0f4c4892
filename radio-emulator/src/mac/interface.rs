//! The [`Mac`] trait, through which the medium drives every MAC protocol.

use hoplab_proto::contract::v1::Cause;
use hoplab_proto::{Instant, Station};

use super::queue::Queue;
use crate::band::Burst;
use crate::mac_context::{MacContext, OutgoingFrame};

/// A MAC protocol. One instance holds the queues and the channel access state of all stations of
/// one network.
pub trait Mac {
    /// Queues a frame at the station that sends it.
    fn handle_frame(&mut self, ctx: &mut MacContext, outgoing: OutgoingFrame);

    /// Handles the one timeout that [`Mac::poll_timeout`] announced. `ctx.now` is that timeout's
    /// time.
    fn handle_timeout(&mut self, ctx: &mut MacContext);

    /// The model time of the MAC's next timeout, or `Instant::NEVER` if the MAC is idle.
    fn poll_timeout(&self) -> Instant;

    /// A lower bound on the model time at which the MAC next delivers a frame. It is never before
    /// [`Mac::poll_timeout`].
    fn earliest_notice(&self) -> Instant {
        self.poll_timeout()
    }

    /// Reacts to a burst that another network on the same band has just started. Only a MAC with
    /// carrier sense needs this.
    fn handle_foreign_burst(&mut self, _ctx: &mut MacContext, _burst: &Burst) {}

    /// A station's transmit queues.
    fn queue(&self, station: Station) -> &Queue;

    /// Drops every frame that a station holds, for example because its node was switched off.
    fn flush(&mut self, ctx: &mut MacContext, station: Station, cause: Cause);

    /// Drops every frame that is still queued or on air when the run ends.
    fn finish(&mut self, ctx: &mut MacContext) {
        for station in ctx.stations() {
            self.flush(ctx, station, Cause::RunEnded);
        }
    }
}
