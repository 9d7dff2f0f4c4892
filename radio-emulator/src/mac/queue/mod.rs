//! A station's bounded transmit queues.
//!
//! A station has one class for control frames, and one for each [`Priority`] of data. Each class
//! has its own room, so that no class can crowd out another, and a class is served only while all
//! classes above it are empty. A slotted MAC takes a slot's worth of fragments with
//! [`Queue::fill_slot`], and other MACs take one whole frame with [`Queue::pop`].

mod class;
mod fq_codel;
mod frame;

use std::rc::Rc;

use hoplab_proto::contract::v1::Cause;
use hoplab_proto::{Dscp, Station};

use super::reassembly::BurstPayload;
use super::settings::priorities::{Priority, PrioritySettings};
use super::settings::queue::QueueSettings;
use super::settings::slotted::HEADER_BYTES;
use crate::mac_context::{MacContext, OutgoingFrame};
use class::{Backlog, PriorityClass};
pub use fq_codel::CodelTimes;
use frame::QueuedFrame;

/// The class of each code point, by the code point's value.
pub type PriorityTable = Rc<[Priority; 64]>;

/// Looks up the class of every code point once, for all queues of a network.
pub fn priority_table(priorities: &PrioritySettings) -> PriorityTable {
    Rc::new(std::array::from_fn(|value| priorities.class_of(Dscp::from_tos((value as u8) << 2))))
}

/// A frame that is sent in one piece.
pub struct WholeFrame {
    pub payload: BurstPayload,
    /// The addressee, or `None` for a broadcast.
    pub to: Option<Station>,
    /// The payload bytes that use airtime. This is zero for a free frame.
    pub bytes: usize,
}

/// All the frames that wait at one station.
pub struct Queue {
    /// The classes that have been used, in the order of service. The control class has no priority.
    classes: Vec<(Option<Priority>, PriorityClass)>,
    priorities: PriorityTable,
    /// The most frames and bytes that each class of data may hold.
    max_packets: usize,
    max_bytes: usize,
    codel: Option<CodelTimes>,
}

impl Queue {
    /// Creates empty queues with a MAC's limits. With CoDel's times, the classes of data use
    /// FQ-CoDel.
    pub fn new(
        settings: QueueSettings,
        priorities: PriorityTable,
        codel: Option<CodelTimes>,
    ) -> Self {
        let max_packets = settings.packets;
        let control = PriorityClass::new(max_packets, settings.control_bytes.0, None);
        let classes = vec![(None, control)];
        Self { classes, priorities, max_packets, max_bytes: settings.bytes.0, codel }
    }

    /// The class of a frame, which is created when it is first needed.
    fn class_of(&mut self, OutgoingFrame { frame, .. }: &OutgoingFrame) -> &mut PriorityClass {
        let priority =
            (!frame.class.is_control()).then(|| self.priorities[usize::from(frame.dscp().value())]);
        let index = self.classes.binary_search_by_key(&priority, |class| class.0);
        if let Err(index) = index {
            let class = PriorityClass::new(self.max_packets, self.max_bytes, self.codel);
            self.classes.insert(index, (priority, class));
        }
        let (Ok(index) | Err(index)) = index;
        &mut self.classes[index].1
    }

    /// Takes the next frame in one piece.
    pub fn pop(&mut self, ctx: &mut MacContext) -> Option<WholeFrame> {
        let QueuedFrame { frame, unsent_bytes, queued_at } = (self.classes.iter_mut())
            .find_map(|(_, class)| class.pop_free(None).or_else(|| class.pop_charged(ctx, None)))?;
        frame.count_sent(ctx, ctx.now - queued_at);
        let to = frame.addressee();
        let mut payload = BurstPayload::default();
        payload.add(frame, unsent_bytes, true);
        Some(WholeFrame { payload, to, bytes: unsent_bytes })
    }

    pub fn is_empty(&self) -> bool {
        self.backlog().packets == 0
    }

    /// What waits in all classes together.
    pub fn backlog(&self) -> Backlog {
        let mut total = Backlog::default();
        for (_, class) in &self.classes {
            let backlog = class.backlog();
            total.packets += backlog.packets;
            total.bytes += backlog.bytes;
        }
        total
    }

    /// The room that the waiting frames need in slots, with their headers, or `None` if none waits.
    pub fn slot_bytes_needed(&self) -> Option<usize> {
        let Backlog { packets, bytes } = self.backlog();
        (packets > 0).then_some(bytes + packets * HEADER_BYTES)
    }

    /// Queues a frame in its class, or drops it if the class is full.
    pub fn push(&mut self, ctx: &mut MacContext, outgoing: OutgoingFrame) {
        let from = outgoing.frame.from;
        let to = outgoing.frame.to;
        if self.class_of(&outgoing).push(ctx, outgoing) {
            let link = ctx.link_tally(from, to);
            link.peak_queue = link.peak_queue.max(self.backlog().packets as u64);
        }
    }

    /// Takes the payload for a slot of `capacity` bytes: every free frame, and then as many charged
    /// bytes as fit, class by class. The last frame is fragmented if necessary, and a higher class
    /// can overtake its remainder. With `only_to`, takes only frames for that addressee.
    pub fn fill_slot(
        &mut self,
        ctx: &mut MacContext,
        capacity: usize,
        only_to: Option<Station>,
    ) -> BurstPayload {
        let mut payload = BurstPayload::default();
        for (_, class) in &mut self.classes {
            while let Some(QueuedFrame { frame, queued_at, .. }) = class.pop_free(only_to) {
                frame.count_sent(ctx, ctx.now - queued_at);
                payload.add(frame, 0, true);
            }
        }
        let mut room = capacity;
        for (_, class) in &mut self.classes {
            while room > HEADER_BYTES
                && let Some(mut queued) = class.pop_charged(ctx, only_to)
            {
                let taken = queued.unsent_bytes.min(room - HEADER_BYTES);
                room -= HEADER_BYTES + taken;
                queued.unsent_bytes -= taken;
                payload.add(queued.frame.clone(), taken, queued.unsent_bytes == 0);
                match queued.unsent_bytes {
                    0 => queued.frame.count_sent(ctx, ctx.now - queued.queued_at),
                    _ => class.put_back(queued),
                }
            }
        }
        payload
    }

    /// Drops every waiting frame, and counts each under `cause`.
    pub fn flush(&mut self, ctx: &mut MacContext, cause: Cause) {
        for (_, class) in &mut self.classes {
            class.flush(ctx, cause);
        }
    }
}
