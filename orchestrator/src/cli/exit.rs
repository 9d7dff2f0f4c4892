//! How a command ends: what it prints last, and its exit status.

use std::io::{ErrorKind, stdout};
use std::path::Path;
use std::process::ExitCode;

use super::{logging, print};
use crate::error::{Error, INTERRUPTED_STATUS};
use crate::results::{Status, Summary};

const BAD_INPUT_STATUS: u8 = 2;

/// Reports the error that ends a command, and returns the exit status for it.
pub fn report_error(error: anyhow::Error) -> ExitCode {
    // A reader that closes stdout early, as in `hoplab links T | head`, is not a failure.
    if error.downcast_ref::<std::io::Error>().is_some_and(|io| io.kind() == ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    let message = format!("{error:#}");
    match Error::from(error) {
        Error::Input(error) => {
            logging::input_error(&error);
            BAD_INPUT_STATUS.into()
        }
        Error::Interrupted => {
            logging::final_error(&message);
            INTERRUPTED_STATUS.into()
        }
        Error::Failed(_) => {
            logging::final_error(&message);
            ExitCode::FAILURE
        }
    }
}

/// Prints the summary of a run that has ended, and returns the exit status for it.
pub fn report_run(summary: &Summary, directory: &Path) -> ExitCode {
    if let Some(error) = &summary.error {
        logging::final_error(error);
    }
    // The results are on disk, so a closed or full stdout does not change the exit status.
    if summary.duration_s > 0.0 {
        print::summary(summary, directory, &mut stdout()).ok();
    }
    match summary.status {
        Status::Completed if summary.expect.iter().all(|verdict| verdict.met) => ExitCode::SUCCESS,
        Status::Interrupted => INTERRUPTED_STATUS.into(),
        _ => ExitCode::FAILURE,
    }
}
