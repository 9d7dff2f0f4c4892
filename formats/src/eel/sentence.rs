//! One line of an event log.

use crate::error::{Error, Warnings, quoted};
use crate::numbers::{amount, number};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Keyword {
    PathLoss,
    PathLossEx,
    Location,
    Velocity,
    Unmodelled,
}

#[derive(Debug)]
pub struct Sentence<'a> {
    pub time: f64,
    pub id: u32,
    pub keyword: Keyword,
    /// In lower case.
    pub rest: &'a str,
}

fn word(text: &str) -> (&str, &str) {
    let text = text.trim_start();
    text.split_once(char::is_whitespace).unwrap_or((text, ""))
}

fn read_id(digits: &str) -> Result<u32, Error> {
    digits
        .trim()
        .parse()
        .map_err(|_| Error::new(format!("{} is not the number of a NEM", quoted(digits))))
}

/// What a line says, without its comment.
pub fn content(line: &str) -> &str {
    line.split('#').next().unwrap_or_default().trim()
}

/// The time of a line that has content.
pub fn time(content: &str) -> Result<f64, Error> {
    match word(content).0 {
        time if time.eq_ignore_ascii_case("-inf") => Ok(f64::NEG_INFINITY),
        time => number(time, "time"),
    }
}

impl<'a> Sentence<'a> {
    /// Reads the content of a line that is in lower case.
    pub fn parse(content: &'a str, warnings: &mut Warnings) -> Result<Self, Error> {
        let (time, after) = (time(content)?, word(content).1.trim_start());
        let not_one =
            || Error::new(format!("{} is not `TIME nem:ID KEYWORD ...`", quoted(content)));
        let (id, after) = word(after.strip_prefix("nem:").ok_or_else(not_one)?);
        let (keyword, rest) = word(after);
        let keyword = match keyword {
            "pathloss" => Keyword::PathLoss,
            "pathlossex" => Keyword::PathLossEx,
            "location" => Keyword::Location,
            "velocity" => Keyword::Velocity,
            other if other.is_empty() || !other.bytes().all(|byte| byte.is_ascii_alphabetic()) => {
                return Err(not_one());
            }
            other => {
                warnings.add(format!("its {} sentences are not modelled", quoted(other)));
                Keyword::Unmodelled
            }
        };
        Ok(Self { time, id: read_id(id)?, keyword, rest: rest.trim_start() })
    }

    /// Gives `take` each other NEM of a sentence on path loss, with the dB there and back. Of several
    /// frequencies, that nearest to `frequency` counts.
    pub fn losses(&self, frequency: f64, mut take: impl FnMut(u32, [f64; 2])) -> Result<(), Error> {
        if !matches!(self.keyword, Keyword::PathLoss | Keyword::PathLossEx) {
            return Ok(());
        }
        let form =
            if self.keyword == Keyword::PathLoss { "nem:ID,dB[,dB]" } else { "nem:ID,Hz:dB[:dB]" };
        let wrong = |text: &str| Error::new(format!("{} is not `{form}`", quoted(text)));
        let pair = |text: &str, mark: char| {
            let loss = |text: &str| amount(text.trim_end().trim_end_matches("db"), "loss");
            match text.split_once(mark) {
                Some((there, back)) => Ok([loss(there)?, loss(back)?]),
                None => loss(text).map(|both| [both; 2]),
            }
        };
        for entry in self.rest.strip_prefix("nem:").ok_or_else(|| wrong(self.rest))?.split("nem:") {
            let (id, values) = entry
                .trim_end_matches([' ', '\t', ','])
                .split_once(',')
                .ok_or_else(|| wrong(entry))?;
            let mut nearest = (f64::INFINITY, [0.0; 2]);
            if self.keyword == Keyword::PathLoss {
                nearest.1 = pair(values, ',')?;
            }
            for value in values.split(',').filter(|_| self.keyword == Keyword::PathLossEx) {
                let (hertz, losses) = value.split_once(':').ok_or_else(|| wrong(entry))?;
                let offer = ((amount(hertz, "frequency")? - frequency).abs(), pair(losses, ':')?);
                nearest = if offer.0 < nearest.0 { offer } else { nearest };
            }
            take(read_id(id)?, nearest.1);
        }
        Ok(())
    }
}
