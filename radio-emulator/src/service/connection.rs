//! The emulator's state for one attached node agent.
//!
//! An agent can die while it holds packets, and those packets must still be counted as lost. The
//! agent therefore sends an `Account` with its frames, which says how many downlink messages it has
//! handled and which packets it holds. This module remembers the packets that the agent last held,
//! and those that were sent to it in messages that it has not confirmed handling.

use std::collections::VecDeque;

use hoplab_proto::contract::v1::{self, Cause};
use hoplab_proto::{Instant, NodeId, RadioNotice};

use super::downlink::Downlink;
use crate::debug_log::DroppedFrame;
use crate::medium::Medium;
use crate::notice::TimedNotice;

/// The most delivered packets that may wait for an agent's account. Beyond this number the agent is
/// treated as stalled, and gets only urgent messages: those that switch its node on or off.
const MAX_UNACCOUNTED: usize = 1 << 18;

/// The connection to one agent, and the packets that would be lost if the agent died.
pub struct AgentConnection {
    downlink: Downlink,
    /// Whether the agent promised to send accounts. A third-party agent need not.
    sends_accounts: bool,
    /// The number of downlink messages sent so far.
    messages_sent: u64,
    /// The packets of unicast flows that were sent to the agent and that no account covers yet.
    /// Each has the number of the downlink message that carried it, and is given as the drop to
    /// count if the agent dies.
    unaccounted: VecDeque<(u64, DroppedFrame)>,
    /// The packets that the agent held at its last account, as drops to count if it dies.
    held: Vec<v1::Dropped>,
    /// Whether the agent has sent its last account, or does not send accounts at all.
    pub is_finished: bool,
    /// Whether the agent's side of the stream is still open, so that it may send more.
    pub is_open: bool,
    /// Whether the agent must be told the medium's model time, even if there is no notice for it.
    pub wants_time: bool,
    /// The last clock adjustment that the agent was sent.
    pace: Option<v1::Pace>,
}

impl AgentConnection {
    pub fn new(downlink: Downlink, sends_accounts: bool) -> Self {
        Self {
            downlink,
            sends_accounts,
            messages_sent: 0,
            unaccounted: VecDeque::new(),
            held: Vec::new(),
            is_finished: !sends_accounts,
            is_open: true,
            wants_time: false,
            pace: None,
        }
    }

    /// Sends notices to the agent in one message, with the model time that the medium has
    /// `reached`. `pace` is included only if it has changed. Returns `false`, and sends nothing, if
    /// the agent is too far behind or has gone.
    pub fn send(
        &mut self,
        notices: &[TimedNotice],
        reached: Instant,
        pace: Option<v1::Pace>,
    ) -> bool {
        let is_urgent = notices.iter().any(|timed| matches!(timed.notice, RadioNotice::Power(_)));
        let message = v1::Downlink {
            notices: notices
                .iter()
                .map(|timed| v1::Notice::new(timed.at, timed.notice.clone()))
                .collect(),
            reached_ns: reached.as_nanos(),
            pace: pace.filter(|_| pace != self.pace),
            is_last: false,
        };
        if !(is_urgent || self.unaccounted.len() < MAX_UNACCOUNTED)
            || !self.downlink.send(message, is_urgent)
        {
            return false;
        }
        let unicasts = notices.iter().filter_map(|timed| match &timed.notice {
            RadioNotice::Frame(frame) if self.sends_accounts && frame.class.flow().is_some() => {
                let dropped = DroppedFrame::new(timed.node, frame, Cause::AgentStalled);
                Some((self.messages_sent, dropped))
            }
            _ => None,
        });
        self.unaccounted.extend(unicasts);
        self.messages_sent += 1;
        self.pace = pace;
        self.wants_time = false;
        true
    }

    /// Records an account: the agent has handled its first `handled` downlink messages, and now
    /// holds the packets in `held`.
    pub fn record_account(&mut self, handled: u64, held: Vec<v1::Dropped>, is_last: bool) {
        while self.unaccounted.pop_front_if(|(message, ..)| *message < handled).is_some() {}
        self.held = held;
        self.is_finished = is_last;
    }

    /// Closes the connection to the agent of `node`. An agent that has finished reports its
    /// remaining packets itself. For any other agent, the packets that it held or had not accounted
    /// for are counted as lost.
    pub fn disconnect(mut self, node: NodeId, medium: &mut Medium) {
        if self.is_finished {
            self.downlink.send(v1::Downlink { is_last: true, ..Default::default() }, true);
            return;
        }
        let now = medium.now();
        for (_, dropped) in self.unaccounted {
            medium.record_drop(now, dropped);
        }
        let held = v1::Tally {
            second: now.as_secs(),
            node: Some(node.0.into()),
            drops: self.held,
            ..Default::default()
        };
        medium.stats_mut().extend([held]);
    }
}
