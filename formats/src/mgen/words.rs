//! Splits an MGEN script into lines of words, and reads keywords and numbers from them.

use std::ops::RangeInclusive;

use hoplab_proto::Duration;

use crate::error::{Error, quoted};

/// The latest time and the longest interval, in seconds: about 30 years.
const MAX_SECONDS: f64 = 1e9;

/// The words of one event or command that have not been read yet. A bracket is a word of its own.
pub struct Words(std::iter::Peekable<std::vec::IntoIter<String>>);

/// Returns each event or command, with the number of the line on which it starts. A backslash at
/// the end of a line continues the line, and `#` starts a comment.
pub fn lines(text: &str) -> Vec<(u64, Words)> {
    let mut lines = Vec::new();
    let mut open = None;
    for (line, number) in text.lines().chain([""]).zip(1..) {
        let spaced = line.replace('[', " [ ").replace(']', " ] ");
        let is_continued = spaced.trim_end().ends_with('\\');
        let (_, words) = open.get_or_insert((number, Vec::new()));
        let own = spaced.trim_end().trim_end_matches('\\').split_whitespace();
        words.extend(own.take_while(|word| !word.starts_with('#')).map(String::from));
        if let Some((first, words)) =
            open.take_if(|_| !is_continued || line.trim().starts_with('#'))
            && !words.is_empty()
        {
            lines.push((first, Words(words.into_iter().peekable())));
        }
    }
    lines
}

impl Words {
    pub fn peek(&mut self) -> Option<&str> {
        self.0.peek().map(String::as_str)
    }

    /// Reads a word. `what` names it in the error if the line has ended.
    pub fn word(&mut self, what: &str) -> Result<String, Error> {
        self.0.next().ok_or_else(|| Error::new(format!("the line ends where {what} should be")))
    }

    /// Reads one of `keywords`, written in any case and in full or as an unambiguous prefix.
    pub fn keyword(
        &mut self,
        what: &str,
        keywords: &[&'static str],
    ) -> Result<&'static str, Error> {
        let word = self.word(what)?;
        let capitals = word.to_ascii_uppercase();
        let matches =
            Vec::from_iter(keywords.iter().copied().filter(|it| it.starts_with(&capitals)));
        match (matches.iter().find(|&&it| it == capitals), &matches[..]) {
            (Some(&only), _) | (None, &[only]) => Ok(only),
            (None, []) => Err(Error::new(format!(
                "{} is not {what}; choose from {}",
                quoted(&word),
                keywords.join(", ")
            ))),
            _ => Err(Error::new(format!("{} could be {}", quoted(&word), matches.join(" or ")))),
        }
    }

    /// Reads a number within `range`.
    pub fn number(&mut self, what: &str, range: RangeInclusive<f64>) -> Result<f64, Error> {
        let word = self.word(what)?;
        word.parse().ok().filter(|number| range.contains(number)).ok_or_else(|| {
            let (low, high) = range.into_inner();
            Error::new(format!("{what} must be from {low} to {high}, and is {}", quoted(&word)))
        })
    }

    /// Reads a number of seconds that is at least `least`.
    pub fn seconds(&mut self, what: &str, least: f64) -> Result<Duration, Error> {
        self.number(what, least..=MAX_SECONDS).map(Duration::from_secs_f64)
    }

    /// Reads a number from 0 to 255, in decimal or after `0x` in hexadecimal.
    pub fn byte(&mut self, what: &str) -> Result<u8, Error> {
        let word = self.word(what)?;
        let value = match word.to_ascii_lowercase().strip_prefix("0x") {
            Some(digits) => u8::from_str_radix(digits, 16),
            None => word.parse(),
        };
        value.map_err(|_| {
            Error::new(format!("{what} must be from 0 to 255, and is {}", quoted(&word)))
        })
    }

    /// Reads `ON` or `OFF`.
    pub fn switch(&mut self) -> Result<bool, Error> {
        Ok(self.keyword("a switch", &["ON", "OFF"])? == "ON")
    }

    /// Reads the bracket `[` or `]`.
    pub fn bracket(&mut self, bracket: &'static str) -> Result<(), Error> {
        self.keyword("the pattern's bracket", &[bracket]).map(drop)
    }
}
