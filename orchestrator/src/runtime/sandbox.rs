//! The hidden command `hoplab sandbox`, which creates or joins a node's namespaces and then
//! executes another program. It is a separate process because only a single-threaded process can
//! change its user namespace.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use anyhow::{Context, Result, anyhow};
use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, setns, unshare};
use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, getegid, geteuid, sethostname};

/// A node's namespaces, in the order in which they can be joined.
pub const KINDS: [&str; 4] = ["user", "net", "uts", "mnt"];
/// The exit status that a shell returns for a command that it cannot run.
pub const CANNOT_RUN: u8 = 127;

/// Replaces this process with `command`, which gets these further environment variables. Returns
/// only if the command cannot be run.
pub fn exec_command(
    command: &[std::ffi::OsString],
    variables: impl IntoIterator<Item = (&'static str, impl AsRef<std::ffi::OsStr>)>,
) -> ExitCode {
    let error = Command::new(&command[0]).args(&command[1..]).envs(variables).exec();
    tracing::error!("cannot run {:?}: {error}", command[0]);
    CANNOT_RUN.into()
}

/// Moves this process into new namespaces for a node, with its host name, its files for looking
/// names up, and its sysctls.
pub fn create(hostname: &str, hosts: &Path, sysctls: &[String]) -> Result<()> {
    let flags = CloneFlags::CLONE_NEWNET | CloneFlags::CLONE_NEWNS | CloneFlags::CLONE_NEWUTS;
    let refused = |error: &dyn std::fmt::Display| {
        anyhow!(
            "cannot create a network namespace ({error}): run as root, or allow unprivileged user namespaces \
             (the sysctls user.max_user_namespaces, kernel.unprivileged_userns_clone and \
             kernel.apparmor_restrict_unprivileged_userns)"
        )
    };
    if unshare(flags).is_err() {
        let maps = [
            ("setgroups", "deny".into()),
            ("uid_map", format!("0 {} 1", geteuid())),
            ("gid_map", format!("0 {} 1", getegid())),
        ];
        unshare(flags | CloneFlags::CLONE_NEWUSER).map_err(|error| refused(&error))?;
        for (file, text) in maps {
            fs::write(format!("/proc/self/{file}"), text).map_err(|error| refused(&error))?;
        }
    }
    // Stop the mounts below from propagating to the host.
    let none = None::<&str>;
    mount(none, "/", none, MsFlags::MS_REC | MsFlags::MS_SLAVE, none)
        .map_err(|error| refused(&error))?;
    super::name_files::mount_all(hostname, hosts)?;
    sethostname(hostname).context("cannot set the node's host name")?;
    // A kernel may not allow this mount, which only makes /sys/class/net list the node's devices.
    mount(Some("sysfs"), "/sys", Some("sysfs"), MsFlags::empty(), none).ok();
    super::sysctls::apply(sysctls)
}

/// Gives the node that [`create`] has made an empty `/run`.
pub fn make_run_private() -> Result<()> {
    mount(Some("tmpfs"), "/run", Some("tmpfs"), MsFlags::empty(), Some("mode=755"))
        .context("cannot give the node its own /run")
}

/// Moves this process into a node's namespaces, which are given in the order of [`KINDS`].
pub fn join(namespaces: &[PathBuf]) -> Result<()> {
    enter_all(namespaces).context("cannot enter the node; has its lab ended?")
}

fn enter_all(namespaces: &[PathBuf]) -> Result<()> {
    let directory = std::env::current_dir();
    let mut to_enter = Vec::new();
    for (path, kind) in namespaces.iter().zip(KINDS) {
        let file = File::open(path)?;
        if file.metadata()?.ino() != fs::metadata(format!("/proc/self/ns/{kind}"))?.ino() {
            to_enter.push(file);
        }
    }
    for file in &to_enter {
        setns(file, CloneFlags::empty())?;
    }
    // Joining a mount namespace changes the working directory to its root, so change back.
    directory.and_then(std::env::set_current_dir).ok();
    Ok(())
}

/// The inode number of a process's network namespace. `process` is its directory under `/proc`.
pub fn network_namespace(process: &Path) -> Option<u64> {
    Some(fs::metadata(process.join("ns/net")).ok()?.ino())
}

/// Signals every other process in these network namespaces, and returns how many were signalled.
pub fn signal_all(namespaces: &BTreeSet<u64>, signal: Signal) -> usize {
    let processes = fs::read_dir("/proc").into_iter().flatten().flatten().filter_map(|process| {
        let id = Pid::from_raw(process.file_name().to_str()?.parse().ok()?);
        (id != Pid::this() && namespaces.contains(&network_namespace(&process.path())?))
            .then_some(id)
    });
    processes.filter(|&id| kill(id, signal).is_ok()).count()
}

/// Ends every other process on this process's node, with SIGTERM and three seconds later SIGKILL.
pub fn end_node_processes() {
    // Only a node's agent should call this. As a safeguard, do nothing unless this network
    // namespace has a node's devices.
    let devices = fs::read_to_string("/proc/self/net/dev").unwrap_or_default();
    let is_on_a_node = devices
        .lines()
        .any(|line| ["hop0:", "radio0:"].iter().any(|name| line.trim_start().starts_with(name)));
    let own =
        BTreeSet::from_iter(network_namespace(Path::new("/proc/self")).filter(|_| is_on_a_node));
    if signal_all(&own, Signal::SIGTERM) > 0 {
        std::thread::sleep(std::time::Duration::from_secs(3));
        signal_all(&own, Signal::SIGKILL);
    }
}
