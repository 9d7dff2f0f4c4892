//! The command line: arguments, printing, progress bars, the log's format and the exit status.
//!
//! This is the only module that uses clap or writes to the terminal.

mod args;
mod child_main;
mod commands;
mod detach;
mod exec;
mod exit;
mod feed;
mod join;
mod junit_file;
mod lab_commands;
mod logging;
mod logs;
#[cfg(test)]
mod manual;
mod print;
mod progress;
mod restart;
mod snapshot;
mod values;
mod wait;

use std::process::ExitCode;

use clap::Parser;

/// Runs the `hoplab` command with this process's arguments, and returns its exit status.
///
/// It installs a global `tracing` subscriber and may start the program again, so call it only from
/// a `main` function.
pub fn main() -> ExitCode {
    let cli = args::Cli::try_parse().unwrap_or_else(|error| {
        junit_file::record_usage_error(&error);
        error.exit()
    });
    if matches!(cli.command, args::Command::Sim { .. } | args::Command::Sweep(_)) {
        crate::runtime::child::restart_with_huge_pages();
    }
    let junit = junit_file::of(&cli.command);
    if let Err(error) = logging::init(&cli.log, cli.command.is_part_of_a_lab()) {
        let outcome = junit_file::guard(junit.as_deref(), || Err(error.into()));
        return outcome.unwrap_or_else(exit::report_error);
    }
    let _span = child_main::span(&cli.command).entered();
    let outcome = junit_file::guard(junit.as_deref(), || commands::execute(cli.command));
    logging::warn_of_dropped_lines();
    outcome.unwrap_or_else(exit::report_error)
}
