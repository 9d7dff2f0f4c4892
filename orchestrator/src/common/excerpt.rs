//! A short excerpt of a text around a mistake, fit for a terminal however long the lines are.

use std::borrow::Cow;
use std::ops::Range;

use miette::{MietteError, MietteSpanContents, SourceCode, SourceSpan, SpanContents};

/// The most characters of a line that are shown whole.
const MAX_LINE: usize = 160;
/// The most characters of a longer line that are shown in each of three parts: before the mistake,
/// of the mistake, and after it.
const MAX_PART: usize = 32;
const GAP: &str = "...";

/// The line on which a mistake starts, and one line on either side.
#[derive(Debug)]
pub struct Excerpt {
    name: String,
    text: String,
    /// The bytes of `text` that show the mistake.
    pub mistake: Range<usize>,
    /// The number of the source's lines before `text`.
    lines_before: usize,
    /// The number of characters before the mistake on its line in the source.
    column: usize,
}

fn is_longer(text: &str, characters: usize) -> bool {
    text.chars().nth(characters).is_some()
}

/// At most `characters` from the start of `text`, and a mark if more follows.
fn head(text: &str, characters: usize) -> Cow<'_, str> {
    match text.char_indices().nth(characters) {
        Some((end, _)) => format!("{}{GAP}", &text[..end]).into(),
        None => text.into(),
    }
}

/// At most `characters` from the end of `text`, after a mark if more comes before.
fn tail(text: &str, characters: usize) -> Cow<'_, str> {
    match text.char_indices().nth_back(characters) {
        Some((at, last)) => format!("{GAP}{}", &text[at + last.len_utf8()..]).into(),
        None => text.into(),
    }
}

/// Leaves out the middle of a text that has more than twice `kept` characters.
pub fn without_middle(text: &str, kept: usize) -> Cow<'_, str> {
    if !is_longer(text, 2 * kept) {
        return text.into();
    }
    format!("{}{}", head(text, kept), &tail(text, kept)[GAP.len()..]).into()
}

/// Replaces the control characters, which a terminal would act on, apart from tabs.
fn printable(text: &str) -> String {
    text.replace(|each: char| each.is_control() && each != '\t', "\u{fffd}")
}

impl Excerpt {
    /// Cuts the excerpt for the bytes `mistake` out of `source`, the text of the file `name`.
    pub fn new(name: &str, source: &str, mistake: &Range<usize>) -> Self {
        let start = source.floor_char_boundary(mistake.start);
        let line_start = source[..start].rfind('\n').map_or(0, |at| at + 1);
        let line_end = source[start..].find('\n').map_or(source.len(), |at| start + at);
        let end = source.floor_char_boundary(mistake.end).clamp(start, line_end);
        let kept =
            if is_longer(&source[line_start..line_end], MAX_LINE) { MAX_PART } else { MAX_LINE };
        let neighbour = |line| printable(&head(line, MAX_LINE));

        let mut text = String::new();
        let mut lines_before = source[..line_start].matches('\n').count();
        if let Some(previous) = source[..line_start].lines().next_back() {
            text += &(neighbour(previous) + "\n");
            lines_before -= 1;
        }
        text += &printable(&tail(&source[line_start..start], kept));
        let shown_start = text.len();
        text += &printable(&head(&source[start..end], kept));
        let shown_end = text.len();
        text += &(printable(&head(&source[end..line_end], kept)) + "\n");
        if let Some(next) = source[line_end..].lines().nth(1) {
            text += &(neighbour(next) + "\n");
        }
        let column = source[line_start..start].chars().count();
        Self { name: name.into(), text, mistake: shown_start..shown_end, lines_before, column }
    }
}

impl SourceCode for Excerpt {
    fn read_span<'a>(
        &'a self,
        span: &SourceSpan,
        lines_before: usize,
        lines_after: usize,
    ) -> Result<Box<dyn SpanContents<'a> + 'a>, MietteError> {
        let own = self.text.read_span(span, lines_before, lines_after)?;
        // Without lines around it, miette asks for the mistake itself, to print its place.
        let (line, column) = match lines_before {
            0 => (self.text[..self.mistake.start].matches('\n').count(), self.column),
            _ => (own.line(), 0),
        };
        Ok(Box::new(MietteSpanContents::new_named(
            self.name.clone(),
            own.data(),
            *own.span(),
            self.lines_before + line,
            column,
            own.line_count(),
        )))
    }
}
