//! Numbers and times as files write them.

use crate::error::{Error, quoted};

/// No coordinate or time is anywhere near this, and sums of them stay finite.
const LARGEST: f64 = 1e15;

/// A number with a decimal point, which the file calls `what`.
pub fn number(text: &str, what: &str) -> Result<f64, Error> {
    let value = text.trim().parse().ok().filter(|value: &f64| value.abs() < LARGEST);
    value.ok_or_else(|| match text.trim() {
        "" => Error::new(format!("the {what} is missing")),
        _ => Error::new(format!("the {what} {} is not a number", quoted(text))),
    })
}

/// A number that cannot be negative.
pub fn amount(text: &str, what: &str) -> Result<f64, Error> {
    match number(text, what)? {
        value if value < 0.0 => Err(Error::new(format!("the {what} {} is negative", quoted(text)))),
        value => Ok(value),
    }
}

/// Seconds, from a number or from `h:m:s` or `d:h:m:s`.
pub fn clock(text: &str) -> Result<f64, Error> {
    let parts = Vec::from_iter(text.rsplit(':'));
    match parts.len() {
        1 => number(text, "time"),
        3 | 4 => {
            let units = [1.0, 60.0, 3600.0, 86_400.0];
            parts.iter().zip(units).map(|(part, unit)| Ok(amount(part, "time")? * unit)).sum()
        }
        _ => Err(Error::new(format!("the time {} could be h:m or m:s; write h:m:s", quoted(text)))),
    }
}

/// Seconds since 1970, and whether the text names its zone. One that does not is taken as UTC.
pub fn timestamp(text: &str) -> Result<(f64, bool), Error> {
    let mut plain = text.trim().to_ascii_uppercase().replace('/', "-");
    for zone in [" UTC", " GMT", "UTC", "GMT", " Z"] {
        plain = plain
            .replace(&format!("{zone}+"), "+")
            .replace(&format!("{zone}-"), "-")
            .replace(zone, "Z");
    }
    plain = plain.replace(" +", "+").replace(" -", "-");
    // No clock resolves more than nine digits, which is all that the parser takes.
    if let Some(mark) = plain.find(['.', ',']) {
        let digits = plain[mark + 1..].bytes().take_while(u8::is_ascii_digit).count();
        plain.replace_range(mark + 1 + digits.min(9)..mark + 1 + digits, "");
    }
    let zoned = plain.parse::<jiff::Timestamp>().ok().map(|time| (time, true));
    let civil = || {
        let time = plain.parse::<jiff::civil::DateTime>().ok()?;
        Some((jiff::tz::Offset::UTC.to_timestamp(time).ok()?, false))
    };
    let (time, has_zone) = zoned.or_else(civil).ok_or_else(|| {
        Error::new(format!("{} is not a time in the form 2024-12-31T23:59:59Z", quoted(text)))
    })?;
    Ok((time.as_duration().as_secs_f64(), has_zone))
}
