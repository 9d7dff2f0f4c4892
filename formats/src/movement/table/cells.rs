//! The values in a table, which must all be written in one way.

use hoplab_proto::Duration;
use hoplab_proto::units::Meters;

use crate::error::{Error, ensure, quoted};
use crate::numbers::{clock, number, timestamp};

/// Seconds beyond this are a date: September 2001, counted from 1970.
const UNIX_TIMES: f64 = 1e9;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Clock {
    Elapsed,
    Zoned,
    Unzoned,
}

pub struct Cells {
    has_comma_delimiter: bool,
    decimal_mark: Option<char>,
    clock: Option<Clock>,
}

/// Whether `mark` could be what parts the thousands of this whole number.
fn is_grouped(whole: &str, mark: char) -> bool {
    let mut groups = whole.trim_start_matches(['-', '+']).split(mark);
    groups.next().is_some_and(|first| (1..=3).contains(&first.len()) && !first.starts_with('0'))
        && groups.all(|group| group.len() == 3)
}

impl Cells {
    pub fn new(delimiter: u8) -> Self {
        Self { has_comma_delimiter: delimiter == b',', decimal_mark: None, clock: None }
    }

    pub fn is_dated(&self) -> bool {
        self.clock.is_some_and(|clock| clock != Clock::Elapsed)
    }

    /// The number with a decimal point and no grouping, and what follows it.
    fn plain(&mut self, cell: &str, what: &str) -> Result<(f64, String), Error> {
        let text =
            cell.replace('−', "-").replace(|c: char| c.is_whitespace() || "'’".contains(c), "");
        let digits = text.trim_end_matches(|c: char| !c.is_ascii_digit() && !".,".contains(c));
        let mut plain = String::from(if digits.is_empty() { &text } else { digits });
        if let Some(place) = digits.rfind(['.', ',']) {
            let (mark, other) =
                if digits[place..].starts_with('.') { ('.', ',') } else { (',', '.') };
            let unclear = || {
                format!(
                    "the {what} {} could have a decimal mark or a thousands mark; write all numbers as 1234.5",
                    quoted(cell)
                )
            };
            let is_grouped_too = digits.contains(other);
            ensure(!is_grouped_too || is_grouped(&digits[..place], other), unclear)?;
            // Where commas part the cells, one inside a cell is more often for thousands.
            let is_doubtful =
                mark == ',' && self.has_comma_delimiter && self.decimal_mark.is_none();
            ensure(!is_doubtful || is_grouped_too || !is_grouped(digits, ','), unclear)?;
            ensure(*self.decimal_mark.get_or_insert(mark) == mark, unclear)?;
            plain = digits.replace(other, "").replace(',', ".");
        }
        Ok((number(&plain, what)?, text[digits.len()..].into()))
    }

    pub fn metres(&mut self, cell: &str, unit: &str, what: &str) -> Result<f64, Error> {
        let (value, own) = self.plain(cell, what)?;
        let one: Meters =
            format!("1{}", if own.is_empty() { unit } else { &own }).parse().map_err(|_| {
                Error::new(format!(
                    "the {what} {} is not in cm, m or km",
                    quoted(&format!("{cell} {unit}"))
                ))
            })?;
        Ok(value * one.0)
    }

    /// `hemispheres` are the letters that may follow it: the positive, and the negative.
    pub fn degrees(
        &mut self,
        cell: &str,
        hemispheres: [&str; 2],
        what: &str,
    ) -> Result<f64, Error> {
        let (value, rest) = self.plain(cell, what)?;
        match &rest.trim_start_matches('°').to_ascii_uppercase()[..] {
            "" | "DEG" => Ok(value),
            side if side == hemispheres[0] => Ok(value),
            side if side == hemispheres[1] && value >= 0.0 => Ok(-value),
            _ => Err(Error::new(format!("the {what} {} is not in decimal degrees", quoted(cell)))),
        }
    }

    pub fn seconds(&mut self, cell: &str, unit: &str) -> Result<f64, Error> {
        let cell = cell.trim();
        let has_date = cell.contains(':') && cell.contains(['-', '/', 'T', 't'])
            || cell.matches(['-', '/', '.']).count() > 1
                && !cell.contains(['e', 'E'])
                && !cell.starts_with('-');
        let (seconds, kind) = if has_date {
            let (seconds, has_zone) = timestamp(cell)?;
            (seconds, if has_zone { Clock::Zoned } else { Clock::Unzoned })
        } else if cell.contains(':') {
            (clock(&cell.replace(',', "."))?, Clock::Elapsed)
        } else {
            let (value, own) = self.plain(cell, "time")?;
            let unit = if own.is_empty() { unit } else { &own };
            let one: Duration = format!("1{unit}").parse().map_err(Error::new)?;
            let seconds = value * one.as_secs_f64();
            ensure(seconds < 100.0 * UNIX_TIMES, || {
                format!(
                    "the time {} is too large for seconds; call the column `time_ms` if it is in those",
                    quoted(cell)
                )
            })?;
            (seconds, if seconds >= UNIX_TIMES { Clock::Zoned } else { Clock::Elapsed })
        };
        ensure(*self.clock.get_or_insert(kind) == kind, || {
            format!("the time {} differs from those above in having a date or a zone", quoted(cell))
        })?;
        Ok(seconds)
    }
}
