//! Reads the sentences that set a link's impairment, an antenna's direction or a vehicle's
//! attitude.

use super::sentence::{Keyword, Sentence, read_id, strip_comment};
use crate::error::{Error, Warnings, ensure, quoted};
use crate::numbers::number;

/// One setting of a NEM, from a time on.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct TimedSetting {
    /// The time in the file, in seconds. It may be minus infinity.
    pub time: f64,
    /// The NEM that the setting is for. For a `commeffect`, it is the sender.
    pub nem: u32,
    /// What is set.
    pub setting: Setting,
}

/// What a sentence sets. Angles are in degrees.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Setting {
    /// The impairment of the link to a receiving NEM: the latency and the jitter in seconds, the
    /// loss and the duplicates in percent, and the unicast and broadcast rates in bit/s, which are
    /// 0 for no limit.
    CommEffect(u32, [f64; 6]),
    /// The id of the antenna's profile, and its azimuth and elevation from the vehicle's front.
    AntennaProfile(u16, [f64; 2]),
    /// The vehicle's pitch, roll and yaw, relative to its course.
    Orientation([f64; 3]),
    /// The azimuth and elevation of the vehicle's velocity.
    Course([f64; 2]),
}

/// Reads from `least` to `N` numbers between commas, before any words for units. Those that are
/// left out are 0.
fn numbers<const N: usize>(text: &str, least: usize, form: &str) -> Result<[f64; N], Error> {
    let mut fields =
        Vec::from_iter(text.trim_end_matches([' ', '\t', ',']).split(',').map(str::trim));
    while fields.pop_if(|last| ["degrees", "relative", "mps", "azimuth"].contains(last)).is_some() {
    }
    ensure((least..=N).contains(&fields.len()), || format!("{} is not `{form}`", quoted(text)))?;
    let mut values = [0.0; N];
    for (value, field) in values.iter_mut().zip(fields) {
        *value = number(field, "value")?;
    }
    Ok(values)
}

fn comm_effect(entry: &str) -> Result<Setting, Error> {
    let (receiver, values) = entry.split_once(',').unwrap_or((entry, ""));
    let values = numbers(values, 6, "LATENCY,JITTER,LOSS,DUPLICATES,UNICAST,BROADCAST")?;
    let limits = [
        ("latency", 600.0),
        ("jitter", 600.0),
        ("loss", 100.0),
        ("share of duplicates", 1000.0),
        ("rate", 1e13),
        ("rate", 1e13),
    ];
    for (value, (name, most)) in values.iter().zip(limits) {
        ensure((0.0..=most).contains(value), || {
            format!("the {name} {value} is outside 0 to {most}")
        })?;
    }
    Ok(Setting::CommEffect(read_id(receiver)?, values))
}

fn settings_of(sentence @ Sentence { word, rest, .. }: &Sentence) -> Result<Vec<Setting>, Error> {
    Ok(vec![match *word {
        "commeffect" => {
            let entries = rest.strip_prefix("nem:").ok_or_else(|| {
                Error::new(format!("{} does not start with `nem:`", quoted(rest)))
            })?;
            return entries.split("nem:").map(comm_effect).collect();
        }
        "antennaprofile" => {
            let [id, azimuth, elevation] = numbers(rest, 1, "ID,AZIMUTH,ELEVATION")?;
            ensure(f64::from(id as u16) == id, || {
                format!("the profile {id} is not a whole number from 0 to 65535")
            })?;
            Setting::AntennaProfile(id as u16, [azimuth, elevation])
        }
        "orientation" => Setting::Orientation(numbers(rest, 3, "PITCH,ROLL,YAW")?),
        "velocity" => {
            let [azimuth, elevation, _] = sentence.velocity()?;
            Setting::Course([azimuth, elevation])
        }
        _ => return Ok(Vec::new()),
    }])
}

/// The keywords of the sentences that only [`settings`] reads.
pub const SETTING_KEYWORDS: [&str; 3] = ["commeffect", "antennaprofile", "orientation"];

/// Parses the `commeffect`, `antennaprofile`, `orientation` and `velocity` sentences of an event
/// log, and returns their settings in order of time. Also returns every NEM that the file names as
/// a subject or as a `commeffect`'s receiver, in ascending order.
pub fn settings(text: &str) -> Result<(Vec<TimedSetting>, Vec<u32>), Error> {
    let mut all = Vec::new();
    let mut nems = std::collections::BTreeSet::new();
    for (line, number) in text.lines().zip(1..) {
        let content = strip_comment(line).to_ascii_lowercase();
        if content.is_empty() {
            continue;
        }
        let sentence = Sentence::parse(&content, &mut Warnings::default())
            .map_err(|error| error.at(number))?;
        nems.extend((sentence.keyword != Keyword::OtherModule).then_some(sentence.id));
        sentence
            .for_each_loss(0.0, |other, _, _| _ = nems.insert(other))
            .map_err(|error| error.at(number))?;
        for setting in settings_of(&sentence).map_err(|error| error.at(number))? {
            if let Setting::CommEffect(receiver, _) = setting {
                nems.insert(receiver);
            }
            all.push(TimedSetting { time: sentence.time, nem: sentence.id, setting });
        }
    }
    all.sort_by(|a, b| a.time.total_cmp(&b.time));
    Ok((all, nems.into_iter().collect()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn settings_come_in_order_of_time_and_mistakes_have_their_line() {
        let text = "5 nem:1 Orientation 1,2,3,degrees\n0 nem:1 commeffect nem:2,0.1,0,5,0,0,0 nem:7,0,0,0,150,9,8\n6 nem:2 antennaprofile 4";
        let (all, nems) = settings(text).unwrap();
        let expected = [
            Setting::CommEffect(2, [0.1, 0.0, 5.0, 0.0, 0.0, 0.0]),
            Setting::CommEffect(7, [0.0, 0.0, 0.0, 150.0, 9.0, 8.0]),
            Setting::Orientation([1.0, 2.0, 3.0]),
            Setting::AntennaProfile(4, [0.0; 2]),
        ];
        assert_eq!(
            (Vec::from_iter(all.into_iter().map(|it| it.setting)), nems),
            (expected.into(), vec![1, 2, 7])
        );
        let error = settings("\n0 nem:1 commeffect nem:2,0,0,101,0,0,0").unwrap_err();
        assert_eq!(error.to_string(), "line 2: the loss 101 is outside 0 to 100");
    }
}
