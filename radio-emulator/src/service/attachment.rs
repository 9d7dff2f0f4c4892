//! One agent as the emulator sees it: the way to it, and the packets that would be lost with it.

use std::collections::VecDeque;

use hoplab_proto::ledger::Ledger;
use hoplab_proto::v1::{self, Cause};
use hoplab_proto::{Class, Instant, NetworkId, Notice};

use super::downlink::Downlink;
/// An agent that owes accounts for more packets than this is taken for one that does not read.
const MAX_OWED: usize = 1 << 18;

pub struct Attachment {
    downlink: Downlink,
    gives_accounts: bool,
    sent: u64,
    /// Each packet of a unicast flow that it has yet to account for, with the number of its message.
    owed: VecDeque<(u64, NetworkId, Class)>,
    held: Vec<v1::Dropped>,
    /// It has given its last account.
    pub is_finished: bool,
    /// It may still send.
    pub is_open: bool,
    /// It is due a message, even if there is no notice for it.
    pub wants_time: bool,
    /// The last that it was told of.
    pace: Option<v1::Pace>,
}

impl Attachment {
    pub fn new(downlink: Downlink, gives_accounts: bool) -> Self {
        Self {
            downlink,
            gives_accounts,
            sent: 0,
            owed: VecDeque::new(),
            held: Vec::new(),
            is_finished: !gives_accounts,
            is_open: true,
            wants_time: false,
            pace: None,
        }
    }

    /// Says whether there was room.
    pub fn send<'a>(
        &mut self,
        notices: impl Iterator<Item = (Instant, &'a Notice)> + Clone,
        reached: Instant,
        pace: Option<v1::Pace>,
    ) -> bool {
        let is_urgent = notices.clone().any(|(_, notice)| matches!(notice, Notice::Power(_)));
        let message = v1::Downlink {
            notices: notices
                .clone()
                .map(|(at, notice)| v1::Notice::new(at, notice.clone()))
                .collect(),
            reached_ns: reached.as_nanos(),
            pace: pace.filter(|_| pace != self.pace),
            is_last: false,
        };
        if !(is_urgent || self.owed.len() < MAX_OWED) || !self.downlink.send(message, is_urgent) {
            return false;
        }
        let unicasts = notices.filter_map(|(_, notice)| match notice {
            Notice::Frame(frame) if self.gives_accounts && frame.class.flow().is_some() => {
                Some((self.sent, frame.network, frame.class))
            }
            _ => None,
        });
        self.owed.extend(unicasts);
        (self.sent, self.pace, self.wants_time) = (self.sent + 1, pace, false);
        true
    }

    pub fn settle(&mut self, handled: u64, held: Vec<v1::Dropped>, is_last: bool) {
        while self.owed.pop_front_if(|(message, ..)| *message < handled).is_some() {}
        (self.held, self.is_finished) = (held, is_last);
    }

    /// Lets the agent go. If it has finished it counts the rest itself, and else what it had is lost.
    pub fn dismiss(mut self, now: Instant, ledger: &mut Ledger) {
        if self.is_finished {
            self.downlink.send(v1::Downlink { is_last: true, ..Default::default() }, true);
            return;
        }
        for (_, network, class) in self.owed {
            ledger.dropped(now, Some(network), class, Cause::AgentStalled);
        }
        ledger.extend([v1::Tally {
            second: now.as_secs(),
            drops: self.held,
            ..Default::default()
        }]);
    }
}
