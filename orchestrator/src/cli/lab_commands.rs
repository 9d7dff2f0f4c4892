//! The commands that act on a running lab: `status`, `routes`, `why`, `event`, `capture` and `down`.

use std::io::{IsTerminal, Stdout, Write};
use std::process::ExitCode;

use anyhow::{Context, Result};

use super::args::LabArgs;
use super::{exit, print};
use crate::error::InputError;
use crate::lab::client::{Client, find_running};
use crate::lab::{self, live};
use crate::results::{Summary, pcap};
use crate::runtime::state::LabState;

async fn connect(args: &LabArgs) -> Result<Client> {
    Client::connect(&find_running(args.lab.as_deref())?).await
}

/// Prints a lab's summary so far. Without `--lab` or `--json`, prints the summary of every running
/// lab.
pub async fn status(args: &LabArgs, as_json: bool, out: &mut impl Write) -> Result<()> {
    let mut labs = LabState::all();
    labs.retain(|lab| args.lab.is_none() && !as_json && lab.is_alive());
    if labs.is_empty() {
        labs.push(find_running(args.lab.as_deref())?);
    }
    for (number, lab) in labs.iter().enumerate() {
        let json = Client::connect(lab).await?.status().await?;
        if as_json {
            writeln!(out, "{json}")?;
            continue;
        }
        let summary: Summary = serde_json::from_str(&json)
            .context("cannot read the lab's status; does the lab run another version of hoplab?")?;
        write!(out, "{}", if number > 0 { "\n" } else { "" })?;
        print::summary(&summary, &lab.directory, out)?;
        lab.web.iter().try_for_each(|url| writeln!(out, "live view: {url}"))?;
    }
    Ok(())
}

/// Prints a node's routing table.
pub async fn routes(args: &LabArgs, node: String, out: &mut impl Write) -> Result<()> {
    Ok(out.write_all(connect(args).await?.routes(node).await?.as_bytes())?)
}

/// Prints the path between two nodes. The exit status says whether the path is complete.
pub async fn why(
    args: &LabArgs,
    from: String,
    to: String,
    as_json: bool,
    out: &mut impl Write,
) -> Result<ExitCode> {
    let json = connect(args).await?.why(from, to).await?;
    let path: live::Path = serde_json::from_str(&json)
        .context("cannot read the lab's answer; does the lab run another version of hoplab?")?;
    match as_json {
        true => writeln!(out, "{json}")?,
        false => print::path(&path, out)?,
    }
    Ok(if path.is_whole { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// Adds an event to a lab.
pub async fn event(args: &LabArgs, yaml: String) -> Result<()> {
    connect(args).await?.inject(yaml).await
}

/// Writes a node's packets to stdout as pcap, until the lab ends, stdout is closed, or `count`
/// packets have been written.
pub async fn capture(
    args: &LabArgs,
    node: String,
    count: Option<u64>,
    out: &mut Stdout,
) -> Result<()> {
    if out.is_terminal() {
        let error = InputError::new("a capture is binary, and stdout is a terminal");
        return Err(error.help("pipe it to `wireshark -k -i -`, or into a file").into());
    }
    let mut capture = connect(args).await?.capture(node).await?;
    out.write_all(&pcap::header()?).and_then(|()| out.flush())?;
    for _ in 0..count.unwrap_or(u64::MAX) {
        let Some(packet) = capture.next().await? else { break };
        out.write_all(&pcap::records([&packet])?).and_then(|()| out.flush())?;
    }
    Ok(())
}

/// Ends a lab and prints its summary. With `check`, returns the exit status that `hoplab run` would
/// have returned for that run.
pub async fn down(args: &LabArgs, check: bool, out: &mut impl Write) -> Result<ExitCode> {
    match (lab::down(args.lab.as_deref()).await?, check) {
        (Some((summary, directory)), false) => print::summary(&summary, &directory, out)?,
        (Some((summary, directory)), true) => return Ok(exit::report_run(&summary, &directory)),
        (None, false) => {}
        (None, true) => {
            let help = "for a lab that has ended, give its run directory with --lab";
            let directory =
                args.lab.as_ref().ok_or(InputError::new("there is no run to check").help(help))?;
            return Ok(exit::report_run(&Summary::read(directory)?, directory));
        }
    }
    Ok(ExitCode::SUCCESS)
}
