//! Splits an app's output into lines of bounded length, each with its model time.
//!
//! A runner reports output in whatever pieces it has read, so a piece can hold many lines or part
//! of one. Everything that needs lines gets them from a [`LineSplitter`].

use std::borrow::Cow;
use std::io::BufRead;

use hoplab_proto::Instant;
use hoplab_proto::contract::v1::AppEvent;
use hoplab_proto::contract::v1::app_event::Kind;

/// The most bytes in one [`Line`]. A longer line comes in several parts.
pub const MAX_LINE: usize = 16 * 1024;

/// One line of an app's output.
#[derive(Debug, PartialEq)]
pub struct Line<'a> {
    /// The model time at which the runner read the line's last byte. One app's lines never go back
    /// in time. A line that was [cut](LineEnd::Cut) is known only some time after this.
    pub at: Instant,
    /// The line without its LF or CRLF. It may hold any other bytes.
    pub bytes: &'a [u8],
    pub end: LineEnd,
}

impl Line<'_> {
    /// The line as text, with U+FFFD in place of whatever is not UTF-8.
    pub fn text(&self) -> Cow<'_, str> {
        String::from_utf8_lossy(self.bytes)
    }
}

/// What ended a [`Line`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LineEnd {
    /// The app wrote a newline.
    Newline,
    /// The line is longer than [`MAX_LINE`], and the app's next `Line` continues it.
    TooLong,
    /// The app or the run ended before the line did, or the runner lost its connection.
    Cut,
}

/// Whether the output after this event cannot continue a line from before it.
pub fn cuts_line(event: &AppEvent) -> bool {
    // A runner repeats events when it has reconnected, and has discarded output in the meantime.
    event.is_repeat
        || matches!(event.kind, Some(Kind::Started(_) | Kind::Exited(_) | Kind::Stopped(_)))
}

/// Splits the output of one app. It holds at most [`MAX_LINE`] bytes and one more.
#[derive(Default)]
pub struct LineSplitter {
    /// The line that was returned last, followed by the start of the next.
    buffer: Vec<u8>,
    /// How many bytes of `buffer` have been returned.
    returned: usize,
    /// When the latest byte was read.
    at: Instant,
}

impl LineSplitter {
    /// Gives `sink` each line that `event` completes. Call it with every event of the app, repeated
    /// ones too, and call [`Self::cut`] at the end of the run.
    pub fn add(&mut self, event: &AppEvent, mut sink: impl FnMut(Line)) {
        if let Some(Kind::Output(output)) = &event.kind {
            let mut rest = &output[..];
            while let Some(line) = self.next_line(Instant::from_nanos(event.at_ns), &mut rest) {
                sink(line);
            }
        } else if cuts_line(event)
            && let Some(line) = self.cut()
        {
            sink(line);
        }
    }

    /// Takes bytes, which were read at `at`, from the front of `output` until a line is complete.
    /// Returns `None` once it has taken them all.
    pub fn next_line(&mut self, at: Instant, output: &mut &[u8]) -> Option<Line<'_>> {
        self.buffer.drain(..std::mem::take(&mut self.returned));
        if output.is_empty() {
            return None;
        }
        // A runner's clock steps back when it hears of a stall of the host.
        self.at = self.at.max(at);

        // The byte after a full line tells whether the line ends there.
        let room = MAX_LINE + 1 - self.buffer.len();
        let mut allowed = &output[..room.min(output.len())];
        let taken = allowed.read_until(b'\n', &mut self.buffer).expect("a slice can be read");
        *output = &output[taken..];

        if let Some(line) = self.buffer.strip_suffix(b"\n") {
            self.returned = self.buffer.len();
            let bytes = line.strip_suffix(b"\r").unwrap_or(line);
            return Some(Line { at: self.at, bytes, end: LineEnd::Newline });
        }
        if self.buffer.len() <= MAX_LINE {
            return None;
        }
        // A character of UTF-8 has up to three continuation bytes, which stay with their first.
        let starts_character = |&index: &usize| self.buffer[index] & 0xc0 != 0x80;
        self.returned = (MAX_LINE - 3..=MAX_LINE).rfind(starts_character).unwrap_or(MAX_LINE);
        Some(Line { at: self.at, bytes: &self.buffer[..self.returned], end: LineEnd::TooLong })
    }

    /// Ends the line that the app has begun, if there is one.
    pub fn cut(&mut self) -> Option<Line<'_>> {
        self.buffer.drain(..self.returned);
        self.returned = self.buffer.len();
        let line = Line { at: self.at, bytes: &self.buffer, end: LineEnd::Cut };
        (!line.bytes.is_empty()).then_some(line)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::LineEnd::{Cut, Newline, TooLong};
    use super::*;

    fn output(bytes: impl AsRef<[u8]>) -> Kind {
        Kind::Output(bytes.as_ref().to_vec().into())
    }

    /// The lines of these events, each of which is at the given second, up to the end of the run.
    fn split(events: impl IntoIterator<Item = (u64, Kind)>) -> Vec<(u64, String, LineEnd)> {
        let mut splitter = LineSplitter::default();
        let mut lines = Vec::new();
        let mut keep = |line: Line| lines.push((line.at.as_secs(), line.text().into(), line.end));
        for (second, kind) in events {
            let at_ns = Instant::from_secs(second).as_nanos();
            splitter.add(&AppEvent { at_ns, kind: Some(kind), ..AppEvent::default() }, &mut keep);
            assert!(splitter.buffer.len() <= MAX_LINE + 1);
        }
        if let Some(line) = splitter.cut() {
            keep(line);
        }
        lines
    }

    #[test]
    fn a_line_has_the_time_of_its_last_byte_and_time_never_goes_back() {
        let lines = split([(1, output("a\r\n\nb")), (3, output("\rc\n")), (2, output(b"\0\xff"))]);
        let expected =
            [(1, "a", Newline), (1, "", Newline), (3, "b\rc", Newline), (3, "\0\u{fffd}", Cut)];
        assert_eq!(lines, expected.map(|(second, text, end)| (second, text.into(), end)));
    }

    #[test]
    fn a_line_that_a_death_cut_is_not_joined_to_the_next_start() {
        let lines = split([
            (1, output("writ")),
            (5, Kind::Exited(137)),
            (6, Kind::Started(true)),
            (6, output("hello\n")),
        ]);
        assert_eq!(lines, [(1, "writ".into(), Cut), (6, "hello".into(), Newline)]);
    }

    #[test]
    fn only_a_line_over_the_limit_is_split_and_never_inside_a_character() {
        let full = "x".repeat(MAX_LINE);
        assert_eq!(split([(0, output(&full)), (0, output("\n"))]), [(0, full.clone(), Newline)]);
        let lines = split([(0, output(format!("{}€\n", &full[1..])))]);
        assert_eq!(lines, [(0, full[1..].into(), TooLong), (0, "€".into(), Newline)]);
    }

    proptest! {
        #[test]
        fn no_text_is_lost_however_the_output_is_divided(
            runs in prop::collection::vec(("[a€😀]", 0..20_000usize, "\n?"), 0..5),
            piece in 1..70_000usize,
        ) {
            let text = String::from_iter(runs.iter().map(|(it, count, end)| it.repeat(*count) + end));
            let mut joined = String::new();
            for (_, line, end) in split(text.as_bytes().chunks(piece).map(|it| (0, output(it)))) {
                prop_assert!(line.len() <= MAX_LINE);
                joined += &line;
                joined += if end == Newline { "\n" } else { "" };
            }
            prop_assert_eq!(joined, text);
        }
    }
}
