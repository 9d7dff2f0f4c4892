//! The frames of one priority class at one station, and the class's limits.

use std::collections::VecDeque;

use hoplab_proto::Station;
use hoplab_proto::contract::v1::Cause;

use super::fq_codel::{self, CodelTimes, FqCodel};
use super::frame::QueuedFrame;
use crate::mac::reassembly::InFlightFrame;
use crate::mac_context::{MacContext, OutgoingFrame};

/// What waits in a queue.
#[derive(Default)]
pub struct Backlog {
    /// The number of waiting frames.
    pub packets: usize,
    /// The number of their bytes that have not been sent yet.
    pub bytes: usize,
}

/// The frames of one priority.
pub struct PriorityClass {
    /// The frames that use no airtime. They have their own packet limit, and are sent first.
    free: VecDeque<QueuedFrame>,
    /// The frames that use airtime, oldest first. Under FQ-CoDel, only a partly sent frame is here.
    charged: VecDeque<QueuedFrame>,
    flows: Option<Box<FqCodel>>,
    /// The number of frames in `charged` and `flows`, and the sum of their `unsent_bytes`.
    packets: usize,
    bytes: usize,
    max_packets: usize,
    max_bytes: usize,
}

/// Removes the first frame that suits `only_to`.
fn take(frames: &mut VecDeque<QueuedFrame>, only_to: Option<Station>) -> Option<QueuedFrame> {
    frames.remove(frames.iter().position(|frame| frame.suits(only_to))?)
}

impl PriorityClass {
    /// Creates an empty class, which uses FQ-CoDel if it is given CoDel's times.
    pub fn new(max_packets: usize, max_bytes: usize, codel: Option<CodelTimes>) -> Self {
        Self {
            free: VecDeque::new(),
            charged: VecDeque::new(),
            flows: codel.map(|times| Box::new(FqCodel::new(times))),
            packets: 0,
            bytes: 0,
            max_packets,
            max_bytes,
        }
    }

    /// What waits in the class.
    pub fn backlog(&self) -> Backlog {
        Backlog { packets: self.free.len() + self.packets, bytes: self.bytes }
    }

    /// Queues a frame, and returns whether it was accepted. If the class is full, a FIFO drops this
    /// frame, and FQ-CoDel drops frames of its longest flow.
    pub fn push(&mut self, ctx: &mut MacContext, outgoing: OutgoingFrame) -> bool {
        let is_free = outgoing.is_free;
        let size = outgoing.frame.payload.len();
        let is_full = match (is_free, &self.flows) {
            (true, _) => self.free.len() >= self.max_packets,
            (false, Some(_)) => size > self.max_bytes,
            (false, None) => self.packets >= self.max_packets || self.bytes + size > self.max_bytes,
        };
        if is_full {
            ctx.drop_frame(&outgoing, Cause::QueueFull);
            return false;
        }
        let queued = |outgoing, unsent_bytes| QueuedFrame {
            frame: InFlightFrame::new(outgoing),
            unsent_bytes,
            queued_at: ctx.now,
        };
        if is_free {
            self.free.push_back(queued(outgoing, 0));
            return true;
        }
        self.packets += 1;
        self.bytes += size;
        match &mut self.flows {
            Some(flows) => flows.push(fq_codel::flow_of(&outgoing.frame), queued(outgoing, size)),
            None => self.charged.push_back(queued(outgoing, size)),
        }
        while (self.packets > self.max_packets || self.bytes > self.max_bytes)
            && let Some(flows) = &mut self.flows
        {
            let shed = flows.shed();
            self.drop_charged(ctx, shed, Cause::QueueFull);
        }
        true
    }

    fn drop_charged(&mut self, ctx: &mut MacContext, frames: Vec<QueuedFrame>, cause: Cause) {
        for queued in frames {
            self.packets -= 1;
            self.bytes -= queued.unsent_bytes;
            queued.frame.drop_once(ctx, cause);
        }
    }

    /// Takes the oldest frame that is free of airtime and suits `only_to`.
    pub fn pop_free(&mut self, only_to: Option<Station>) -> Option<QueuedFrame> {
        take(&mut self.free, only_to)
    }

    /// Takes the next frame that uses airtime. FQ-CoDel does not support `only_to`.
    pub fn pop_charged(
        &mut self,
        ctx: &mut MacContext,
        only_to: Option<Station>,
    ) -> Option<QueuedFrame> {
        let mut next = take(&mut self.charged, only_to);
        if let (None, Some(flows)) = (&next, &mut self.flows) {
            let mut dropped = Vec::new();
            next = flows.pop(ctx.now, &mut dropped);
            self.drop_charged(ctx, dropped, Cause::QueueManaged);
        }
        let next = next?;
        self.packets -= 1;
        self.bytes -= next.unsent_bytes;
        Some(next)
    }

    /// Returns a partly sent frame to the head of the class.
    pub fn put_back(&mut self, frame: QueuedFrame) {
        self.packets += 1;
        self.bytes += frame.unsent_bytes;
        self.charged.push_front(frame);
    }

    /// Drops every frame, and counts each under `cause`.
    pub fn flush(&mut self, ctx: &mut MacContext, cause: Cause) {
        for queued in self.free.drain(..) {
            queued.frame.drop_once(ctx, cause);
        }
        let mut frames = Vec::from_iter(self.charged.drain(..));
        frames.extend(self.flows.iter_mut().flat_map(|flows| flows.clear()));
        self.drop_charged(ctx, frames, cause);
    }
}
