//! Tells the user of `hoplab feed` about wrong lines and long waits.

use hoplab_proto::contract::api;

/// How many lines in a row are listed if they are all wrong in the same way.
const MAX_REPEATS: usize = 10;
/// How far ahead of the run, in seconds, a line has to be for its wait to be mentioned.
const LONG_WAIT_S: f64 = 10.0;

/// A line whose event has been sent to the lab.
#[derive(Clone, Copy)]
pub struct SentLine {
    pub number: u64,
    /// The line's model time, if it has one.
    pub at_s: Option<f64>,
}

pub fn report(number: u64, reason: &str) {
    tracing::warn!("line {number}: {reason}");
}

/// Reports the lines that the lab has rejected. A file with the wrong kind of times has the same
/// fault in every line, which is said only a few times.
#[derive(Default)]
pub struct Rejections {
    pub count: usize,
    latest_reason: String,
    repeats: usize,
}

impl Rejections {
    pub fn add(&mut self, number: u64, reason: String) {
        self.count += 1;
        self.repeats = if reason == self.latest_reason { self.repeats + 1 } else { 0 };
        if self.repeats < MAX_REPEATS {
            report(number, &reason);
        } else if self.repeats == MAX_REPEATS {
            report(number, "the same again; further lines with this fault are only counted");
        }
        self.latest_reason = reason;
    }
}

/// What a feed is waiting for.
#[derive(Clone, Copy, PartialEq)]
enum Wait {
    RealTime,
    Line(u64),
}

/// Explains each long wait, once.
#[derive(Default)]
pub struct Waits {
    explained: Option<Wait>,
}

impl Waits {
    /// Says why the lab, which is in `status`, has not yet taken all of `lines`. Says nothing if
    /// they are merely being played at their pace.
    pub fn explain(&mut self, lines: &[SentLine], status: &api::Status) {
        let now_s = status.time_s;
        if !status.is_running {
            if self.explained.replace(Wait::RealTime) != Some(Wait::RealTime) {
                tracing::info!("waiting for the lab, which is not running in real time");
            }
            return;
        }
        let next =
            lines.iter().find_map(|line| Some((line.number, line.at_s.filter(|&at| at > now_s)?)));
        if let Some((number, at_s)) = next
            && at_s > now_s + LONG_WAIT_S
            && self.explained.replace(Wait::Line(number)) != Some(Wait::Line(number))
        {
            tracing::info!(
                "line {number}: waiting for its time, {at_s}s after the start of the run, \
                 which is now at {now_s:.0}s"
            );
        }
    }
}
