//! How the log's settings reach child processes, and how a child's error is read from its log.

use std::sync::OnceLock;

/// The environment variable that holds the log's filter, such as `debug`.
pub const FILTER_VARIABLE: &str = "HOPLAB_LOG";
/// The environment variable that holds the log's format: `text` or `json`.
pub const FORMAT_VARIABLE: &str = "HOPLAB_LOG_FORMAT";

/// Both variables. A compose file or a stack lists them without values, so that Docker passes them
/// on.
pub const VARIABLES: [&str; 2] = [FILTER_VARIABLE, FORMAT_VARIABLE];

/// The settings are global because the `tracing` subscriber that they describe is global.
static CHILD_ENVIRONMENT: OnceLock<Vec<(&str, String)>> = OnceLock::new();

/// Records the variables that make a child log as this process does. Only the first call counts.
pub fn set_child_environment(variables: Vec<(&'static str, String)>) {
    CHILD_ENVIRONMENT.set(variables).ok();
}

/// The variables to set for a child process, or for the Docker command that starts one.
pub fn child_environment() -> impl Iterator<Item = (&'static str, &'static str)> {
    CHILD_ENVIRONMENT.get().into_iter().flatten().map(|(name, value)| (*name, value.as_str()))
}

/// The error that a `hoplab` process ended with, given its stderr in either format.
///
/// Without a line that reports an error, such as after a panic, this is the last line.
pub fn last_error(log: &str) -> Option<String> {
    logged_error(log).or_else(|| log.lines().last().map(String::from))
}

/// The last error in the log of a hoplab process, in either format.
pub fn logged_error(log: &str) -> Option<String> {
    let error_in = |line: &str| match serde_json::from_str::<serde_json::Value>(line) {
        Ok(event) if event["level"] == "ERROR" => event["message"].as_str().map(String::from),
        _ => line.strip_prefix("error: ").map(String::from),
    };
    log.lines().rev().find_map(error_in)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_error_is_found_in_either_format_and_among_other_lines() {
        let text = "debug: joined\nerror: no such node\n  help: choose from: a\n";
        let json = "{\"level\":\"ERROR\",\"message\":\"no such node\"}\n{\"level\":\"DEBUG\"}\n";
        assert_eq!(last_error(text).as_deref(), Some("no such node"));
        assert_eq!(last_error(json).as_deref(), Some("no such node"));
        assert_eq!(last_error("starting\nKilled\n").as_deref(), Some("Killed"));
        assert_eq!(last_error(""), None);
    }
}
