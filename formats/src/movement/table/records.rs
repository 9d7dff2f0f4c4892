//! Splits a table's text into rows of cells.

use csv::StringRecord;

use crate::error::Error;

/// The characters that can separate cells, in the order in which they are tried. A space stands for
/// any run of spaces and tabs.
pub const DELIMITERS: [u8; 5] = *b",;\t| ";

/// The rows of a text that are not blank.
pub struct Records<'a> {
    text: &'a str,
    source: Source<'a>,
}

enum Source<'a> {
    Delimited(Box<csv::Reader<&'a [u8]>>),
    Spaced(std::iter::Zip<std::str::Lines<'a>, std::ops::RangeFrom<u64>>),
}

impl<'a> Records<'a> {
    pub fn new(text: &'a str, delimiter: u8) -> Self {
        let mut builder = csv::ReaderBuilder::new();
        builder.delimiter(delimiter).has_headers(false).flexible(true);
        let source = match delimiter {
            b' ' => Source::Spaced(text.lines().zip(1..)),
            _ => Source::Delimited(Box::new(builder.from_reader(text.as_bytes()))),
        };
        Self { text, source }
    }

    /// Reads the next row into `row`, and returns its line number. Returns `None` at the end.
    pub fn read(&mut self, row: &mut StringRecord) -> Result<Option<u64>, Error> {
        loop {
            let line = match &mut self.source {
                Source::Delimited(reader) => {
                    if !reader.read_record(row).map_err(Error::new)? {
                        return Ok(None);
                    }
                    // The CSV reader gives a row the position of any blank lines before it.
                    let (line, byte) =
                        row.position().map_or((0, 0), |start| (start.line(), start.byte()));
                    let rest = self.text.as_bytes()[byte as usize..].iter();
                    line + rest.take_while(|&&byte| byte == b'\n').count() as u64
                }
                Source::Spaced(lines) => {
                    let Some((text, line)) = lines.next() else { return Ok(None) };
                    row.clear();
                    row.extend(words(text));
                    line
                }
            };
            if row.iter().any(|cell| !cell.trim().is_empty()) {
                return Ok(Some(line));
            }
        }
    }
}

/// Splits a line at spaces that are not between double quotes.
fn words(line: &str) -> impl Iterator<Item = &str> {
    let mut is_quoted = false;
    let is_gap = move |character: char| {
        is_quoted ^= character == '"';
        !is_quoted && character.is_whitespace()
    };
    line.split(is_gap).filter(|word| !word.is_empty()).map(|word| word.trim_matches('"'))
}
