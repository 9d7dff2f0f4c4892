//! Applies kernel settings to a node, and finds out before a lab starts whether the kernel takes
//! those of its topology.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};

use crate::error::InputError;
use crate::runtime::docker::Engine;
use crate::topology::Plan;

const ROOT: &str = "/proc/sys";
const CONGESTION_CONTROL: &str = "net.ipv4.tcp_congestion_control";
/// The congestion controls that a network namespace other than the host's may choose.
const ALLOWED: &str = "net.ipv4.tcp_allowed_congestion_control";
const AVAILABLE: &str = "net.ipv4.tcp_available_congestion_control";

fn path(key: &str) -> PathBuf {
    Path::new(ROOT).join(key.replace('.', "/"))
}

/// Applies settings of the form `net.ipv4.ip_forward=1` to this thread's network namespace.
pub fn apply(settings: &[String]) -> Result<()> {
    for (key, value) in settings.iter().filter_map(|setting| setting.split_once('=')) {
        // Routers get IPv6 settings even if their topology has no IPv6, which a kernel may lack.
        if key.starts_with("net.ipv6.") && !path("net.ipv6").exists() {
            continue;
        }
        let cannot = |why: &dyn std::fmt::Display| anyhow!("cannot set {key} to `{value}`: {why}");
        let mut file =
            File::options().write(true).open(path(key)).map_err(|error| match error.kind() {
                ErrorKind::NotFound | ErrorKind::PermissionDenied => {
                    cannot(&"a network namespace has no such setting that it can change")
                }
                _ => cannot(&error),
            })?;
        // The kernel stops after the values that it wants, and would ignore a further write.
        let taken = file.write(value.as_bytes()).map_err(|error| cannot(&error))?;
        if !value.get(taken..).is_some_and(|rest| rest.trim().is_empty()) {
            return Err(cannot(&"that is more values than the setting has"));
        }
    }
    Ok(())
}

/// Fails, with the line in the topology, unless this host's kernel takes all nodes' `sysctls`.
/// `try_out` applies some settings, as [`apply`] takes them, to a namespace that it throws away.
pub fn check(plan: &Plan, try_out: impl Fn(&[String]) -> Result<()>) -> Result<()> {
    let mut accepted = Vec::new();
    for group in &plan.sysctls {
        let locate = |key, problem| plan.locations.locate_key(&group.path, key, problem);
        for key in group.settings.keys() {
            require_known(key).map_err(|problem| locate(key, problem))?;
        }
        let settings =
            Vec::from_iter(group.settings.iter().map(|(key, value)| format!("{key}={value}")));
        if accepted.contains(&settings) {
            continue;
        }
        if let Err(error) = try_out(&settings) {
            // A failure without any setting is not the topology's.
            try_out(&[])?;
            // Whether a value is valid can depend on the settings before it.
            for (index, (key, value)) in group.settings.iter().enumerate() {
                if let Err(error) = try_out(&settings[..=index]) {
                    return Err(locate(key, explain(key, value, &error)).into());
                }
            }
            return Err(error);
        }
        accepted.push(settings);
    }
    Ok(())
}

/// Does what [`check`] does, with containers of hoplab's `image`.
pub fn check_in_container(plan: &Plan, engine: Engine, image: &str) -> Result<()> {
    check(plan, |settings| {
        let limits = engine.required_limits().into_iter();
        let mut options =
            Vec::from_iter(limits.map(|(name, limit)| format!("--ulimit={name}={limit}")));
        options.extend(settings.iter().map(|setting| format!("--sysctl={setting}")));
        let run = ["run", "--rm", "--network=none"].into_iter();
        let options = options.iter().map(String::as_str);
        engine.run(run.chain(options).chain([image, "--version"])).map(drop)
    })
}

/// Fails if this host's kernel has no setting `key`, and suggests one that it has.
fn require_known(key: &str) -> Result<(), InputError> {
    let parts = Vec::from_iter(key.split('.'));
    for length in 1..=parts.len() {
        if path(&parts[..length].join(".")).exists() {
            continue;
        }
        let siblings = path(&parts[..length - 1].join(".")).read_dir().into_iter().flatten();
        let names = siblings.flatten().filter_map(|entry| entry.file_name().into_string().ok());
        let problem = InputError::new(format!("this host's kernel has no sysctl `{key}`"));
        return Err(problem.help(crate::common::suggest::suggest(parts[length - 1], names)));
    }
    match path(key).is_dir() {
        true => Err(InputError::new(format!("`{key}` is a group of sysctls, and not one of them"))),
        false => Ok(()),
    }
}

/// The error for a setting whose trial has failed with `error`.
fn explain(key: &str, value: &str, error: &anyhow::Error) -> InputError {
    let read = |key| fs::read_to_string(path(key)).unwrap_or_default().trim().to_owned();
    let lists = |key| read(key).split(' ').any(|name| name == value);
    if key != CONGESTION_CONTROL || lists(ALLOWED) {
        return InputError::new(format!("the node's kernel refuses `{key}: {value}`"))
            .help(format!("{error:#}"));
    }
    let allowed = read(ALLOWED);
    let choice = format!("choose one of {}", allowed.replace(' ', ", "));
    let permission = format!("run `sysctl -w {ALLOWED}='{allowed} {value}'` on the host");
    if lists(AVAILABLE) {
        InputError::new(format!("the host does not allow nodes the congestion control `{value}`"))
            .help(format!("{choice}, or {permission}"))
    } else {
        InputError::new(format!("this host's kernel has no congestion control `{value}`"))
            .help(format!("{choice}, or load its module and {permission}"))
    }
}
