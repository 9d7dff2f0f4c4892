//! The inside of a node's container. Swarm gives it no devices, and one network: the stack's. The agent
//! and the runners stay on that, and the node gets a network namespace of its own, with only its radios.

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
use crate::runtime::sandbox;

const TUN: &str = "/dev/net/tun";
const NOTHING: Option<&str> = None;

/// What a container is told.
#[derive(Serialize, Deserialize)]
pub struct Inside {
    pub agent: Vec<String>,
    pub runners: Vec<Vec<String>>,
    /// The apps' working directories, which are the manager's and so start empty here.
    pub directories: Vec<PathBuf>,
    pub sysctls: Vec<String>,
}

/// A thread makes it, so that the process stays where it is.
fn make_namespace(sysctls: Vec<String>) -> Result<File> {
    let make = move || {
        unshare(CloneFlags::CLONE_NEWNET)
            .context("cannot create a network namespace; the service needs SYS_ADMIN")?;
        if !sysctls.is_empty() {
            unshare(CloneFlags::CLONE_NEWNS)
                .and_then(|()| mount(NOTHING, "/proc/sys", NOTHING, MsFlags::MS_REMOUNT | MsFlags::MS_BIND, NOTHING))
                .context("cannot make /proc/sys writable, as an external router needs; AppArmor forbids that")?;
            sandbox::set(&sysctls)?;
        }
        Ok(File::open("/proc/thread-self/ns/net")?)
    };
    std::thread::spawn(make).join().expect("it does not panic")
}

fn spawn(command: &[String], variable: Option<(&str, String)>) -> Result<Pid> {
    let child = Command::new(&command[0])
        .args(&command[1..])
        .envs(variable)
        .spawn()
        .context("cannot start hoplab in the container")?;
    Ok(Pid::from_raw(child.id() as i32))
}

/// The container's first process. It replaces an agent that crashes, and ends when all the others have.
pub fn run_init(inside: &str) -> Result<ExitCode> {
    let inside: Inside = serde_json::from_str(inside)?;
    exit_on_sigterm()?;
    if !Path::new(TUN).exists() {
        fs::create_dir_all("/dev/net")?;
        mknod(TUN, SFlag::S_IFCHR, Mode::from_bits_truncate(0o600), makedev(10, 200))
            .context("cannot make /dev/net/tun")?;
    }
    let namespace = make_namespace(inside.sysctls)?;
    symlink(format!("/proc/{}/fd/{}", std::process::id(), namespace.as_raw_fd()), NAMESPACE)?;
    // Docker's own entry would give the host name the container's address in the stack.
    File::create("/etc/hosts")?.write_all(&fs::read(HOSTS)?).context("cannot write /etc/hosts")?;
    inside.directories.iter().try_for_each(fs::create_dir_all)?;
    let start_agent = || spawn(&inside.agent, Some(inherited_agent_tunables()));
    let mut agent = start_agent()?;
    let mut runners =
        inside.runners.iter().map(|runner| spawn(runner, None)).collect::<Result<Vec<_>>>()?;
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

/// What Docker makes a user's `HOME`.
fn home_of(user: Uid) -> PathBuf {
    User::from_uid(user).ok().flatten().map_or("/".into(), |entry| entry.dir)
}

/// An image's `USER[:GROUP]`, by numbers or names.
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

/// Becomes a command on the node, without the power to leave it again.
pub fn confine(user: &str, command: &[OsString]) -> Result<ExitCode> {
    let namespace = File::open(NAMESPACE).context("cannot find the node's network namespace")?;
    setns(namespace, CloneFlags::CLONE_NEWNET).context("cannot enter the node")?;
    // Where mounting is forbidden, /sys/class/net goes on listing devices that cannot be used.
    unshare(CloneFlags::CLONE_NEWNS)
        .and_then(|()| mount(Some("sysfs"), "/sys", Some("sysfs"), MsFlags::MS_RDONLY, NOTHING))
        .ok();
    for set in [CapSet::Bounding, CapSet::Inheritable] {
        caps::drop(None, set, Capability::CAP_SYS_ADMIN).context("cannot give up SYS_ADMIN")?;
    }
    if !user.is_empty() {
        become_user(user).with_context(|| format!("cannot run as `{user}`"))?;
    }
    // The container runs as root, whose home Docker has filled in unless somebody chose one.
    let has_roots_home =
        std::env::var_os("HOME").is_none_or(|home| home == home_of(Uid::from_raw(0)));
    Ok(sandbox::exec_command(command, has_roots_home.then(|| home_of(Uid::current())).as_deref()))
}
