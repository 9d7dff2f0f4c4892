//! The FQ-CoDel queue discipline: the flow scheduler of RFC 8290, with the CoDel algorithm of
//! RFC 8289 on each flow. Packets are dropped, never marked with ECN.

use std::collections::VecDeque;
use std::hash::BuildHasher;

use hoplab_formats::ip::Headers;
use hoplab_proto::units::BitRate;
use hoplab_proto::{Duration, Instant, MTU, RadioFrame, Seed, WRAPPED_ETHERNET};
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::frame::QueuedFrame;

/// The number of queues that flows are hashed into (RFC 8290, section 5.2.5).
const FLOWS: u64 = 1024;
/// The bytes that a flow may send in each round (RFC 8290, section 5.2.4).
const QUANTUM: isize = 1514;
/// The most packets that one overflow drops (RFC 8290, section 4.1).
const OVERFLOW_BATCH: usize = 64;

/// CoDel's two times.
#[derive(Debug, Clone, Copy)]
pub struct CodelTimes {
    /// The acceptable standing delay.
    pub target: Duration,
    /// How long the delay must stay above the target before the first drop.
    pub interval: Duration,
}

impl CodelTimes {
    /// Scales RFC 8289's 5 ms and 100 ms to a radio that sends at `rate`, after waiting up to
    /// `access_delay` for its turn. A shorter target would drop packets that merely wait for that
    /// turn, or behind a single full packet.
    pub fn for_radio(rate: BitRate, access_delay: Duration) -> Self {
        let packet_time = Duration::from_secs_f64(1.5 * 8.0 * MTU as f64 / rate.0.max(1.0));
        let target = (access_delay + packet_time).max(Duration::from_millis(5));
        Self { target, interval: (target * 2).max(Duration::from_millis(95) + target) }
    }
}

/// The packets of one flow, and its CoDel state.
#[derive(Default)]
struct Flow {
    frames: VecDeque<QueuedFrame>,
    bytes: usize,
    credits: isize,
    /// Whether the flow is in the list of new flows or in the list of old flows.
    is_active: bool,
    /// When the delay will have been above the target for a whole interval.
    first_above_time: Option<Instant>,
    is_dropping: bool,
    drop_next: Instant,
    /// The number of drops since dropping began, and that number's value at the last beginning.
    count: u32,
    last_count: u32,
}

impl Flow {
    fn pop_front(&mut self) -> Option<QueuedFrame> {
        self.frames.pop_front().inspect(|frame| self.bytes -= frame.unsent_bytes)
    }

    /// Takes the oldest packet, and says whether it may be dropped (RFC 8289, section 5.6).
    fn take(&mut self, now: Instant, times: CodelTimes) -> (Option<QueuedFrame>, bool) {
        let frame = self.pop_front();
        let is_late = frame.as_ref().is_some_and(|frame| now - frame.queued_at >= times.target);
        if !is_late || self.bytes <= MTU {
            self.first_above_time = None;
            return (frame, false);
        }
        (frame, now >= *self.first_above_time.get_or_insert(now + times.interval))
    }

    /// The time from one drop to the next.
    fn drop_spacing(&self, times: CodelTimes) -> Duration {
        Duration::from_secs_f64(times.interval.as_secs_f64() / f64::from(self.count).sqrt())
    }

    /// Takes the next packet to send, and moves those that CoDel drops first to `dropped` (RFC
    /// 8289, section 5.5).
    fn dequeue(
        &mut self,
        now: Instant,
        times: CodelTimes,
        dropped: &mut Vec<QueuedFrame>,
    ) -> Option<QueuedFrame> {
        let (mut frame, may_drop) = self.take(now, times);
        if self.is_dropping {
            self.is_dropping = may_drop;
            while self.is_dropping && now >= self.drop_next {
                dropped.extend(frame);
                self.count = self.count.saturating_add(1);
                (frame, self.is_dropping) = self.take(now, times);
                if self.is_dropping {
                    self.drop_next += self.drop_spacing(times);
                }
            }
        } else if may_drop {
            dropped.extend(frame);
            frame = self.take(now, times).0;
            // A flow that was dropping a moment ago resumes at the rate that controlled it then.
            let previous = self.count - self.last_count;
            let resumes = previous > 1 && now < self.drop_next + times.interval * 16;
            self.count = if resumes { previous } else { 1 };
            self.is_dropping = true;
            self.last_count = self.count;
            self.drop_next = now + self.drop_spacing(times);
        }
        frame
    }
}

/// Chooses a frame's queue from its addresses, protocol and ports. All fragments of a datagram
/// count as having no ports, so that they stay in order. Built-in flows share their ports, and so
/// differ by id.
pub fn flow_of(frame: &RadioFrame) -> u16 {
    let packet = frame.ip_packet().and_then(|payload| match payload {
        [WRAPPED_ETHERNET, _, wrapped @ ..] => hoplab_formats::ethernet::ip_packet(wrapped),
        _ => Some(payload),
    });
    let tuple = packet.and_then(Headers::parse).map(|ip| {
        (ip.source, ip.destination, ip.protocol, ip.ports().filter(|_| !ip.is_fragment()))
    });
    let hash = FxBuildHasher.hash_one((tuple, frame.class.flow().map(|flow| flow.0)));
    (Seed(hash).numbered(0).0 % FLOWS) as u16
}

/// The flows of one priority class.
pub struct FqCodel {
    times: CodelTimes,
    flows: FxHashMap<u16, Flow>,
    new_flows: VecDeque<u16>,
    old_flows: VecDeque<u16>,
}

impl FqCodel {
    pub fn new(times: CodelTimes) -> Self {
        let (new_flows, old_flows) = Default::default();
        Self { times, flows: FxHashMap::default(), new_flows, old_flows }
    }

    /// Appends a packet to the flow with this id, which comes from [`flow_of`].
    pub fn push(&mut self, id: u16, frame: QueuedFrame) {
        let flow = self.flows.entry(id).or_default();
        flow.bytes += frame.unsent_bytes;
        flow.frames.push_back(frame);
        if !std::mem::replace(&mut flow.is_active, true) {
            flow.credits = QUANTUM;
            self.new_flows.push_back(id);
        }
    }

    /// Makes room by taking the older half of the longest flow.
    pub fn shed(&mut self) -> Vec<QueuedFrame> {
        let active = self.new_flows.iter().chain(&self.old_flows);
        let longest = active.max_by_key(|id| (self.flows[id].bytes, self.flows[id].frames.len()));
        let Some(flow) = longest.and_then(|id| self.flows.get_mut(id)) else { return Vec::new() };
        let count = (flow.frames.len() / 2).clamp(1, OVERFLOW_BATCH);
        std::iter::from_fn(|| flow.pop_front()).take(count).collect()
    }

    /// Takes the next packet to send, and moves those that CoDel drops to `dropped` (RFC 8290,
    /// section 4.2).
    pub fn pop(&mut self, now: Instant, dropped: &mut Vec<QueuedFrame>) -> Option<QueuedFrame> {
        loop {
            let is_new = !self.new_flows.is_empty();
            let list = if is_new { &mut self.new_flows } else { &mut self.old_flows };
            let id = *list.front()?;
            let flow = self.flows.get_mut(&id).expect("a listed flow exists");
            if flow.credits <= 0 {
                flow.credits += QUANTUM;
            } else if let Some(frame) = flow.dequeue(now, self.times, dropped) {
                flow.credits -= frame.unsent_bytes as isize;
                return Some(frame);
            } else {
                // An emptied new flow passes through the old list, so that it cannot starve that
                // list.
                flow.is_active = is_new;
            }
            list.pop_front();
            self.old_flows.extend(flow.is_active.then_some(id));
        }
    }

    /// Takes every packet, and forgets every flow.
    pub fn clear(&mut self) -> Vec<QueuedFrame> {
        let mut flows = std::mem::take(&mut self.flows);
        let active = self.new_flows.drain(..).chain(self.old_flows.drain(..));
        active.filter_map(|id| flows.remove(&id)).flat_map(|flow| flow.frames).collect()
    }
}

#[cfg(test)]
mod tests {
    use hoplab_proto::{Class, NetworkId, Protocol, Station};

    use super::*;

    #[test]
    fn a_packet_in_a_vlan_is_in_the_flow_that_its_ip_headers_give() {
        let flow = |prefix: &[u8], protocol: u8| {
            let ip = [0x45, 0, 0, 20, 0, 0, 0, 0, 64, protocol, 0, 0, 10, 0, 0, 1, 10, 0, 0, 2];
            let payload = [prefix, &ip].concat().into();
            let envelope = Class::Application.into();
            flow_of(&RadioFrame::new(
                NetworkId(0),
                Station(0),
                None,
                Protocol::Ip,
                envelope,
                payload,
            ))
        };
        let tagged = [&[WRAPPED_ETHERNET, 0][..], &[2; 12], &[0x81, 0, 0, 5, 8, 0]].concat();
        assert_ne!(flow(&tagged, 1), flow(&tagged, 6));
        assert_eq!(flow(&tagged, 6), flow(&[], 6));
    }
}
