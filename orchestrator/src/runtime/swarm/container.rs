//! The code that runs inside a node's container in a swarm.
//!
//! Swarm gives the container no devices, and only the stack's overlay network. The agent and the
//! runners stay on that network. The node gets its own network namespace, which has only its
//! radios.

use std::ffi::{CString, OsString};
use std::fs::{self, File};
use std::io::Write;
use std::os::fd::AsRawFd;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use anyhow::{Context, Result};
use caps::{CapSet, Capability};
use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, setns, unshare};
use nix::sys::stat::{Mode, SFlag, makedev, mknod};
use nix::sys::wait::{WaitStatus, wait};
use nix::unistd::{Gid, Group, Pid, Uid, User};
use serde::{Deserialize, Serialize};

use super::names::{HOSTS, NAMESPACE};
use crate::runtime::child::{RESTART_PAUSE, exit_on_sigterm, inherited_agent_tunables};
use crate::runtime::{node_os, sandbox};

const TUN: &str = "/dev/net/tun";
const NONE: Option<&str> = None;
/// The node's `resolv.conf`, which its programs see in place of the container's.
const RESOLV_CONF: &str = "/dev/hoplab-resolv.conf";

/// What a node's container must set up and run. The container gets this as a JSON argument.
#[derive(Serialize, Deserialize)]
pub struct ContainerSpec {
    /// The agent's command line.
    pub agent: Vec<String>,
    /// The command line of each app's runner.
    pub runners: Vec<Vec<String>>,
    /// The apps' working directories. They are paths on the manager, so the container creates them
    /// empty.
    pub directories: Vec<PathBuf>,
    /// The kernel settings for the node's network namespace.
    pub sysctls: Vec<String>,
}

/// Creates the node's network namespace. A temporary thread does that, so that the process itself
/// stays on the stack's network.
fn make_namespace(sysctls: Vec<String>) -> Result<File> {
    let make = move || {
        unshare(CloneFlags::CLONE_NEWNET)
            .context("cannot create a network namespace; the service needs SYS_ADMIN")?;
        if !sysctls.is_empty() {
            unshare(CloneFlags::CLONE_NEWNS)
                .and_then(|()| mount(NONE, "/proc/sys", NONE, MsFlags::MS_REMOUNT | MsFlags::MS_BIND, NONE))
                .context("cannot make /proc/sys writable, as `sysctls`, `ipv6` and external routers need; AppArmor forbids that")?;
            crate::runtime::sysctls::apply(&sysctls)?;
        }
        Ok(File::open("/proc/thread-self/ns/net")?)
    };
    std::thread::spawn(make).join().expect("creating the namespace does not panic")
}

fn spawn(command: &[String], variable: Option<(&str, String)>) -> Result<Pid> {
    let child = Command::new(&command[0])
        .args(&command[1..])
        .envs(variable)
        .spawn()
        .context("cannot start hoplab in the container")?;
    Ok(Pid::from_raw(child.id() as i32))
}

/// Runs as the container's first process. Starts the agent and the runners, restarts the agent if a
/// signal kills it, and returns when they have all exited or the agent has failed.
pub fn run_init(spec: &str) -> Result<ExitCode> {
    let spec: ContainerSpec = serde_json::from_str(spec)?;
    exit_on_sigterm()?;
    if !Path::new(TUN).exists() {
        fs::create_dir_all("/dev/net")?;
        mknod(TUN, SFlag::S_IFCHR, Mode::from_bits_truncate(0o600), makedev(10, 200))
            .context("cannot make /dev/net/tun")?;
    }
    let namespace = make_namespace(spec.sysctls)?;
    symlink(format!("/proc/{}/fd/{}", std::process::id(), namespace.as_raw_fd()), NAMESPACE)?;
    // Replace Docker's /etc/hosts, which maps the node's name to its address on the overlay
    // network.
    File::create("/etc/hosts")?.write_all(&fs::read(HOSTS)?).context("cannot write /etc/hosts")?;
    node_os::write_public(Path::new(RESOLV_CONF), &node_os::resolv_conf())?;
    for directory in &spec.directories {
        fs::create_dir_all(directory)?;
    }
    let start_agent = || spawn(&spec.agent, Some(inherited_agent_tunables()));
    let mut agent = start_agent()?;
    let mut runners =
        spec.runners.iter().map(|runner| spawn(runner, None)).collect::<Result<Vec<_>>>()?;
    let mut has_finished = false;
    while !(has_finished && runners.is_empty()) {
        match wait()? {
            WaitStatus::Exited(id, 0) if id == agent => has_finished = true,
            WaitStatus::Exited(id, _) if id == agent => return Ok(ExitCode::FAILURE),
            WaitStatus::Signaled(id, ..) if id == agent => {
                std::thread::sleep(RESTART_PAUSE);
                agent = start_agent()?;
            }
            status => runners.retain(|&id| Some(id) != status.pid()),
        }
    }
    Ok(ExitCode::SUCCESS)
}

/// The `HOME` that Docker would give a user.
fn home_of(user: Uid) -> PathBuf {
    User::from_uid(user).ok().flatten().map_or("/".into(), |entry| entry.dir)
}

/// Switches to an image's `USER[:GROUP]`, in which each part is a number or a name.
fn become_user(spec: &str) -> Result<()> {
    let (user, group) =
        spec.split_once(':').map_or((spec, None), |(user, group)| (user, Some(group)));
    let number = user.parse().ok().map(Uid::from_raw);
    let entry = number.map_or_else(|| User::from_name(user), User::from_uid).ok().flatten();
    let uid =
        number.or(entry.as_ref().map(|entry| entry.uid)).context("the image has no such user")?;
    let gid = match group {
        Some(group) => group
            .parse()
            .ok()
            .map(Gid::from_raw)
            .or_else(|| Some(Group::from_name(group).ok()??.gid))
            .context("the image has no such group")?,
        None => entry.as_ref().map_or(Gid::from_raw(0), |entry| entry.gid),
    };
    let name = entry.filter(|_| group.is_none()).and_then(|entry| CString::new(entry.name).ok());
    name.map_or_else(|| nix::unistd::setgroups(&[]), |name| nix::unistd::initgroups(&name, gid))
        .and_then(|()| nix::unistd::setgid(gid))
        .and_then(|()| nix::unistd::setuid(uid))?;
    Ok(())
}

/// Replaces this process with a command on the node. The command lacks `CAP_SYS_ADMIN`, so it
/// cannot leave the node's network namespace.
pub fn confine(user: &str, command: &[OsString]) -> Result<ExitCode> {
    let namespace = File::open(NAMESPACE).context("cannot find the node's network namespace")?;
    setns(namespace, CloneFlags::CLONE_NEWNET).context("cannot enter the node")?;
    // If mounting is forbidden, /sys/class/net keeps listing devices that the node cannot use, and
    // resolv.conf keeps naming Docker's server. The agent needs that one to find its lab.
    if unshare(CloneFlags::CLONE_NEWNS).is_ok() {
        mount(Some("sysfs"), "/sys", Some("sysfs"), MsFlags::MS_RDONLY, NONE).ok();
        mount(Some(RESOLV_CONF), "/etc/resolv.conf", NONE, MsFlags::MS_BIND, NONE).ok();
    }
    for set in [CapSet::Bounding, CapSet::Inheritable] {
        caps::drop(None, set, Capability::CAP_SYS_ADMIN).context("cannot give up SYS_ADMIN")?;
    }
    if !user.is_empty() {
        become_user(user).with_context(|| format!("cannot run as `{user}`"))?;
    }
    // The container runs as root, so Docker has set `HOME` to root's home unless the image chose
    // another. Replace only that default.
    let has_roots_home =
        std::env::var_os("HOME").is_none_or(|home| home == home_of(Uid::from_raw(0)));
    Ok(sandbox::exec_command(command, has_roots_home.then(|| ("HOME", home_of(Uid::current())))))
}
