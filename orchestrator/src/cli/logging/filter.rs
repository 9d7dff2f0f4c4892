//! Turns `HOPLAB_LOG`, `-v` and `-q` into the filter that decides which events are logged.

use tracing::level_filters::LevelFilter;
use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::{Directive, FilterExt, filter_fn};
use tracing_subscriber::layer::Filter;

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

/// The filter for checked [`directives`]. Of two directives for one target, the later one wins.
pub fn build<S>(directives: &str) -> impl Filter<S> + use<S> {
    let events = EnvFilter::builder()
        .with_regex(false)
        .parse_lossy(format!("{OWN_TARGETS}=info,{directives},{FINAL_ERROR_TARGET}=error"));
    // An event of one crate is only useful with the spans of the others, which name its node.
    let max_level = events.max_level_hint().unwrap_or(LevelFilter::TRACE);
    let own_spans = filter_fn(move |metadata| {
        metadata.is_span()
            && metadata.target().starts_with(OWN_TARGETS)
            && *metadata.level() <= max_level
    });
    events.or(own_spans.with_max_level_hint(max_level))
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
