//! Finds programs on this host, as a shell would.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use nix::unistd::{AccessFlags, access};

use crate::error::InputError;
use crate::topology::{AppPlan, Plan};

fn is_executable(file: &Path) -> bool {
    file.is_file() && access(file, AccessFlags::X_OK).is_ok()
}

/// The files that the bare name `program` could mean, in the order of `PATH`. `/usr/sbin` and
/// `/sbin` come last, because usually only root's `PATH` has them.
fn candidates(program: &str) -> Vec<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let folders = std::env::split_paths(&path).chain(["/usr/sbin".into(), "/sbin".into()]);
    folders.map(|folder| folder.join(program)).collect()
}

/// The first executable file called `program` on the `PATH`.
pub fn which(program: &str) -> Option<PathBuf> {
    candidates(program).into_iter().find(|file| is_executable(file))
}

/// The files that `program`, a bare name or a path, could mean to a shell in `directory`.
fn candidates_in(program: &str, directory: &Path) -> Vec<PathBuf> {
    match program.contains('/') {
        true => vec![directory.join(program).components().collect()],
        false => candidates(program),
    }
}

/// The executable file that a shell in `directory` would start for `program`.
pub fn find(program: &str, directory: &Path) -> Option<PathBuf> {
    candidates_in(program, directory).into_iter().find(|file| is_executable(file))
}

/// Fails if this host lacks a program that an app `needs`. The error names every such program, and
/// its package.
pub fn check_needs(plan: &Plan) -> Result<(), InputError> {
    let needs = BTreeSet::from_iter(plan.apps.iter().flat_map(|app| {
        let directory = app.settings.directory.as_deref().unwrap_or(Path::new("/"));
        app.needs.iter().map(move |(program, package)| (program, package, directory))
    }));
    let (programs, packages): (BTreeSet<_>, BTreeSet<_>) = needs
        .into_iter()
        .filter(|(program, _, directory)| find(program, directory).is_none())
        .map(|(program, package, _)| {
            (format!("`{program}` (in the package {package})"), &package[..])
        })
        .unzip();
    if programs.is_empty() {
        return Ok(());
    }
    let problem =
        format!("the apps need {}, which this host lacks", Vec::from_iter(programs).join(", "));
    let help =
        format!("on Debian or Ubuntu: sudo apt-get install {}", Vec::from_iter(packages).join(" "));
    Err(InputError::new(problem).help(help))
}

/// The executable file that an app's command starts. The app must have a command.
pub fn of_app(plan: &Plan, app: &AppPlan) -> Result<PathBuf, InputError> {
    let program = &app.settings.command[0];
    let directory = app.settings.directory.clone().unwrap_or_default();
    plan.locations.require(
        directory.is_dir(),
        &format!("{}.directory", app.path),
        "is not a directory",
    )?;
    first_executable(program, &candidates_in(program, &directory))
        .map_err(|error| plan.locations.locate(&format!("{}.command.0", app.path), error))
}

/// The executable file that an app's health check starts. `None` if the app has no check, or if the
/// program's name has yet to be filled in.
pub fn of_check(plan: &Plan, app: &AppPlan) -> Result<Option<PathBuf>, InputError> {
    let program = app.settings.healthcheck.as_ref().map(|check| &check.command[0]);
    let Some(program) = program.filter(|name| !name.contains("${HOPLAB_")) else { return Ok(None) };
    let directory = app.settings.directory.clone().unwrap_or_default();
    let found = first_executable(program, &candidates_in(program, &directory));
    let path = format!("{}.healthcheck.command.0", app.path);
    found.map(Some).map_err(|error| plan.locations.locate(&path, error))
}

fn first_executable(program: &str, candidates: &[PathBuf]) -> Result<PathBuf, InputError> {
    if let Some(found) = candidates.iter().find(|file| is_executable(file)) {
        return Ok(found.clone());
    }
    Err(match candidates.iter().find(|file| file.is_file()) {
        Some(file) => InputError::new(format!("{} is not executable", file.display()))
            .help("run `chmod +x` on it, or put its interpreter first in `command`"),
        None => InputError::new(format!("this host has no program `{program}`"))
            .help("install it, or give its path from the topology's directory"),
    })
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn a_file_without_the_execute_bit_is_skipped_and_the_error_names_it() {
        let directory = tempfile::tempdir().unwrap();
        let files = [("data", 0o644), ("program", 0o755)].map(|(name, mode)| {
            let file = directory.path().join(name);
            std::fs::write(&file, "#!/bin/sh\n").unwrap();
            std::fs::set_permissions(&file, PermissionsExt::from_mode(mode)).unwrap();
            file
        });
        assert_eq!(first_executable("x", &files).unwrap(), files[1]);
        let message = |files| first_executable("x", files).unwrap_err().to_string();
        assert_eq!(message(&files[..1]), format!("{} is not executable", files[0].display()));
        assert_eq!(message(&[directory.path().into()]), "this host has no program `x`");
    }
}
