//! How long-running work reports its progress without knowing where that is shown.

/// Receives the progress of a run or a sweep.
pub trait Progress: Send {
    /// Reports that `done` units of the work are finished: model seconds of a run, or runs of a
    /// sweep. `describe` gives a short status line, and is called only when the line is shown.
    fn report(&mut self, done: u64, describe: &dyn Fn() -> String);
}

/// Discards progress reports.
pub struct NoProgress;

impl Progress for NoProgress {
    fn report(&mut self, _: u64, _: &dyn Fn() -> String) {}
}
