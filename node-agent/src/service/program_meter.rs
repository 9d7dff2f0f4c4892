//! Measures an application's CPU time, memory and file descriptors, with those of every process
//! that it has started. The runner is the application's parent, in a container too.

use hoplab_proto::contract::v1::ProgramUsage;
use hoplab_proto::{Duration, Instant};
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use nix::unistd::Pid;

use super::process_group;

/// The longest warm-up before memory growth is measured. An application that has less than twice
/// this time to run warms up for half of its time.
const WARM_UP: Duration = Duration::from_secs(600);
/// How long after a start the first sample is taken, in model time. Later samples are taken each
/// time that the application's age has grown fourfold, and before every report.
const FIRST_SAMPLE: Duration = Duration::from_millis(50);
/// The unit of the times in `/proc/PID/stat`, which Linux fixes at 100 a second.
const TICKS_PER_SECOND: f64 = 100.0;

/// What some processes use at one moment.
#[derive(Default)]
struct Sample {
    cpu_s: f64,
    resident_kib: u64,
    /// The most resident memory that any one of the processes has ever had.
    high_water_kib: u64,
    /// The heaps and stacks, whether resident or swapped out.
    anonymous_kib: u64,
    descriptors: u64,
}

impl Sample {
    /// Adds one process. These files can be read even if the process runs as another user.
    fn add(&mut self, process: Pid) {
        let read =
            |name| std::fs::read_to_string(format!("/proc/{process}/{name}")).unwrap_or_default();
        let stat = read("stat");
        let status = read("status");
        // Fields 14 to 17 are the user and system time of the process and of its reaped children.
        let times = stat.rsplit_once(')').unwrap_or_default().1.split_whitespace().skip(11).take(4);
        self.cpu_s +=
            times.filter_map(|ticks| ticks.parse::<f64>().ok()).sum::<f64>() / TICKS_PER_SECOND;
        let kib = |key: &str| -> u64 {
            let line = status.lines().find_map(|line| line.strip_prefix(key));
            line.and_then(|line| line.split_whitespace().next()?.parse().ok()).unwrap_or(0)
        };
        self.resident_kib += kib("VmRSS:");
        self.high_water_kib = self.high_water_kib.max(kib("VmHWM:"));
        self.anonymous_kib += kib("RssAnon:") + kib("VmSwap:");
        // Since Linux 6.2 the folder's size is its number of entries. Before that it was zero.
        let folder = format!("/proc/{process}/fd");
        self.descriptors += match std::fs::metadata(&folder).map_or(0, |folder| folder.len()) {
            0 => std::fs::read_dir(folder).map_or(0, Iterator::count) as u64,
            count => count,
        };
    }
}

/// Samples one application across its restarts.
pub struct ProgramMeter {
    usage: Option<ProgramUsage>,
    started_at: Instant,
    warm_up_end: Instant,
    /// The heaps and stacks at the first sample after the warm-up.
    baseline_kib: Option<u64>,
    /// When the next sample is due, if no report comes first.
    pub next_sample: Instant,
}

impl ProgramMeter {
    pub fn new() -> Self {
        let never = Instant::NEVER;
        Self {
            usage: None,
            started_at: never,
            warm_up_end: never,
            baseline_kib: None,
            next_sample: never,
        }
    }

    /// Notes that the application has been started, and will be stopped at `end`.
    pub fn handle_start(&mut self, now: Instant, end: Instant) {
        self.usage.get_or_insert_default();
        self.started_at = now;
        self.next_sample = now + FIRST_SAMPLE;
        self.warm_up_end = now + WARM_UP.min((end - now) / 2);
        self.baseline_kib = None;
    }

    /// Takes a sample, and returns the figures so far. Returns `None` before the first start.
    pub fn sample(&mut self, now: Instant) -> Option<ProgramUsage> {
        let usage = self.usage.as_mut()?;
        let mut sample = Sample::default();
        for process in process_group::descendants() {
            sample.add(process);
        }
        let reaped = getrusage(UsageWho::RUSAGE_CHILDREN)
            .map_or(0, |ended| (ended.user_time() + ended.system_time()).num_microseconds());
        // A process that is reaped during the sample may be missed, so the time is kept from
        // falling.
        usage.cpu_s = usage.cpu_s.max(sample.cpu_s + reaped as f64 / 1e6);
        usage.memory_kib = sample.resident_kib;
        usage.descriptors = sample.descriptors;
        self.next_sample = Instant::NEVER;
        if sample.resident_kib > 0 {
            let peak = sample.resident_kib.max(sample.high_water_kib);
            usage.peak_memory_kib = usage.peak_memory_kib.max(Some(peak));
            usage.peak_descriptors = usage.peak_descriptors.max(Some(sample.descriptors));
            self.next_sample = now + FIRST_SAMPLE.max((now - self.started_at) * 3);
            if now < self.warm_up_end {
                self.next_sample = self.next_sample.min(self.warm_up_end);
            } else if let Some(baseline) = self.baseline_kib {
                usage.memory_growth = Some(sample.anonymous_kib as f64 / baseline as f64 - 1.0);
            } else {
                self.baseline_kib = Some(sample.anonymous_kib.max(1));
            }
        }
        Some(*usage)
    }
}
