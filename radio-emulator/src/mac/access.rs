//! The seam between the medium and a MAC.

use hoplab_proto::v1::Cause;
use hoplab_proto::{Frame, Instant, Station};

use super::queue::Queue;
use crate::air::Air;
use crate::band::Burst;

/// The queues and the schedule of one network.
pub trait Mac {
    /// Takes a frame from its station. A free one takes no room on air.
    fn handle_frame(&mut self, air: &mut Air, frame: Frame, is_free: bool);

    /// Does what [`Mac::poll_timeout`] said was due.
    fn handle_timeout(&mut self, air: &mut Air);

    /// When it next has something to do.
    fn poll_timeout(&self) -> Instant;

    /// No frame is delivered before this.
    fn earliest_notice(&self) -> Instant {
        self.poll_timeout()
    }

    /// Takes a burst that another network on the band has just begun.
    fn handle_foreign(&mut self, _air: &mut Air, _burst: &Burst) {}

    /// What waits at a station.
    fn queue(&self, station: Station) -> &Queue;

    /// Drops all that a station holds.
    fn flush(&mut self, air: &mut Air, station: Station, cause: Cause);

    /// Drops all that is still on its way when the run ends.
    fn finish(&mut self, air: &mut Air) {
        air.stations().for_each(|station| self.flush(air, station, Cause::RunEnded));
    }
}
