//! The crate's errors: bad input, with its place in the user's file, or a failure of the host.
//!
//! Inside the crate, functions that can fail in either way return `anyhow::Error`, which may hold
//! an [`InputError`] or [`Interrupted`]. Converting it to [`Error`] tells the cases apart by type.

use std::fmt::Display;
use std::ops::Range;
use std::sync::Arc;

use miette::{
    Diagnostic, GraphicalReportHandler, GraphicalTheme, LabeledSpan, NamedSource, SourceCode,
};

use crate::common::suggest::suggest;

/// Why hoplab could not do what it was asked to.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A topology, a file or an argument is wrong. The executable exits with status 2.
    #[error(transparent)]
    Input(#[from] InputError),
    /// A signal arrived before there were any results. The executable exits with status 130.
    #[error("{Interrupted}")]
    Interrupted,
    /// Anything else, such as a full disk. The executable exits with status 1.
    #[error(transparent)]
    Failed(Box<dyn std::error::Error + Send + Sync>),
}

impl From<anyhow::Error> for Error {
    fn from(error: anyhow::Error) -> Self {
        match error.downcast::<InputError>() {
            Ok(input) => Self::Input(input),
            Err(other) if other.is::<Interrupted>() => Self::Interrupted,
            Err(other) => Self::Failed(other.into()),
        }
    }
}

/// A signal ended a lab while it was still starting.
#[derive(Debug, thiserror::Error)]
#[error("interrupted before the lab was up")]
pub struct Interrupted;

/// The exit status after Ctrl-C, by the shell's convention of 128 plus the signal's number.
pub const INTERRUPTED_STATUS: u8 = 130;

/// Where a value was written: a byte range of a file or of a command-line argument.
///
/// It is `None` for a value that the user did not write, such as a default.
#[derive(Debug, Clone, Default)]
pub struct Origin(pub Option<(Arc<NamedSource<String>>, Range<usize>)>);

/// A mistake in the user's input: what is wrong, where it was written, and how to correct it.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct InputError {
    message: String,
    help: Option<String>,
    origin: Origin,
}

impl InputError {
    pub(crate) fn new(message: impl Display) -> Self {
        Self { message: message.to_string(), help: None, origin: Origin::default() }
    }

    /// The error for a `name` that is not among the `known` ones, with the nearest as a suggestion.
    /// `kind` says what was looked for, such as "node".
    pub(crate) fn unknown<S: AsRef<str>>(
        kind: &str,
        name: &str,
        known: impl IntoIterator<Item = S>,
    ) -> Self {
        Self::new(format!("unknown {kind} `{name}`")).help(suggest(name, known))
    }

    /// Adds advice on how to correct the input.
    pub(crate) fn help(self, help: impl Display) -> Self {
        Self { help: Some(help.to_string()), ..self }
    }

    /// The message and any advice, without the place.
    pub(crate) fn one_line(&self) -> String {
        self.advice().map_or(self.to_string(), |advice| format!("{self}; {advice}"))
    }

    /// How to correct the input, if hoplab has a suggestion.
    pub fn advice(&self) -> Option<&str> {
        self.help.as_deref()
    }

    /// The name of the file or argument that is wrong, and the line in it, counted from 1.
    pub fn location(&self) -> Option<(&str, usize)> {
        let (source, range) = self.origin.0.as_ref()?;
        let newlines = source.inner().bytes().take(range.start).filter(|&byte| byte == b'\n');
        Some((source.name(), 1 + newlines.count()))
    }

    /// The error as the executable prints it: the message, the offending lines and the advice.
    pub fn render(&self, in_colour: bool) -> String {
        let mut theme = if in_colour { GraphicalTheme::unicode() } else { GraphicalTheme::none() };
        theme.characters.error = "error:".into();
        theme.characters.vbar = if self.origin.0.is_some() { theme.characters.vbar } else { ' ' };
        let mut text = String::new();
        let handler = GraphicalReportHandler::new_themed(theme).with_wrap_lines(false);
        handler.render_report(&mut text, self).expect("writing to a string cannot fail");
        text.trim_start().into()
    }

    /// Says where the mistake was written. An error that already has a place keeps it, because the
    /// first place given is the most exact.
    pub(crate) fn at(mut self, origin: &Origin) -> Self {
        if self.origin.0.is_none() {
            self.origin = origin.clone();
        }
        self
    }
}

impl Diagnostic for InputError {
    fn help<'a>(&'a self) -> Option<Box<dyn Display + 'a>> {
        Some(Box::new(self.help.as_ref()?))
    }

    fn source_code(&self) -> Option<&dyn SourceCode> {
        Some(self.origin.0.as_ref()?.0.as_ref())
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        Some(Box::new(std::iter::once(LabeledSpan::underline(self.origin.0.as_ref()?.1.clone()))))
    }
}
