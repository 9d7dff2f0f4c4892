//! The medium's methods that take or give released frames, notices and messages.

use hoplab_proto::stats::StatsCollector;
use hoplab_proto::{Frame, Instant, NodeId, Notice, PacketId, v1};

use crate::{Medium, TimedNotice};

impl Medium {
    /// Queues a frame that `node` handed to its radio at model time `at`.
    ///
    /// The medium first advances to `at`. If it is already past `at`, the frame is queued at the
    /// current model time. The medium overwrites `frame.from` with the node's station number. A
    /// frame that cannot be sent is counted as dropped in [`Medium::stats`].
    #[deprecated(note = "use `Medium::handle_radio_frame`")]
    pub fn handle_frame(&mut self, at: Instant, node: NodeId, frame: Frame) {
        self.handle_radio_frame(at, node, frame.into());
    }

    /// Queues a frame as [`Medium::handle_frame`] does, with the id of the tracked packet in it.
    /// The id is reported if the frame is dropped, and comes out of [`Medium::poll_tracked_notice`]
    /// otherwise.
    #[deprecated(note = "use `Medium::handle_radio_frame`")]
    pub fn handle_tracked_frame(
        &mut self,
        at: Instant,
        node: NodeId,
        frame: Frame,
        id: Option<PacketId>,
    ) {
        self.handle_radio_frame(at, node, frame.with_id(id));
    }

    /// Takes the oldest pending notice, with its model time and the node that it is for. A notice
    /// is a received frame, a power change, link feedback or a position fix.
    #[deprecated(note = "use `Medium::poll_radio_notice`")]
    pub fn poll_notice(&mut self) -> Option<(Instant, NodeId, Notice)> {
        self.poll_tracked_notice().map(|(at, node, notice, _)| (at, node, notice))
    }

    /// Takes a notice as [`Medium::poll_notice`] does, with the id of the tracked packet in its
    /// frame.
    #[deprecated(note = "use `Medium::poll_radio_notice`")]
    pub fn poll_tracked_notice(&mut self) -> Option<(Instant, NodeId, Notice, Option<PacketId>)> {
        loop {
            let TimedNotice { at, node, notice, .. } = self.poll_radio_notice()?;
            // A kind of notice that the released type lacks is skipped.
            if let Some((notice, id)) = notice.into_released() {
                return Some((at, node, notice, id));
            }
        }
    }

    /// The medium's statistics: airtime, dropped frames and applied events. The driver should take
    /// them out from time to time, because they accumulate until it does.
    #[deprecated(note = "use `Medium::stats_mut`")]
    pub fn stats(&mut self) -> &mut StatsCollector {
        self.stats_mut().as_released()
    }

    /// The packets and bytes that wait at each radio. Radios with empty queues are left out.
    #[deprecated(note = "use `Medium::queue_backlogs`")]
    pub fn queues(&self) -> Vec<v1::Queue> {
        self.queue_backlogs().iter().map(|queue| queue.to_released()).collect()
    }
}
