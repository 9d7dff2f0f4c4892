//! The command line's grammar.

use std::ffi::OsString;
use std::net::SocketAddr;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};
use hoplab_proto::Instant;

use super::logging::LogArgs;
use super::values::{address, moment, speed};
use crate::lab::Transport;
use crate::runtime::RuntimeKind;
use crate::topology::Overrides;

/// Emulates multi-hop radio networks, in real time or in virtual time.
///
/// Exit status: 0 success, 1 the run failed or an `expect` was not met, 2 bad input, 130 interrupted.
#[derive(Parser)]
#[command(name = "hoplab", version)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub log: LogArgs,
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
    /// Write one self-contained HTML page for a run, a sweep, or several runs side by side
    Report {
        /// Run directories, or one sweep's
        #[arg(required = true, value_name = "DIR")]
        directories: Vec<PathBuf>,
        /// Where to write it [default: DIR/report.html, or comparison.html for several]
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
    },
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
    /// Measure what the benchmarks cost on this host
    Bench(BenchArgs),
    /// Print the JSON Schema of a topology, for an editor
    Schema,
    /// Print a shell's completions
    Completions { shell: clap_complete::Shell },
    /// Write a lab that plain `docker compose up` runs
    Compose {
        #[command(flatten)]
        topology: TopologyArgs,
        /// Where to write it; it must be new or empty
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
        /// Use this image, from `hoplab image`, instead of carrying the files of one
        #[arg(long, value_name = "TAG")]
        image: Option<String>,
        #[command(flatten)]
        web: WebArgs,
        /// Write a stack for `docker stack deploy` instead, and build its images
        #[arg(long, conflicts_with_all = ["image", "web"])]
        swarm: bool,
        /// Push the stack's images there, for the other hosts
        #[arg(long, value_name = "HOST/PATH", requires = "swarm")]
        registry: Option<String>,
    },
    /// Build hoplab's container image from this executable, with no registry
    Image {
        /// Its name
        #[arg(long, default_value = "hoplab:local")]
        tag: String,
    },
    /// Play the --remote nodes of a lab on another host, until it ends
    Join {
        /// What that lab was told to --listen on, as HOST:PORT
        address: String,
        /// A file from the lab's `credentials` for each node, under its own name
        #[arg(required = true, value_name = "FILE")]
        credentials: Vec<PathBuf>,
    },
    /// Show the figures so far of the running labs
    Status {
        #[command(flatten)]
        lab: LabArgs,
        /// Print one lab's as in summary.json
        #[arg(long)]
        json: bool,
    },
    /// Print a running node's routing table, as CSV
    Routes {
        #[command(flatten)]
        lab: LabArgs,
        node: String,
    },
    /// Show a running lab's path between two nodes, or where it breaks and why (exit status 1)
    Why {
        #[command(flatten)]
        lab: LabArgs,
        from: String,
        to: String,
        /// Print it as JSON
        #[arg(long)]
        json: bool,
    },
    /// Run a command, or a shell, on a node of a running lab
    Exec(ExecArgs),
    /// Stream what a running node's radios send and receive, as pcap
    Capture {
        #[command(flatten)]
        lab: LabArgs,
        node: String,
        /// End after so many packets
        #[arg(long, short)]
        count: Option<u64>,
    },
    /// Make something happen in a running lab
    Event {
        #[command(flatten)]
        lab: LabArgs,
        /// An event as in a topology, such as 'cut: [a, b]'; without `at`, it happens now
        yaml: String,
    },
    /// End a running lab, and remove all that it made
    Down {
        #[command(flatten)]
        lab: LabArgs,
        /// Exit as `hoplab run` would have. With --lab, also for a lab that has ended by itself
        #[arg(long)]
        check: bool,
    },

    /// Play the medium of a lab
    #[command(hide = true)]
    RadioEmulator(ChildArgs),
    /// Play one node of a lab
    #[command(hide = true)]
    NodeAgent {
        #[command(flatten)]
        child: ChildArgs,
        #[arg(long)]
        name: String,
        /// When the lab has gone, end all else in this network namespace
        #[arg(long)]
        evicts: bool,
        /// Make the node's devices in this network namespace
        #[arg(long)]
        namespace: Option<PathBuf>,
    },
    /// Run one app of a node
    #[command(hide = true)]
    NodeApp {
        #[command(flatten)]
        child: ChildArgs,
        #[arg(long)]
        name: String,
        #[arg(long)]
        app: String,
        /// Words to put before the app's command
        #[arg(long)]
        through: Vec<String>,
        /// What to run if the topology gives no command
        #[arg(last = true)]
        command: Vec<String>,
    },
    /// Hold a container's network open until the lab ends
    #[command(hide = true)]
    NodeKeeper(ChildArgs),
    /// Be the first process of a node's container in a swarm
    #[command(hide = true)]
    NodeContainer { inside: String },
    /// Run a command on the node of this container
    #[command(hide = true)]
    NodeConfine {
        #[arg(long)]
        user: String,
        #[arg(last = true, required = true)]
        command: Vec<OsString>,
    },
    /// Make or join a node's namespaces, and run a command there
    #[command(hide = true)]
    Sandbox(SandboxArgs),
    /// Be the application of the `sockets` benchmark
    #[command(hide = true)]
    BenchChatter,
    /// Fail unless a TUN device can be made here
    #[command(hide = true)]
    ProbeTun,
}

impl Command {
    /// Whether the process keeps up with a real-time lab, and so must never wait for its log's reader.
    pub fn is_part_of_a_lab(&self) -> bool {
        matches!(
            self,
            Self::Run(_)
                | Self::Join { .. }
                | Self::RadioEmulator(_)
                | Self::NodeAgent { .. }
                | Self::NodeApp { .. }
        )
    }
}

#[derive(Args)]
pub struct ChildArgs {
    /// The orchestrator's socket, or with --credential its HOST:PORT
    #[arg(long)]
    pub lab: PathBuf,
    #[arg(long)]
    pub credential: Option<PathBuf>,
    /// Wait for it to appear
    #[arg(long)]
    pub wait: bool,
}

#[derive(Args)]
pub struct SandboxArgs {
    /// Make new namespaces, with this host name
    #[arg(long, requires = "hosts", required_unless_present = "join")]
    pub hostname: Option<String>,
    /// Their /etc/hosts
    #[arg(long)]
    pub hosts: Option<PathBuf>,
    /// Their kernel settings
    #[arg(long)]
    pub sysctl: Vec<String>,
    /// Join these namespaces instead
    #[arg(long, conflicts_with = "hostname")]
    pub join: Vec<PathBuf>,
    #[arg(last = true, required = true)]
    pub command: Vec<OsString>,
}

#[derive(Args)]
pub struct LabArgs {
    /// The run directory of the lab, if there are several
    #[arg(long, value_name = "DIR")]
    pub lab: Option<PathBuf>,
}

#[derive(Args)]
pub struct ExecArgs {
    #[command(flatten)]
    pub lab: LabArgs,
    /// Run it in a new container of this image, on the node's network (the `docker` runtime)
    #[arg(long)]
    pub image: Option<String>,
    pub node: String,
    /// The command, after `--` [default: a shell]
    #[arg(trailing_var_arg = true)]
    pub command: Vec<OsString>,
}

#[derive(Args)]
pub struct TopologyArgs {
    /// A topology file, or the name of a built-in one (see `hoplab examples`)
    pub topology: String,
    #[command(flatten)]
    pub overrides: OverrideArgs,
}

#[derive(Args)]
pub struct OverrideArgs {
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

impl OverrideArgs {
    pub fn to_overrides(&self) -> Overrides {
        Overrides { set: self.set.clone(), seed: self.seed, duration: self.duration.clone() }
    }
}

#[derive(Args)]
pub struct OutArgs {
    /// Where to write the results: new or empty, unless a sweep goes on in it [default: runs/NAME-TIMESTAMP]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
}

#[derive(Args)]
pub struct WebArgs {
    /// Serve a live view and /metrics, on a PORT of loopback or on HOST:PORT [default: 8080]
    #[arg(long, value_name = "ADDR", value_parser = address)]
    pub web: Option<Option<SocketAddr>>,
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
    /// How frames pass between the emulator and the agents on its host
    #[arg(long, value_enum, default_value_t)]
    pub transport: Transport,
    #[command(flatten)]
    pub web: WebArgs,
    /// Leave these nodes, groups or networks to `hoplab join` on other hosts
    #[arg(long, value_name = "NODES", value_delimiter = ',', requires = "listen")]
    pub remote: Vec<String>,
    /// Serve those over mutual TLS, on this port and the next
    #[arg(long, value_name = "ADDR", value_parser = address, requires = "remote")]
    pub listen: Option<SocketAddr>,
    /// Under --runtime swarm, push the images there for the other hosts
    #[arg(long, value_name = "HOST/PATH")]
    pub registry: Option<String>,
    /// The home of the command that stands in for this orchestrator outside its container
    #[arg(long, hide = true)]
    pub home: Option<PathBuf>,
    /// Return once every node is up, printing the run directory; `hoplab down` ends the lab
    #[arg(long, short)]
    pub detach: bool,
    /// This is the copy that goes on after --detach has returned
    #[arg(long, hide = true)]
    pub detached: bool,
}

#[derive(Args)]
pub struct SweepArgs {
    /// A study file, or the name of a built-in one (see `hoplab examples --studies`)
    pub study: String,
    /// Run the study on this topology, in place of its own
    #[arg(long, value_name = "T")]
    pub topology: Option<String>,
    #[command(flatten)]
    pub overrides: OverrideArgs,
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

#[derive(Args)]
pub struct BenchArgs {
    /// broadcast, broadcast-10, sockets, idle, brigade, manet-96, manet-384, foi or scaling [default: all]
    #[arg(value_name = "NAME")]
    pub cases: Vec<String>,
    /// An ns-3 program to run beside manet-96 and manet-384 (see docs/performance.md)
    #[arg(long, value_name = "PROGRAM")]
    pub ns3: Option<PathBuf>,
    /// As for `run`
    #[arg(long, value_enum, default_value_t)]
    pub transport: Transport,
}
