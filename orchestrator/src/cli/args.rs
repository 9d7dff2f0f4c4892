//! The commands and their flags. The doc comments in this file are the text of `--help`.

use std::ffi::OsString;
use std::net::SocketAddr;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};
use hoplab_proto::Instant;

use super::logging::LogArgs;
use super::values::{address, moment, signal, speed, start};
use crate::lab::Transport;
use crate::runtime::RuntimeKind;
use crate::topology::{Overrides, Start};

/// Emulates multi-hop radio networks, in real time or in virtual time.
///
/// Exit status: 0 success, 1 the run failed or an `expect` was not met, 2 bad input, 130
/// interrupted.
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
    /// Emulate a topology in real time, with one process per node
    Run(RunArgs),
    /// Simulate a topology in virtual time: as fast as the CPU allows, with repeatable results
    Sim {
        #[command(flatten)]
        topology: TopologyArgs,
        #[command(flatten)]
        out: OutArgs,
        #[command(flatten)]
        junit: JunitArgs,
    },
    /// Simulate every variant and seed of a study on all cores; an interrupted sweep resumes
    Sweep(SweepArgs),
    /// Write one self-contained HTML page for a run, a sweep, or several runs side by side
    Report {
        /// One or more run directories, or the directory of one sweep
        #[arg(required = true, value_name = "DIR")]
        directories: Vec<PathBuf>,
        /// Where to write the page [default: DIR/report.html, or comparison.html for several runs]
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
        /// The topology, study or topology's script to print
        name: Option<String>,
        /// List the built-in studies instead
        #[arg(long)]
        studies: bool,
    },
    /// Measure what the benchmarks cost on this host
    Bench(BenchArgs),
    /// Print the JSON Schema of a topology file, for completion and help in an editor
    Schema {
        /// Instead, print the gRPC API as a binary protobuf FileDescriptorSet
        #[arg(long)]
        grpc: bool,
    },
    /// Print the completion script for a shell
    Completions { shell: clap_complete::Shell },
    /// Write a directory with a lab that plain `docker compose up` runs
    Compose {
        #[command(flatten)]
        topology: TopologyArgs,
        /// The directory to write; it must be new or empty
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
        /// Use this image, built by `hoplab image`, instead of copying an image's files into DIR
        #[arg(long, value_name = "TAG")]
        image: Option<String>,
        #[command(flatten)]
        web: WebArgs,
        /// Make each run keep the apps' directories, under `state` in its run directory
        #[arg(long, conflicts_with = "swarm")]
        keep_state: bool,
        /// Write a stack for `docker stack deploy` instead, and build its images
        #[arg(long, conflicts_with_all = ["image", "web"])]
        swarm: bool,
        /// Push the stack's images to this registry, so that the swarm's other hosts can pull them
        #[arg(long, value_name = "HOST/PATH", requires = "swarm")]
        registry: Option<String>,
    },
    /// Build hoplab's container image from this executable, without pulling a base image
    Image {
        /// The name to give the image
        #[arg(long, default_value = "hoplab:local")]
        tag: String,
        /// Instead, give a clone of a compose lab the programs and services that its .gitignore
        /// keeps out
        #[arg(long, value_name = "DIR", conflicts_with = "tag")]
        lab: Option<PathBuf>,
    },
    /// Run some nodes on this host for a lab that was started elsewhere with --remote
    Join {
        /// The lab's --listen address, as HOST:PORT
        address: String,
        /// One file per node, from `credentials` in the lab's run directory; keep the files' names
        #[arg(required = true, value_name = "FILE")]
        credentials: Vec<PathBuf>,
    },
    /// Show the results so far of every running lab
    Status {
        #[command(flatten)]
        lab: LabArgs,
        /// Print one lab's results as JSON, in the format of summary.json
        #[arg(long)]
        json: bool,
    },
    /// Print the apps' lines, merged in model time, of a running lab or a finished run
    Logs(LogsArgs),
    /// Print a running node's routing table, as CSV
    Routes {
        #[command(flatten)]
        lab: LabArgs,
        /// The node's name
        node: String,
    },
    /// Show the path between two nodes of a running lab, or where and why it breaks (exit status 1)
    Why {
        #[command(flatten)]
        lab: LabArgs,
        /// The sending node
        from: String,
        /// The receiving node
        to: String,
        /// Follow the IPv6 routes of `external` nodes
        #[arg(long, short = '6')]
        ipv6: bool,
        /// Print the path as JSON
        #[arg(long)]
        json: bool,
    },
    /// Run a command, or a shell, on a node of a running lab
    Exec(ExecArgs),
    /// Stream what a running node's radios send and receive, as pcap
    Capture {
        #[command(flatten)]
        lab: LabArgs,
        /// The node's name
        node: String,
        /// Stop after this many packets
        #[arg(long, short)]
        count: Option<u64>,
    },
    /// Inject an event into a running lab, such as cutting a link
    Event {
        #[command(flatten)]
        lab: LabArgs,
        /// The event, written as in a topology, such as 'cut: [a, b]'; without `at`, it happens now
        yaml: String,
    },
    /// Wait until a running lab is routed, has reached a time, or an app has ended; exit status 1
    /// if not
    Wait(WaitArgs),
    /// Stop apps of a running lab, and start them again with their data and with what has changed
    Restart(RestartArgs),
    /// Read positions, path losses and events from stdin, as CSV or JSON lines, into a running lab
    Feed {
        #[command(flatten)]
        lab: LabArgs,
    },
    /// End a running lab, and remove its processes and containers
    Down(DownArgs),

    /// Run the radio emulator of a lab
    #[command(hide = true)]
    RadioEmulator(ChildArgs),
    /// Run the agent of one node
    #[command(hide = true)]
    NodeAgent {
        #[command(flatten)]
        child: ChildArgs,
        #[arg(long)]
        name: String,
        /// When the lab has gone, end every other process in this network namespace
        #[arg(long)]
        evicts: bool,
        /// Make the node's devices in this network namespace
        #[arg(long)]
        namespace: Option<PathBuf>,
    },
    /// Start and supervise one app of a node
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
        /// Run as the first process of a Compose service's container, and stop the service with
        /// this signal
        #[arg(long, value_parser = signal)]
        service_stop_signal: Option<i32>,
        /// A folder that is part of the node's disk
        #[arg(long)]
        disk: Vec<PathBuf>,
        /// Run this health check of the service, given as JSON
        #[arg(long)]
        service_check: Option<String>,
        /// The command to run if the topology gives none
        #[arg(last = true)]
        command: Vec<String>,
    },
    /// Wait for the next result of a service's health check, and print it and exit as the check did
    #[command(hide = true)]
    ServiceHealth { socket: String },
    /// Keep a container's network namespace open until the lab ends
    #[command(hide = true)]
    NodeKeeper(ChildArgs),
    /// Wait until the lab lets the Compose services behind this gate start
    #[command(hide = true)]
    StartGate {
        #[command(flatten)]
        child: ChildArgs,
        name: String,
    },
    /// Be the first process of a node's container in a swarm
    #[command(hide = true)]
    NodeContainer { inside: String },
    /// Run a command in the network namespace of this swarm container's node
    #[command(hide = true)]
    NodeConfine {
        #[arg(long)]
        user: String,
        #[arg(last = true, required = true)]
        command: Vec<OsString>,
    },
    /// Run the command of a `hoplab exec`, and end it when that ends
    #[command(hide = true)]
    NodeExec {
        socket: PathBuf,
        #[arg(last = true, required = true)]
        command: Vec<OsString>,
    },
    /// Make or join a node's namespaces, and run a command there
    #[command(hide = true)]
    Sandbox(SandboxArgs),
    /// Take one step of a restart in a compose lab, for `hoplab restart` on the host
    #[command(hide = true)]
    RestartStep { step: String },
    /// Copy each SOURCE to NAME under a folder, for --keep-state
    #[command(hide = true)]
    CopyFolders {
        into: PathBuf,
        #[arg(last = true, value_name = "SOURCE NAME")]
        pairs: Vec<PathBuf>,
    },
    /// Remove what the apps' containers have written in a folder
    #[command(hide = true)]
    EmptyFolder { folder: PathBuf },
    /// Send and count broadcasts, as the application of the `sockets` benchmark
    #[command(hide = true)]
    BenchChatter,
    /// Fail unless a TUN device can be made here
    #[command(hide = true)]
    ProbeTun,
}

impl Command {
    /// Whether the process keeps up with a real-time lab, and so must never wait for its log's
    /// reader.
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
    /// The path of the orchestrator's socket, or with --credential its HOST:PORT
    #[arg(long)]
    pub lab: PathBuf,
    #[arg(long)]
    pub credential: Option<PathBuf>,
    /// Wait for the orchestrator's socket to appear
    #[arg(long)]
    pub wait: bool,
}

#[derive(Args)]
pub struct SandboxArgs {
    /// Make new namespaces, with this host name
    #[arg(long, requires = "hosts", required_unless_present = "join")]
    pub hostname: Option<String>,
    /// The file to mount as /etc/hosts in the new namespaces
    #[arg(long)]
    pub hosts: Option<PathBuf>,
    /// A kernel setting for the new namespaces, as KEY=VALUE
    #[arg(long)]
    pub sysctl: Vec<String>,
    /// Give the new namespaces an empty /run
    #[arg(long)]
    pub private_run: bool,
    /// Join these existing namespaces instead of making new ones
    #[arg(long, conflicts_with = "hostname")]
    pub join: Vec<PathBuf>,
    #[arg(last = true, required = true)]
    pub command: Vec<OsString>,
}

#[derive(Args)]
pub struct LabArgs {
    /// The run directory of the lab; needed if several labs are running
    #[arg(long, value_name = "DIR")]
    pub lab: Option<PathBuf>,
}

#[derive(Args)]
pub struct RestartArgs {
    #[command(flatten)]
    pub lab: LabArgs,
    /// The apps, each as NODE.APP; NODE may be a group, a network or `all`, and APP may be `all`
    #[arg(required = true, value_name = "APPS", value_delimiter = ',')]
    pub apps: Vec<String>,
    /// First build the images of those that are Compose services
    #[arg(long)]
    pub build: bool,
}

#[derive(Args)]
pub struct LogsArgs {
    /// The apps, each as NODE.APP, where NODE is a node, a group, a network or `all` [default:
    /// every app]
    #[arg(value_name = "APPS", value_delimiter = ',')]
    pub apps: Vec<String>,
    /// The run directory; needed for a finished run, and if several labs are running
    #[arg(long, value_name = "DIR")]
    pub lab: Option<PathBuf>,
    /// Go on printing new lines until the lab ends
    #[arg(long, short)]
    pub follow: bool,
    /// Print the faults and other events between the lines
    #[arg(long)]
    pub events: bool,
    /// Begin at this model time, such as 30s
    #[arg(long, value_name = "TIME", value_parser = moment)]
    pub since: Option<Instant>,
    /// End at this model time
    #[arg(long, value_name = "TIME", value_parser = moment)]
    pub until: Option<Instant>,
    /// Print JSON lines, with `time_s`, `app` and `line`
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct DownArgs {
    #[command(flatten)]
    pub lab: LabArgs,
    /// Exit with the status that `hoplab run` would have. With --lab, this also works for a lab
    /// that has already ended
    #[arg(long)]
    pub check: bool,
    /// End the run as completed, judge its `expect`, and exit with 0 or 1
    #[arg(long, conflicts_with = "check")]
    pub finish: bool,
    /// Remove the apps' data even if `--keep-state` has not been able to copy it
    #[arg(long)]
    pub discard_state: bool,
    #[command(flatten)]
    pub junit: JunitArgs,
}

#[derive(Args)]
pub struct JunitArgs {
    /// Write a JUnit XML file with a test case for each `expect`
    #[arg(long, value_name = "FILE")]
    pub junit: Option<PathBuf>,
}

#[derive(Args)]
#[command(group = clap::ArgGroup::new("condition").required(true).multiple(true))]
pub struct WaitArgs {
    #[command(flatten)]
    pub lab: LabArgs,
    /// Until every two nodes that the radios connect have a working route; or only FROM and TO,
    /// both ways
    #[arg(long, group = "condition", num_args = 0..=2, value_names = ["FROM", "TO"])]
    pub routed: Option<Vec<String>>,
    /// With --routed: follow the IPv6 routes of `external` nodes
    #[arg(long, short = '6', requires = "routed")]
    pub ipv6: bool,
    /// Until this model time, such as 60s
    #[arg(long, group = "condition", value_name = "TIME", value_parser = moment)]
    pub until: Option<Instant>,
    /// Until this app has exited or been stopped
    #[arg(long, group = "condition", value_name = "NODE.NAME")]
    pub app: Option<String>,
    /// Until this app has been started
    #[arg(long, group = "condition", value_name = "NODE.NAME")]
    pub app_started: Option<String>,
    /// Until these apps, each as NODE.APP, pass their health checks; or all that have a check
    #[arg(long, group = "condition", num_args = 0.., value_name = "APPS", value_delimiter = ',')]
    pub healthy: Option<Vec<String>>,
    /// Give up after this long by the host's clock [default: 5min for --routed and --healthy, and
    /// otherwise forever]
    #[arg(long, value_name = "TIME")]
    pub timeout: Option<hoplab_proto::Duration>,
}

#[derive(Args)]
pub struct ExecArgs {
    #[command(flatten)]
    pub lab: LabArgs,
    /// Run the command in a new container of this image, on the node's network (`docker` runtime
    /// only)
    #[arg(long)]
    pub image: Option<String>,
    /// Run the command in the container of this app of the node (`docker` runtime only)
    #[arg(long, conflicts_with = "image")]
    pub app: Option<String>,
    /// The node's name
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
    /// The directory for the results: new, empty, or that of a sweep to resume [default:
    /// runs/NAME-TIMESTAMP]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
}

#[derive(Args)]
pub struct WebArgs {
    /// Serve a live view and /metrics on HOST:PORT, or on a PORT of 127.0.0.1 [default: 8080]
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
    /// How fast model time passes: 2 is twice as fast as real time
    #[arg(long, default_value_t = 1.0, value_parser = speed)]
    pub speed: f64,
    /// Play model time as fast as possible until this time, or until the network is `routed`
    #[arg(long, value_name = "TIME|routed", value_parser = start)]
    pub fast_forward: Option<Start>,
    #[command(flatten)]
    pub junit: JunitArgs,
    /// How frames pass between the emulator and the agents on its host
    #[arg(long, value_enum, default_value_t)]
    pub transport: Transport,
    #[command(flatten)]
    pub web: WebArgs,
    /// Do not start these nodes, groups or networks here; `hoplab join` runs them on other hosts
    #[arg(long, value_name = "NODES", value_delimiter = ',', requires = "listen")]
    pub remote: Vec<String>,
    /// Listen for the --remote nodes on this address and on the next port, with mutual TLS
    #[arg(long, value_name = "ADDR", value_parser = address, requires = "remote")]
    pub listen: Option<SocketAddr>,
    /// With --runtime swarm, push the images to this registry, so that the other hosts can pull
    /// them
    #[arg(long, value_name = "HOST/PATH")]
    pub registry: Option<String>,
    /// Inside a swarm's stack: the private directory of the command that deployed the stack
    #[arg(long, hide = true)]
    pub home: Option<PathBuf>,
    /// At the end, copy each app's directory and each service's volumes to `state` in the run
    /// directory
    #[arg(long)]
    pub keep_state: bool,
    /// Return once the lab runs in real time, printing the run directory; `hoplab down` ends the
    /// lab
    #[arg(long, short)]
    pub detach: bool,
    /// Marks the background copy that --detach starts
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
    /// How many runs to simulate at once [default: one per core]
    #[arg(long, value_name = "N")]
    pub jobs: Option<std::num::NonZero<usize>>,
    #[command(flatten)]
    pub out: OutArgs,
}

#[derive(Args)]
pub struct SnapshotArgs {
    /// A topology file, or the name of a built-in one (see `hoplab examples`)
    #[arg(required_unless_present = "lab")]
    pub topology: Option<String>,
    #[command(flatten)]
    pub overrides: OverrideArgs,
    /// Instead of a topology: the run directory of a running lab, to show it as it is now
    #[arg(long, value_name = "DIR", conflicts_with_all = ["topology", "at", "set", "seed", "duration"])]
    pub lab: Option<PathBuf>,
    /// The model time, such as 30s
    #[arg(long, default_value = "0s", value_parser = moment)]
    pub at: Instant,
}

#[derive(Args)]
pub struct BenchArgs {
    /// Benchmarks, such as broadcast, sockets, brigade, manet-96 or scaling;
    /// docs/evidence/performance.md lists them [default: all]
    #[arg(value_name = "NAME")]
    pub cases: Vec<String>,
    /// An ns-3 program to run beside manet-96 and manet-384 (see docs/evidence/performance.md)
    #[arg(long, value_name = "PROGRAM")]
    pub ns3: Option<PathBuf>,
    /// Another build of hoplab, to do the same work for comparison
    #[arg(long, value_name = "PROGRAM")]
    pub baseline: Option<PathBuf>,
    /// The transport of the benchmarks that run in real time
    #[arg(long, value_enum, default_value_t)]
    pub transport: Transport,
}
