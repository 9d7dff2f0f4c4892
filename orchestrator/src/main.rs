//! `hoplab`: the command line, and the orchestrator behind it.

mod authority;
mod bench;
mod builtin;
mod chart;
mod child;
mod cli;
mod commands;
mod docker;
mod failure;
mod inspect;
mod keys;
mod live;
mod parts;
mod programs;
mod progress;
mod remote;
mod report;
mod results;
mod run;
mod sandbox;
mod scene;
mod secret;
mod sim;
mod state;
mod suggest;
mod swarm;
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
