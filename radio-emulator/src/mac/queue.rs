//! A radio's bounded queues, and the cutting and packing of their frames into slots.

use std::collections::VecDeque;

use hoplab_proto::units::Size;
use hoplab_proto::v1::Cause;
use hoplab_proto::{Frame, Station};

use super::config::{HEADER_BYTES, SlottedConfig};
use super::transit::{Load, Transit};
use crate::air::Air;

#[derive(Default)]
struct Lane {
    /// Each frame, with the number of its bytes that are still to be sent.
    frames: VecDeque<(Transit, usize)>,
    bytes: usize,
}

/// A frame that goes on air uncut.
pub struct Whole {
    pub load: Load,
    pub to: Option<Station>,
    /// None, if it is free.
    pub bytes: usize,
}

pub struct Queue {
    /// Free control, free data, control and data, served in that order.
    lanes: [Lane; 4],
    max_packets: usize,
    /// For control, and for data.
    max_bytes: [usize; 2],
}

impl Queue {
    pub fn new(max_packets: usize, control_bytes: Size, data_bytes: Size) -> Self {
        Self { lanes: Default::default(), max_packets, max_bytes: [control_bytes.0, data_bytes.0] }
    }

    pub fn slotted(config: &SlottedConfig) -> Self {
        Self::new(config.queue_packets, config.control_queue_bytes, config.queue_bytes)
    }

    /// Takes the next frame in one piece, control first.
    pub fn pop(&mut self) -> Option<Whole> {
        let number =
            [0, 2, 1, 3].into_iter().find(|&number| !self.lanes[number].frames.is_empty())?;
        let (transit, bytes) = self.lanes[number].frames.pop_front()?;
        self.lanes[number].bytes -= bytes;
        let mut whole = Whole { to: transit.addressee(), bytes, load: Load::default() };
        whole.load.add(transit, true);
        whole.load.is_charged = number >= 2;
        Some(whole)
    }

    pub fn is_empty(&self) -> bool {
        self.lanes.iter().all(|lane| lane.frames.is_empty())
    }

    /// The packets and the bytes in it.
    pub fn backlog(&self) -> (usize, usize) {
        self.lanes.iter().fold((0, 0), |sum, lane| (sum.0 + lane.frames.len(), sum.1 + lane.bytes))
    }

    /// Queues a frame, or drops it if its lane is full.
    pub fn push(&mut self, air: &mut Air, frame: Frame, is_free: bool) {
        let rank = usize::from(!frame.class.is_control());
        let lane = &mut self.lanes[2 * usize::from(!is_free) + rank];
        let bytes = if is_free { 0 } else { frame.payload.len() };
        if lane.frames.len() >= self.max_packets || lane.bytes + bytes > self.max_bytes[rank] {
            return air.lose(&frame, Cause::QueueFull);
        }
        lane.bytes += bytes;
        lane.frames.push_back((Transit::new(frame), bytes));
    }

    /// Takes as much as fits in a slot of `capacity` bytes.
    pub fn fill(&mut self, capacity: usize) -> Load {
        let (free, charged) = self.lanes.split_at_mut(2);
        let mut load = Load::default();
        for (transit, _) in free.iter_mut().flat_map(|lane| lane.frames.drain(..)) {
            load.add(transit, true);
        }
        let mut room = capacity;
        for lane in charged {
            while room > HEADER_BYTES
                && let Some((transit, left)) = lane.frames.front_mut()
            {
                let taken = (*left).min(room - HEADER_BYTES);
                room -= HEADER_BYTES + taken;
                lane.bytes -= taken;
                *left -= taken;
                load.add(transit.clone(), *left == 0);
                lane.frames.pop_front_if(|(_, left)| *left == 0);
            }
        }
        load.is_charged = room < capacity;
        load
    }

    pub fn flush(&mut self, air: &mut Air, cause: Cause) {
        for lane in &mut self.lanes {
            std::mem::take(lane).frames.iter().for_each(|(transit, _)| transit.lose(air, cause));
        }
    }
}
