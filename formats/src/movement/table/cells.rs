//! Parses the cells of a CSV file: lengths, angles and times. A file may choose its decimal mark
//! and its kind of time, but must then keep to them.

use hoplab_proto::Duration;
use hoplab_proto::units::Meters;

use super::dates;
use crate::error::{Error, ensure, quoted};
use crate::movement::options::Dates;
use crate::numbers::{elapsed_seconds, number};

/// Which coordinate a cell in degrees holds.
#[derive(Clone, Copy)]
pub enum Angle {
    Latitude,
    Longitude,
}

/// A time of at least this many seconds is a Unix timestamp. The value corresponds to September
/// 2001.
const MIN_UNIX_TIME: f64 = 1e9;

/// How a file writes its times.
#[derive(Debug, Clone, Copy, PartialEq)]
enum TimeKind {
    /// Time since the start of the trace.
    Elapsed,
    /// A date with a time zone, or a Unix timestamp.
    Zoned,
    /// A date without a time zone.
    Unzoned,
}

/// Parses cells, and remembers the conventions that earlier cells of the file have used.
pub struct CellParser {
    has_comma_delimiter: bool,
    decimal_mark: Option<char>,
    time_kind: Option<TimeKind>,
    /// How the file writes its dates, if that is known.
    dates: Option<Dates>,
    /// Whether a length, or a time, has had a unit or some other form than a bare number.
    pub has_length_units: bool,
    pub has_time_units: bool,
}

/// Whether `mark` could be the thousands separator in `whole`, the integer part of a number.
fn is_grouped(whole: &str, mark: char) -> bool {
    let mut groups = whole.trim_start_matches(['-', '+']).split(mark);
    groups.next().is_some_and(|first| (1..=3).contains(&first.len()) && !first.starts_with('0'))
        && groups.all(|group| group.len() == 3)
}

/// Whether a cell is the word for a hemisphere, or its first letter.
pub fn is_word_for(cell: &str, hemisphere: &str) -> bool {
    cell.eq_ignore_ascii_case(hemisphere) || cell.eq_ignore_ascii_case(&hemisphere[..1])
}

fn plain_number(cell: &str) -> Option<f64> {
    cell.parse().ok().filter(|value: &f64| value.abs() < 1e15)
}

impl CellParser {
    pub fn new(delimiter: u8, dates: Option<Dates>) -> Self {
        Self {
            has_comma_delimiter: delimiter == b',',
            decimal_mark: None,
            time_kind: None,
            dates,
            has_length_units: false,
            has_time_units: false,
        }
    }

    /// Whether the times so far have been dates rather than elapsed times.
    pub fn is_dated(&self) -> bool {
        self.time_kind.is_some_and(|time_kind| time_kind != TimeKind::Elapsed)
    }

    /// Parses a number that may have a decimal comma and thousands separators. Returns its value
    /// and the text that follows it, such as a unit.
    fn number_and_suffix(&mut self, cell: &str, what: &str) -> Result<(f64, String), Error> {
        // Most cells are plain numbers, and a file may have sixty million of them.
        if self.decimal_mark != Some(',')
            && let Some(value) = plain_number(cell)
        {
            self.decimal_mark = self.decimal_mark.or(cell.contains('.').then_some('.'));
            return Ok((value, String::new()));
        }
        let text =
            cell.replace('−', "-").replace(|c: char| c.is_whitespace() || "'’".contains(c), "");
        let digits = text.trim_end_matches(|c: char| !c.is_ascii_digit() && !".,".contains(c));
        let mut plain = String::from(if digits.is_empty() { &text } else { digits });
        if let Some(mark_index) = digits.rfind(['.', ',']) {
            let (mark, other) =
                if digits[mark_index..].starts_with('.') { ('.', ',') } else { (',', '.') };
            let ambiguous = || {
                format!(
                    "the {what} {} could have a decimal mark or a thousands mark; write all numbers as 1234.5",
                    quoted(cell)
                )
            };
            let is_grouped_too = digits.contains(other);
            ensure(!is_grouped_too || is_grouped(&digits[..mark_index], other), ambiguous)?;
            // In a comma-separated file, a comma inside a cell is more often a thousands separator.
            let may_be_thousands =
                mark == ',' && self.has_comma_delimiter && self.decimal_mark.is_none();
            ensure(!may_be_thousands || is_grouped_too || !is_grouped(digits, ','), ambiguous)?;
            ensure(*self.decimal_mark.get_or_insert(mark) == mark, ambiguous)?;
            plain = digits.replace(other, "").replace(',', ".");
        }
        // The error of a cell that is not a number quotes the whole cell.
        Ok((number(&plain, what).or_else(|_| number(cell, what))?, text[digits.len()..].into()))
    }

    /// Parses a length into metres. `unit` is the column's unit, which applies if the cell has
    /// none.
    pub fn metres(&mut self, cell: &str, unit: &str, what: &str) -> Result<f64, Error> {
        let (value, suffix) = self.number_and_suffix(cell, what)?;
        if suffix.is_empty() && ["", "deg"].contains(&unit) {
            return Ok(value);
        }
        self.has_length_units |= what != "height";
        let one: Meters = format!("1{}", if suffix.is_empty() { unit } else { &suffix })
            .parse()
            .map_err(|_| {
                Error::new(format!(
                    "the {what} {} is not in cm, m or km",
                    quoted(&format!("{cell} {unit}"))
                ))
            })?;
        Ok(value * one.0)
    }

    /// Parses a latitude or longitude into degrees. `side` is the cell of a column for the
    /// hemisphere, or is empty.
    pub fn degrees(&mut self, cell: &str, side: &str, angle: Angle) -> Result<f64, Error> {
        let (what, positive, negative) = match angle {
            Angle::Latitude => ("latitude", "north", "south"),
            Angle::Longitude => ("longitude", "east", "west"),
        };
        let (value, rest) = self.number_and_suffix(cell, what)?;
        let rest = rest.trim_start_matches('°');
        let is_bare = rest.is_empty() || rest.eq_ignore_ascii_case("deg");
        match if is_bare { side } else { rest } {
            "" => Ok(value),
            side if is_word_for(side, positive) && value >= 0.0 => Ok(value),
            // Some loggers give both the sign and the letter.
            side if is_word_for(side, negative) => Ok(-value.abs()),
            _ => Err(Error::new(format!(
                "the {what} {} is not in decimal degrees",
                quoted(&format!("{cell} {side}"))
            ))),
        }
    }

    /// Parses a time into seconds, which count from 1970 if the cell is a date. `unit` is the
    /// column's unit, which applies if the cell has none.
    pub fn seconds(&mut self, cell: &str, unit: &str) -> Result<f64, Error> {
        let cell = cell.trim();
        let is_plain = plain_number(cell).is_some();
        self.has_time_units |=
            !unit.is_empty() || !is_plain && cell.contains(|c: char| c == ':' || c.is_alphabetic());
        let (seconds, kind) = if !is_plain && dates::has_date(cell) {
            let (seconds, has_zone) = dates::parse(cell, self.dates)?;
            (seconds, if has_zone { TimeKind::Zoned } else { TimeKind::Unzoned })
        } else if cell.contains(':') {
            (elapsed_seconds(&cell.replace(',', "."))?, TimeKind::Elapsed)
        } else if self.dates == Some(Dates::Spreadsheet) {
            (dates::from_day_number(self.number_and_suffix(cell, "time")?.0), TimeKind::Unzoned)
        } else {
            let (value, suffix) = self.number_and_suffix(cell, "time")?;
            let unit = if suffix.is_empty() { unit } else { &suffix };
            let one = match unit {
                "" => Duration::from_secs(1),
                _ => format!("1{unit}").parse().map_err(Error::new)?,
            };
            let seconds = value * one.as_secs_f64();
            ensure(seconds < 100.0 * MIN_UNIX_TIME, || {
                format!(
                    "the time {} is too large for seconds; call the column `time_ms` if it is in milliseconds",
                    quoted(cell)
                )
            })?;
            (seconds, if seconds >= MIN_UNIX_TIME { TimeKind::Zoned } else { TimeKind::Elapsed })
        };
        ensure(*self.time_kind.get_or_insert(kind) == kind, || {
            format!(
                "the time {} is not written like the earlier times; all or none must have a date, and all or none a zone",
                quoted(cell)
            )
        })?;
        Ok(seconds)
    }
}
