//! Frames between queue and receiver: reassembly, and the rule that each ends exactly once.

use std::cell::RefCell;
use std::rc::Rc;

use hoplab_proto::v1::Cause;
use hoplab_proto::{Frame, Station};
use smallvec::SmallVec;

use crate::air::Air;

struct State {
    frame: Frame,
    /// The fragments cut so far, and whether that is all of them.
    fragments: u16,
    is_whole: bool,
    /// How many fragments each station has. Only a frame in several fragments needs it.
    heard: Vec<u16>,
    /// It has been counted as lost, or has reached its addressee.
    is_settled: bool,
}

/// A frame, shared by its queue and the slots that carry its fragments.
#[derive(Clone)]
pub struct Transit(Rc<RefCell<State>>);

impl Transit {
    pub fn new(frame: Frame) -> Self {
        Self(Rc::new(RefCell::new(State {
            frame,
            fragments: 0,
            is_whole: false,
            heard: Vec::new(),
            is_settled: false,
        })))
    }

    pub fn addressee(&self) -> Option<Station> {
        self.0.borrow().frame.to
    }

    /// Gives a station one more fragment, and the frame if that completes it.
    fn hear(&self, air: &mut Air, station: Station) {
        let state = &mut *self.0.borrow_mut();
        let mut heard = 1;
        if !(state.is_whole && state.fragments == 1) {
            state.heard.resize(air.radios.members.len(), 0);
            state.heard[station.index()] += 1;
            heard = state.heard[station.index()];
        }
        if state.is_whole && heard == state.fragments && !state.is_settled {
            state.is_settled = state.frame.to.is_some();
            air.deliver(station, state.frame.clone());
        }
    }

    pub fn lose(&self, air: &mut Air, cause: Cause) {
        let state = &mut *self.0.borrow_mut();
        if !std::mem::replace(&mut state.is_settled, true) {
            air.lose(&state.frame, cause);
        }
    }
}

/// What one slot carries: a fragment of each of some frames.
#[derive(Default)]
pub struct Load {
    fragments: SmallVec<[Transit; 2]>,
    /// Whether any of it takes room on air.
    pub is_charged: bool,
}

impl Load {
    pub fn add(&mut self, transit: Transit, is_last: bool) {
        let mut state = transit.0.borrow_mut();
        (state.fragments, state.is_whole) = (state.fragments + 1, is_last);
        drop(state);
        self.fragments.push(transit);
    }

    fn meant_for(&self, station: Station) -> impl Iterator<Item = &Transit> {
        self.fragments
            .iter()
            .filter(move |transit| transit.addressee().is_none_or(|to| to == station))
    }

    /// Whether any of it is meant for a station.
    pub fn concerns(&self, station: Station) -> bool {
        self.meant_for(station).next().is_some()
    }

    /// A station has decoded the slot.
    pub fn hear(&self, air: &mut Air, station: Station) {
        self.meant_for(station).for_each(|transit| transit.hear(air, station));
    }

    /// A station will never get the slot, so the frames addressed to it are lost.
    pub fn miss(&self, air: &mut Air, station: Station, cause: Cause) {
        let addressed =
            self.fragments.iter().filter(|transit| transit.addressee() == Some(station));
        addressed.for_each(|transit| transit.lose(air, cause));
    }

    /// Nobody will get the slot.
    pub fn lose(&self, air: &mut Air, cause: Cause) {
        self.fragments.iter().for_each(|transit| transit.lose(air, cause));
    }
}
