//! Reads the sentences of an EEL file in order of time. A small file is sorted in memory. A large
//! file is streamed, and must already be sorted.

use std::fs::File;
use std::io::{BufRead, BufReader, Cursor, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use super::sentence::{self, Sentence};
use crate::error::{Error, Warnings, ensure};
use crate::{lines, text};

/// A file of up to this size is read into memory, and so may be in any order and any encoding.
pub(super) const MAX_IN_MEMORY_BYTES: u64 = 16 << 20;
const MAX_LINE_BYTES: u64 = 16 << 20;

/// Maps the count of lines read to a line number in the file, for error messages.
enum LineNumbers {
    /// The lines were sorted. This holds the original line number of each.
    Sorted(Vec<u64>),
    /// The lines are streamed from this file, starting at this byte offset.
    Streamed(PathBuf, u64),
}

/// A source of EEL sentences in order of time, from a file or from a string. Pass it to
/// [`Losses::of`](super::Losses::of).
pub struct Reader {
    input: Box<dyn BufRead + Send>,
    line_numbers: LineNumbers,
    /// The file's size in bytes if it is streamed and seekable, which a gzipped file is not.
    size: Option<u64>,
    lines_read: u64,
    bytes_read: u64,
    /// The line that was read last, in lower case and without its comment.
    line: String,
    /// The time of the last sentence, to detect sentences that are out of order.
    time: f64,
}

impl Reader {
    fn new(input: Box<dyn BufRead + Send>, line_numbers: LineNumbers, size: Option<u64>) -> Self {
        Self {
            input,
            line_numbers,
            size,
            lines_read: 0,
            bytes_read: 0,
            line: String::new(),
            time: f64::NEG_INFINITY,
        }
    }

    /// Opens an EEL file at its start. The file may be gzipped. If it is larger than 16 MiB, it
    /// must be in ASCII or UTF-8 and sorted by time.
    pub fn open(path: &Path, warnings: &mut Warnings) -> Result<Self, Error> {
        if let Some(bytes) = text::read_bytes(path, MAX_IN_MEMORY_BYTES)? {
            return Self::from_text(&text::decode_owned(bytes, warnings)?);
        }
        let mut opened = text::open(path)?;
        ensure(!opened.bytes.fill_buf()?.iter().take(4).any(|&byte| byte == 0), || {
            format!("a file over {} MiB must be ASCII or UTF-8", MAX_IN_MEMORY_BYTES >> 20)
        })?;
        Ok(Self::new(opened.bytes, LineNumbers::Streamed(path.into(), 0), opened.size))
    }

    /// Creates a reader for the sentences in `text`, sorted by time. Sentences with the same time
    /// keep their order.
    pub fn from_text(text: &str) -> Result<Self, Error> {
        let lines =
            text.lines().map(sentence::strip_comment).zip(1..).filter(|(line, _)| !line.is_empty());
        let timed = lines.map(|(line, line_number)| {
            Ok((
                sentence::parse_time(line).map_err(|error| error.at(line_number))? + 0.0,
                line_number,
                line,
            ))
        });
        let mut lines = timed.collect::<Result<Vec<_>, Error>>()?;
        lines.sort_by(|a, b| a.0.total_cmp(&b.0));
        let sorted = String::from_iter(lines.iter().flat_map(|line| [line.2, "\n"]));
        let line_numbers = LineNumbers::Sorted(lines.iter().map(|line| line.1).collect());
        Ok(Self::new(Box::new(Cursor::new(sorted)), line_numbers, None))
    }

    /// Opens the same file again at the first line that starts after the byte `offset`, or at the
    /// start of the file if `offset` is zero.
    pub(super) fn reopen_at(&self, offset: u64) -> Result<Self, Error> {
        let LineNumbers::Streamed(path, _) = &self.line_numbers else {
            unreachable!("only a streamed file is reopened")
        };
        let mut file = BufReader::with_capacity(1 << 16, File::open(path)?);
        file.seek(SeekFrom::Start(offset))?;
        let start = offset + if offset == 0 { 0 } else { file.skip_until(b'\n')? as u64 };
        Ok(Self::new(Box::new(file), LineNumbers::Streamed(path.clone(), start), self.size))
    }

    /// Finds, by bisection, a byte offset shortly before the first sentence that is later than
    /// `time`. Returns `None` if the file is not seekable.
    pub(super) fn find_offset(&self, time: f64) -> Result<Option<u64>, Error> {
        let Some(size) = self.size else { return Ok(None) };
        // The times of the sentences at `low` and at `high` are `earlier` and `later`.
        let mut low = 0;
        let mut high = size;
        let mut earlier = f64::NEG_INFINITY;
        let mut later = f64::INFINITY;
        while high - low > 1 << 16 {
            let middle = low.midpoint(high);
            let mut probe = self.reopen_at(middle)?;
            let found = probe
                .next_sentence(&mut Warnings::default())?
                .map_or(later, |sentence| sentence.time);
            ensure((earlier..=later).contains(&found), out_of_order)
                .map_err(|error| probe.add_line_number(error))?;
            if found <= time {
                low = middle;
                earlier = found;
            } else {
                high = middle;
                later = found;
            }
        }
        Ok(Some(low))
    }

    pub(super) fn bytes_read(&self) -> u64 {
        self.bytes_read
    }

    /// Adds the number of the line that was read last to `error`.
    pub(crate) fn add_line_number(&self, error: Error) -> Error {
        self.line_numbers.add_line_number(self.lines_read, error)
    }

    /// Reads the next line that is neither blank nor only a comment. Returns false at the end of
    /// the file.
    fn next_line(&mut self, warnings: &mut Warnings) -> Result<bool, Error> {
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

            // The comment goes before the line is decoded, so that it may hold any bytes.
            if let Some(comment) = bytes.iter().position(|&byte| byte == b'#') {
                bytes.truncate(comment);
            }
            // Without the CR of its ending, a line needs no conversion.
            bytes.truncate(bytes.trim_ascii_end().len());
            self.line = lines::decode(bytes, warnings)?;
            self.line.make_ascii_lowercase();
            if length == 0 || !self.line.trim().is_empty() {
                return Ok(length > 0);
            }
        }
    }

    /// Reads and parses the next sentence. Returns `None` at the end of the file.
    pub(crate) fn next_sentence(
        &mut self,
        warnings: &mut Warnings,
    ) -> Result<Option<Sentence<'_>>, Error> {
        match self.next_line(warnings).map_err(|error| self.add_line_number(error))? {
            true => self.current_sentence(warnings).map(Some),
            false => Ok(None),
        }
    }

    /// Parses the line that was read last, without moving on.
    pub(super) fn current_sentence(
        &mut self,
        warnings: &mut Warnings,
    ) -> Result<Sentence<'_>, Error> {
        let sentence = Sentence::parse(self.line.trim(), warnings).and_then(|sentence| {
            ensure(
                std::mem::replace(&mut self.time, sentence.time) <= sentence.time,
                out_of_order,
            )?;
            Ok(sentence)
        });
        sentence.map_err(|error| self.line_numbers.add_line_number(self.lines_read, error))
    }
}

fn out_of_order() -> String {
    format!(
        "its time is out of order; sort a file over {} MiB, with `sort -s -g -k1,1`",
        MAX_IN_MEMORY_BYTES >> 20
    )
}

impl LineNumbers {
    fn add_line_number(&self, lines_read: u64, error: Error) -> Error {
        let line = match self {
            Self::Sorted(lines) => lines.get(lines_read as usize - 1).copied(),
            Self::Streamed(path, offset) => File::open(path).ok().map(|file| {
                lines_read
                    + BufReader::new(file.take(*offset)).split(b'\n').map_while(Result::ok).count()
                        as u64
            }),
        };
        match line {
            Some(line) => error.at(line),
            None => error,
        }
    }
}
