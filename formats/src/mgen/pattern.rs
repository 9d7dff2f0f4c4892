//! MGEN's patterns, which give a flow's message sizes and the gaps between its messages.

use std::path::{Path, PathBuf};

use hoplab_proto::{Duration, Rng};
use serde::{Deserialize, Serialize};

use super::words::Words;
use crate::capture;
use crate::error::{Error, Warnings, ensure, quoted};

pub const NAMES: [&str; 5] = ["PERIODIC", "POISSON", "JITTER", "BURST", "CLONE"];
/// The sizes of UDP payload that MGEN can send, in bytes.
const SIZES: std::ops::RangeInclusive<u16> = 28..=8192;
const MAX_RATE: f64 = 1e6;
/// How deep bursts may be nested.
const MAX_DEPTH: usize = 8;

/// A pattern, and how far a flow has got in it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Pattern {
    /// Messages on a regular grid, each displaced by up to `jitter` intervals either way.
    Periodic {
        rate: f64,
        sizes: (u16, u16),
        jitter: f64,
        displacement: f64,
    },
    /// Messages with exponentially distributed gaps.
    Poisson {
        rate: f64,
        sizes: (u16, u16),
    },
    Burst(Box<Burst>),
    /// The size of each packet of a capture and the gap after it, for so many messages in all.
    Clone {
        packets: Vec<(u16, Duration)>,
        sent: u64,
        limit: Option<u64>,
    },
}

/// Another pattern that is switched on and off.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Burst {
    inner: Pattern,
    /// The mean time from one burst's start to the next, and whether that time is exponential.
    interval: (Duration, bool),
    /// The mean length of a burst, and whether that length is exponential.
    length: (Duration, bool),
    /// The current burst's interval and length, and the time of its latest message.
    current: Option<[Duration; 3]>,
}

/// What reading a `CLONE` pattern's capture needs.
pub struct Captures<'a> {
    /// The directory at which a relative path starts.
    pub folder: &'a Path,
    /// The files that have been read.
    pub files: Vec<PathBuf>,
    pub warnings: &'a mut Warnings,
}

fn rate_and_sizes(words: &mut Words) -> Result<(f64, (u16, u16)), Error> {
    ensure(!words.peek().is_some_and(|rate| rate.parse() == Ok(-1.0)), || {
        "a rate of -1, as fast as the socket allows, cannot be played; give a rate".into()
    })?;
    let rate = words.number("the rate", 0.0..=MAX_RATE)?;
    let word = words.word("the size")?;
    let (least, most) = word.split_once(':').unwrap_or((&word, &word));
    let size = |text: &str| text.parse().ok().filter(|size| SIZES.contains(size));
    let sizes = size(least).zip(size(most)).filter(|(least, most)| least <= most);
    let (low, high) = SIZES.into_inner();
    let problem =
        format!("the size must be from {low} to {high}, or MIN:MAX, and is {}", quoted(&word));
    Ok((rate, sizes.ok_or(Error::new(problem))?))
}

/// Converts a gap in seconds. Rounding up keeps a flow of 3 messages a second from fitting 4 in
/// one.
fn gap_of(seconds: f64) -> Duration {
    Duration::from_nanos((seconds * 1e9 - 1e-3).ceil().max(1.0) as u64)
}

impl Pattern {
    /// Reads the bracketed arguments of the pattern called `name`, which is inside `depth` bursts.
    pub fn parse(
        name: &str,
        words: &mut Words,
        captures: &mut Captures,
        depth: usize,
    ) -> Result<Self, Error> {
        words.bracket("[")?;
        let pattern = match name {
            "BURST" => {
                ensure(depth < MAX_DEPTH, || {
                    format!("bursts are nested more than {MAX_DEPTH} deep")
                })?;
                let is_random =
                    words.keyword("a kind of burst", &["REGULAR", "RANDOM"])? == "RANDOM";
                let interval = (words.seconds("the interval", 1.0 / MAX_RATE)?, is_random);
                let inner = words.keyword("a pattern", &NAMES)?;
                let inner = Self::parse(inner, words, captures, depth + 1)?;
                let is_random =
                    words.keyword("a kind of duration", &["FIXED", "EXPONENTIAL"])? != "FIXED";
                let length = (words.seconds("the duration", 0.0)?, is_random);
                Self::Burst(Box::new(Burst { inner, interval, length, current: None }))
            }
            "CLONE" => Self::parse_clone(words, captures)?,
            "POISSON" => {
                rate_and_sizes(words).map(|(rate, sizes)| Self::Poisson { rate, sizes })?
            }
            _ => {
                let (rate, sizes) = rate_and_sizes(words)?;
                let jitter =
                    if name == "JITTER" { words.number("the jitter", 0.0..=0.5)? } else { 0.0 };
                Self::Periodic { rate, sizes, jitter, displacement: 0.0 }
            }
        };
        words.bracket("]").map(|()| pattern)
    }

    fn parse_clone(words: &mut Words, captures: &mut Captures) -> Result<Self, Error> {
        words.keyword("a kind of capture", &["TCPDUMP"])?;
        let file = captures.folder.join(words.word("the capture's path")?);
        let mut repeats = -1.0;
        if words.peek() != Some("]") {
            // The count of repeats may have brackets of its own.
            let is_bracketed = words.peek() == Some("[") && words.bracket("[").is_ok();
            repeats = words.number("the count of repeats", -1.0..=1e9)?;
            is_bracketed.then(|| words.bracket("]")).transpose()?;
        }
        let datagrams = capture::read(&file, captures.warnings).map_err(Error::new)?;
        captures.files.push(file);
        let gaps = datagrams.windows(2).map(|pair| (pair[1].time - pair[0].time).as_secs_f64());
        let mean = gaps.clone().sum::<f64>() / gaps.len().max(1) as f64;
        ensure(mean >= 1.0 / MAX_RATE, || {
            "the capture needs two IP packets at different times".into()
        })?;
        // MGEN sends 42 bytes less than the Ethernet frame, which is 28 less than the IP packet.
        let size = |datagram: &capture::Datagram| {
            datagram
                .ip_bytes
                .saturating_sub(28)
                .clamp((*SIZES.start()).into(), (*SIZES.end()).into())
        };
        let sizes = datagrams.iter().map(|datagram| size(datagram) as u16);
        let packets = Vec::from_iter(sizes.zip(gaps.chain([mean]).map(Duration::from_secs_f64)));
        let limit = (repeats >= 0.0).then_some((repeats as u64 + 1) * packets.len() as u64);
        Ok(Self::Clone { packets, sent: 0, limit })
    }

    /// Returns the size of the next message, or `None` if the pattern sends no more.
    pub fn size(&mut self, rng: &mut Rng) -> Option<u16> {
        match self {
            Self::Periodic { rate, sizes, .. } | Self::Poisson { rate, sizes } => {
                (*rate > 0.0).then(|| sizes.0 + rng.below(u64::from(sizes.1 - sizes.0) + 1) as u16)
            }
            Self::Burst(burst) => burst.inner.size(rng),
            Self::Clone { sent, limit, .. } if Some(*sent) == *limit => None,
            Self::Clone { packets, sent, .. } => {
                *sent += 1;
                Some(packets[((*sent - 1) % packets.len() as u64) as usize].0)
            }
        }
    }

    /// Returns the time from the latest message to the next.
    pub fn gap(&mut self, rng: &mut Rng) -> Duration {
        match self {
            Self::Periodic { rate, jitter, displacement, .. } => {
                let previous = std::mem::replace(displacement, *jitter * (2.0 * rng.unit() - 1.0));
                gap_of((1.0 + *displacement - previous) / *rate)
            }
            Self::Poisson { rate, .. } => gap_of(rng.exponential() / *rate),
            Self::Burst(burst) => burst.gap(rng),
            Self::Clone { packets, sent, .. } => match sent.checked_sub(1) {
                Some(latest) => packets[(latest % packets.len() as u64) as usize].1,
                None => Duration::ZERO,
            },
        }
    }
}

impl Burst {
    fn gap(&mut self, rng: &mut Rng) -> Duration {
        let [interval, length, elapsed] = self.current.take().unwrap_or_else(|| {
            let mut draw = |(mean, is_random): (Duration, bool)| match is_random {
                true => gap_of(mean.as_secs_f64() * rng.exponential()),
                false => mean,
            };
            [draw(self.interval), draw(self.length), Duration::ZERO]
        });
        let gap = self.inner.gap(rng);
        if elapsed + gap < length {
            self.current = Some([interval, length, elapsed + gap]);
            gap
        } else if interval > length {
            interval - elapsed
        } else {
            // A burst that outlasts its interval runs straight into the next.
            gap
        }
    }
}
