//! Reads dates as people and spreadsheets write them, such as `25/07/2022 14:30` and
//! `4 Mar 2024 2:30:00 PM`.

use crate::error::{Error, ensure, quoted};
use crate::movement::options::Dates;
use crate::numbers::timestamp;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
/// A spreadsheet's number for 1 January 1970.
const SPREADSHEET_1970: f64 = 25_569.0;
/// A spreadsheet's numbers for the days from 1970 to 2099.
pub const SPREADSHEET_DAYS: std::ops::Range<f64> = SPREADSHEET_1970..73_051.0;

/// Converts a spreadsheet's day number to seconds since 1970, to the nearest millisecond.
pub fn from_day_number(days: f64) -> f64 {
    ((days - SPREADSHEET_1970) * 86_400e3).round() / 1e3
}

/// The three parts of the date at the start of `text`, and the rest of the text.
fn split(text: &str) -> Option<([&str; 3], &str)> {
    let is_gap = |c: char| !c.is_alphanumeric();
    let mut rest = text;
    // The name of a weekday adds nothing.
    if ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
        .iter()
        .any(|day| text.get(..3).is_some_and(|it| it.eq_ignore_ascii_case(day)))
    {
        rest = rest.trim_start_matches(char::is_alphabetic);
    }
    let mut part = || {
        rest = rest.trim_start_matches(is_gap);
        let is_number = rest.starts_with(|c: char| c.is_ascii_digit());
        let end =
            rest.find(|c: char| is_gap(c) || c.is_ascii_digit() != is_number).unwrap_or(rest.len());
        let part;
        (part, rest) = rest.split_at(end);
        (!part.is_empty() && !rest.starts_with(':')).then_some(part)
    };
    Some(([part()?, part()?, part()?], rest.trim_start_matches([' ', ',', 'T', 't', '_'])))
}

fn month_named(word: &str) -> Option<u32> {
    let word = word.to_ascii_lowercase();
    MONTHS
        .iter()
        .position(|name| word.len() >= 3 && name.starts_with(&word))
        .map(|index| index as u32 + 1)
}

/// Whether a cell starts with a date, and not with a number or a time of day.
pub fn has_date(cell: &str) -> bool {
    let marks =
        cell.bytes().take_while(|byte| !b": ".contains(byte)).filter(|byte| b"-/.".contains(byte));
    cell.contains(':') && cell.contains(['-', '/', 'T', 't'])
        || marks.count() > 1 && !cell.contains(['e', 'E']) && !cell.starts_with('-')
        || split(cell)
            .is_some_and(|(parts, _)| parts.iter().any(|part| month_named(part).is_some()))
}

/// Whether a cell has a date in numbers with the year last, whose order may therefore be open.
pub fn is_year_last(cell: &str) -> bool {
    has_date(cell)
        && split(cell).is_some_and(|([first, second, year], _)| {
            year.len() == 4
                && [first, second].iter().all(|part| part.len() <= 2 && part.parse::<u32>().is_ok())
        })
}

/// The order that a date with the year last must have, if only one is possible.
pub fn evident_order(cell: &str) -> Option<Dates> {
    let ([first, second, _], _) = split(cell).filter(|_| is_year_last(cell))?;
    match (first.parse::<u32>().ok()?, second.parse::<u32>().ok()?) {
        (13.., _) => Some(Dates::DayFirst),
        (_, 13..) => Some(Dates::MonthFirst),
        // No convention writes the month first with dots.
        _ => cell[first.len()..].starts_with('.').then_some(Dates::DayFirst),
    }
}

/// Rewrites `2:30:00 PM` as `14:30:00`. A zone after the time is kept.
fn clock(text: &str) -> Option<String> {
    let Some((hour, rest)) = text.split_once(':') else { return Some(text.into()) };
    let mut hour = hour.trim().parse::<u32>().ok()?;
    let mut rest = rest.to_ascii_uppercase().replace('\u{202f}', " ");
    for (half, offset) in [("AM", 0), ("PM", 12)] {
        if rest.contains(half) {
            hour = (1..=12).contains(&hour).then(|| hour % 12 + offset)?;
            rest = rest.replace(&format!(" {half}"), "").replace(half, "");
        }
    }
    Some(format!("{hour:02}:{rest}"))
}

/// Parses a date, with or without a time of day. Returns the seconds since 1970, and whether the
/// text gives a zone.
pub fn parse(text: &str, order: Option<Dates>) -> Result<(f64, bool), Error> {
    let standard = timestamp(text);
    let Some(([first, second, third], rest)) = split(text).filter(|_| standard.is_err()) else {
        return standard;
    };
    let open = |keys| {
        Error::new(format!(
            "{} is not a time that can be read in only one way: set {keys}",
            quoted(text)
        ))
    };
    let [year, month, day] = match order {
        _ if month_named(first).is_some() => [third, first, second],
        _ if first.len() == 4 => [first, second, third],
        Some(Dates::YearFirst) => [first, second, third],
        _ if month_named(second).is_some() => [third, second, first],
        Some(Dates::DayFirst) => [third, second, first],
        Some(Dates::MonthFirst) => [third, first, second],
        _ if third.len() != 4 => {
            return Err(open("`dates` to `day-first`, `month-first` or `year-first`"));
        }
        _ if first.parse::<u32>() == second.parse() => [third, second, first],
        _ => return Err(open("`dates: day-first` or `dates: month-first`")),
    };
    let rewritten = || {
        let century = match year.parse::<u32>().ok()? {
            _ if year.len() > 2 => "",
            70.. => "19",
            _ => "20",
        };
        let month = month_named(month).or(month.parse().ok())?;
        let day = day.parse::<u32>().ok()?;
        timestamp(&format!("{century}{year}-{month:02}-{day:02} {}", clock(rest)?)).ok()
    };
    rewritten().ok_or_else(|| match order {
        Some(Dates::DayFirst) => {
            Error::new(format!("{} is not a time with the day first", quoted(text)))
        }
        Some(Dates::MonthFirst) => {
            Error::new(format!("{} is not a time with the month first", quoted(text)))
        }
        _ => standard.unwrap_err(),
    })
}

/// Joins the cells of a date column and a time column. Loggers write both without marks, as
/// `20220725` and `091500`. Returns `None` if the time is no time of day, or has a date of its own.
pub fn join(date: &str, time: &str) -> Result<Option<String>, Error> {
    let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let (whole, fraction) = time.split_at(time.find(['.', ',']).unwrap_or(time.len()));
    let is_compact = is_digits(date) && [6, 8].contains(&date.len());
    let time = match is_compact && is_digits(whole) && (1..=6).contains(&whole.len()) {
        true => {
            let whole = format!("{whole:0>6}");
            format!("{}:{}:{}{fraction}", &whole[..2], &whole[2..4], &whole[4..])
        }
        false if time.contains(':') && !has_date(time) => time.into(),
        false => return Ok(None),
    };
    ensure(!date.is_empty(), || "the date is missing".into())?;
    let date = match date.parse::<f64>() {
        _ if is_compact => {
            let (year, rest) = date.split_at(date.len() - 4);
            format!("{year}-{}-{}", &rest[..2], &rest[2..])
        }
        Ok(days) if SPREADSHEET_DAYS.contains(&days) => {
            jiff::Timestamp::from_second(from_day_number(days) as i64)
                .map_err(Error::new)?
                .strftime("%F")
                .to_string()
        }
        // A spreadsheet may have given the date a time of midnight.
        _ => date.trim_end_matches("00:00:00").trim_end_matches([' ', 'T']).into(),
    };
    Ok(Some(format!("{date} {time}")))
}
