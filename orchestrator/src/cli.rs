//! The command line's grammar.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum};
use hoplab_proto::Instant;

/// Emulates multi-hop radio networks, in real time or in virtual time.
///
/// Exit status: 0 success, 1 the run failed or an `expect` was not met, 2 bad input, 130 interrupted.
#[derive(Parser)]
#[command(name = "hoplab", version)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Emulate a topology in real time, with a process for each node
    Run(RunArgs),
    /// Run a topology in virtual time: as fast as the CPU goes, and the same every time
    Sim {
        #[command(flatten)]
        topology: TopologyArgs,
        #[command(flatten)]
        out: OutArgs,
    },
    /// Run a study's variants and seeds in virtual time on all cores, resuming where it stopped
    Sweep(SweepArgs),
    /// Validate a topology, and print its nodes, addresses, frame lengths and rates
    Check(TopologyArgs),
    /// Print where every node is at one moment, as CSV
    Positions(SnapshotArgs),
    /// Print every link's distance, path loss and SNR at one moment, as CSV
    Links(SnapshotArgs),
    /// List the built-in topologies, or print one
    Examples {
        /// The topology or study to print
        name: Option<String>,
        /// List the built-in studies instead
        #[arg(long)]
        studies: bool,
    },
    /// Play the medium of a lab (started by `run`)
    #[command(hide = true)]
    RadioEmulator {
        /// The orchestrator's socket
        #[arg(long)]
        lab: PathBuf,
    },
    /// Play one node of a lab (started by `run`)
    #[command(hide = true)]
    NodeAgent {
        /// The orchestrator's socket
        #[arg(long)]
        lab: PathBuf,
        /// The node's name
        #[arg(long)]
        name: String,
    },
}

#[derive(Args, Clone, Default)]
pub struct TopologyArgs {
    /// A topology file, or the name of a built-in one (see `hoplab examples`)
    pub topology: String,
    #[command(flatten)]
    pub overrides: Overrides,
}

#[derive(Args, Clone, Default)]
pub struct Overrides {
    /// Change one value; VALUE is YAML, and `null` removes the key
    #[arg(long, value_name = "PATH.TO.KEY=VALUE")]
    pub set: Vec<String>,
    /// Replace the topology's seed
    #[arg(long)]
    pub seed: Option<u64>,
    /// Replace the topology's duration, such as 90s, 2h or forever
    #[arg(long)]
    pub duration: Option<String>,
}

#[derive(Args)]
pub struct OutArgs {
    /// Where to write the results; it must be new or empty [default: runs/NAME-TIMESTAMP]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
}

#[derive(Args)]
pub struct RunArgs {
    #[command(flatten)]
    pub topology: TopologyArgs,
    #[command(flatten)]
    pub out: OutArgs,
    /// What the nodes run in
    #[arg(long, value_enum, default_value_t)]
    pub runtime: RuntimeKind,
    /// Model seconds to a second of the host's clock
    #[arg(long, default_value_t = 1.0, value_parser = speed)]
    pub speed: f64,
}

#[derive(Args)]
pub struct SweepArgs {
    /// A study file, or the name of a built-in one (see `hoplab examples --studies`)
    pub study: String,
    #[command(flatten)]
    pub overrides: Overrides,
    /// Use the seeds from 1 to N
    #[arg(long, value_name = "N", conflicts_with = "seed")]
    pub seeds: Option<u64>,
    /// How many runs go at once [default: one a core]
    #[arg(long, value_name = "N")]
    pub jobs: Option<std::num::NonZero<usize>>,
    #[command(flatten)]
    pub out: OutArgs,
}

#[derive(Args)]
pub struct SnapshotArgs {
    #[command(flatten)]
    pub topology: TopologyArgs,
    /// The moment, such as 30s
    #[arg(long, default_value = "0s", value_parser = moment)]
    pub at: Instant,
}

#[derive(ValueEnum, Clone, Copy, Default, PartialEq)]
pub enum RuntimeKind {
    /// One process a node, with built-in traffic
    #[default]
    Process,
}

fn speed(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|speed| (0.001..=10_000.0).contains(speed))
        .ok_or("must be a number from 0.001 to 10000")
}

fn moment(text: &str) -> Result<Instant, String> {
    match text.parse::<Instant>().map_err(|error| error.to_string())? {
        Instant::NEVER => Err("must be a finite time".into()),
        at => Ok(at),
    }
}
