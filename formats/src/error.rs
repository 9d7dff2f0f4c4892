//! The error for a file that cannot be used, and the warnings about a file that can.

use std::fmt;
use std::path::{Path, PathBuf};

/// The reason why a file cannot be used, with the file's path and the line number if they are
/// known. It is displayed as `path:line: cause`.
#[derive(Debug, Clone, PartialEq)]
pub struct Error {
    file: Option<PathBuf>,
    line: Option<u64>,
    cause: String,
}

impl Error {
    /// Creates an error that has no path or line number yet.
    pub fn new(cause: impl fmt::Display) -> Self {
        Self { file: None, line: None, cause: cause.to_string() }
    }

    /// Adds a line number, counted from 1, unless the error already has one.
    pub fn at(self, line: u64) -> Self {
        Self { line: self.line.or(Some(line)), ..self }
    }

    /// Adds the file's path, unless the error already has one or `file` is empty.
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

/// Returns an error with the message from `cause` if `condition` is false.
pub fn ensure(condition: bool, cause: impl FnOnce() -> String) -> Result<(), Error> {
    if condition { Ok(()) } else { Err(Error::new(cause())) }
}

/// Quotes text from a file for an error message: in backticks, escaped, and cut to 40 characters.
pub fn quoted(text: &str) -> String {
    let start: String = text.trim().chars().take(40).flat_map(char::escape_debug).collect();
    format!("`{start}{}`", if text.trim().chars().nth(40).is_some() { "..." } else { "" })
}

/// The messages about what a reader has ignored or assumed in a file that it could still use. Each
/// message appears once.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Warnings(pub Vec<String>);

impl Warnings {
    /// The most warnings that are kept. A file that causes more is probably in some other format.
    const MAX_WARNINGS: usize = 32;

    /// Adds a warning, unless the list already has it or is full.
    pub fn add(&mut self, warning: impl fmt::Display) {
        let warning = warning.to_string();
        if self.0.len() < Self::MAX_WARNINGS && !self.0.contains(&warning) {
            self.0.push(warning);
        }
    }
}
