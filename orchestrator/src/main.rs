//! `hoplab`: the command line, and the orchestrator behind it.

mod builtin;
mod child;
mod cli;
mod commands;
mod docker;
mod failure;
mod inspect;
mod programs;
mod progress;
mod remote;
mod results;
mod run;
mod sandbox;
mod sim;
mod state;
mod suggest;
mod sweep;
mod system;
mod text;
mod topology;
mod yaml;

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    commands::execute(cli::Cli::parse().command).unwrap_or_else(failure::report)
}
