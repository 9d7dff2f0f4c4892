//! Copies of the packets that went over a link which may turn out to have been broken.

use std::collections::VecDeque;

use bytes::Bytes;
use hoplab_proto::{Class, Duration, Instant};
use hoplab_routing::{Recall, Route};

const MAX_PACKETS: usize = 1024;

struct Kept {
    sent: Instant,
    until: Instant,
    route: Route,
    class: Class,
    packet: Bytes,
}

/// Oldest first.
#[derive(Default)]
pub struct Copies(VecDeque<Kept>);

impl Copies {
    pub fn keep(
        &mut self,
        now: Instant,
        time: Duration,
        route: Route,
        class: Class,
        packet: Bytes,
    ) {
        while self.0.len() >= MAX_PACKETS || self.0.front().is_some_and(|kept| kept.until < now) {
            self.0.pop_front();
        }
        // If both get lost, the flow is charged for the original only.
        let class = if class.flow().is_some() { Class::Traffic(None) } else { class };
        self.0.push_back(Kept { sent: now, until: now + time, route, class, packet });
    }

    pub fn take(&mut self, now: Instant, recall: Recall) -> Vec<(Class, Bytes)> {
        let taken: VecDeque<_>;
        (taken, self.0) = self.0.drain(..).partition(|kept| {
            (kept.route.interface, kept.route.next_hop) == (recall.interface, recall.next_hop)
                && kept.sent + recall.doubt >= now
        });
        taken.into_iter().map(|kept| (kept.class, kept.packet)).collect()
    }
}
