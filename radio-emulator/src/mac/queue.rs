//! A station's bounded transmit queues.
//!
//! Control frames have their own queue, so that data cannot crowd them out. A slotted MAC takes a
//! slot's worth of fragments with [`Queue::fill_slot`], and other MACs take one whole frame with
//! [`Queue::pop`].

use std::collections::VecDeque;

use hoplab_proto::units::Size;
use hoplab_proto::v1::Cause;
use hoplab_proto::{Instant, Station};

use super::config::{HEADER_BYTES, SlottedConfig};
use super::reassembly::{BurstPayload, InFlightFrame};
use crate::mac_context::{MacContext, OutgoingFrame};

/// A frame in a queue.
struct QueuedFrame {
    frame: InFlightFrame,
    /// The payload bytes that have not been sent yet. A frame that is free of airtime has none.
    unsent_bytes: usize,
    queued_at: Instant,
}

/// One first-in, first-out queue of frames.
#[derive(Default)]
struct Fifo {
    frames: VecDeque<QueuedFrame>,
    /// The sum of the frames' `unsent_bytes`.
    bytes: usize,
}

/// The frames of one priority, which is either control or data.
struct PriorityClass {
    /// The frames that use no airtime. They have their own packet limit, and are sent first.
    free: Fifo,
    /// The frames that use airtime.
    charged: Fifo,
    /// The most bytes that `charged` may hold.
    max_bytes: usize,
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
    control: PriorityClass,
    data: PriorityClass,
    /// The most frames that each [`Fifo`] may hold.
    max_packets: usize,
}

impl PriorityClass {
    fn new(max_bytes: Size) -> Self {
        Self { free: Fifo::default(), charged: Fifo::default(), max_bytes: max_bytes.0 }
    }

    /// Takes the oldest free frame, or else the oldest charged frame.
    fn pop(&mut self, ctx: &mut MacContext) -> Option<WholeFrame> {
        let fifo = if self.free.frames.is_empty() { &mut self.charged } else { &mut self.free };
        let QueuedFrame { frame, unsent_bytes, queued_at } = fifo.frames.pop_front()?;
        fifo.bytes -= unsent_bytes;
        frame.count_sent(ctx, ctx.now - queued_at);
        let (to, mut payload) = (frame.addressee(), BurstPayload::default());
        payload.add(frame, unsent_bytes, true);
        Some(WholeFrame { payload, to, bytes: unsent_bytes })
    }
}

impl Queue {
    /// Creates empty queues with a limit on packets, and limits on control and data bytes.
    pub fn new(max_packets: usize, control_bytes: Size, data_bytes: Size) -> Self {
        Self {
            control: PriorityClass::new(control_bytes),
            data: PriorityClass::new(data_bytes),
            max_packets,
        }
    }

    /// Creates empty queues with the limits of a TDMA or SCB network.
    pub fn slotted(config: &SlottedConfig) -> Self {
        Self::new(config.queue_packets, config.control_queue_bytes, config.queue_bytes)
    }

    fn fifos(&self) -> [&Fifo; 4] {
        [&self.control.free, &self.data.free, &self.control.charged, &self.data.charged]
    }

    /// Takes the next frame in one piece. Control frames go before data frames.
    pub fn pop(&mut self, ctx: &mut MacContext) -> Option<WholeFrame> {
        self.control.pop(ctx).or_else(|| self.data.pop(ctx))
    }

    pub fn is_empty(&self) -> bool {
        self.fifos().iter().all(|fifo| fifo.frames.is_empty())
    }

    /// The number of waiting frames, and the number of their bytes that have not been sent yet.
    pub fn backlog(&self) -> (usize, usize) {
        self.fifos().iter().fold((0, 0), |(packets, bytes), fifo| {
            (packets + fifo.frames.len(), bytes + fifo.bytes)
        })
    }

    /// Queues a frame, or drops it if its queue is full. The bytes of a frame that is free of airtime
    /// do not count towards the byte limit.
    pub fn push(&mut self, ctx: &mut MacContext, outgoing: OutgoingFrame) {
        let frame = &outgoing.frame;
        let class = if frame.class.is_control() { &mut self.control } else { &mut self.data };
        let (fifo, bytes) = match outgoing.is_free {
            true => (&mut class.free, 0),
            false => (&mut class.charged, frame.payload.len()),
        };
        if fifo.frames.len() >= self.max_packets || fifo.bytes + bytes > class.max_bytes {
            return ctx.drop_frame(&outgoing, Cause::QueueFull);
        }
        fifo.bytes += bytes;
        let (from, to) = (frame.from, frame.to);
        let frame = InFlightFrame::new(outgoing);
        fifo.frames.push_back(QueuedFrame { frame, unsent_bytes: bytes, queued_at: ctx.now });
        let link = ctx.link_tally(from, to);
        link.peak_queue = link.peak_queue.max(self.backlog().0 as u64);
    }

    /// Takes the payload for a slot of `capacity` bytes: every free frame, and then as much charged
    /// control and data, in that order, as fits. The last frame is fragmented if necessary.
    pub fn fill_slot(&mut self, ctx: &mut MacContext, capacity: usize) -> BurstPayload {
        let mut payload = BurstPayload::default();
        for fifo in [&mut self.control.free, &mut self.data.free] {
            for QueuedFrame { frame, queued_at, .. } in fifo.frames.drain(..) {
                frame.count_sent(ctx, ctx.now - queued_at);
                payload.add(frame, 0, true);
            }
        }
        let mut room = capacity;
        for fifo in [&mut self.control.charged, &mut self.data.charged] {
            while room > HEADER_BYTES
                && let Some(QueuedFrame { frame, unsent_bytes, .. }) = fifo.frames.front_mut()
            {
                let taken = (*unsent_bytes).min(room - HEADER_BYTES);
                room -= HEADER_BYTES + taken;
                fifo.bytes -= taken;
                *unsent_bytes -= taken;
                payload.add(frame.clone(), taken, *unsent_bytes == 0);
                if let Some(sent) = fifo.frames.pop_front_if(|queued| queued.unsent_bytes == 0) {
                    sent.frame.count_sent(ctx, ctx.now - sent.queued_at);
                }
            }
        }
        payload
    }

    /// Drops every waiting frame, and counts each under `cause`.
    pub fn flush(&mut self, ctx: &mut MacContext, cause: Cause) {
        let Self { control, data, .. } = self;
        for fifo in [&mut control.free, &mut data.free, &mut control.charged, &mut data.charged] {
            for queued in std::mem::take(fifo).frames {
                queued.frame.drop_once(ctx, cause);
            }
        }
    }
}
