//! The settings of a real-time run that are not part of its topology.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crate::runtime::RuntimeKind;

/// How and where to run a lab. Most fields are the flags of `hoplab run`.
pub struct RunOptions {
    /// The run directory. If this is `None`, a new directory is made under `runs`.
    pub out: Option<PathBuf>,
    pub runtime: RuntimeKind,
    /// Model seconds for each second of the host's clock.
    pub speed: f64,
    /// How far to play the run as fast as possible, before real time begins.
    pub fast_forward: Option<crate::topology::Start>,
    pub transport: Transport,
    /// Whether to serve the live view. `Some(None)` serves it on the default address.
    pub web: Option<Option<SocketAddr>>,
    /// The nodes, groups or networks that `hoplab join` runs on other hosts.
    pub remote: Vec<String>,
    /// Where the orchestrator listens for the `remote` nodes. The emulator takes the next port.
    pub listen: Option<SocketAddr>,
    /// The registry to push a swarm's images to.
    pub registry: Option<String>,
    /// For an orchestrator inside a swarm's stack: the lab's private directory, which belongs to
    /// the command on the manager that deployed the stack.
    pub home: Option<PathBuf>,
    /// Whether the apps' data is copied to the run directory at the end.
    pub keep_state: bool,
    /// The topology's file, unless the topology is a built-in one.
    pub source: Option<SourceFile>,
    /// Called once with the run directory, when real time begins.
    pub on_ready: fn(&Path) -> anyhow::Result<()>,
}

/// A file, and when it had last been modified at the start of the run.
pub struct SourceFile(PathBuf, SystemTime);

impl SourceFile {
    pub fn new(path: &Path) -> Option<Self> {
        let metadata = path.metadata().ok().filter(|it| it.is_file())?;
        Some(Self(path.into(), metadata.modified().ok()?))
    }

    pub fn is_edited(&self) -> bool {
        Self::new(&self.0).is_some_and(|now| now.1 != self.1)
    }
}

/// How frames pass between the emulator and the agents on its own host.
#[derive(Clone, Copy, Default, PartialEq, Eq, Debug)]
pub enum Transport {
    /// A gRPC stream, which is also what agents on other hosts use.
    #[default]
    Grpc,
    /// The gRPC stream's messages over a bare Unix socket, without HTTP/2.
    Unix,
}

impl Transport {
    /// The value of `--transport` that selects this transport.
    pub fn name(self) -> &'static str {
        match self {
            Self::Grpc => "grpc",
            Self::Unix => "unix",
        }
    }
}
