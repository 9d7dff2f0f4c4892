//! `hoplab run`: a run in real time, with the emulator and each node in a process of its own.

mod control;
pub mod detach;
mod host;
mod lab;
mod outreach;
mod requests;
mod roll;
mod runtime;
mod service;
pub mod signals;
mod spells;

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use crate::child::Child;
use crate::cli::{RunArgs, RuntimeKind};
use crate::docker::compose::SOCKETS;
use crate::keys::Keys;
use crate::live::web::Web;
use crate::results::{Clock, Recorder, Summary};
use crate::state::{Home, State};
use crate::topology::Plan;
use outreach::Outreach;

/// Runs a plan, and gives its summary and its run directory.
pub async fn run(plan: &mut Plan, args: &RunArgs) -> Result<(Summary, PathBuf)> {
    match args.runtime {
        RuntimeKind::Process => plan.refuse_kernels("the `process` runtime")?,
        _ => plan.nodes.iter_mut().for_each(|node| node.has_kernel = true),
    }
    let signals = signals::Signals::catch()?;
    // Both servers hold a connection to each node, and the usual soft limit is 1,024.
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, most, most).ok();
    let home = Home::create()?;
    let is_contained = matches!(args.runtime, RuntimeKind::Compose | RuntimeKind::Stack);
    let sockets = sockets(if is_contained { Path::new(".") } else { home.path() })?;
    let outreach = Outreach::prepare(plan, args)?;

    // Whatever the host lacks is found here, before there is anything to clean up.
    let mut state = State {
        name: plan.name.clone(),
        pid: std::process::id(),
        home: args.home.clone().unwrap_or(home.path().into()),
        keys: if is_contained { Keys::load()? } else { Keys::new(plan)? },
        ..State::default()
    };
    let mut runtime = runtime::prepare(
        args.runtime,
        plan,
        &sockets,
        &mut state,
        outreach.as_ref().map(|it| it.children.clone()).unwrap_or_default(),
    )?;
    let web = args.web.web.map(Web::bind).transpose()?;
    state.web = web.as_ref().map(Web::url);
    let clock = Clock::Host(Child::all(plan).map(|child| child.label(plan)).collect());
    let recorder = Recorder::create(plan, args.out.out.as_deref(), clock)?;
    let directory = recorder.directory().to_owned();
    state.directory = std::path::absolute(&directory)?;

    let lab = lab::Lab::new(plan, args, recorder, runtime.as_mut(), state.clone(), outreach);
    let summary = lab.play(&sockets, web, signals).await;
    crate::report::conclude(&directory, Some(plan));
    Outreach::withdraw(&directory);
    match runtime.shut_down(&state) {
        Ok(()) if args.home.is_some() => {}
        Ok(()) => state.forget(),
        Err(error) => {
            eprintln!("warning: {error:#}; try `hoplab down --lab {}`", directory.display());
            home.keep();
        }
    }
    Ok((summary?, directory))
}

/// Makes the directory of sockets: open to any container that mounts it, and to nobody on the host.
fn sockets(base: &Path) -> Result<PathBuf> {
    let sockets = base.join(SOCKETS);
    fs::create_dir_all(&sockets)
        .and_then(|()| fs::set_permissions(sockets.join(".."), PermissionsExt::from_mode(0o700)))
        .and_then(|()| fs::set_permissions(&sockets, PermissionsExt::from_mode(0o777)))
        .with_context(|| format!("cannot create {}", sockets.display()))?;
    Ok(sockets)
}
