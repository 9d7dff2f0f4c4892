//! Ties model time to the host's clock, for the drivers that run in real time.

use std::io;
use std::os::fd::AsFd;

use nix::sys::time::TimeSpec;
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use tokio::net::unix::pipe;

use crate::{Instant, v1};

/// A process that wakes this much too late has been held up by the host.
const HELD_UP: std::time::Duration = std::time::Duration::from_millis(5);

/// The host's `CLOCK_MONOTONIC`, in nanoseconds. All processes of a host read the same one.
pub fn host_nanos() -> u64 {
    let now = nix::time::ClockId::CLOCK_MONOTONIC.now().expect("Linux has a monotonic clock");
    std::time::Duration::from(now).as_nanos() as u64
}

/// How much faster model time goes while it catches up.
const CATCH_UP: u64 = 2;

/// Model time as a linear function of the host's clock, so that it cannot drift. After a stall it
/// goes on from where the emulator stood, and faster, until it is back on that line.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ModelClock {
    epoch_ns: u64,
    /// How far the clock that `epoch_ns` is of runs ahead of this host's.
    offset_ns: i64,
    speed: f64,
    pace: v1::Pace,
}

impl ModelClock {
    /// The clock that `start` describes.
    pub fn new(start: &v1::Start) -> Self {
        Self {
            epoch_ns: start.epoch_ns,
            offset_ns: 0,
            speed: start.speed,
            pace: v1::Pace::default(),
        }
    }

    pub(crate) fn set_offset(&mut self, nanos: i64) {
        self.offset_ns = nanos;
    }

    /// Takes note of a stall.
    pub fn set_pace(&mut self, pace: v1::Pace) {
        self.pace = pace;
    }

    /// Where model time would be now if the host had never stalled; zero until the run starts.
    pub fn due(&self) -> Instant {
        Instant::from_nanos(
            (host_nanos().saturating_add_signed(self.offset_ns).saturating_sub(self.epoch_ns)
                as f64
                * self.speed) as u64,
        )
    }

    /// Model time now.
    pub fn now(&self) -> Instant {
        self.at(self.due())
    }

    /// Model time at the moment when it should be at `due`.
    pub fn at(&self, due: Instant) -> Instant {
        let since = due - Instant::from_nanos(self.pace.due_ns);
        due.min(Instant::from_nanos(self.pace.from_ns) + since * CATCH_UP)
    }

    /// How far model time goes while the host's goes `span`.
    pub fn scale(&self, span: std::time::Duration) -> crate::Duration {
        crate::Duration::from_secs_f64(span.as_secs_f64() * self.speed)
    }

    fn host_time(&self, at: Instant) -> TimeSpec {
        let behind = at.as_nanos().saturating_sub(self.pace.from_ns);
        let due = at.as_nanos().max(self.pace.due_ns.saturating_add(behind.div_ceil(CATCH_UP)));
        let nanos = (due as f64 / self.speed).ceil() as u64;
        std::time::Duration::from_nanos(
            self.epoch_ns.saturating_add(nanos).saturating_sub_signed(self.offset_ns).max(1),
        )
        .into()
    }
}

/// Wakes a task at a moment of model time. It uses a timerfd, because tokio's own timer ticks in
/// milliseconds and a slot lasts only two or three.
pub struct Alarm {
    clock: ModelClock,
    timer: TimerFd,
    /// The same descriptor. A pipe is tokio's one way to wait on any descriptor without `unsafe`.
    bell: pipe::Receiver,
    set_for: Option<Instant>,
}

impl Alarm {
    /// An alarm on `clock`.
    pub fn new(clock: ModelClock) -> io::Result<Self> {
        let flags = TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC;
        let timer = TimerFd::new(ClockId::CLOCK_MONOTONIC, flags)?;
        let bell = pipe::Receiver::from_owned_fd_unchecked(timer.as_fd().try_clone_to_owned()?)?;
        Ok(Self { clock, timer, bell, set_for: None })
    }

    /// Goes by a clock that may have changed.
    pub fn set_clock(&mut self, clock: ModelClock) {
        if std::mem::replace(&mut self.clock, clock) != clock {
            self.set_for = None;
        }
    }

    async fn hear(&mut self) -> io::Result<()> {
        self.bell.readable().await?;
        // Setting the timer resets it, so it needs no read, only tokio's readiness cleared.
        self.bell.try_io(|| Err::<(), _>(io::ErrorKind::WouldBlock.into())).ok();
        self.set_for = None;
        Ok(())
    }

    /// Returns once the clock has reached `at`. Safe to cancel.
    pub async fn wait(&mut self, at: Instant) -> io::Result<()> {
        // Most waits go on from one that was cancelled, and need not read the clock.
        if self.set_for == Some(at) {
            self.hear().await?;
        }
        while self.clock.now() < at {
            if self.set_for != Some(at) {
                let expiration = Expiration::OneShot(self.clock.host_time(at));
                self.timer.set(expiration, TimerSetTimeFlags::TFD_TIMER_ABSTIME)?;
                self.set_for = Some(at);
            }
            self.hear().await?;
        }
        if self.clock.now() > at + self.clock.scale(HELD_UP) {
            // What came in meanwhile may be older than this deadline: let it be read first.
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
        let mut clock = ModelClock::new(&v1::Start { speed: 1.0, ..v1::Start::default() });
        clock.set_pace(v1::Pace { due_ns: 15, from_ns: 10 });
        assert_eq!(
            [15, 17, 20, 99].map(|due| clock.at(Instant::from_nanos(due)).as_nanos()),
            [10, 14, 20, 99]
        );
        assert_eq!(
            [14, 20, 99].map(|at| clock.host_time(Instant::from_nanos(at)).tv_nsec()),
            [17, 20, 99]
        );
    }
}
