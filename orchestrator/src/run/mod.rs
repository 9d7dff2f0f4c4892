//! `hoplab run`: a run in real time, with the emulator and each node in a process of its own.

mod child;
mod host;
mod lab;
mod runtime;
mod service;
mod signals;

use anyhow::{Context, Result};
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use crate::cli::RunArgs;
use crate::results::{Recorder, Summary};
use crate::topology::Plan;

pub async fn run(plan: &Plan, args: &RunArgs, recorder: Recorder<'_>) -> Result<Summary> {
    // Both servers hold a connection to each node, and the usual soft limit is 1,024.
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, most, most).ok();
    // A socket's path may be only about 100 bytes long, so the run directory will not do.
    let sockets = tempfile::Builder::new()
        .prefix("hoplab-")
        .tempdir()
        .context("cannot create a directory for sockets")?;
    let runtime = runtime::choose(args.runtime, sockets.path(), recorder.directory());
    lab::Lab::new(plan, recorder, runtime, sockets.path(), args.speed)?.play().await
}
