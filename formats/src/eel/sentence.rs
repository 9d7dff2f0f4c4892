//! Parses a sentence: one line of an EEL file.

use crate::error::{Error, Warnings, quoted};
use crate::numbers::{non_negative, number};

/// The type of a sentence.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Keyword {
    PathLoss,
    PathLossEx,
    Location,
    Velocity,
    /// Any other keyword. The sentence is ignored, with a warning.
    Unmodelled,
    /// A line for a module other than `nem`. It is ignored, with a warning, and its id means
    /// nothing.
    OtherModule,
}

/// How well the frequency of a path loss matches that of a network. A better match compares as
/// less.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub enum FrequencyMatch {
    Exact,
    /// The loss is for the frequency 0, which stands for every frequency that has no loss of its
    /// own.
    Default,
    /// The loss is from a `pathloss` sentence, and so for all frequencies.
    All,
    /// The loss is for a frequency that is this many Hz away.
    Other(f32),
}

#[derive(Debug)]
pub struct Sentence<'a> {
    /// The sentence's time in seconds. Files use minus infinity for their initial state.
    pub time: f64,
    /// The NEM that the sentence is about.
    pub id: u32,
    pub keyword: Keyword,
    /// The keyword as it is written, in lower case.
    pub word: &'a str,
    /// The text after the keyword, in lower case.
    pub rest: &'a str,
}

/// Splits `text` into its first word and the rest.
fn split_word(text: &str) -> (&str, &str) {
    let text = text.trim_start();
    text.split_once(char::is_whitespace).unwrap_or((text, ""))
}

pub fn read_id(digits: &str) -> Result<u32, Error> {
    digits
        .trim()
        .parse()
        .map_err(|_| Error::new(format!("{} is not the number of a NEM", quoted(digits))))
}

/// Returns a line without its comment and its surrounding whitespace.
pub fn strip_comment(line: &str) -> &str {
    line.split('#').next().unwrap_or_default().trim()
}

/// Parses the time in seconds at the start of a line. The line's comment must have been removed.
pub fn parse_time(content: &str) -> Result<f64, Error> {
    match split_word(content).0 {
        time if time.eq_ignore_ascii_case("-inf") => Ok(f64::NEG_INFINITY),
        time => number(time, "time"),
    }
}

impl<'a> Sentence<'a> {
    /// Parses a line that is in lower case and whose comment has been removed.
    pub fn parse(content: &'a str, warnings: &mut Warnings) -> Result<Self, Error> {
        let time = parse_time(content)?;
        let after = split_word(content).1.trim_start();
        let malformed =
            || Error::new(format!("{} is not `TIME nem:ID KEYWORD ...`", quoted(content)));
        let (module, after) = after.split_once(':').ok_or_else(malformed)?;
        if module != "nem" {
            let is_name = !module.is_empty()
                && module.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
            is_name.then_some(()).ok_or_else(malformed)?;
            warnings.add(format!("lines for the module {} are ignored", quoted(module)));
            return Ok(Self { time, id: 0, keyword: Keyword::OtherModule, word: "", rest: "" });
        }
        let (id, after) = split_word(after);
        let (word, rest) = split_word(after);
        let keyword = match word {
            "pathloss" => Keyword::PathLoss,
            "pathlossex" => Keyword::PathLossEx,
            "location" => Keyword::Location,
            "velocity" => Keyword::Velocity,
            other if other.is_empty() || !other.bytes().all(|byte| byte.is_ascii_alphabetic()) => {
                return Err(malformed());
            }
            other => {
                warnings
                    .add(format!("{} sentences are not modelled, and are ignored", quoted(other)));
                Keyword::Unmodelled
            }
        };
        Ok(Self { time, id: read_id(id)?, keyword, word, rest: rest.trim_start() })
    }

    /// The azimuth and the elevation in degrees, and the speed in metres per second, of a
    /// `velocity` sentence.
    pub fn velocity(&self) -> Result<[f64; 3], Error> {
        let mut fields = self.rest.trim_end_matches([' ', '\t', ',']).split(',');
        let mut next = |what| number(fields.next().unwrap_or_default(), what);
        let [mut azimuth, mut elevation, mut speed] =
            [next("azimuth")?, next("elevation")?, next("speed")?];
        for word in fields {
            match word.trim() {
                "degrees" | "mps" | "azimuth" | "relative" => {}
                "radians" => [azimuth, elevation] = [azimuth, elevation].map(f64::to_degrees),
                "kph" => speed /= 3.6,
                "mph" => speed *= 0.44704,
                _ => {
                    let known = "`degrees`, `radians`, `mps`, `kph` and `mph`";
                    return Err(Error::new(format!(
                        "{} is none of the units {known}",
                        quoted(word)
                    )));
                }
            }
        }
        Ok([azimuth, elevation, speed])
    }

    /// Calls `visit` for each NEM that a path loss sentence lists, with the loss in dB to that NEM
    /// and the loss back from it. Where the sentence gives several frequencies, the best match for
    /// `frequency`, in Hz, is used. Other types of sentence cause no call.
    pub fn for_each_loss(
        &self,
        frequency: f64,
        mut visit: impl FnMut(u32, [f64; 2], FrequencyMatch),
    ) -> Result<(), Error> {
        if !matches!(self.keyword, Keyword::PathLoss | Keyword::PathLossEx) {
            return Ok(());
        }
        let form =
            if self.keyword == Keyword::PathLoss { "nem:ID,dB[,dB]" } else { "nem:ID,Hz:dB[:dB]" };
        let malformed = |text: &str| Error::new(format!("{} is not `{form}`", quoted(text)));
        let pair = |text: &str, mark: char| {
            let loss = |text: &str| non_negative(text.trim_end().trim_end_matches("db"), "loss");
            match text.split_once(mark) {
                Some((forward, reverse)) => Ok([loss(forward)?, loss(reverse)?]),
                None => loss(text).map(|both| [both; 2]),
            }
        };
        for entry in
            self.rest.strip_prefix("nem:").ok_or_else(|| malformed(self.rest))?.split("nem:")
        {
            let (id, values) = entry
                .trim_end_matches([' ', '\t', ','])
                .split_once(',')
                .ok_or_else(|| malformed(entry))?;
            let mut best = (FrequencyMatch::Other(f32::INFINITY), [0.0; 2]);
            if self.keyword == Keyword::PathLoss {
                best = (FrequencyMatch::All, pair(values, ',')?);
            }
            for value in values.split(',').filter(|_| self.keyword == Keyword::PathLossEx) {
                let (hertz, losses) = value.split_once(':').ok_or_else(|| malformed(entry))?;
                let quality = match non_negative(hertz, "frequency")? {
                    hertz if (hertz - frequency).abs() < 0.5 => FrequencyMatch::Exact,
                    0.0 => FrequencyMatch::Default,
                    hertz => FrequencyMatch::Other((hertz - frequency).abs() as f32),
                };
                let losses = pair(losses, ':')?;
                best = if quality < best.0 { (quality, losses) } else { best };
            }
            visit(read_id(id)?, best.1, best.0);
        }
        Ok(())
    }
}
