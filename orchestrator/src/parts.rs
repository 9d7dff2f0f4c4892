//! The commands by which a process plays a part in a lab, and `hoplab join`, which starts some.

use std::io::Read;
use std::os::unix::net::UnixStream;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};
use std::time::Duration;

use anyhow::{Context, Result};
use hoplab_proto::session::LabGone;
use hoplab_proto::tls::Credential;
use hoplab_proto::way::Way;
use nix::sys::signal::Signal;

use crate::child::inherited_agent_tunables;
use crate::cli::ChildArgs;
use crate::yaml::Problem;

/// How often, and how many times, a container looks for an orchestrator that starts after it.
const WAIT_PAUSE: Duration = Duration::from_millis(250);
const WAIT_ATTEMPTS: usize = 2400;
/// Keeps an agent that crashes at once from using up the host.
pub const RESTART_PAUSE: Duration = Duration::from_secs(1);

/// Every process has one thread: a hundred of them share a few cores.
pub fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(work)
}

/// The first process of a container would otherwise ignore `docker stop`.
pub fn heed_sigterm() -> Result<()> {
    if std::process::id() == 1 {
        let always = std::sync::Arc::new(true.into());
        signal_hook::flag::register_conditional_shutdown(signal_hook::consts::SIGTERM, 0, always)?;
    }
    Ok(())
}

/// Plays a child's part. It succeeds when its lab has gone, so that Docker does not restart it.
pub fn play(args: &ChildArgs, part: impl AsyncFnOnce(&Way) -> Result<()>) -> Result<()> {
    heed_sigterm()?;
    // One that is stopped when its orchestrator dies must wake up to notice. One on another host
    // belongs to the `join` or the container that started it.
    let is_remote = args.credential.is_some();
    nix::sys::prctl::set_pdeathsig(if is_remote { Signal::SIGKILL } else { Signal::SIGCONT })?;
    let way = match &args.credential {
        Some(file) => Way::Remote(args.lab.to_string_lossy().into(), Credential::read(file)?),
        None => Way::Local(args.lab.clone()),
    };
    for _ in (0..WAIT_ATTEMPTS).take_while(|_| args.wait && UnixStream::connect(&args.lab).is_err())
    {
        std::thread::sleep(WAIT_PAUSE);
    }
    block_on(part(&way)).or_else(|error| if error.is::<LabGone>() { Ok(()) } else { Err(error) })
}

/// Returns when the orchestrator has gone.
pub fn keep(lab: &Path) -> Result<()> {
    UnixStream::connect(lab).and_then(|mut stream| stream.read_to_end(&mut Vec::new())).ok();
    Ok(())
}

/// Runs an agent for each credential until the lab ends, and replaces those that crash.
pub fn join(address: &str, credentials: &[PathBuf]) -> Result<ExitCode> {
    if address
        .rsplit_once(':')
        .is_none_or(|(host, port)| host.is_empty() || port.parse::<u16>().is_err())
    {
        return Err(Problem::new(format!("`{address}` is not HOST:PORT")).into());
    }
    for file in credentials {
        Credential::read(file).map_err(|error| Problem::new(format!("{error:#}")))?;
    }
    let hoplab = std::env::current_exe().context("cannot find hoplab's own executable")?;
    let tend = |file: &PathBuf| loop {
        let mut agent = Command::new(&hoplab);
        agent
            .args(["node-agent", "--lab", address, "--name"])
            .args(file.file_stem())
            .arg("--credential")
            .arg(file)
            .envs([inherited_agent_tunables()]);
        match agent.status().context("cannot start an agent")? {
            status if status.signal().is_some() => std::thread::sleep(RESTART_PAUSE),
            status => return anyhow::Ok(status.success()),
        }
    };
    let outcomes = std::thread::scope(|scope| {
        let tenders =
            Vec::from_iter(credentials.iter().map(|file| scope.spawn(move || tend(file))));
        tenders
            .into_iter()
            .map(|tender| tender.join().expect("no tender panics"))
            .collect::<Result<Vec<_>>>()
    })?;
    Ok(if outcomes.contains(&false) { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}
