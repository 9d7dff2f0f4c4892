//! `hoplab`: the command line, and the orchestrator behind it.

mod builtin;
mod cli;
mod commands;
mod failure;
mod inspect;
mod progress;
mod results;
mod run;
mod sim;
mod suggest;
mod sweep;
mod text;
mod topology;
mod yaml;

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    commands::execute(cli::Cli::parse().command).unwrap_or_else(failure::report)
}
