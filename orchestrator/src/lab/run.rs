//! Prepares a lab, runs it to its end, and cleans up after it.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use hoplab_node_agent::{ForwardEnd, Forwarder, Plug};
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use super::options::RunOptions;
use super::remote_access::RemoteAccess;
use super::{signals, supervisor, swarm};
use crate::common::progress::Progress;
use crate::error::InputError;
use crate::lab::live::web::WebServer;
use crate::results::{Clock, Recorder, Summary};
use crate::runtime::child::Child;
use crate::runtime::credentials::keys::Keys;
use crate::runtime::docker::compose::SOCKETS;
use crate::runtime::state::{LabState, PrivateDirectory};
use crate::runtime::{self, RuntimeKind, StateNotKept, keep_state};
use crate::topology::Plan;

/// Runs a plan in real time, and returns the run's summary and its run directory.
pub async fn run(
    plan: &mut Plan,
    options: &RunOptions,
    progress: &mut dyn Progress,
) -> Result<(Summary, PathBuf)> {
    if let Some(target) = options.fast_forward {
        supervisor::fast_forward::check(plan, target)?;
    }
    if options.keep_state {
        keep_state::check(options.runtime, plan)?;
    }
    match options.runtime {
        RuntimeKind::Process => plan.require_no_kernel("the `process` runtime")?,
        RuntimeKind::Swarm => return swarm::run(plan, options, progress).await,
        _ => {
            for node in &mut plan.nodes {
                node.has_kernel = true;
            }
        }
    }
    let signals = signals::Signals::catch()?;
    // The orchestrator and the emulator each hold a connection to every node, and the usual soft
    // limit on open files is 1,024.
    let (_, hard_limit) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, hard_limit, hard_limit).ok();
    let home = PrivateDirectory::create()?;
    let is_in_container = matches!(options.runtime, RuntimeKind::Compose | RuntimeKind::Stack);
    let sockets =
        create_socket_directory(if is_in_container { Path::new(".") } else { home.path() })?;
    let remote_access = RemoteAccess::prepare(plan, options)?;

    // Check the host's prerequisites first, while there is nothing to clean up.
    let mut state = LabState {
        name: plan.name.clone(),
        pid: std::process::id(),
        home: options.home.clone().unwrap_or(home.path().into()),
        keys: if is_in_container { Keys::hand_out(plan)? } else { Keys::new(plan)? },
        ..LabState::default()
    };
    if options.keep_state {
        state.kept_apps = keep_state::list(options.runtime, plan, &state.home);
    }
    let mut runtime = runtime::prepare(
        options.runtime,
        plan,
        &sockets,
        &mut state,
        remote_access.as_ref().map(|it| it.children.clone()).unwrap_or_default(),
    )?;
    let forwarder = start_forwarder(plan, &sockets, &state.keys)?;
    let plugs = start_plugs(plan, &sockets, &state.keys)?;
    let web = options
        .web
        .map(|address| {
            options.home.as_deref().map_or_else(|| WebServer::bind(address), WebServer::take_over)
        })
        .transpose()?;
    state.web = web.as_ref().map(WebServer::url);
    let clock = Clock::Host(Child::all(plan).map(|child| child.label(plan)).collect());
    let recorder = Recorder::create(plan, options.out.as_deref(), clock)?;
    let directory = recorder.directory().to_owned();
    state.directory = std::path::absolute(&directory)?;

    let supervisor = supervisor::Supervisor::new(
        plan,
        options,
        recorder,
        runtime.as_mut(),
        state.clone(),
        remote_access,
    );
    let summary = supervisor.run(&sockets, web, signals, progress).await;
    // Let the servers end their streams in order, so that clients can tell the end from a failure.
    tokio::time::sleep(std::time::Duration::from_millis(20)).await;
    // The host gets its ports and interfaces back before `hoplab down` can see that the lab has
    // ended.
    drop((forwarder, plugs));
    crate::view::report::write_after_run(&directory, Some(plan));
    RemoteAccess::remove_credentials(&directory);
    match runtime.shut_down(&state).and_then(|()| runtime::clean_up(&state)) {
        Ok(()) if options.home.is_some() => {}
        Ok(()) => state.remove_files(),
        Err(error) if error.is::<StateNotKept>() => {
            home.keep();
            bail!("{error:#}; `hoplab down --lab {}` tries again", directory.display());
        }
        Err(error) => {
            tracing::warn!("{error:#}; try `hoplab down --lab {}`", directory.display());
            home.keep();
        }
    }
    Ok((summary?, directory))
}

/// Starts the host's ends of the nodes' forwarded ports.
fn start_forwarder(plan: &Plan, sockets: &Path, keys: &Keys) -> Result<Forwarder> {
    let ends = plan.nodes.iter().flat_map(|node| {
        let key = keys.of(plan, Child::Agent(node.id));
        node.forwards.iter().map(move |forward| ForwardEnd::on_host(forward, sockets, key))
    });
    Forwarder::start(ends.collect())
}

/// Plugs the real equipment into its wires.
fn start_plugs(plan: &Plan, sockets: &Path, keys: &Keys) -> Result<Vec<Plug>, InputError> {
    let plugs = plan.plugs.iter().map(|plug| {
        let mtu = plan.networks[plug.network.index()].mtu;
        let key = keys.of(plan, Child::Agent(plug.node));
        Plug::start(plug.target.clone(), plug.network, mtu, sockets, key).map_err(|error| {
            plan.locations.locate(&plug.path, InputError::new(format!("{error:#}")))
        })
    });
    plugs.collect()
}

/// Creates the directory for the lab's sockets. Any user in a container that mounts the directory
/// can use it, but its private parent keeps the host's other users out.
fn create_socket_directory(base: &Path) -> Result<PathBuf> {
    let sockets = base.join(SOCKETS);
    fs::create_dir_all(&sockets)
        .and_then(|()| fs::set_permissions(sockets.join(".."), PermissionsExt::from_mode(0o700)))
        .and_then(|()| fs::set_permissions(&sockets, PermissionsExt::from_mode(0o777)))
        .with_context(|| format!("cannot create {}", sockets.display()))?;
    Ok(sockets)
}
