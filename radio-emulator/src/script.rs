//! The events that have yet to happen, in order.

use std::collections::BTreeMap;

use hoplab_proto::Instant;

use crate::channel_model::ChannelModel;
use crate::config::MediumConfig;
use crate::event::{Action, Event};
use crate::saboteur::Saboteur;

/// What is still to be done to the field.
pub struct Script {
    /// By time, and then by id. The ends of faults are numbered on from the last id there can be.
    events: BTreeMap<(Instant, u64), Event>,
    saboteurs: Vec<Saboteur>,
    faults: u64,
    due: Instant,
}

impl Script {
    /// All that a config has happen.
    pub fn new(config: &MediumConfig) -> Self {
        let mut script =
            Self { events: BTreeMap::new(), saboteurs: Vec::new(), faults: 0, due: Instant::NEVER };
        for event in &config.events {
            match &event.action {
                Action::Chaos(process) => {
                    script.saboteurs.push(Saboteur::new(process, event.at, config))
                }
                _ => script.add(Instant::ZERO, event.clone()),
            }
        }
        script.schedule();
        script
    }

    /// Takes one more event. If its time has passed, it happens `now`.
    pub fn add(&mut self, now: Instant, event: Event) {
        let at = event.at.max(now);
        self.events.insert((at, event.id.into()), Event { at, ..event });
        self.due = self.due.min(at);
    }

    fn schedule(&mut self) {
        let event = self.events.first_key_value().map_or(Instant::NEVER, |(key, _)| key.0);
        self.due = self.saboteurs.iter().map(|saboteur| saboteur.due).fold(event, Instant::min);
    }

    /// When the next event happens.
    pub fn poll_timeout(&self) -> Instant {
        self.due
    }

    /// What is due at that time, unless it is a fault that finds nothing to strike.
    pub(crate) fn poll_event(&mut self, field: &mut ChannelModel) -> Option<Event> {
        let event = match self.events.first_entry().filter(|entry| entry.key().0 == self.due) {
            Some(entry) => Some(entry.remove()),
            None => self.strike(field),
        };
        self.schedule();
        event
    }

    fn strike(&mut self, field: &mut ChannelModel) -> Option<Event> {
        let (fault, end) =
            self.saboteurs.iter_mut().find(|each| each.due == self.due)?.strike(field)?;
        let event = |at, begins| Event {
            id: u32::MAX,
            at,
            network: None,
            action: Action::Fault(fault.clone(), begins),
        };
        self.faults += 1;
        self.events.insert((end, u64::from(u32::MAX) + self.faults), event(end, false));
        Some(event(self.due, true))
    }
}

impl ChannelModel {
    /// The field as it is at `now`, after the events up to then.
    pub fn at(config: &MediumConfig, now: Instant) -> Self {
        let mut field = Self::new(config);
        field.apply_script(&mut Script::new(config), now);
        field
    }

    /// Carries out a script's events up to and including `until`.
    pub fn apply_script(&mut self, script: &mut Script, until: Instant) {
        while script.due <= until && script.due != Instant::NEVER {
            if let Some(event) = script.poll_event(self) {
                self.apply(event.at, &event);
            }
        }
    }
}
