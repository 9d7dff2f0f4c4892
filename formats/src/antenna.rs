//! Reads EMANE's antenna patterns, blockage patterns and manifests of antenna profiles.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::error::{Error, ensure, quoted};
use crate::numbers::{check_magnitude, number, whole};
use crate::xml::{self, Attributes, XmlEvent};

/// The gain, in dB, in a direction that an antenna pattern leaves out.
const NO_SIGNAL: f64 = -327.0;

/// Ranges of whole degrees, in rising order, each with a value.
type Ranges<T> = Vec<(RangeInclusive<i16>, T)>;

/// A gain for each direction.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Pattern {
    /// The gains in dB, by elevation and then by bearing.
    gains: Ranges<Ranges<f64>>,
    /// The gain in any other direction.
    otherwise: f64,
    /// Whether the pattern is a plain sector, and not read from one of EMANE's files.
    #[serde(default)]
    is_sector: bool,
}

/// What a pattern describes.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum PatternKind {
    /// An antenna, which has no signal in the directions that its file leaves out.
    Antenna,
    /// The vehicle round an antenna, which does not block the directions that its file leaves out.
    Blockage,
}

fn find<T>(ranges: &Ranges<T>, angle: i16) -> Option<&T> {
    let (range, value) = ranges.get(ranges.partition_point(|(range, _)| *range.end() < angle))?;
    range.contains(&angle).then_some(value)
}

impl Pattern {
    /// A pattern with 0 dB within half of `beamwidth` degrees of the front, in bearing and in
    /// elevation, and with `outside` dB elsewhere.
    pub fn sector(beamwidth: f64, outside: f64) -> Self {
        let half = (beamwidth / 2.0) as i16;
        let bearings = vec![(0..=half, 0.0), ((360 - half).max(half + 1)..=360, 0.0)];
        Self { gains: vec![(-half..=half, bearings)], otherwise: outside, is_sector: true }
    }

    /// Whether [`Self::sector`] has made the pattern, which is then not one of EMANE's.
    pub fn is_sector(&self) -> bool {
        self.is_sector
    }

    /// The gain in dB at a bearing clockwise from the front, and an elevation. Both are rounded to
    /// whole degrees.
    pub fn gain(&self, bearing: f64, elevation: f64) -> f64 {
        let bearing = bearing.rem_euclid(360.0).round() as i16 % 360;
        let gain = find(&self.gains, elevation.round() as i16).and_then(|row| find(row, bearing));
        gain.copied().unwrap_or(self.otherwise)
    }
}

/// Appends the range of an `elevation` or `bearing` element.
fn add_range<T>(
    ranges: &mut Ranges<T>,
    attributes: &Attributes,
    limits: RangeInclusive<i16>,
    value: T,
) -> Result<(), Error> {
    let min = whole(&attributes.required("min")?, "min", limits.clone())?;
    let max = whole(&attributes.required("max")?, "max", limits)?;
    ensure(min <= max, || {
        format!("the range from {min} to {max} falls: write one that wraps round as two")
    })?;
    let rises = ranges.last().is_none_or(|(last, _)| *last.end() < min);
    ensure(rises, || format!("the range from {min} to {max} is not above the one before it"))?;
    ranges.push((min..=max, value));
    Ok(())
}

/// Parses a pattern. A DOCTYPE is skipped, and never opened.
pub fn parse_pattern(text: &str, kind: PatternKind) -> Result<Pattern, Error> {
    let (element, otherwise) = match kind {
        PatternKind::Antenna => ("antennapattern", NO_SIGNAL),
        PatternKind::Blockage => ("blockagepattern", 0.0),
    };
    let mut gains = Ranges::<Ranges<f64>>::new();
    xml::walk(text, &["antennaprofile"], |depth, event| {
        let row = gains.last_mut().map(|(_, row)| row);
        match (depth, event, row) {
            (0, ..) => {}
            (1, XmlEvent::Open(name, _), _) => ensure(name == element, || {
                format!("it has {} where `{element}` is needed", quoted(name))
            })?,
            (2, XmlEvent::Open("elevation", attributes), _) => {
                add_range(&mut gains, &attributes, -90..=90, Vec::new())?
            }
            (3, XmlEvent::Open("bearing", attributes), Some(row)) => {
                add_range(row, &attributes, 0..=359, f64::NAN)?
            }
            (4, XmlEvent::Open("gain", attributes), Some(row)) => {
                let gain = number(&attributes.required("value")?, "gain")?;
                check_magnitude(gain, "gain", 1000.0, "dB")?;
                if let Some((_, bearing_gain)) = row.last_mut() {
                    *bearing_gain = gain;
                }
            }
            (3, XmlEvent::Close(..), Some(row)) => {
                ensure(row.last().is_some_and(|entry| !entry.1.is_nan()), || {
                    "this `bearing` has no `gain`".into()
                })?
            }
            (_, XmlEvent::Open(name, _), _) => return Err(xml::misplaced_element(name)),
            _ => {}
        }
        Ok(())
    })?;
    ensure(!gains.is_empty(), || "it has no `elevation`".into())?;
    Ok(Pattern { gains, otherwise, is_sector: false })
}

/// One antenna of a manifest.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Profile {
    /// The path of the antenna pattern, as it is written.
    pub pattern: PathBuf,
    /// The path of the blockage pattern, as it is written.
    pub blockage: Option<PathBuf>,
    /// The antenna's place on its vehicle, in metres forward, to the right and up.
    pub placement: [f64; 3],
}

/// Parses a manifest, and returns its profiles by id.
pub fn parse_manifest(text: &str) -> Result<BTreeMap<u16, Profile>, Error> {
    let mut profiles = BTreeMap::new();
    let mut latest = 0;
    let path = |uri: String| PathBuf::from(uri.strip_prefix("file://").unwrap_or(&uri));
    xml::walk(text, &["profiles"], |depth, event| {
        match (depth, event) {
            (1, XmlEvent::Open("profile", attributes)) => {
                attributes.allow_only(&["id", "antennapatternuri", "blockagepatternuri"])?;
                latest = whole(&attributes.required("id")?, "id", 0..=u16::MAX)?;
                let profile = Profile {
                    pattern: path(attributes.required("antennapatternuri")?),
                    blockage: attributes.optional("blockagepatternuri")?.map(path),
                    placement: [0.0; 3],
                };
                ensure(profiles.insert(latest, profile).is_none(), || {
                    format!("it has the id {latest} twice")
                })?;
            }
            (2, XmlEvent::Open("placement", attributes)) => {
                let metres = |name| number(&attributes.required(name)?, name);
                let placement = [metres("north")?, metres("east")?, metres("up")?];
                profiles.entry(latest).and_modify(|profile| profile.placement = placement);
            }
            (1.., XmlEvent::Open(name, _)) => return Err(xml::misplaced_element(name)),
            _ => {}
        }
        Ok(())
    })?;
    Ok(profiles)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pattern(bearings: &str) -> Result<Pattern, Error> {
        let text = format!(
            "<antennaprofile><antennapattern><elevation min='-5' max='5'>\n{bearings}</elevation></antennapattern></antennaprofile>"
        );
        parse_pattern(&text, PatternKind::Antenna)
    }

    #[test]
    fn angles_are_rounded_and_a_gap_has_no_signal() {
        let front = pattern("<bearing min='0' max='10'><gain value='6'/></bearing>").unwrap();
        let gains = [(359.5, 0.0), (10.4, -5.4), (10.5, 0.0), (0.0, -5.5)]
            .map(|(bearing, up)| front.gain(bearing, up));
        assert_eq!(gains, [6.0, 6.0, NO_SIGNAL, NO_SIGNAL]);
        let sector = Pattern::sector(60.0, -25.0);
        assert_eq!(
            [-30.0, 30.0, 31.0, 329.0].map(|bearing| sector.gain(bearing, 0.0)),
            [0.0, 0.0, -25.0, -25.0]
        );
    }

    #[test]
    fn mistakes_are_named_with_their_line() {
        for (bearings, error) in [
            ("<bearing min='350' max='10'/>", "line 2: the range from 350 to 10 falls"),
            (
                "<bearing min='0' max='360'/>",
                "line 2: the max `360` is not a whole number from 0 to 359",
            ),
            ("<bearing min='0' max='9'/>", "line 2: this `bearing` has no `gain`"),
            (
                "<bearing min='0' max='9'><gain value='1'/></bearing><bearing min='9' max='11'/>",
                "line 2: the range from 9 to 11 is not above",
            ),
        ] {
            let found = pattern(bearings).unwrap_err().to_string();
            assert!(found.starts_with(error), "{found}");
        }
    }
}
