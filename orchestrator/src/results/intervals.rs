//! Writes and reads the `.hlog` files, which are in HdrHistogram's interval log format. For every
//! ten seconds of model time, a log has one untagged histogram of all samples, and one tagged
//! histogram for each flow or direction. The applications' packets have only tagged histograms.

use std::collections::BTreeMap;
use std::io::BufRead;
use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use base64::prelude::{BASE64_STANDARD, Engine};
use flate2::{Compress, Compression, FlushCompress};
use hdrhistogram::Histogram;
use hdrhistogram::serialization::interval_log::{IntervalLogIterator, LogEntry};
use hdrhistogram::serialization::{Deserializer, Serializer, V2Serializer};
use hoplab_proto::Instant;

use super::log::Log;

/// The name of the log of packet latencies, which is tagged by flow.
pub const LATENCY: &str = "latency.hlog";
/// The name of the log of the host's lateness, which is tagged `downlink` and `uplink`.
pub const LATENESS: &str = "lateness.hlog";

/// Starts the tag of a part of the applications' traffic. A flow's name cannot contain a dot.
pub const APP_TAG_PREFIX: &str = "app_traffic.";

const INTERVAL_S: u64 = 10;
const HEADER: &str = r#"#[Histogram log format version 1.3]
#[Values are in nanoseconds, Interval_Max in milliseconds, and timestamps in model time]
#[StartTime: 0.000 (seconds since epoch)]
#[BaseTime: 0.000 (seconds since epoch)]
"StartTimestamp","Interval_Length","Interval_Max","Interval_Compressed_Histogram""#;

/// The magic number that starts a compressed histogram in HdrHistogram's V2 encoding.
const COMPRESSED_COOKIE: u32 = 0x1c84_9314;

/// A writer of one interval log.
pub struct Intervals {
    /// One compressor for all histograms. The `hdrhistogram` crate's own log writer allocates a new
    /// one of a third of a megabyte for each histogram, which fragments the heap.
    compressor: Compress,
    log: Log,
    tags: Vec<String>,
    /// The samples of the intervals that are not written yet, by interval number and then by index
    /// in `tags`.
    open: BTreeMap<u64, BTreeMap<usize, Histogram<u32>>>,
    /// The number of the first interval that is not written yet.
    next: u64,
}

/// An empty histogram of nanoseconds, with a resolution of one microsecond and three significant
/// digits. Its range grows as needed.
fn histogram() -> Histogram<u32> {
    let mut histogram = Histogram::new_with_bounds(1_000, 2_000, 3).expect("the bounds are valid");
    histogram.auto(true);
    histogram
}

impl Intervals {
    pub fn new(mut log: Log, tags: Vec<String>) -> Result<Self> {
        log.line(HEADER)?;
        Ok(Self {
            compressor: Compress::new(Compression::default(), true),
            log,
            tags,
            open: BTreeMap::new(),
            next: 0,
        })
    }

    /// Records samples, in nanoseconds, under the tag with index `tag`. If the interval of `second`
    /// has been written already, the samples go into the first interval that has not.
    pub fn add(&mut self, second: u64, tag: usize, nanos: impl ExactSizeIterator<Item = u64>) {
        if nanos.len() > 0 && tag < self.tags.len() {
            let interval = self.open.entry((second / INTERVAL_S).max(self.next)).or_default();
            let histogram = interval.entry(tag).or_insert_with(histogram);
            for nanos in nanos {
                histogram.record(nanos.min(1 << 60)).expect("it grows as needed");
            }
        }
    }

    /// Writes the intervals that end at or before `second`.
    pub fn write_before(&mut self, second: u64) -> Result<()> {
        self.write(second / INTERVAL_S, Duration::MAX)
    }

    /// Writes all remaining intervals. The last is shortened to end at `reached`.
    pub fn finish(&mut self, reached: Instant) -> Result<()> {
        self.write(u64::MAX, Duration::from_nanos(reached.as_nanos()))
    }

    fn write(&mut self, before: u64, end: Duration) -> Result<()> {
        self.next = self.next.max(before);
        while let Some(entry) = self.open.first_entry().filter(|entry| *entry.key() < before) {
            let (interval, tagged) = entry.remove_entry();
            let start = Duration::from_secs(interval * INTERVAL_S);
            let length = end
                .saturating_sub(start)
                .clamp(Duration::from_millis(1), Duration::from_secs(INTERVAL_S));
            let mut text = String::new();
            let mut all = histogram();
            for (&tag, histogram) in &tagged {
                if !self.tags[tag].starts_with(APP_TAG_PREFIX) {
                    all.add(histogram)?;
                }
                let line = self.line(start, length, histogram)?;
                text += &format!("Tag={},{line}", self.tags[tag]);
            }
            if !all.is_empty() {
                text += &self.line(start, length, &all)?;
            }
            self.log.append(text.as_bytes())?;
        }
        Ok(())
    }

    /// Formats one histogram as a line of the log, without a tag.
    fn line(
        &mut self,
        start: Duration,
        length: Duration,
        histogram: &Histogram<u32>,
    ) -> Result<String> {
        let mut plain = Vec::new();
        V2Serializer::new().serialize(histogram, &mut plain)?;
        let mut packed = Vec::with_capacity(2 * plain.len() + 64);
        self.compressor.reset();
        self.compressor.compress_vec(&plain, &mut packed, FlushCompress::Finish)?;
        let encoded = BASE64_STANDARD.encode(
            [&COMPRESSED_COOKIE.to_be_bytes(), &(packed.len() as u32).to_be_bytes(), &packed[..]]
                .concat(),
        );
        let [start, length, max] =
            [start.as_secs_f64(), length.as_secs_f64(), histogram.max() as f64 / 1e6];
        Ok(format!("{start:.3},{length:.3},{max:.3},{encoded}\n"))
    }
}

/// Reads each histogram of a log, with its start time in seconds and its tag. Lines that a crash
/// has cut short are skipped, and a missing file has no histograms.
pub fn read(path: &Path) -> impl Iterator<Item = (f64, Option<String>, Histogram<u64>)> + use<> {
    let file = std::fs::File::open(path).map(std::io::BufReader::new);
    file.into_iter().flat_map(|file| file.lines().map_while(Result::ok)).filter_map(|line| {
        let line = line + "\n";
        let LogEntry::Interval(entry) = IntervalLogIterator::new(line.as_bytes()).next()?.ok()?
        else {
            return None;
        };
        let bytes = BASE64_STANDARD.decode(entry.encoded_histogram()).ok()?;
        let histogram = Deserializer::new().deserialize(&mut &bytes[..]).ok()?;
        Some((
            entry.start_timestamp().as_secs_f64(),
            entry.tag().map(|tag| tag.as_str().into()),
            histogram,
        ))
    })
}
