//! The entry points of a lab's child processes: the emulator, the agents and the app runners.

use std::io::Read;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use hoplab_proto::endpoint::LabEndpoint;
use hoplab_proto::internal::session::LabGone;
use hoplab_proto::tls::Credential;
use nix::sys::signal::Signal;
use tokio::runtime::Builder;
use tracing::{Span, debug_span};

use super::args::{ChildArgs, Command};
use crate::runtime::child::exit_on_sigterm;

/// How often a child with `--wait` tries to connect to an orchestrator that has not started yet.
const WAIT_INTERVAL: Duration = Duration::from_millis(250);
/// How many times a child with `--wait` tries to connect before it gives up: ten minutes in all.
const WAIT_ATTEMPTS: usize = 2400;

/// The environment variable that sets the number of the emulator's threads for sockets.
const SOCKET_THREADS_VARIABLE: &str = "HOPLAB_SOCKET_THREADS";

/// The number of threads that serve the emulator's gRPC connections, beside the one that runs the
/// medium. By default that is a quarter of the cores, because the agents need the rest.
pub fn socket_threads() -> Result<usize> {
    let Ok(text) = std::env::var(SOCKET_THREADS_VARIABLE) else {
        return Ok(std::thread::available_parallelism().map_or(0, |cores| (cores.get() / 4).min(8)));
    };
    let count = text.parse().ok().filter(|&count| count <= 64);
    count
        .with_context(|| format!("{SOCKET_THREADS_VARIABLE} is `{text}`, and must be from 0 to 64"))
}

/// Runs a future to completion on this thread. It starts none of tokio's worker threads, because a
/// hundred processes may share a few cores.
pub fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    Builder::new_current_thread().enable_all().build()?.block_on(work)
}

/// The span that names this process in the log, if the process is a child of a lab.
pub fn span(command: &Command) -> Span {
    match command {
        Command::RadioEmulator(_) => debug_span!("child", role = %"emulator"),
        Command::NodeAgent { name, .. } => debug_span!("child", role = %"agent", node = %name),
        Command::NodeApp { name, app, .. } => {
            debug_span!("child", role = %"app", node = %name, app = %app)
        }
        _ => Span::none(),
    }
}

/// Runs `serve` as a child of the lab that `args` names.
///
/// Finding that the lab has ended counts as success, so that Docker does not restart the child.
pub fn run_child(
    args: &ChildArgs,
    serve: impl AsyncFnOnce(&LabEndpoint) -> Result<()>,
) -> Result<()> {
    run_child_with_workers(args, 0, serve)
}

/// Runs a child as [`run_child`] does, with `workers` further threads for the tasks that it spawns.
pub fn run_child_with_workers(
    args: &ChildArgs,
    workers: usize,
    serve: impl AsyncFnOnce(&LabEndpoint) -> Result<()>,
) -> Result<()> {
    exit_on_sigterm()?;
    // When the parent dies, a local child gets SIGCONT: if the child was stopped, it must wake up
    // to notice. A remote child is killed along with the `hoplab join` or container that started
    // it.
    let is_remote = args.credential.is_some();
    nix::sys::prctl::set_pdeathsig(if is_remote { Signal::SIGKILL } else { Signal::SIGCONT })?;
    let endpoint = match &args.credential {
        Some(file) => {
            LabEndpoint::Remote(args.lab.to_string_lossy().into(), Credential::read(file)?)
        }
        None => LabEndpoint::Local(args.lab.clone()),
    };
    for _ in (0..WAIT_ATTEMPTS).take_while(|_| args.wait && UnixStream::connect(&args.lab).is_err())
    {
        std::thread::sleep(WAIT_INTERVAL);
    }
    let mut runtime =
        if workers == 0 { Builder::new_current_thread() } else { Builder::new_multi_thread() };
    runtime
        .worker_threads(workers.max(1))
        .enable_all()
        .build()?
        .block_on(serve(&endpoint))
        .or_else(|error| if error.is::<LabGone>() { Ok(()) } else { Err(error) })
}

/// Blocks until the orchestrator that listens on the socket `lab` has exited.
pub fn wait_for_lab_to_end(lab: &Path) -> Result<()> {
    UnixStream::connect(lab).and_then(|mut stream| stream.read_to_end(&mut Vec::new())).ok();
    Ok(())
}

/// Whether the orchestrator that listened on the socket `lab` has died. The answer may take half a
/// second, because a killed process can close its connections before its listening socket.
pub fn has_lab_gone(lab: &Path) -> bool {
    (0..10).any(|_| {
        std::thread::sleep(std::time::Duration::from_millis(50));
        UnixStream::connect(lab).is_err()
    })
}
