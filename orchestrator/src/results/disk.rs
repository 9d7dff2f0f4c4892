//! Warns, early in a run, if its files grow so fast that the disk will not last.

use std::collections::{BTreeMap, VecDeque};
use std::path::{Path, PathBuf};

use hoplab_proto::Instant;

use super::directory::Directory;
use super::packets::CONVERSATIONS;
use super::{app_logs, delivery, links};
use crate::common::format::{bytes, clock_time};
use crate::topology::recording::{GROUPS, PACKETS};
use crate::topology::{Plan, Rotation};

/// How far ahead a run without an end looks, in seconds of model time.
const FOREVER_HORIZON_S: f64 = 7.0 * 86_400.0;

/// The least time between the samples of each trend, and how far ahead the trend is trusted, in
/// seconds of model time. The first catches a disk that is about to fill, and the last catches
/// files that grow in bursts.
const TRENDS: [(f64, f64); 3] = [(2.0, 300.0), (10.0, f64::INFINITY), (600.0, f64::INFINITY)];

/// The files that are replaced and not appended to, and so stay small.
const REPLACED: [&str; 5] =
    [delivery::FLOWS, delivery::APPS, CONVERSATIONS, links::RADIOS, links::LINKS];

/// A kind of file that grows during a run.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Recording,
    Captures,
    AppLogs,
    LogTimes,
    OwnLogs,
    Figures,
}

impl Kind {
    /// The kind of the file `name` in `folder` of the run directory, if that file keeps growing.
    fn of(folder: &str, name: &str) -> Option<Self> {
        match (folder, name.rsplit_once('.')?.1) {
            ("pcap", _) => Some(Self::Captures),
            (app_logs::TIMES_FOLDER, _) => Some(Self::LogTimes),
            ("logs", _) if name.starts_with("app-") => Some(Self::AppLogs),
            ("logs", _) => Some(Self::OwnLogs),
            _ if [PACKETS.0, GROUPS.0].contains(&name) => Some(Self::Recording),
            (_, "csv" | "hlog" | "jsonl") if !REPLACED.contains(&name) => Some(Self::Figures),
            _ => None,
        }
    }

    fn rotation(self, plan: &Plan) -> Option<Rotation> {
        match self {
            Self::Recording => plan.recording,
            Self::Captures | Self::AppLogs | Self::LogTimes => plan.rotation,
            Self::OwnLogs | Self::Figures => None,
        }
    }

    /// What the files are called, and how to make them smaller.
    fn describe(self) -> (&'static str, &'static str) {
        match self {
            Self::Recording => (PACKETS.0, "set `recording: false` or a smaller `rotate`"),
            Self::Captures => ("pcap/", "bound it with `rotate`, capture fewer nodes"),
            Self::AppLogs | Self::LogTimes => ("the apps' logs", "bound them with `rotate`"),
            Self::OwnLogs => ("hoplab's logs", "log less"),
            Self::Figures => ("the series, histograms and events", "shorten the run"),
        }
    }
}

/// The file that is rotated whenever `file` is: an app's times for its log, and the reverse.
fn partner((kind, name): &(Kind, String)) -> Option<(Kind, String)> {
    match kind {
        Kind::AppLogs => {
            let app = name.strip_prefix("app-")?.strip_suffix(".log")?;
            Some((Kind::LogTimes, format!("{app}.bin")))
        }
        Kind::LogTimes => Some((Kind::AppLogs, format!("app-{}.log", name.strip_suffix(".bin")?))),
        _ => None,
    }
}

/// The size of each growing file at one moment, together with its rotated predecessors.
#[derive(Clone)]
struct Sample {
    at_s: f64,
    sizes: BTreeMap<(Kind, String), u64>,
}

impl Sample {
    fn take(directory: &Path, at_s: f64) -> Self {
        let mut sizes = BTreeMap::new();
        for folder in ["", "logs", app_logs::TIMES_FOLDER, "pcap"] {
            // A file that cannot be seen, such as one that is just being rotated, is left out.
            for entry in directory.join(folder).read_dir().into_iter().flatten().flatten() {
                let name = entry.file_name().to_string_lossy().into_owned();
                let name = match name.rsplit_once('.') {
                    Some((current, number)) if number.parse::<u16>().is_ok() => current,
                    _ => &name,
                };
                if let (Some(kind), Ok(metadata)) = (Kind::of(folder, name), entry.metadata()) {
                    *sizes.entry((kind, name.to_owned())).or_default() += metadata.len();
                }
            }
        }
        Self { at_s, sizes }
    }

    /// How fast a file has grown since an `earlier` sample, in bytes a second.
    fn rate_since(&self, earlier: &Self, file: &(Kind, String)) -> f64 {
        let size = |sample: &Self| sample.sizes.get(file).copied().unwrap_or(0);
        size(self).saturating_sub(size(earlier)) as f64 / (self.at_s - earlier.at_s)
    }
}

/// How one file is expected to grow.
struct Growth {
    kind: Kind,
    bytes_per_s: f64,
    /// The bytes that the file can gain before rotation stops its growth.
    room: f64,
}

impl Growth {
    fn after(&self, seconds: f64) -> f64 {
        (self.bytes_per_s * seconds).min(self.room)
    }
}

/// The latest three samples that are at least `step_s` apart.
struct Trend {
    step_s: f64,
    horizon_s: f64,
    samples: VecDeque<Sample>,
}

impl Trend {
    /// Adds the sample if it is due, and returns the growth once that is known.
    fn add(&mut self, plan: &Plan, sample: &Sample) -> Option<Vec<Growth>> {
        if self.samples.back().is_some_and(|last| sample.at_s < last.at_s + self.step_s) {
            return None;
        }
        if self.samples.len() == 3 {
            self.samples.pop_front();
        }
        self.samples.push_back(sample.clone());
        let [first, middle, last] = &*self.samples.make_contiguous() else { return None };
        let growth = last.sizes.iter().map(|(file @ &(kind, _), &size)| {
            // The lower of two rates is not misled by a single burst, such as at an app's start.
            let rate = |file: &_| last.rate_since(middle, file).min(middle.rate_since(first, file));
            let bytes_per_s = rate(file);
            // Of two files that are rotated together, the slower never gets full.
            let faster = partner(file).map(|it| rate(&it)).filter(|&it| it > bytes_per_s);
            let share = faster.map_or(1.0, |faster| bytes_per_s / faster);
            let most = kind.rotation(plan).map_or(f64::INFINITY, |it| it.most_bytes() * share);
            Growth { kind, bytes_per_s, room: (most - size as f64).max(0.0) }
        });
        Some(growth.collect())
    }
}

/// Watches the run directory and its disk until it has warned once.
pub struct DiskWatch {
    directory: PathBuf,
    /// The trends, or none after the warning.
    trends: Vec<Trend>,
}

impl DiskWatch {
    pub fn new(directory: &Directory) -> Self {
        let trend = |(step_s, horizon_s)| Trend { step_s, horizon_s, samples: VecDeque::new() };
        Self { directory: directory.path().into(), trends: TRENDS.map(trend).into() }
    }

    /// Looks at the files as they are at the model time `now`. Call it every few seconds.
    pub fn check(&mut self, plan: &Plan, now: Instant) {
        // A file system that cannot tell its size gives no forecast.
        let disk = nix::sys::statvfs::statvfs(&self.directory).ok().filter(|it| it.blocks() > 0);
        let free = disk.map(|disk| disk.blocks_available() as f64 * disk.fragment_size() as f64);
        if let Some(warning) = free.and_then(|free| self.warning(plan, now, free)) {
            tracing::warn!("{warning}");
        }
    }

    /// Takes a sample, and returns the warning if `free` bytes will not last.
    fn warning(&mut self, plan: &Plan, now: Instant, free: f64) -> Option<String> {
        if self.trends.is_empty() {
            return None;
        }
        let now_s = now.as_secs_f64();
        let left_s = plan.seconds().map_or(FOREVER_HORIZON_S, |end| end as f64 - now_s);
        let sample = Sample::take(&self.directory, now_s);
        let (growth, full_in_s) = self.trends.iter_mut().find_map(|trend| {
            let growth = trend.add(plan, &sample)?;
            let full_in_s = time_to_fill(&growth, free, left_s.min(trend.horizon_s))?;
            Some((growth, full_in_s))
        })?;
        self.trends.clear();

        let mut by_kind = BTreeMap::<Kind, f64>::new();
        for file in &growth {
            *by_kind.entry(file.kind).or_default() += file.after(full_in_s);
        }
        let (largest, _) = by_kind.into_iter().max_by(|a, b| a.1.total_cmp(&b.1))?;
        let (files, remedy) = largest.describe();
        let growing = growth.iter().filter(|file| file.room > 0.0);
        let rate = growing.map(|file| file.bytes_per_s).sum();
        let shortfall = match plan.seconds() {
            Some(end) => format!(
                ", and the run needs {} to reach its end at {}",
                bytes(growth.iter().map(|file| file.after(left_s)).sum()),
                clock_time(end as f64)
            ),
            None => String::new(),
        };
        Some(format!(
            "the disk will be full at about {} of model time: {} grows by {} a second, mostly in \
             {files}. The disk has {} free{shortfall}. Make room, {remedy}, or use another disk \
             with --out",
            clock_time(now_s + full_in_s),
            self.directory.display(),
            bytes(rate),
            bytes(free),
        ))
    }
}

/// The seconds until the files have gained more than `free` bytes, if that is within `horizon_s`.
fn time_to_fill(growth: &[Growth], free: f64, horizon_s: f64) -> Option<f64> {
    let is_full = |seconds| growth.iter().map(|file| file.after(seconds)).sum::<f64>() > free;
    if !is_full(horizon_s) {
        return None;
    }
    // Files stop growing one by one, so bisection finds the moment.
    let mut early = 0.0;
    let mut late = horizon_s;
    while late - early > 0.01 {
        let middle = (early + late) / 2.0;
        if is_full(middle) {
            late = middle;
        } else {
            early = middle;
        }
    }
    Some(late)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::topology::{self, yaml};

    /// Watches for an hour while `file` has the size that `size_at` gives for each second, with
    /// `free` bytes left throughout. Returns each warning with its second.
    fn warnings(keys: &str, file: &str, size_at: fn(u64) -> u64, free: f64) -> Vec<(u64, String)> {
        let text = format!(
            "networks: {{ r: {{ waveform: wire }} }}\nnodes: {{ n: {{ networks: r }} }}\n{keys}"
        );
        let plan = topology::plan(yaml::parse("t", &text).unwrap(), Path::new("t"), None).unwrap();
        let scratch = tempfile::tempdir().unwrap();
        let path = scratch.path().join(file);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        // The file is sparse, so it takes no room.
        let file = std::fs::File::create(path).unwrap();
        let mut watch = DiskWatch::new(&Directory::existing(scratch.path().into()));
        let warnings = (0..3600).step_by(3).filter_map(|second| {
            file.set_len(size_at(second)).unwrap();
            Some((second, watch.warning(&plan, Instant::from_secs(second), free)?))
        });
        warnings.collect()
    }

    const STEADY: fn(u64) -> u64 = |second| 10_000 * second;

    #[test]
    fn a_disk_that_will_not_last_gets_one_early_warning_with_the_figures() {
        let [(second, warning)] = &warnings("duration: 24h", "pcap/n.pcap", STEADY, 360e6)[..]
        else {
            panic!("there is not exactly one warning")
        };
        assert_eq!(*second, 24);
        // At 10 kB a second, 360 MB last for ten hours, and the remaining 86,376 s need 863.8 MB.
        for part in [
            "full at about 10:00:24",
            "grows by 10.0 kB a second, mostly in pcap/",
            "360.0 MB free, and the run needs 863.8 MB to reach its end at 24:00:00",
            "`rotate`",
        ] {
            assert!(warning.contains(part), "{warning}");
        }
    }

    #[test]
    fn only_growth_that_neither_the_end_nor_rotation_stops_in_time_is_warned_of() {
        // The default rotation keeps 320 MB, and a week at this rate is 6,048 MB.
        for (keys, file, free, count) in [
            ("duration: 24h", "pcap/n.pcap", 865e6, 0),
            ("duration: 24h\nrotate: {}", "pcap/n.pcap", 321e6, 0),
            ("duration: 24h\nrotate: {}", "logs/app-n.a.log", 319e6, 1),
            ("duration: 24h", "app_packets.csv", 321e6, 0),
            ("duration: 24h", "app_packets.csv.1", 319e6, 1),
            ("duration: 24h", "conversations.csv", 1e6, 0),
            ("duration: forever", "series.csv", 6_049e6, 0),
            ("duration: forever", "logs/emulator.log", 6_047e6, 1),
        ] {
            assert_eq!(warnings(keys, file, STEADY, free).len(), count, "{keys} {file} {free}");
        }
    }

    #[test]
    fn an_apps_times_count_in_proportion_to_its_log() {
        let text = "networks: { r: { waveform: wire } }\nnodes: { n: { networks: r } }
duration: forever";
        let plan = topology::plan(yaml::parse("t", text).unwrap(), Path::new("t"), None).unwrap();
        // Rotation keeps 320 MB of the log, and so 32 MB of times that grow a tenth as fast.
        for (free, is_warned) in [(353e6, false), (351e6, true)] {
            let scratch = tempfile::tempdir().unwrap();
            let mut watch = DiskWatch::new(&Directory::existing(scratch.path().into()));
            let warning = (0..60).step_by(3).find_map(|second| {
                for (file, rate) in [("logs/app-n.a.log", 10_000), ("log-times/n.a.bin", 1_000)] {
                    let path = scratch.path().join(file);
                    std::fs::create_dir_all(path.parent().unwrap()).unwrap();
                    std::fs::File::create(path).unwrap().set_len(rate * second).unwrap();
                }
                watch.warning(&plan, Instant::from_secs(second), free)
            });
            assert_eq!(warning.is_some(), is_warned, "{warning:?}");
        }
    }

    #[test]
    fn one_burst_is_not_a_trend_but_a_burst_every_minute_is() {
        let seconds = |size_at| {
            let warnings = warnings("duration: 24h", "events.jsonl", size_at, 100e6);
            Vec::from_iter(warnings.into_iter().map(|(second, _)| second))
        };
        assert_eq!(seconds(|second| if second > 0 { 50_000_000 } else { 0 }), [0; 0]);
        assert_eq!(seconds(|second| second / 60 * 1_000_000), [1200]);
    }

    #[test]
    fn a_disk_that_lasts_for_seconds_is_warned_of_at_the_third_look() {
        assert_eq!(warnings("duration: 1h", "series.csv", STEADY, 100e3)[0].0, 6);
    }
}
