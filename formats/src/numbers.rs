//! Parses the numbers and times in input files, with error messages that name the value.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

use crate::error::{Error, ensure, quoted};

/// The limit on a number's magnitude. It is far above any real coordinate or time, and low enough
/// that sums stay finite.
const MAX_MAGNITUDE: f64 = 1e15;

/// Parses a number that is written with a decimal point. `what` names the value in an error
/// message.
pub fn number(text: &str, what: &str) -> Result<f64, Error> {
    let value = text.trim().parse().ok().filter(|value: &f64| value.abs() < MAX_MAGNITUDE);
    value.ok_or_else(|| match text.trim() {
        "" => Error::new(format!("the {what} is missing")),
        _ => Error::new(format!("the {what} {} is not a number", quoted(text))),
    })
}

/// Parses a number that must not be negative. `what` names the value in an error message.
pub fn non_negative(text: &str, what: &str) -> Result<f64, Error> {
    match number(text, what)? {
        value if value < 0.0 => Err(Error::new(format!("the {what} {} is negative", quoted(text)))),
        value => Ok(value),
    }
}

/// Parses a whole number that must lie in `range`. `what` names the value in an error message.
pub fn whole<T>(text: &str, what: &str, range: RangeInclusive<T>) -> Result<T, Error>
where
    T: FromStr + PartialOrd + Display,
{
    text.trim().parse().ok().filter(|value| range.contains(value)).ok_or_else(|| {
        let (first, last) = range.into_inner();
        let text = quoted(text);
        Error::new(format!("the {what} {text} is not a whole number from {first} to {last}"))
    })
}

/// Refuses a value that is further from zero than `limit`. `what` and `unit` are for the message.
pub fn check_magnitude(value: f64, what: &str, limit: f64, unit: &str) -> Result<(), Error> {
    ensure(value.abs() <= limit, || {
        format!("the {what} {value} is outside -{limit} to {limit} {unit}")
    })
}

/// Parses a positive decimal that may end in `K`, `M` or `G`.
pub fn scaled(text: &str, what: &str) -> Result<f64, Error> {
    let scales = [("K", 1e3), ("M", 1e6), ("G", 1e9)].into_iter();
    let scaled =
        scales.filter_map(|(letter, scale)| Some((text.strip_suffix(letter)?, scale))).next();
    let (digits, scale) = scaled.unwrap_or((text, 1.0));
    let value = digits.trim().parse::<f64>().map(|value| (value * scale).round());
    value.ok().filter(|value| (1.0..=1e13).contains(value)).ok_or_else(|| {
        Error::new(format!(
            "the {what} {} is not a positive number such as 250K, 5.5M or 2.4G",
            quoted(text)
        ))
    })
}

/// Parses an elapsed time into seconds. The text is a number of seconds, `h:m:s` or `d:h:m:s`.
pub fn elapsed_seconds(text: &str) -> Result<f64, Error> {
    let parts = Vec::from_iter(text.rsplit(':'));
    match parts.len() {
        1 => number(text, "time"),
        3 | 4 => {
            let units = [1.0, 60.0, 3600.0, 86_400.0];
            parts.iter().zip(units).map(|(part, unit)| Ok(non_negative(part, "time")? * unit)).sum()
        }
        _ => Err(Error::new(format!("the time {} could be h:m or m:s; write h:m:s", quoted(text)))),
    }
}

/// Parses a date and time, such as `2024-12-31T23:59:59Z`. Returns the seconds since 1970, and
/// whether the text gives a time zone. A time without a zone is taken to be UTC.
pub fn timestamp(text: &str) -> Result<(f64, bool), Error> {
    let mut normalized = text.trim().to_ascii_uppercase().replace('/', "-");
    for zone in [" UTC", " GMT", "UTC", "GMT", " Z"] {
        normalized = normalized
            .replace(&format!("{zone}+"), "+")
            .replace(&format!("{zone}-"), "-")
            .replace(zone, "Z");
    }
    normalized = normalized.replace(" +", "+").replace(" -", "-");
    // The parser accepts at most nine decimals. No clock resolves more, so drop the rest.
    if let Some(mark) = normalized.find(['.', ',']) {
        let digits = normalized[mark + 1..].bytes().take_while(u8::is_ascii_digit).count();
        normalized.replace_range(mark + 1 + digits.min(9)..mark + 1 + digits, "");
    }
    let zoned = normalized.parse::<jiff::Timestamp>().ok().map(|time| (time, true));
    let civil = || {
        let time = normalized.parse::<jiff::civil::DateTime>().ok()?;
        Some((jiff::tz::Offset::UTC.to_timestamp(time).ok()?, false))
    };
    let (time, has_zone) = zoned.or_else(civil).ok_or_else(|| {
        Error::new(format!("{} is not a time in the form 2024-12-31T23:59:59Z", quoted(text)))
    })?;
    Ok((time.as_duration().as_secs_f64(), has_zone))
}
