//! Measures an application's CPU time, memory and file descriptors, with those of every process
//! that it has started. The runner is the application's parent, in a container too.

use hoplab_proto::contract::v1::ProgramUsage;
use hoplab_proto::internal::process_tree::descendants;
use hoplab_proto::{Duration, Instant};
use nix::sys::resource::UsageWho;
use nix::sys::signal::Signal;
use nix::unistd::Pid;

use super::cpu_counter::{CpuCounter, cpu_s_of};
use super::health::HealthWatch;
use super::program_growth::ProgramGrowth;

/// How long after a start the first sample is taken, in model time. Later samples are taken each
/// time that the application's age has grown by an eighth, so that one is recent whenever it
/// crashes, and before every report.
const MIN_SAMPLE_INTERVAL: Duration = Duration::from_millis(50);
/// The unit of the times in `/proc/PID/stat`, which Linux fixes at 100 a second.
const TICKS_PER_SECOND: f64 = 100.0;

/// What some processes use at one moment.
#[derive(Default)]
struct Sample {
    cpu_s: f64,
    resident_kib: u64,
    /// The most resident memory that any one of the processes has ever had.
    high_water_kib: u64,
    /// The heaps and stacks, whether resident or swapped out, and the resident shared memory.
    allocated_kib: u64,
    descriptors: u64,
    /// Whether any of the processes ignores SIGCHLD.
    ignores_children: bool,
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
        let field = |key: &str| {
            status.lines().find_map(|line| line.strip_prefix(key)?.split_whitespace().next())
        };
        let kib = |key: &str| field(key).and_then(|text| text.parse::<u64>().ok()).unwrap_or(0);
        // The mask's lowest bit is that of signal 1.
        let ignored = field("SigIgn:").and_then(|mask| u64::from_str_radix(mask, 16).ok());
        self.ignores_children |= ignored.unwrap_or(0) & (1 << (Signal::SIGCHLD as u32 - 1)) != 0;
        self.resident_kib += kib("VmRSS:");
        self.high_water_kib = self.high_water_kib.max(kib("VmHWM:"));
        self.allocated_kib += kib("RssAnon:") + kib("VmSwap:") + kib("RssShmem:");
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
    growth: ProgramGrowth,
    counter: Option<CpuCounter>,
    /// Whether any process of the application has been seen to ignore SIGCHLD.
    has_ignored_children: bool,
    /// When the next sample is due, if no report comes first.
    pub next_sample: Instant,
}

impl ProgramMeter {
    /// Creates the meter, on the thread that will start the application.
    pub fn new(has_own_container: bool) -> Self {
        Self {
            usage: None,
            started_at: Instant::NEVER,
            growth: ProgramGrowth::default(),
            counter: CpuCounter::start(has_own_container),
            has_ignored_children: false,
            next_sample: Instant::NEVER,
        }
    }

    /// Notes that the application has been started, and will be stopped at `end`.
    pub fn handle_start(&mut self, now: Instant, end: Instant) {
        self.usage.get_or_insert_default();
        self.started_at = now;
        self.next_sample = now + MIN_SAMPLE_INTERVAL;
        self.growth.handle_start(now, end);
    }

    /// Notes that the application's main process has exited, and whether others live on.
    pub fn handle_exit(&mut self, now: Instant, leaves_processes: bool) {
        self.growth.handle_exit(now, leaves_processes);
    }

    /// Takes a sample, and returns the figures so far. Returns `None` before the first start.
    /// The processes of the application's health checks are left out.
    pub fn sample(&mut self, now: Instant, checks: &HealthWatch) -> Option<ProgramUsage> {
        let usage = self.usage.as_mut()?;
        let mut sample = Sample::default();
        let mut of_check = Sample::default();
        let processes = descendants();
        let check = checks.processes();
        for process in processes {
            let owner = if check.contains(&process) { &mut of_check } else { &mut sample };
            owner.add(process);
        }

        // A process that is reaped during the sample may be missed, so the time is kept from
        // falling.
        let reaped_s = cpu_s_of(UsageWho::RUSAGE_CHILDREN) - checks.cpu_s;
        usage.cpu_s = usage.cpu_s.max(sample.cpu_s + reaped_s);
        // The counter includes time that is not the application's, such as an engine's probe or
        // what a hypervisor takes, so it is used only where the processes' own figures fall short.
        self.has_ignored_children |= sample.ignores_children;
        if self.has_ignored_children {
            let counted_s = self.counter.as_mut().and_then(CpuCounter::cpu_s);
            usage.cpu_s = usage.cpu_s.max(counted_s.unwrap_or(0.0) - checks.cpu_s - of_check.cpu_s);
            usage.is_cpu_incomplete = counted_s.is_none();
        }

        usage.memory_kib = sample.resident_kib;
        usage.descriptors = sample.descriptors;
        self.next_sample = Instant::NEVER;
        if sample.resident_kib > 0 {
            let peak = sample.resident_kib.max(sample.high_water_kib);
            usage.peak_memory_kib = usage.peak_memory_kib.max(Some(peak));
            usage.peak_descriptors = usage.peak_descriptors.max(Some(sample.descriptors));
            self.growth.add(now, sample.allocated_kib);
            self.next_sample = now + MIN_SAMPLE_INTERVAL.max((now - self.started_at) / 8);
            if now < self.growth.warm_up_end() {
                self.next_sample = self.next_sample.min(self.growth.warm_up_end());
            }
        }
        usage.memory_growth = self.growth.fraction();
        Some(*usage)
    }
}
