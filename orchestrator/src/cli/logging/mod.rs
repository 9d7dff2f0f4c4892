//! Sets up the log: which `tracing` events reach stderr, and in which format. See
//! `docs/guides/logging.md`.

mod filter;
pub mod stderr;
mod text;

use std::io::{IsTerminal, Write};
use std::sync::OnceLock;

use clap::{ArgAction, Args, ValueEnum};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::Layer;
use tracing_subscriber::layer::SubscriberExt;

use crate::common::log_settings::{self, FILTER_VARIABLE, FORMAT_VARIABLE};
use crate::error::InputError;
use filter::{FINAL_ERROR_TARGET, LogFilter};
use stderr::Stderr;

/// The flags that every command has.
#[derive(Args)]
#[command(next_help_heading = "Logging", about = None, long_about = None)]
pub struct LogArgs {
    /// Log why routes change and packets are dropped; -vv logs more. HOPLAB_LOG takes a finer
    /// filter
    #[arg(short, long, global = true, action = ArgAction::Count, conflicts_with = "quiet")]
    verbose: u8,
    /// Log only warnings and errors, and show no progress; -qq logs only errors
    #[arg(short, long, global = true, action = ArgAction::Count)]
    quiet: u8,
    /// The format of the log on stderr [default: HOPLAB_LOG_FORMAT, or text]
    #[arg(long, global = true, value_enum, value_name = "FORMAT")]
    log_format: Option<LogFormat>,
}

#[derive(ValueEnum, Clone, Copy, PartialEq)]
enum LogFormat {
    /// Lines for people to read
    Text,
    /// One JSON object per line
    Json,
}

static FORMAT: OnceLock<LogFormat> = OnceLock::new();

impl LogArgs {
    /// The level that `-v` or `-q` asks for.
    fn level(&self) -> Option<LevelFilter> {
        match (self.verbose, self.quiet) {
            (0, 0) => None,
            (0, 1) => Some(LevelFilter::WARN),
            (0, _) => Some(LevelFilter::ERROR),
            (1, _) => Some(LevelFilter::DEBUG),
            _ => Some(LevelFilter::TRACE),
        }
    }

    fn format(&self) -> Result<LogFormat, InputError> {
        match (self.log_format, variable(FORMAT_VARIABLE)) {
            (Some(format), _) => Ok(format),
            (None, name) if name.is_empty() => Ok(LogFormat::Text),
            (None, name) => LogFormat::from_str(&name, true)
                .map_err(|_| InputError::unknown(FORMAT_VARIABLE, &name, ["text", "json"])),
        }
    }
}

/// An environment variable's value, which is empty if it is not set.
fn variable(name: &str) -> String {
    std::env::var_os(name).unwrap_or_default().to_string_lossy().trim().into()
}

/// Installs the global subscriber, and arranges for child processes to log in the same way.
///
/// With `never_wait`, lines that stderr has no room for are dropped and counted.
pub fn init(args: &LogArgs, never_wait: bool) -> Result<(), InputError> {
    let format = args.format()?;
    FORMAT.set(format).ok();
    let directives = filter::directives(&variable(FILTER_VARIABLE), args.level());
    // A wrong filter is reported through the log too, so that the error has the chosen format.
    let filter = LogFilter::new(directives.as_deref().unwrap_or_default());
    stderr::set_never_wait(never_wait);
    let layer = tracing_subscriber::fmt::layer().with_writer(|| Stderr).log_internal_errors(false);
    let layer = match format {
        LogFormat::Text => layer.event_format(text::TextFormat).boxed(),
        LogFormat::Json => layer.json().flatten_event(true).with_current_span(false).boxed(),
    };
    let subscriber = tracing_subscriber::registry().with(layer).with(filter);
    tracing::subscriber::set_global_default(subscriber).ok();
    let format_name = if format == LogFormat::Json { "json" } else { "text" };
    log_settings::set_child_environment(vec![
        (FILTER_VARIABLE, directives?),
        (FORMAT_VARIABLE, format_name.into()),
    ]);
    Ok(())
}

/// Warns if lines of the log were lost because stderr had no room for them.
pub fn warn_of_dropped_lines() {
    let lines = stderr::take_dropped_lines();
    if lines > 0 {
        tracing::warn!("{lines} lines of this log were dropped, because stderr was full");
    }
}

/// Whether the log is JSON, so that nothing else may be written to stderr.
pub fn is_json() -> bool {
    FORMAT.get() == Some(&LogFormat::Json)
}

/// Logs why a command has failed. No filter hides this message.
pub fn final_error(message: &str) {
    tracing::error!(target: FINAL_ERROR_TARGET, "{message}");
}

/// Reports bad input: as text with the offending lines, or as JSON with their place in fields.
pub fn input_error(error: &InputError) {
    if is_json() {
        let (file, line) = error.location().unzip();
        tracing::error!(target: FINAL_ERROR_TARGET, help = error.advice(), file, line, "{error}");
    } else {
        let in_colour = std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
        Stderr.write_all(error.render(in_colour).as_bytes()).ok();
    }
}
