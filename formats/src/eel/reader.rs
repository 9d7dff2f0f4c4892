//! The sentences of an event log in order of time: a small file's sorted, and a large one's streamed.

use std::fs::File;
use std::io::{BufRead, BufReader, Cursor, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use super::sentence::{self, Sentence};
use crate::error::{Error, Warnings, ensure};
use crate::text;

/// A file up to this size is read whole, and so may be in any order and any encoding.
pub(super) const SMALL_BYTES: u64 = 16 << 20;
const MAX_LINE_BYTES: u64 = 16 << 20;

/// How to tell which line of the file the nth that was read is.
enum Numbering {
    Sorted(Vec<u64>),
    /// They are in the file's order, from this byte.
    From(PathBuf, u64),
}

/// Reads sentences.
pub struct Reader {
    input: Box<dyn BufRead + Send>,
    numbering: Numbering,
    /// The size of a file that can be entered anywhere.
    size: Option<u64>,
    lines_read: u64,
    bytes_read: u64,
    line: String,
    time: f64,
}

impl Reader {
    fn new(input: Box<dyn BufRead + Send>, numbering: Numbering, size: Option<u64>) -> Self {
        Self {
            input,
            numbering,
            size,
            lines_read: 0,
            bytes_read: 0,
            line: String::new(),
            time: f64::NEG_INFINITY,
        }
    }

    /// Starts at the top of a file.
    pub fn open(path: &Path, warnings: &mut Warnings) -> Result<Self, Error> {
        if let Some(bytes) = text::bytes_within(path, SMALL_BYTES)? {
            return Self::from_text(&text::decode(&bytes, warnings)?);
        }
        let mut opened = text::open(path)?;
        ensure(!opened.bytes.fill_buf()?.iter().take(4).any(|&byte| byte == 0), || {
            format!("a file over {} MiB must be ASCII or UTF-8", SMALL_BYTES >> 20)
        })?;
        Ok(Self::new(opened.bytes, Numbering::From(path.into(), 0), opened.size))
    }

    /// Sorts text by time. Lines with one time keep their order.
    pub fn from_text(text: &str) -> Result<Self, Error> {
        let lines =
            text.lines().map(sentence::content).zip(1..).filter(|(line, _)| !line.is_empty());
        let timed = lines.map(|(line, place)| {
            Ok((sentence::time(line).map_err(|error| error.at(place))? + 0.0, place, line))
        });
        let mut lines = timed.collect::<Result<Vec<_>, Error>>()?;
        lines.sort_by(|a, b| a.0.total_cmp(&b.0));
        let sorted = String::from_iter(lines.iter().flat_map(|line| [line.2, "\n"]));
        let numbering = Numbering::Sorted(lines.iter().map(|line| line.1).collect());
        Ok(Self::new(Box::new(Cursor::new(sorted)), numbering, None))
    }

    /// The same file from the first whole line after a byte, or from its top for zero.
    pub(super) fn reopened(&self, offset: u64) -> Result<Self, Error> {
        let Numbering::From(path, _) = &self.numbering else {
            unreachable!("only streams have a size")
        };
        let mut file = BufReader::with_capacity(1 << 16, File::open(path)?);
        file.seek(SeekFrom::Start(offset))?;
        let start = offset + if offset == 0 { 0 } else { file.skip_until(b'\n')? as u64 };
        Ok(Self::new(Box::new(file), Numbering::From(path.clone(), start), self.size))
    }

    /// A byte shortly before the first sentence after `time`, if the file can be entered anywhere.
    pub(super) fn search(&self, time: f64) -> Result<Option<u64>, Error> {
        let Some(size) = self.size else { return Ok(None) };
        let ((mut low, mut earlier), (mut high, mut later)) =
            ((0, f64::NEG_INFINITY), (size, f64::INFINITY));
        while high - low > 1 << 16 {
            let middle = low.midpoint(high);
            let mut probe = self.reopened(middle)?;
            let found =
                probe.sentence(&mut Warnings::default())?.map_or(later, |sentence| sentence.time);
            ensure((earlier..=later).contains(&found), out_of_order)
                .map_err(|error| probe.blame(error))?;
            match found <= time {
                true => (low, earlier) = (middle, found),
                false => (high, later) = (middle, found),
            }
        }
        Ok(Some(low))
    }

    pub(super) fn bytes_read(&self) -> u64 {
        self.bytes_read
    }

    /// Places an error on the line that was read last.
    pub(crate) fn blame(&self, error: Error) -> Error {
        self.numbering.blame(self.lines_read, error)
    }

    /// Moves on to the next line that has content, and says whether there is one.
    fn advance(&mut self) -> Result<bool, Error> {
        loop {
            let mut bytes = std::mem::take(&mut self.line).into_bytes();
            bytes.clear();
            self.lines_read += 1;
            let length =
                self.input.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut bytes)? as u64;
            ensure(length < MAX_LINE_BYTES, || {
                format!("the line is over {} MiB long", MAX_LINE_BYTES >> 20)
            })?;
            self.bytes_read += length;
            bytes.make_ascii_lowercase();
            self.line = String::from_utf8(bytes)
                .unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into());
            if self.line.starts_with('\u{feff}') {
                self.line.remove(0);
            }
            if length == 0 || !sentence::content(&self.line).is_empty() {
                return Ok(length > 0);
            }
        }
    }

    /// The next sentence.
    pub(crate) fn sentence(
        &mut self,
        warnings: &mut Warnings,
    ) -> Result<Option<Sentence<'_>>, Error> {
        match self.advance().map_err(|error| self.blame(error))? {
            true => self.again(warnings).map(Some),
            false => Ok(None),
        }
    }

    /// The sentence that was read last.
    pub(super) fn again(&mut self, warnings: &mut Warnings) -> Result<Sentence<'_>, Error> {
        let sentence =
            Sentence::parse(sentence::content(&self.line), warnings).and_then(|sentence| {
                ensure(
                    std::mem::replace(&mut self.time, sentence.time) <= sentence.time,
                    out_of_order,
                )?;
                Ok(sentence)
            });
        sentence.map_err(|error| self.numbering.blame(self.lines_read, error))
    }
}

fn out_of_order() -> String {
    format!(
        "its time is out of order; sort a file over {} MiB, with `sort -s -g -k1,1`",
        SMALL_BYTES >> 20
    )
}

impl Numbering {
    fn blame(&self, lines_read: u64, error: Error) -> Error {
        let line = match self {
            Self::Sorted(lines) => lines.get(lines_read as usize - 1).copied(),
            Self::From(path, offset) => File::open(path).ok().map(|file| {
                lines_read
                    + BufReader::new(file.take(*offset)).split(b'\n').map_while(Result::ok).count()
                        as u64
            }),
        };
        line.into_iter().fold(error, Error::at)
    }
}
