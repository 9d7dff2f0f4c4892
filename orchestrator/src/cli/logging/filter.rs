//! Turns `HOPLAB_LOG`, `-v` and `-q` into the filter that decides which events are logged.

use tracing::level_filters::LevelFilter;
use tracing::span::{Attributes, Id, Record};
use tracing::subscriber::Interest;
use tracing::{Metadata, Subscriber};
use tracing_subscriber::filter::Directive;
use tracing_subscriber::layer::Context;
use tracing_subscriber::{EnvFilter, Layer};

use crate::common::log_settings::FILTER_VARIABLE;
use crate::error::InputError;

/// The start of the target of every event of hoplab's own crates.
const OWN_TARGETS: &str = "hoplab";
/// The target of the error that ends a command, which is always logged.
pub const FINAL_ERROR_TARGET: &str = "hoplab::exit";
const LEVELS: [&str; 6] = ["off", "error", "warn", "info", "debug", "trace"];

/// Checks the value of `HOPLAB_LOG`, and adds the `level` that a flag asks for.
///
/// A bare level applies only to hoplab's own crates, because the HTTP/2 library would otherwise log
/// every frame.
pub fn directives(variable: &str, level: Option<LevelFilter>) -> Result<String, InputError> {
    let mut directives = Vec::new();
    for text in variable.split(',').map(str::trim).filter(|text| !text.is_empty()) {
        if let Ok(level) = text.parse::<LevelFilter>() {
            directives.push(format!("{OWN_TARGETS}={level}"));
        } else if !text.contains(['=', '[']) && !text.starts_with(OWN_TARGETS) {
            // `tracing` would take a misspelt level for the name of a crate, and log nothing more.
            return Err(InputError::unknown(&format!("level in {FILTER_VARIABLE}:"), text, LEVELS));
        } else if let Err(error) = text.parse::<Directive>() {
            let error =
                InputError::new(format!("cannot read `{text}` in {FILTER_VARIABLE}: {error}"));
            return Err(error.help("write a level such as `debug`, or `hoplab_routing=debug`"));
        } else {
            directives.push(text.into());
        }
    }
    directives.extend(level.map(|level| format!("{OWN_TARGETS}={level}")));
    Ok(directives.join(","))
}

/// An [`EnvFilter`] that also enables all of hoplab's spans. An event of one crate is only useful
/// with the spans of the other crates, which name its node.
///
/// This is a layer, which filters for the whole subscriber. With a per-layer filter, a call of
/// `tracing::enabled!` can disable the span that follows it.
pub struct LogFilter {
    events: EnvFilter,
    max_level: LevelFilter,
}

impl LogFilter {
    /// Creates the filter for checked [`directives`]. Of two directives for one target, the later
    /// one wins.
    pub fn new(directives: &str) -> Self {
        let events = EnvFilter::builder()
            .with_regex(false)
            .parse_lossy(format!("{OWN_TARGETS}=info,{directives},{FINAL_ERROR_TARGET}=error"));
        Self { max_level: events.max_level_hint().unwrap_or(LevelFilter::TRACE), events }
    }

    fn is_own_span(&self, metadata: &Metadata) -> bool {
        metadata.is_span()
            && metadata.target().starts_with(OWN_TARGETS)
            && *metadata.level() <= self.max_level
    }
}

impl<S: Subscriber> Layer<S> for LogFilter {
    fn register_callsite(&self, metadata: &'static Metadata<'static>) -> Interest {
        let interest = Layer::<S>::register_callsite(&self.events, metadata);
        if self.is_own_span(metadata) { Interest::always() } else { interest }
    }

    fn enabled(&self, metadata: &Metadata, context: Context<S>) -> bool {
        self.is_own_span(metadata) || self.events.enabled(metadata, context)
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(self.max_level)
    }

    fn on_new_span(&self, attributes: &Attributes, id: &Id, context: Context<S>) {
        self.events.on_new_span(attributes, id, context);
    }

    fn on_record(&self, id: &Id, values: &Record, context: Context<S>) {
        self.events.on_record(id, values, context);
    }

    fn on_enter(&self, id: &Id, context: Context<S>) {
        self.events.on_enter(id, context);
    }

    fn on_exit(&self, id: &Id, context: Context<S>) {
        self.events.on_exit(id, context);
    }

    fn on_close(&self, id: Id, context: Context<S>) {
        self.events.on_close(id, context);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bare_level_is_for_hoplab_alone_and_a_flag_comes_last() {
        let directives = directives(" Debug, h2=warn,", Some(LevelFilter::WARN));
        assert_eq!(directives.unwrap(), "hoplab=debug,h2=warn,hoplab=warn");
    }

    #[test]
    fn a_misspelt_level_is_refused() {
        assert_eq!(directives("debgu", None).unwrap_err().advice(), Some("did you mean `debug`?"));
        assert!(directives("hoplab_routing=loud", None).is_err());
    }
}
