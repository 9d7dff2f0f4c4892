//! Writes to stderr in such a way that a closed, full or unread stderr cannot end or stall a lab.
//!
//! Setting `O_NONBLOCK` would also change the stream for the shell that shares it, and a writer
//! thread would cost each of a thousand agents memory. So this module asks `poll` before it writes.

use std::io::{self, Write};
use std::os::fd::AsFd;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use indicatif::ProgressBar;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, poll};

/// A pipe that `poll` calls writable takes this many bytes without blocking (`PIPE_BUF`).
const ATOMIC_WRITE_BYTES: usize = 4096;
/// How long a lab's process waits for a slow reader, before it starts to drop lines.
const READER_TIMEOUT_MS: u16 = 100;

static NEVER_WAIT: AtomicBool = AtomicBool::new(false);
/// Whether the last line was dropped. No further line waits until the reader has caught up.
static IS_STALLED: AtomicBool = AtomicBool::new(false);
static DROPPED_LINES: AtomicU64 = AtomicU64::new(0);
/// The bar that is on the terminal, which must be cleared before a line is written.
static PROGRESS_BAR: Mutex<Option<ProgressBar>> = Mutex::new(None);

/// Chooses between dropping the lines that stderr has no room for, and waiting for room.
pub fn set_never_wait(never_wait: bool) {
    NEVER_WAIT.store(never_wait, Relaxed);
}

/// Registers the progress bar that shares the terminal with the log, or removes it.
pub fn set_progress_bar(bar: Option<ProgressBar>) {
    *PROGRESS_BAR.lock().expect("nothing panics with the lock") = bar;
}

/// The number of lines that have been dropped since the last call.
pub fn take_dropped_lines() -> u64 {
    DROPPED_LINES.swap(0, Relaxed)
}

/// Whether this process may write a short text to stderr now.
pub fn has_room() -> bool {
    if !NEVER_WAIT.load(Relaxed) {
        return true;
    }
    let stderr = io::stderr();
    let timeout_ms = if IS_STALLED.load(Relaxed) { 0 } else { READER_TIMEOUT_MS };
    let ready = loop {
        match poll(&mut [PollFd::new(stderr.as_fd(), PollFlags::POLLOUT)], timeout_ms) {
            Err(Errno::EINTR) => {}
            outcome => break outcome,
        }
    };
    IS_STALLED.store(ready == Ok(0), Relaxed);
    ready != Ok(0)
}

/// A writer for whole lines of the log. It never fails.
pub struct Stderr;

impl Write for Stderr {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let write = || {
            let mut stderr = io::stderr().lock();
            line.chunks(ATOMIC_WRITE_BYTES)
                .all(|chunk| has_room() && stderr.write_all(chunk).is_ok())
        };
        let is_written = match &*PROGRESS_BAR.lock().expect("nothing panics with the lock") {
            Some(bar) => has_room() && bar.suspend(write),
            None => write(),
        };
        DROPPED_LINES.fetch_add(u64::from(!is_written), Relaxed);
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
