//! Ties model time to the host's clock, for the processes that run in real time.
//!
//! [`ModelClock`] says what model time it is, and [`Alarm`] sleeps until a given model time.

use std::io;
use std::os::fd::AsFd;

use nix::sys::time::TimeSpec;
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use tokio::net::unix::pipe;

use crate::Instant;
use crate::contract::v1;

/// A process that wakes later than this, in the host's time, is taken to have been stalled by the
/// host.
const STALL_THRESHOLD: std::time::Duration = std::time::Duration::from_millis(5);

/// Reads the host's `CLOCK_MONOTONIC`, in nanoseconds. All processes on a host share this clock.
pub fn host_nanos() -> u64 {
    let now = nix::time::ClockId::CLOCK_MONOTONIC.now().expect("Linux has a monotonic clock");
    std::time::Duration::from(now).as_nanos() as u64
}

/// How many times faster than usual model time runs while it catches up after a stall.
const CATCH_UP_FACTOR: u64 = 2;

/// Gives model time as a linear function of the host's clock, so that it cannot drift.
///
/// Model time does not jump over a stall of the host. It resumes from where the emulator stopped,
/// and runs twice as fast until it is back on schedule.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ModelClock {
    /// The monotonic clock of the orchestrator's host at model time zero, in nanoseconds. After
    /// a fast-forward, that may be before the host was started.
    epoch_ns: i64,
    /// The model time before which the clock stands still.
    begin: Instant,
    /// How far the clock of the orchestrator's host is ahead of this host's, in nanoseconds.
    offset_ns: i64,
    /// Seconds of model time per second of the host's time.
    speed: f64,
    pace: v1::Pace,
}

impl ModelClock {
    /// Creates the clock that the orchestrator's `Start` command describes.
    pub fn from_start(start: &v1::Start) -> Self {
        Self {
            epoch_ns: start.epoch_ns.cast_signed(),
            begin: Instant::from_nanos(start.begin_ns),
            offset_ns: 0,
            speed: start.speed,
            pace: v1::Pace::default(),
        }
    }

    pub(crate) fn set_offset(&mut self, nanos: i64) {
        self.offset_ns = nanos;
    }

    /// Applies the emulator's report of a stall, after which the clock catches up as `pace` says.
    pub fn catch_up(&mut self, pace: v1::Pace) {
        self.pace = pace;
    }

    /// Returns the scheduled time: what model time would be now if the host had never stalled. It
    /// stands still until the run starts.
    pub fn due(&self) -> Instant {
        let elapsed =
            host_nanos().saturating_add_signed(self.offset_ns).saturating_sub_signed(self.epoch_ns);
        Instant::from_nanos((elapsed as f64 * self.speed) as u64).max(self.begin)
    }

    /// Returns the current model time, which is behind [`Self::due`] while it catches up after a
    /// stall.
    pub fn now(&self) -> Instant {
        self.at(self.due())
    }

    /// Converts a scheduled time, such as [`Self::due`] returns, to the actual model time at that
    /// moment.
    pub fn at(&self, due: Instant) -> Instant {
        let since = due - Instant::from_nanos(self.pace.due_ns);
        due.min(Instant::from_nanos(self.pace.from_ns) + since * CATCH_UP_FACTOR)
    }

    /// Converts a span of the host's time to model time, at the run's normal speed.
    pub fn scale(&self, span: std::time::Duration) -> crate::Duration {
        crate::Duration::from_secs_f64(span.as_secs_f64() * self.speed)
    }

    /// Returns the value of this host's monotonic clock at which model time reaches `at`.
    fn host_time(&self, at: Instant) -> TimeSpec {
        let behind = at.as_nanos().saturating_sub(self.pace.from_ns);
        let due =
            at.as_nanos().max(self.pace.due_ns.saturating_add(behind.div_ceil(CATCH_UP_FACTOR)));
        let nanos = (due as f64 / self.speed).ceil() as u64;
        std::time::Duration::from_nanos(
            nanos.saturating_add_signed(self.epoch_ns).saturating_sub_signed(self.offset_ns).max(1),
        )
        .into()
    }
}

/// A timer that wakes a task at a given model time. It uses a timerfd, because tokio's own timer
/// ticks in whole milliseconds and a TDMA slot lasts only two or three.
pub struct Alarm {
    clock: ModelClock,
    timer: TimerFd,
    /// A duplicate of the timer's descriptor, which becomes readable when the timer expires. It is
    /// wrapped in tokio's pipe type, which is tokio's only way to wait on an arbitrary descriptor
    /// without `unsafe`.
    expiry: pipe::Receiver,
    /// The model time for which the timer is currently set.
    set_for: Option<Instant>,
}

impl Alarm {
    /// Creates an alarm that follows `clock`. It must be called inside a tokio runtime.
    pub fn new(clock: ModelClock) -> io::Result<Self> {
        let flags = TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC;
        let timer = TimerFd::new(ClockId::CLOCK_MONOTONIC, flags)?;
        let expiry = pipe::Receiver::from_owned_fd_unchecked(timer.as_fd().try_clone_to_owned()?)?;
        Ok(Self { clock, timer, expiry, set_for: None })
    }

    /// Replaces the alarm's copy of the clock. Call it before each wait, because a stall or a new
    /// estimate of the clock offset may have changed the clock.
    pub fn set_clock(&mut self, clock: ModelClock) {
        if std::mem::replace(&mut self.clock, clock) != clock {
            self.set_for = None;
        }
    }

    async fn expired(&mut self) -> io::Result<()> {
        self.expiry.readable().await?;
        // Setting the timer again resets it, so the descriptor need not be read. Only tokio's
        // readiness flag must be cleared, which a `WouldBlock` does.
        self.expiry.try_io(|| Err::<(), _>(io::ErrorKind::WouldBlock.into())).ok();
        self.set_for = None;
        Ok(())
    }

    /// Waits until model time has reached `at`. It is cancel safe.
    pub async fn wait(&mut self, at: Instant) -> io::Result<()> {
        // A caller's `select!` usually cancels a wait and then waits again for the same `at`. The
        // timer is then already set, and the clock need not be read first.
        if self.set_for == Some(at) {
            self.expired().await?;
        }
        while self.clock.now() < at {
            if self.set_for != Some(at) {
                let expiration = Expiration::OneShot(self.clock.host_time(at));
                self.timer.set(expiration, TimerSetTimeFlags::TFD_TIMER_ABSTIME)?;
                self.set_for = Some(at);
            }
            self.expired().await?;
        }
        if self.clock.now() > at + self.clock.scale(STALL_THRESHOLD) {
            // Input that arrived during the stall may be older than this deadline, so let the
            // caller read that input first.
            tokio::task::yield_now().await;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn after_a_stall_model_time_takes_as_long_again_to_catch_up() {
        let mut clock = ModelClock::from_start(&v1::Start { speed: 1.0, ..v1::Start::default() });
        clock.catch_up(v1::Pace { due_ns: 15, from_ns: 10 });
        assert_eq!(
            [15, 17, 20, 99].map(|due| clock.at(Instant::from_nanos(due)).as_nanos()),
            [10, 14, 20, 99]
        );
        assert_eq!(
            [14, 20, 99].map(|at| clock.host_time(Instant::from_nanos(at)).tv_nsec()),
            [17, 20, 99]
        );
    }

    #[test]
    fn a_run_can_begin_at_a_model_time_beyond_the_hosts_uptime() {
        let now = host_nanos();
        let year = 365 * 86_400 * 1_000_000_000;
        let begin = Instant::from_nanos(now + year);
        let start =
            v1::Start { epoch_ns: 0u64.wrapping_sub(year), speed: 1.0, ..v1::Start::default() };
        let clock = ModelClock::from_start(&start);
        assert!(clock.due() + crate::Duration::from_millis(1) > begin);
        assert!(
            std::time::Duration::from(clock.host_time(begin)).as_nanos().abs_diff(now.into())
                < 1_000
        );
    }
}
