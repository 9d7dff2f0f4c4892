//! Notices the periods in which this process did not run, such as after SIGSTOP.
//!
//! A process with nothing to do cannot tell a pause from its own sleep. A task therefore wakes at
//! regular times, and notes when it has overslept. The task is apart from the process's event loop,
//! so waiting for a slow peer is no pause.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration as HostDuration;

use crate::Instant;
use crate::contract::v1;
use crate::pacing::ModelClock;

/// How often an agent or a runner wakes. A pause is measured short by up to this much.
pub(super) const NODE_INTERVAL: HostDuration = HostDuration::from_secs(1);
/// How often the emulator wakes. Its pauses excuse those of the others, so they must be more exact.
pub(super) const EMULATOR_INTERVAL: HostDuration = HostDuration::from_millis(200);
/// Oversleeping by less than this is not reported.
const MIN_PAUSE: HostDuration = HostDuration::from_millis(500);
/// The most pauses that are kept while no report can be sent.
const MAX_UNREPORTED: usize = 64;

/// The time that the process's main thread has spent on a CPU or waiting for one.
pub(super) struct BusyTime {
    /// `None` if the kernel keeps no such statistics.
    file: Option<File>,
    latest: HostDuration,
}

impl BusyTime {
    pub fn new() -> Self {
        let file = File::open("/proc/self/schedstat").ok();
        let mut busy = Self { file, latest: HostDuration::ZERO };
        busy.take();
        busy
    }

    /// Returns the busy time since the previous call.
    fn take(&mut self) -> HostDuration {
        let mut bytes = [0; 80];
        let length = self.file.as_ref().and_then(|file| file.read_at(&mut bytes, 0).ok());
        let text = std::str::from_utf8(&bytes[..length.unwrap_or(0)]).unwrap_or_default();
        // The first two fields are the nanoseconds on a CPU and in a run queue.
        let fields = text.split_whitespace().take(2).filter_map(|field| field.parse::<u64>().ok());
        let total = HostDuration::from_nanos(fields.sum());
        total.saturating_sub(std::mem::replace(&mut self.latest, total))
    }
}

struct State {
    clock: ModelClock,
    interval: HostDuration,
    busy: BusyTime,
    /// When the process is next due to wake, on the scale of [`ModelClock::due`].
    next_wake: Instant,
    unreported: Vec<v1::Pause>,
}

impl State {
    /// Notes that the process is running now.
    fn wake(&mut self) {
        let now = self.clock.due();
        let busy = self.clock.scale(self.busy.take());
        if now - self.next_wake >= self.clock.scale(MIN_PAUSE)
            && self.unreported.len() < MAX_UNREPORTED
        {
            self.unreported.push(v1::Pause {
                from_ns: self.next_wake.as_nanos(),
                to_ns: now.as_nanos(),
                busy_ns: busy.as_nanos(),
            });
        }
        self.next_wake = now + self.clock.scale(self.interval);
    }
}

/// Collects this process's pauses until it is dropped.
pub(super) struct PauseWatch(Arc<Mutex<State>>);

impl PauseWatch {
    /// Watches from the model time `begin` on. It must be called inside a tokio runtime.
    pub fn start(
        clock: ModelClock,
        begin: Instant,
        interval: HostDuration,
        busy: BusyTime,
    ) -> Self {
        let next_wake = begin + clock.scale(interval);
        let state = State { clock, interval, busy, next_wake, unreported: Vec::new() };
        let state = Arc::new(Mutex::new(state));
        tokio::spawn(wake_regularly(Arc::downgrade(&state), interval));
        Self(state)
    }

    /// Takes the pauses so far, with one that has only just ended. `clock` has the latest estimate
    /// of another host's offset.
    pub fn take(&self, clock: ModelClock) -> Vec<v1::Pause> {
        let mut state = self.0.lock().expect("noting a pause does not panic");
        state.clock = clock;
        state.wake();
        std::mem::take(&mut state.unreported)
    }
}

async fn wake_regularly(state: Weak<Mutex<State>>, interval: HostDuration) {
    while let Some(state) = state.upgrade() {
        state.lock().expect("noting a pause does not panic").wake();
        drop(state);
        tokio::time::sleep(interval).await;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pacing::host_nanos;

    /// Keeps the runtime's only thread in `block`, and returns the pause that is noticed.
    async fn pause_in(block: impl FnOnce()) -> v1::Pause {
        let start = v1::Start { epoch_ns: host_nanos(), speed: 1.0, ..v1::Start::default() };
        let clock = ModelClock::from_start(&start);
        // A test does not run on the main thread.
        let mut busy = BusyTime::new();
        busy.file = File::open("/proc/thread-self/schedstat").ok();
        busy.take();
        let watch = PauseWatch::start(clock, Instant::ZERO, EMULATOR_INTERVAL, busy);
        block();
        watch.take(clock)[0]
    }

    #[tokio::test]
    async fn a_thread_that_stands_still_has_paused_and_one_that_computes_was_busy() {
        const SECOND: HostDuration = HostDuration::from_secs(1);
        let still = pause_in(|| std::thread::sleep(SECOND)).await;
        assert_eq!(still.from_ns, 200_000_000);
        assert!(still.to_ns - still.busy_ns >= 900_000_000, "{still:?}");

        let cpu_time =
            || HostDuration::from(nix::time::ClockId::CLOCK_THREAD_CPUTIME_ID.now().unwrap());
        let began = cpu_time();
        let busy = pause_in(|| while cpu_time() < began + SECOND {}).await;
        assert!(busy.busy_ns >= 900_000_000, "{busy:?}");
    }
}
