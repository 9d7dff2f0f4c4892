//! How an error reaches the user, and which exit status it gives.

use std::io::{ErrorKind, IsTerminal};
use std::process::ExitCode;

use crate::yaml::Problem;

const BAD_INPUT: u8 = 2;
pub const INTERRUPTED: u8 = 130;

#[derive(Debug, thiserror::Error)]
#[error("interrupted before the lab was up")]
pub struct Interrupted;

pub fn report(error: anyhow::Error) -> ExitCode {
    if let Some(problem) = error.downcast_ref::<Problem>() {
        let in_colour = std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
        eprint!("{}", problem.render(in_colour));
        return BAD_INPUT.into();
    }
    // `hoplab links T | head` has all it wanted.
    if error.downcast_ref::<std::io::Error>().is_some_and(|io| io.kind() == ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    eprintln!("error: {error:#}");
    if error.is::<Interrupted>() { INTERRUPTED.into() } else { ExitCode::FAILURE }
}
