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

use crate::common::excerpt::{Excerpt, without_middle};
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

/// How many characters of each end of a very long message are kept. A message may quote a value,
/// which can be megabytes long.
const MESSAGE_END_CHARACTERS: usize = 1000;
/// How many characters of each end of a very long unknown name are kept.
const NAME_END_CHARACTERS: usize = 64;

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
        let message = without_middle(&message.to_string(), MESSAGE_END_CHARACTERS).into();
        Self { message, help: None, origin: Origin::default() }
    }

    /// The error for a `name` that is not among the `known` ones, with the nearest as a suggestion.
    /// `kind` says what was looked for, such as "node".
    pub(crate) fn unknown<S: AsRef<str>>(
        kind: &str,
        name: &str,
        known: impl IntoIterator<Item = S>,
    ) -> Self {
        let shown = without_middle(name, NAME_END_CHARACTERS);
        Self::new(format!("unknown {kind} `{shown}`")).help(suggest(name, known))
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
        let excerpt = (self.origin.0.as_ref())
            .map(|(source, range)| Excerpt::new(source.name(), source.inner(), range));
        let shown = Shown { error: self, excerpt };
        handler.render_report(&mut text, &shown).expect("writing to a string cannot fail");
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

/// An error with an excerpt in place of its whole source. miette prints whole lines, and panics on
/// a column past 65,535.
#[derive(Debug, thiserror::Error)]
#[error("{error}")]
struct Shown<'a> {
    error: &'a InputError,
    excerpt: Option<Excerpt>,
}

impl Diagnostic for Shown<'_> {
    fn help<'a>(&'a self) -> Option<Box<dyn Display + 'a>> {
        Diagnostic::help(self.error)
    }

    fn source_code(&self) -> Option<&dyn SourceCode> {
        Some(self.excerpt.as_ref()?)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        let mistake = self.excerpt.as_ref()?.mistake.clone();
        Some(Box::new(std::iter::once(LabeledSpan::underline(mistake))))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// Renders an error about `mistake`, which stands between two other texts.
    fn render(before: &str, mistake: &str, after: &str) -> String {
        let source = NamedSource::new("t", format!("{before}{mistake}{after}"));
        let origin = Origin(Some((Arc::new(source), before.len()..before.len() + mistake.len())));
        InputError::new("wrong").at(&origin).render(false)
    }

    #[test]
    fn a_mistake_far_into_a_line_of_wide_characters_is_underlined_in_a_short_excerpt() {
        let text = render(&format!("a\nb\n{}", "界".repeat(70_000)), "typo", &"é".repeat(70_000));
        let lines = Vec::from_iter(text.lines().skip(1));
        // Each of these characters takes two columns.
        let excerpt = format!(" 3 | ...{}typo{}...", "界".repeat(32), "é".repeat(32));
        let underline = format!("   : {}^^^^", " ".repeat(3 + 64));
        assert_eq!(lines[..4], ["   ,-[t:3:70001]", " 2 | b", &excerpt, &underline]);
    }

    #[test]
    fn short_lines_are_shown_whole_with_their_neighbours() {
        let text = render("a\nb\nkey: ", "typo", " # why\nd\ne\n");
        let lines = Vec::from_iter(text.lines().skip(1));
        let expected = [
            "   ,-[t:3:6]",
            " 2 | b",
            " 3 | key: typo # why",
            "   :      ^^^^",
            " 4 | d",
            "   `----",
        ];
        assert_eq!(lines, expected);
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 500,
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            failure_persistence: None,
            ..Default::default()
        })]

        #[test]
        fn any_mistake_in_any_text_gets_its_place_and_a_short_excerpt(
            parts in prop::array::uniform3("[a界é\u{301}😀\t\r\n\x1b ]{0,3}"),
            times in prop::array::uniform3(prop::sample::select(&[1, 60, 25_000][..])),
        ) {
            let [before, mistake, after] = [0, 1, 2].map(|part| parts[part].repeat(times[part]));
            let text = render(&before, &mistake, &after);
            let line = before.split('\n').count();
            let column = 1 + before.rsplit('\n').next().unwrap().chars().count();
            prop_assert!(text.contains(&format!("[t:{line}:{column}]")), "{text}");
            prop_assert!(text.contains(&format!("{line} |")) && text.contains('^'), "{text}");
            prop_assert!(text.len() < 3000 && !text.contains(['\x1b', '\r']), "{text}");
        }
    }
}
