//! Captures the log events of one test, while other tests run on other threads.
//!
//! `tracing` caches, for the whole process, whether each event is wanted. The harness therefore
//! installs one global subscriber before any router runs, and the subscriber decides per thread.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::fmt::Debug;
use std::sync::Once;

use tracing::field::{Field, Visit};
use tracing::span::{Attributes, Id, Record};
use tracing::subscriber::Interest;
use tracing::{Level, Metadata, Subscriber};

/// The fields of an event and of the span around it, as text. The message is the field `message`.
#[derive(Debug, Clone, Default)]
pub struct Event(BTreeMap<&'static str, String>);

impl Event {
    /// Returns the value of a field, or an empty string if the event does not have it.
    pub fn get(&self, field: &str) -> &str {
        self.0.get(field).map_or("", String::as_str)
    }
}

impl Visit for Event {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.0.insert(field.name(), value.into());
    }

    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}

thread_local! {
    /// The most verbose level that this thread captures, if it is capturing.
    static LEVEL: Cell<Option<Level>> = const { Cell::new(None) };
    /// The fields of the current span. OLSR enters each span as it creates it, and nests none.
    static SPAN: RefCell<Event> = RefCell::default();
    static EVENTS: RefCell<Vec<Event>> = RefCell::default();
}

struct PerThread;

impl Subscriber for PerThread {
    fn register_callsite(&self, _: &Metadata) -> Interest {
        Interest::sometimes()
    }

    fn enabled(&self, metadata: &Metadata) -> bool {
        LEVEL.get().is_some_and(|level| *metadata.level() <= level)
    }

    fn new_span(&self, span: &Attributes) -> Id {
        SPAN.with_borrow_mut(|fields| span.record(fields));
        Id::from_u64(1)
    }

    fn exit(&self, _: &Id) {
        SPAN.take();
    }

    fn event(&self, event: &tracing::Event) {
        let mut fields = SPAN.with_borrow(Event::clone);
        event.record(&mut fields);
        EVENTS.with_borrow_mut(|events| events.push(fields));
    }

    fn enter(&self, _: &Id) {}

    fn record(&self, _: &Id, _: &Record) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}
}

/// Installs the global subscriber, unless it is installed already.
pub fn install() {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| tracing::subscriber::set_global_default(PerThread).unwrap());
}

/// Runs `action`, and returns the events that it logs at `level` and at less verbose levels.
pub fn capture(level: Level, action: impl FnOnce()) -> Vec<Event> {
    LEVEL.set(Some(level));
    action();
    LEVEL.set(None);
    EVENTS.take()
}
