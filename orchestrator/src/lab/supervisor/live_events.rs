//! Checks the events that clients send to a running lab, passes them to the emulator, and has them
//! kept.

use anyhow::Result;
use hoplab_proto::Duration;
use hoplab_proto::contract::v1::{self, command};
use tonic::Status;

use super::state::Supervisor;
use crate::error::InputError;
use crate::lab::live::{EventSource, Scheduled, check_fed_time, invalid_argument};
use crate::runtime::child::Child;
use crate::topology::yaml::{Locations, Node};

/// How far ahead of the run a feed's events are accepted.
const MAX_FEED_LEAD: Duration = Duration::from_secs(2);

impl Supervisor<'_> {
    /// Schedules as many of `events` as can be now. The outer error is the run's, and the inner the
    /// client's.
    pub(super) fn schedule(
        &mut self,
        events: Vec<Result<Node, InputError>>,
        source: EventSource,
    ) -> Result<Result<Scheduled, Status>> {
        // The clock is set back when the emulator reports a stall. An event that is sent after that
        // must not overtake one that was sent before it.
        let now = self.now().max(self.last_scheduled);
        let is_feed = source == EventSource::Feed;
        let mut events = events.into_iter();
        let mut outcome = Scheduled { at: now, ..Scheduled::default() };
        if !self.phase.is_real_time() && !is_feed {
            return Ok(Err(Status::unavailable("the lab is still starting or fast-forwarding")));
        }
        if !self.phase.is_real_time() || self.children.is_busy(Child::Emulator) {
            return Ok(Ok(Scheduled { remaining: events.collect(), ..outcome }));
        }
        let mut accepted = Vec::new();
        let mut written_events = Vec::new();
        let at_now = Node::single("at", &Node::scalar(now));
        let has_several = events.len() > 1;
        for (index, written) in events.by_ref().enumerate() {
            let checked = written.and_then(|mut written| {
                written.fill_from(&at_now);
                let event = self.plan.event(&written, self.recorder.new_event_id())?;
                if is_feed && event.at > now {
                    check_fed_time(event.at, self.plan.end())?;
                }
                // The time may have been rounded down on its way through text.
                let is_in_time = is_feed || event.at + Duration::from_nanos(1_000) >= now;
                Locations::of(&Node::single("event", &written)).require(
                    is_in_time,
                    "event.at",
                    format!("has passed: the run is at {now}"),
                )?;
                Ok((event, written))
            });
            match checked {
                Ok((event, written)) if is_feed && event.at > now + MAX_FEED_LEAD => {
                    outcome.remaining.push(Ok(written));
                    break;
                }
                Ok((mut event, written)) => {
                    let mut written = written.to_json();
                    event.at = event.at.max(now);
                    if event.at == now {
                        written["at"] = now.to_string().into();
                    }
                    written_events.push((event.id, written));
                    accepted.push(event);
                }
                Err(problem) if is_feed => outcome.rejections.push((index, problem.one_line())),
                Err(problem) if has_several => {
                    return Ok(Err(Status::invalid_argument(format!(
                        "event {index}: {}",
                        problem.one_line()
                    ))));
                }
                Err(problem) => return Ok(Err(invalid_argument(problem))),
            }
        }
        outcome.remaining.extend(events);
        if !accepted.is_empty() {
            let inject = v1::InjectAll { events_json: serde_json::to_string(&accepted)? };
            if !self.children.send(Child::Emulator, command::Kind::InjectAll(inject)) {
                return Ok(Err(Status::unavailable("the radio emulator is not up")));
            }
            self.last_scheduled = now;
            // The client's next question must see the events, even if the clock is set back first.
            self.network_view.advance(now);
            for event in accepted {
                self.network_view.add(event);
            }
            self.recorder.add_live_events(written_events, is_feed)?;
        }
        Ok(Ok(outcome))
    }
}
