//! Keeps the latest captured packets in a ring, and writes those around the start of each of the
//! first outages to `outages/NUMBER/NODE.pcap`.

use std::collections::VecDeque;
use std::ops::Range;

use anyhow::Result;
use hoplab_proto::contract::v1::Captured;
use hoplab_proto::{Instant, NodeId};

use crate::results::directory::Directory;
use crate::results::pcap::Files;
use crate::topology::Plan;

/// The period that is kept, in seconds before and after an outage's start.
const BEFORE_S: u64 = 10;
const AFTER_S: u64 = 30;
/// How long a node may take to report a packet that it has captured.
const REPORT_DELAY_S: u64 = 10;
/// The most memory that the ring takes. Beyond that, its oldest packets are dropped.
const MAX_RING_BYTES: usize = 32 << 20;

pub struct OutageCaptures<'a> {
    plan: &'a Plan,
    directory: Directory,
    ring: VecDeque<Captured>,
    ring_bytes: usize,
    /// The number of outages that have yet to be captured.
    remaining: u64,
    /// The captures that still get packets, each with its period in nanoseconds.
    unfinished: Vec<(Range<u64>, Files)>,
}

fn size(packet: &Captured) -> usize {
    size_of::<Captured>() + packet.frame.len()
}

fn nanos(second: u64) -> u64 {
    Instant::from_secs(second).as_nanos()
}

impl<'a> OutageCaptures<'a> {
    pub fn new(plan: &'a Plan, directory: &Directory) -> Self {
        Self {
            plan,
            directory: Directory::existing(directory.path().into()),
            ring: VecDeque::new(),
            ring_bytes: 0,
            remaining: plan.outages.capture,
            unfinished: Vec::new(),
        }
    }

    pub fn add(&mut self, packets: &[Captured]) -> Result<()> {
        for (period, files) in &mut self.unfinished {
            files.add(packets.iter().filter(|packet| period.contains(&packet.at_ns)))?;
        }
        let is_wanted = |packet: &&Captured| {
            self.remaining > 0 && self.plan.outages.nodes.contains(&NodeId(packet.node as u16))
        };
        for packet in packets.iter().filter(is_wanted) {
            self.ring_bytes += size(packet);
            // A copy, because a received frame would keep its whole message's buffer alive.
            self.ring.push_back(Captured { frame: packet.frame.to_vec().into(), ..*packet });
        }
        while self.ring_bytes > MAX_RING_BYTES {
            self.ring_bytes -= self.ring.pop_front().as_ref().map_or(0, size);
        }
        Ok(())
    }

    /// Starts the capture of the outage with this number, which began at `from_s`. Returns the
    /// capture's directory within the run directory, or an empty name if enough outages have been
    /// captured.
    pub fn start(&mut self, number: u64, from_s: u64) -> Result<String> {
        if self.remaining == 0 {
            return Ok(String::new());
        }
        let folder = format!("outages/{number}");
        let nodes = self.plan.outages.nodes.iter().copied();
        let mut files = Files::new(self.plan, &self.directory, &folder, nodes)?;
        let period = nanos(from_s.saturating_sub(BEFORE_S))..nanos(from_s + AFTER_S);
        files.add(self.ring.iter().filter(|packet| period.contains(&packet.at_ns)))?;
        self.unfinished.push((period, files));
        self.remaining -= 1;
        if self.remaining == 0 {
            self.ring = VecDeque::new();
            self.ring_bytes = 0;
        }
        Ok(folder)
    }

    /// Ends the captures that are complete at `now`, and forgets the packets that no outage needs
    /// which begins at `earliest_s` or later.
    pub fn advance(&mut self, now: Instant, earliest_s: u64) {
        self.unfinished.retain(|(period, _)| now.as_nanos() < period.end + nanos(REPORT_DELAY_S));
        let oldest = nanos(earliest_s.saturating_sub(BEFORE_S));
        while let Some(packet) = self.ring.pop_front_if(|packet| packet.at_ns < oldest) {
            self.ring_bytes -= size(&packet);
        }
    }
}
