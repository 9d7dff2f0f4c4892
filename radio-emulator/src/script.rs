//! The events that have yet to happen, in order.

use std::collections::BTreeMap;

use hoplab_proto::Instant;

use crate::config::MediumConfig;
use crate::event::Event;

/// What is still to be done to the field.
pub struct Script {
    events: BTreeMap<(Instant, u32), Event>,
}

impl Script {
    /// All that a config has happen.
    pub fn new(config: &MediumConfig) -> Self {
        let events = config.events.iter().map(|event| ((event.at, event.id), event.clone()));
        Self { events: events.collect() }
    }

    /// Takes one more event. If its time has passed, it happens `now`.
    pub fn add(&mut self, now: Instant, event: Event) {
        let at = event.at.max(now);
        self.events.insert((at, event.id), Event { at, ..event });
    }

    /// When the next event happens.
    pub fn poll_timeout(&self) -> Instant {
        self.events.first_key_value().map_or(Instant::NEVER, |(key, _)| key.0)
    }

    pub(crate) fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_first().map(|(_, event)| event)
    }
}
