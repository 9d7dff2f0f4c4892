//! Times in HdrHistogram's interval-log format: for every ten seconds, a histogram of all samples,
//! and a tagged one for each kind.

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

pub const LATENCY: &str = "latency.hlog";
pub const LATENESS: &str = "lateness.hlog";

const INTERVAL_S: u64 = 10;
const HEADER: &str = r#"#[Histogram log format version 1.3]
#[Values are in nanoseconds, Interval_Max in milliseconds, and timestamps in model time]
#[StartTime: 0.000 (seconds since epoch)]
#[BaseTime: 0.000 (seconds since epoch)]
"StartTimestamp","Interval_Length","Interval_Max","Interval_Compressed_Histogram""#;

/// What the compressed form of a histogram starts with.
const COMPRESSED_COOKIE: u32 = 0x1c84_9314;

pub struct Intervals {
    /// The library would make one for each histogram, which leaves the heap in pieces of a third of a megabyte.
    compressor: Compress,
    log: Log,
    tags: Vec<String>,
    /// The samples of the intervals that have yet to be written, by interval and then by tag.
    open: BTreeMap<u64, BTreeMap<usize, Histogram<u32>>>,
    /// The first of those.
    next: u64,
}

/// From a microsecond, to three digits. It grows as needed.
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

    /// Samples whose interval has been written go into the next.
    pub fn add(&mut self, second: u64, tag: usize, nanos: impl ExactSizeIterator<Item = u64>) {
        if nanos.len() > 0 && tag < self.tags.len() {
            let interval = self.open.entry((second / INTERVAL_S).max(self.next)).or_default();
            let histogram = interval.entry(tag).or_insert_with(histogram);
            nanos.for_each(|nanos| {
                histogram.record(nanos.min(1 << 60)).expect("it grows as needed")
            });
        }
    }

    pub fn write_before(&mut self, second: u64) -> Result<()> {
        self.write(second / INTERVAL_S, Duration::MAX)
    }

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
            let (mut text, mut all) = (String::new(), histogram());
            for (&tag, histogram) in &tagged {
                all.add(histogram)?;
                let line = self.line(start, length, histogram)?;
                text += &format!("Tag={},{line}", self.tags[tag]);
            }
            text += &self.line(start, length, &all)?;
            self.log.append(text.as_bytes())?;
        }
        Ok(())
    }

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
        let [start, length, most] =
            [start.as_secs_f64(), length.as_secs_f64(), histogram.max() as f64 / 1e6];
        Ok(format!("{start:.3},{length:.3},{most:.3},{encoded}\n"))
    }
}

/// Each histogram of a log, with its start in seconds and its tag. Lines that a crash has cut short
/// are left out, and a run that has no such file has none.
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
