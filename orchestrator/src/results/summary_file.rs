//! Writes `summary.json` so that it survives a loss of power, without holding the run up.

use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use anyhow::{Context, Result};

use super::directory::Directory;
use super::summary::{Status, Summary};

const FILE: &str = "summary.json";

/// The writer of a run's `summary.json`. Each version reaches the disk before it replaces the
/// previous one, because a crash could otherwise leave neither.
pub struct SummaryFile {
    directory: Directory,
    exists: bool,
    /// The thread for the summaries of a run in progress. A short simulation never needs it.
    background: Option<Background>,
}

impl SummaryFile {
    pub fn new(directory: &Directory) -> Self {
        Self { directory: directory.clone(), exists: false, background: None }
    }

    /// Saves a summary. A final one is on the disk when this returns. One of a run in progress is
    /// written in the background, because a busy disk can take seconds to sync. It is skipped if
    /// the previous one is still being written, and a later call returns its error.
    pub fn save(&mut self, summary: &Summary) -> Result<()> {
        let text = serde_json::to_string_pretty(summary)? + "\n";
        if summary.status != Status::Running {
            // An older summary must not arrive after this one.
            self.background = None;
            return self.directory.replace_synced(FILE, text);
        }
        if !self.exists {
            // The first summary has no figures yet, and replaces nothing.
            self.exists = true;
            return self.directory.replace(FILE, text);
        }
        let background = match &mut self.background {
            Some(background) => background,
            None => {
                let directory = self.directory.clone();
                let write = move |text: &str| directory.replace_synced(FILE, text);
                self.background.insert(Background::start(write)?)
            }
        };
        background.offer(text)
    }
}

/// A thread that writes one text at a time. Dropping the value waits for the write in progress.
struct Background {
    texts: SyncSender<String>,
    /// How each write went. Its text comes back, so that the thread that allocated it frees it.
    outcomes: Receiver<(Result<()>, String)>,
    is_busy: bool,
}

impl Background {
    fn start(mut write: impl FnMut(&str) -> Result<()> + Send + 'static) -> Result<Self> {
        let (texts, to_write) = sync_channel::<String>(1);
        let (written, outcomes) = sync_channel(1);
        let work = move || {
            for text in to_write {
                // Sending fails only if nobody is left to tell.
                written.send((write(&text), text)).ok();
            }
        };
        let thread = std::thread::Builder::new().name("summary".into());
        thread.spawn(work).context("cannot start the thread that writes the summary")?;
        Ok(Self { texts, outcomes, is_busy: false })
    }

    /// Starts to write `text`, unless the previous write is still going or has failed.
    fn offer(&mut self, text: String) -> Result<()> {
        if self.is_busy {
            let Ok((outcome, _)) = self.outcomes.try_recv() else { return Ok(()) };
            self.is_busy = false;
            outcome?;
        }
        self.texts.send(text).context("the thread that writes the summary has ended")?;
        self.is_busy = true;
        Ok(())
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        if self.is_busy {
            // The outcome no longer matters, because the final summary comes next.
            self.outcomes.recv().ok();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::channel;
    use std::time::{Duration, Instant};

    use super::*;

    const TIMEOUT: Duration = Duration::from_secs(120);

    #[test]
    fn a_stuck_disk_skips_summaries_instead_of_blocking_and_the_end_waits_for_it() {
        let (release, released) = channel();
        let (note, written) = channel();
        let mut background = Background::start(move |text| {
            released.recv_timeout(TIMEOUT)?;
            Ok(note.send(text.to_owned())?)
        })
        .unwrap();
        for text in ["first", "second", "third"] {
            background.offer(text.into()).unwrap();
        }
        release.send(()).unwrap();
        drop(background);
        assert_eq!(Vec::from_iter(written.try_iter()), ["first"]);
    }

    #[test]
    fn a_failed_write_is_returned_by_a_later_offer() {
        let mut background = Background::start(|_| anyhow::bail!("the disk is full")).unwrap();
        let began = Instant::now();
        let error = loop {
            assert!(began.elapsed() < TIMEOUT, "gave up waiting for the error");
            match background.offer(String::new()) {
                Ok(()) => std::thread::yield_now(),
                Err(error) => break error,
            }
        };
        assert_eq!(error.to_string(), "the disk is full");
    }
}
