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
mod lab_commands;
mod logging;
#[cfg(test)]
mod manual;
mod print;
mod progress;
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
    let cli = args::Cli::parse();
    if matches!(cli.command, args::Command::Sim { .. } | args::Command::Sweep(_)) {
        crate::runtime::child::restart_with_huge_pages();
    }
    if let Err(error) = logging::init(&cli.log, cli.command.is_part_of_a_lab()) {
        return exit::report_error(error.into());
    }
    let _span = child_main::span(&cli.command).entered();
    let outcome = commands::execute(cli.command);
    logging::warn_of_dropped_lines();
    outcome.unwrap_or_else(exit::report_error)
}
