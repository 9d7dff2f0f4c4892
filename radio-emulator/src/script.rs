//! The script of a run: the events and random faults that have not happened yet, in order of time.

use std::collections::BTreeMap;

use hoplab_proto::Instant;

use crate::change::Change;
use crate::channel_model::ChannelModel;
use crate::config::MediumConfig;
use crate::event::{Action, Event};
use crate::fault_injector::FaultInjector;
use crate::mac::options::MediumOptions;

/// The events and random faults that are still to happen in a run.
///
/// A [`Medium`](crate::Medium) has a script of its own. Use a separate one with
/// [`ChannelModel::apply_script`] to replay a run's events without sending frames.
pub struct Script {
    /// The pending events, ordered by time and then by id. The ends of faults, and unnumbered changes, have keys above
    /// `u32::MAX`, so that they cannot collide with an event's id.
    events: BTreeMap<(Instant, u64), Change>,
    injectors: Vec<FaultInjector>,
    /// The number of keys above `u32::MAX` that have been given out.
    unnumbered_count: u64,
    /// The model time of the next event or fault.
    due: Instant,
}

impl Script {
    /// Creates the script for a configuration's events, including its processes of random faults.
    pub fn new(config: &MediumConfig) -> Self {
        let mut script = Self {
            events: BTreeMap::new(),
            injectors: Vec::new(),
            unnumbered_count: 0,
            due: Instant::NEVER,
        };
        for event in &config.events {
            match &event.action {
                Action::Chaos(process) => {
                    script.injectors.push(FaultInjector::new(process, event.at, config))
                }
                _ => script.add(Instant::ZERO, event.clone()),
            }
        }
        script.update_due();
        script
    }

    /// Creates the script as [`Script::new`] does, with the changes of `options` too.
    pub fn with_options(config: &MediumConfig, options: &MediumOptions) -> Self {
        let mut script = Self::new(config);
        options.changes.iter().for_each(|change| script.add_change(Instant::ZERO, change.clone()));
        script
    }

    /// Adds an event. An event whose time is before `now` is scheduled for `now`.
    pub fn add(&mut self, now: Instant, event: Event) {
        self.add_change(now, event.into());
    }

    /// Adds a change, as [`Script::add`] adds an event.
    pub fn add_change(&mut self, now: Instant, change: Change) {
        let (at, mut key) = (change.at.max(now), u64::from(change.id));
        if change.id == Change::UNNUMBERED {
            self.unnumbered_count += 1;
            key += self.unnumbered_count;
        }
        self.events.insert((at, key), Change { at, ..change });
        self.due = self.due.min(at);
    }

    /// Recomputes the time of the next event or fault.
    fn update_due(&mut self) {
        let event = self.events.first_key_value().map_or(Instant::NEVER, |(key, _)| key.0);
        self.due = self.injectors.iter().map(|injector| injector.due).fold(event, Instant::min);
    }

    /// The model time of the next event or fault, or [`Instant::NEVER`] if there is none.
    pub fn poll_timeout(&self) -> Instant {
        self.due
    }

    /// Takes the event that is due at [`Script::poll_timeout`]. Returns `None` if a random fault
    /// was due, but found no link to affect.
    pub(crate) fn poll_event(&mut self, channel: &mut ChannelModel) -> Option<Change> {
        let event = match self.events.first_entry().filter(|entry| entry.key().0 == self.due) {
            Some(entry) => Some(entry.remove()),
            None => self.draw_fault(channel),
        };
        self.update_due();
        event
    }

    /// Draws the fault that is due and schedules its end. Returns the event that starts the fault.
    fn draw_fault(&mut self, channel: &mut ChannelModel) -> Option<Change> {
        let (fault, end) =
            self.injectors.iter_mut().find(|each| each.due == self.due)?.draw_fault(channel)?;
        let event = |at, starts| Event {
            id: Change::UNNUMBERED,
            at,
            network: None,
            action: Action::Fault(fault.clone(), starts),
        };
        self.add(end, event(end, false));
        Some(event(self.due, true).into())
    }
}

impl ChannelModel {
    /// Creates the channel model as it is at model time `now`, with every event and fault up to and
    /// including `now` applied.
    pub fn at(config: &MediumConfig, now: Instant) -> Self {
        let mut channel = Self::new(config);
        channel.apply_script(&mut Script::new(config), now);
        channel
    }

    /// Applies a script's events and faults up to and including model time `until`, and removes
    /// them from the script.
    pub fn apply_script(&mut self, script: &mut Script, until: Instant) {
        while script.due <= until && script.due != Instant::NEVER {
            if let Some(event) = script.poll_event(self) {
                self.apply(event.at, &event);
            }
        }
    }
}
