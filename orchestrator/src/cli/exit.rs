//! How a command ends: what it prints last, and its exit status.

use std::io::{ErrorKind, stdout};
use std::path::Path;
use std::process::ExitCode;

use anyhow::Result;

use super::args::JunitArgs;
use super::{logging, print};
use crate::error::{Error, INTERRUPTED_STATUS};
use crate::results::{Status, Summary};
use crate::view::junit;

const BAD_INPUT_STATUS: u8 = 2;

/// Whether an error means only that a reader has closed stdout early, as in `hoplab links T |
/// head`. That is not a failure.
pub fn is_closed_stdout(error: &anyhow::Error) -> bool {
    error.downcast_ref::<std::io::Error>().is_some_and(|io| io.kind() == ErrorKind::BrokenPipe)
}

/// Reports the error that ends a command, and returns the exit status for it.
pub fn report_error(error: anyhow::Error) -> ExitCode {
    if is_closed_stdout(&error) {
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

pub fn write_junit(args: &JunitArgs, summary: &Summary) -> Result<()> {
    args.junit.as_ref().map_or(Ok(()), |path| junit::write(path, summary))
}

/// Prints the summary of a run that has ended, writes the file of `--junit`, and returns the exit
/// status.
pub fn report_run(summary: &Summary, directory: &Path, junit: &JunitArgs) -> Result<ExitCode> {
    if let Some(error) = &summary.error {
        logging::final_error(error);
    }
    // The results are on disk, so a closed or full stdout does not change the exit status.
    if summary.duration_s > 0.0 {
        print::summary(summary, directory, &mut stdout()).ok();
    }
    write_junit(junit, summary)?;
    Ok(match summary.status {
        Status::Completed if summary.expect.iter().all(|verdict| verdict.met) => ExitCode::SUCCESS,
        Status::Interrupted => INTERRUPTED_STATUS.into(),
        _ => ExitCode::FAILURE,
    })
}
