//! Keeps the file of `--junit` true however a command ends, so that a CI system never shows an
//! earlier run's verdicts.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::args::Command;
use super::exit;
use crate::error::InputError;
use crate::view::junit;

/// The file that a command's `--junit` names.
pub fn of(command: &Command) -> Option<PathBuf> {
    match command {
        Command::Run(args) => args.junit.junit.clone(),
        Command::Sim { junit, .. } => junit.junit.clone(),
        Command::Down(args) => args.junit.junit.clone(),
        _ => None,
    }
}

/// Runs a command that writes its verdicts to `path`. The file has an error until then, and gets
/// the reason if the command fails.
pub fn guard<T>(path: Option<&Path>, command: impl FnOnce() -> Result<T>) -> Result<T> {
    let Some(path) = path else { return command() };
    junit::prepare(path)?;
    command().inspect_err(|error| {
        if !exit::is_closed_stdout(error) {
            // The command's own error matters more, and the file already says that it has failed.
            junit::write_error(path, &describe(error)).ok();
        }
    })
}

fn describe(error: &anyhow::Error) -> String {
    let Some(input) = error.downcast_ref::<InputError>() else { return format!("{error:#}") };
    match input.location() {
        Some((file, line)) => format!("{file}:{line}: {}", input.one_line()),
        None => input.one_line(),
    }
}

/// Writes the error of a command line that cannot be parsed to the file of its `--junit`.
pub fn record_usage_error(error: &clap::Error) {
    // `--help` and `--version` are errors to clap too.
    if !error.use_stderr() {
        return;
    }
    let words = Vec::from_iter(std::env::args_os().take_while(|word| word != "--"));
    let named = words.iter().enumerate().find_map(|(index, word)| match word.as_bytes() {
        b"--junit" => {
            words.get(index + 1).map(|it| it.as_bytes()).filter(|it| !it.starts_with(b"-"))
        }
        bytes => bytes.strip_prefix(b"--junit="),
    });
    let path = named.map(|bytes| Path::new(OsStr::from_bytes(bytes)));
    // In `hoplab sim --junit lab.yaml`, the mistake is that the file's name is missing.
    // A command line that is not understood replaces an earlier result, but creates no file.
    if let Some(path) = path.filter(|path| path.exists() && junit::is_replaceable(path)) {
        let text = error.to_string();
        let reason = text.split("\n\n").next().unwrap_or_default().trim_start_matches("error: ");
        // The usage error is reported in any case.
        junit::write_error(path, reason).ok();
    }
}
