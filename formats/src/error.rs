//! What is wrong with a file, and what has been left out of it.

use std::fmt;
use std::path::{Path, PathBuf};

/// A file that cannot be used.
#[derive(Debug, Clone, PartialEq)]
pub struct Error {
    file: Option<PathBuf>,
    line: Option<u64>,
    cause: String,
}

impl Error {
    /// One that has no place yet.
    pub fn new(cause: impl fmt::Display) -> Self {
        Self { file: None, line: None, cause: cause.to_string() }
    }

    /// Places it on a line, counted from 1, unless it has one.
    pub fn at(self, line: u64) -> Self {
        Self { line: self.line.or(Some(line)), ..self }
    }

    /// Places it in a file, unless it has one or the path is empty.
    pub fn in_file(self, file: &Path) -> Self {
        Self { file: self.file.or_else(|| (file != "").then(|| file.into())), ..self }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match (&self.file, self.line) {
            (Some(file), Some(line)) => write!(f, "{}:{line}: ", file.display())?,
            (Some(file), None) => write!(f, "{}: ", file.display())?,
            (None, Some(line)) => write!(f, "line {line}: ")?,
            (None, None) => {}
        }
        f.write_str(&self.cause)
    }
}

impl std::error::Error for Error {}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::new(format!("cannot read it: {error}"))
    }
}

/// Fails unless `holds`.
pub fn ensure(holds: bool, cause: impl FnOnce() -> String) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(Error::new(cause())) }
}

/// A piece of a file, short enough for a message.
pub fn quoted(text: &str) -> String {
    let start: String = text.trim().chars().take(40).flat_map(char::escape_debug).collect();
    format!("`{start}{}`", if text.trim().chars().nth(40).is_some() { "..." } else { "" })
}

/// What a reader has left out or assumed, each thing once.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Warnings(pub Vec<String>);

impl Warnings {
    /// A file with more kinds of oddity than this is of some other format.
    const MOST: usize = 32;

    /// Adds one, unless it is there.
    pub fn add(&mut self, warning: impl fmt::Display) {
        let warning = warning.to_string();
        if self.0.len() < Self::MOST && !self.0.contains(&warning) {
            self.0.push(warning);
        }
    }
}
