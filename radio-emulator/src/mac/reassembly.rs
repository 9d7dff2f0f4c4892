//! Tracks each frame from its sender's queue to its receivers.
//!
//! A slotted MAC can split a frame into fragments, and can pack fragments of several frames into
//! one burst. This module reassembles the fragments at each receiver. It also makes sure that a
//! unicast frame has exactly one outcome: it is delivered once, or counted as dropped once.

use std::cell::RefCell;
use std::rc::Rc;

use hoplab_proto::contract::v1::Cause;
use hoplab_proto::{Duration, Station};
use smallvec::SmallVec;

use crate::mac_context::{MacContext, OutgoingFrame};

struct State {
    outgoing: OutgoingFrame,
    /// The number of fragments that have been sent so far.
    fragments: u16,
    /// Whether the frame's last fragment has been sent.
    is_fully_sent: bool,
    /// The number of fragments that each station has received. It stays empty for a frame that is
    /// sent in one piece.
    received: Vec<u16>,
    /// Whether the frame has been counted as dropped, or has been delivered to its addressee.
    has_outcome: bool,
}

/// A handle to a frame that is queued or on air. The queue and every burst that carries one of the
/// frame's fragments share it.
#[derive(Clone)]
pub struct InFlightFrame(Rc<RefCell<State>>);

impl InFlightFrame {
    pub fn new(outgoing: OutgoingFrame) -> Self {
        Self(Rc::new(RefCell::new(State {
            outgoing,
            fragments: 0,
            is_fully_sent: false,
            received: Vec::new(),
            has_outcome: false,
        })))
    }

    /// The station that the frame is addressed to, or `None` for a broadcast.
    pub fn addressee(&self) -> Option<Station> {
        self.0.borrow().outgoing.frame.to
    }

    /// Counts the frame as sent on its link, after it has waited in the queue for `wait`.
    pub fn count_sent(&self, ctx: &mut MacContext, wait: Duration) {
        let frame = &self.0.borrow().outgoing.frame;
        let link = ctx.link_tally(frame.from, frame.to);
        link.frames += 1;
        link.bytes += frame.payload.len() as u64;
        link.wait_ns += wait.as_nanos();
    }

    /// Records that `station` has received one more fragment, and delivers the frame if the station
    /// now has all of them.
    fn receive(&self, ctx: &mut MacContext, station: Station) {
        let state = &mut *self.0.borrow_mut();
        let mut received = 1;
        if !(state.is_fully_sent && state.fragments == 1) {
            state.received.resize(ctx.radios.members.len(), 0);
            state.received[station.index()] += 1;
            received = state.received[station.index()];
        }
        if state.is_fully_sent && received == state.fragments && !state.has_outcome {
            state.has_outcome = state.outgoing.frame.to.is_some();
            ctx.deliver(station, &state.outgoing);
        }
    }

    /// Counts the frame as dropped, unless it has already been dropped or delivered to its
    /// addressee.
    pub fn drop_once(&self, ctx: &mut MacContext, cause: Cause) {
        let state = &mut *self.0.borrow_mut();
        if !std::mem::replace(&mut state.has_outcome, true) {
            ctx.drop_frame(&state.outgoing, cause);
        }
    }
}

/// What one burst carries: one fragment each of one or more frames. A frame that is sent in one
/// piece counts as a single fragment.
#[derive(Default)]
pub struct BurstPayload {
    /// Each fragment's frame, and the fragment's weight in the burst's airtime: its bytes and one
    /// more, or zero if the frame is free of airtime.
    fragments: SmallVec<[(InFlightFrame, usize); 2]>,
    /// The bytes of all fragments.
    pub bytes: usize,
}

impl BurstPayload {
    /// Adds the next `bytes` of a frame. `is_last` says whether they complete the frame.
    pub fn add(&mut self, frame: InFlightFrame, bytes: usize, is_last: bool) {
        let mut state = frame.0.borrow_mut();
        state.fragments += 1;
        state.is_fully_sent = is_last;
        let weight = if state.outgoing.is_free { 0 } else { bytes + 1 };
        drop(state);
        self.bytes += bytes;
        self.fragments.push((frame, weight));
    }

    pub fn is_empty(&self) -> bool {
        self.fragments.is_empty()
    }

    /// Whether any of the fragments uses airtime.
    pub fn is_charged(&self) -> bool {
        self.fragments.iter().any(|&(_, weight)| weight > 0)
    }

    /// Counts `time` as the network's airtime, and divides it among the fragments' links by their
    /// size. Counts nothing if every fragment is free of airtime.
    pub fn charge(&self, ctx: &mut MacContext, time: Duration) {
        let total: usize = self.fragments.iter().map(|(_, weight)| weight).sum();
        if total > 0 {
            ctx.add_airtime(time);
            for (frame, weight) in &self.fragments {
                let frame = &frame.0.borrow().outgoing.frame;
                let share = time * *weight as u64 / total as u64;
                ctx.link_tally(frame.from, frame.to).airtime_ns += share.as_nanos();
            }
        }
    }

    fn frames(&self) -> impl Iterator<Item = &InFlightFrame> {
        self.fragments.iter().map(|(frame, _)| frame)
    }

    /// The fragments that are broadcast or addressed to `station`.
    fn fragments_for(&self, station: Station) -> impl Iterator<Item = &InFlightFrame> {
        self.frames().filter(move |frame| frame.addressee().is_none_or(|to| to == station))
    }

    /// Whether any fragment is broadcast or addressed to `station`.
    pub fn has_fragment_for(&self, station: Station) -> bool {
        self.fragments_for(station).next().is_some()
    }

    /// Whether any frame is addressed to `station`, and has been neither delivered nor dropped.
    pub fn is_awaited_by(&self, station: Station) -> bool {
        self.frames()
            .any(|frame| frame.addressee() == Some(station) && !frame.0.borrow().has_outcome)
    }

    /// Passes the fragments that are meant for `station` to it, because it has decoded the burst.
    pub fn receive(&self, ctx: &mut MacContext, station: Station) {
        for frame in self.fragments_for(station) {
            frame.receive(ctx, station);
        }
    }

    /// Drops the frames that are addressed to `station`, because it will never decode the burst. A
    /// broadcast that a station misses does not count as dropped.
    pub fn drop_for(&self, ctx: &mut MacContext, station: Station, cause: Cause) {
        let addressed = self.frames().filter(|frame| frame.addressee() == Some(station));
        for frame in addressed {
            frame.drop_once(ctx, cause);
        }
    }

    /// Drops every frame in the burst, because no further station will decode it.
    pub fn drop_all(&self, ctx: &mut MacContext, cause: Cause) {
        for frame in self.frames() {
            frame.drop_once(ctx, cause);
        }
    }
}
