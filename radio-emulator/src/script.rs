//! The script of a run: the events and random faults that have not happened yet, in order of time.

use std::collections::BTreeMap;

use hoplab_proto::{Instant, NodeId};

use crate::channel_model::ChannelModel;
use crate::event::{AppAction, EventKind, MediumEvent};
use crate::fault::ChaosKind;
use crate::fault_injector::FaultInjector;
use crate::settings::MediumSettings;

/// The events and random faults that are still to happen in a run.
///
/// A [`Medium`](crate::Medium) has a script of its own. Use a separate one with
/// [`ChannelModel::apply_script`] to replay a run's events without sending frames.
pub struct Script {
    /// The pending events, ordered by time and then by id. Unnumbered events, such as the ends of
    /// faults, have keys above `u32::MAX`, so that they cannot collide with an id.
    events: BTreeMap<(Instant, u64), MediumEvent>,
    injectors: Vec<FaultInjector>,
    /// The number of keys above `u32::MAX` that have been given out.
    unnumbered_count: u64,
    /// The model time of the next event or fault.
    due: Instant,
}

impl Script {
    /// Creates the script of the events in `settings`, including its processes of random faults.
    pub fn from_settings(settings: &MediumSettings) -> Self {
        let mut script = Self {
            events: BTreeMap::new(),
            injectors: Vec::new(),
            unnumbered_count: 0,
            due: Instant::NEVER,
        };
        for event in &settings.events {
            if let EventKind::Chaos(process) = &event.kind {
                script.injectors.push(FaultInjector::new(process, event.at, settings));
            } else {
                script.add_event(Instant::ZERO, event.clone());
            }
        }
        script.update_due();
        script
    }

    /// Adds an event. An event whose time is before `now` is scheduled for `now`.
    pub fn add_event(&mut self, now: Instant, event: MediumEvent) {
        let at = event.at.max(now);
        let mut key = u64::from(event.id);
        if event.id == MediumEvent::UNNUMBERED {
            self.unnumbered_count += 1;
            key += self.unnumbered_count;
        }
        self.events.insert((at, key), MediumEvent { at, ..event });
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

    /// Whether an event before `end`, or the end of a fault, may start the application with this
    /// number on `node`. This is for hoplab's orchestrator, and is not promised.
    #[doc(hidden)]
    pub fn may_start_app(&self, app: u32, node: NodeId, end: Instant) -> bool {
        self.events.values().take_while(|event| event.at < end).any(|event| match &event.kind {
            EventKind::App { action: AppAction::Start, apps } => apps.contains(&app),
            EventKind::RebootEnd { nodes } => nodes.contains(&node),
            EventKind::FaultEnd(fault) => match fault.kind {
                ChaosKind::Crash => fault.app == Some(app),
                ChaosKind::Reboot => fault.nodes.contains(&node),
                _ => false,
            },
            _ => false,
        })
    }

    /// Takes the event that is due at [`Script::poll_timeout`]. Returns `None` if a random fault
    /// was due, but found no link to affect.
    pub(crate) fn poll_event(&mut self, channel: &mut ChannelModel) -> Option<MediumEvent> {
        let event = match self.events.first_entry().filter(|entry| entry.key().0 == self.due) {
            Some(entry) => Some(entry.remove()),
            None => self.draw_fault(channel),
        };
        if let Some(MediumEvent { at, kind: EventKind::Reboot { nodes, down, .. }, .. }) = &event {
            let end = EventKind::RebootEnd { nodes: nodes.clone() };
            self.add_event(*at, MediumEvent::new(MediumEvent::UNNUMBERED, *at + *down, None, end));
        }
        self.update_due();
        event
    }

    /// Draws the fault that is due and schedules its end. Returns the event that starts the fault.
    fn draw_fault(&mut self, channel: &mut ChannelModel) -> Option<MediumEvent> {
        let (fault, end) =
            self.injectors.iter_mut().find(|each| each.due == self.due)?.draw_fault(channel)?;
        let event = |at, kind| MediumEvent::new(MediumEvent::UNNUMBERED, at, None, kind);
        self.add_event(end, event(end, EventKind::FaultEnd(fault.clone())));
        Some(event(self.due, EventKind::FaultStart(fault)))
    }
}

impl ChannelModel {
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
