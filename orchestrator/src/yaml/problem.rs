//! Bad input: what is wrong, where, and what to do.

use std::fmt::Display;
use std::ops::Range;
use std::sync::Arc;

use miette::{
    Diagnostic, GraphicalReportHandler, GraphicalTheme, LabeledSpan, NamedSource, SourceCode,
};
use serde::de::{Expected, Unexpected};

use crate::suggest::suggest;

/// A stretch of a file or of a command-line argument; nowhere, for a default.
#[derive(Debug, Clone, Default)]
pub struct Origin(pub Option<(Arc<NamedSource<String>>, Range<usize>)>);

/// An error that is the user's to mend. It ends the program with status 2.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Problem {
    message: String,
    help: Option<String>,
    origin: Origin,
}

impl Problem {
    pub fn new(message: impl Display) -> Self {
        Self { message: message.to_string(), help: None, origin: Origin::default() }
    }

    /// There is no `kind` called `name` among `known`.
    pub fn unknown<S: AsRef<str>>(
        kind: &str,
        name: &str,
        known: impl IntoIterator<Item = S>,
    ) -> Self {
        Self::new(format!("unknown {kind} `{name}`")).help(suggest(name, known))
    }

    pub fn help(self, help: impl Display) -> Self {
        Self { help: Some(help.to_string()), ..self }
    }

    /// For a person, with the lines that it is about.
    pub fn render(&self, in_colour: bool) -> String {
        let mut theme = if in_colour { GraphicalTheme::unicode() } else { GraphicalTheme::none() };
        theme.characters.error = "error:".into();
        theme.characters.vbar = if self.origin.0.is_some() { theme.characters.vbar } else { ' ' };
        let mut text = String::new();
        let handler = GraphicalReportHandler::new_themed(theme).with_wrap_lines(false);
        handler.render_report(&mut text, self).expect("writing to a string cannot fail");
        text.trim_start().into()
    }

    /// Places it, unless it already has a place, which is then the more exact one.
    pub fn at(mut self, origin: &Origin) -> Self {
        if self.origin.0.is_none() {
            self.origin = origin.clone();
        }
        self
    }
}

impl Diagnostic for Problem {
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

impl serde::de::Error for Problem {
    fn custom<T: Display>(message: T) -> Self {
        Self::new(message)
    }

    fn invalid_type(found: Unexpected, expected: &dyn Expected) -> Self {
        let found = match found {
            Unexpected::Str(text) => format!("`{text}`"),
            Unexpected::Seq => "a list".into(),
            Unexpected::Map => "a mapping".into(),
            Unexpected::Unit => "nothing".into(),
            other => other.to_string(),
        };
        let expected =
            expected.to_string().replace("a sequence", "a list").replace("a map", "a mapping");
        Self::new(format!("expected {expected}, found {found}"))
    }

    fn invalid_length(length: usize, expected: &dyn Expected) -> Self {
        Self::new(format!("expected {expected}, found a list of {length}"))
    }

    fn unknown_field(key: &str, known: &'static [&'static str]) -> Self {
        Self::unknown("key", key, known)
    }

    fn unknown_variant(name: &str, known: &'static [&'static str]) -> Self {
        Self::unknown("choice", name, known)
    }

    fn missing_field(key: &'static str) -> Self {
        Self::new(format!("the key `{key}` is missing"))
    }
}
