//! The commands that act on a running lab: `status`, `routes`, `why`, `event`, `capture` and
//! `down`.

use std::io::{IsTerminal, Stdout, Write};
use std::process::ExitCode;

use anyhow::{Context, Result};
use hoplab_proto::contract::api;
use serde_json::{Value, json};

use super::args::{DownArgs, LabArgs};
use super::{exit, print};
use crate::error::InputError;
use crate::lab::client::{Client, answer, find_running};
use crate::lab::{self, control};
use crate::results::{Summary, pcap, routes};
use crate::runtime::state::LabState;

pub async fn connect(args: &LabArgs) -> Result<Client> {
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
        let ask = async {
            answer(Client::connect(lab).await?.api.get_status(api::GetStatusRequest {}).await)
        };
        let status = match ask.await {
            Ok(status) => status,
            Err(error) => return Err(lab::ended::explain(lab, error).await),
        };
        let json = status.summary_json;
        if as_json {
            let mut all: Value = json.parse()?;
            let [web_url, web_token] = [status.web_url, status.web_token]
                .map(|text| Some(text).filter(|text| !text.is_empty()));
            all["lab"] = json!({ "socket": lab.control_socket(), "directory": lab.directory, "web_url": web_url, "web_token": web_token });
            writeln!(out, "{all:#}")?;
            continue;
        }
        let summary: Summary = serde_json::from_str(&json)
            .context("cannot read the lab's status; does the lab run another version of hoplab?")?;
        write!(out, "{}", if number > 0 { "\n" } else { "" })?;
        print::summary(&summary, &lab.directory, out)?;
        if let Some(url) = &lab.web {
            writeln!(out, "live view: {url}")?;
        }
    }
    Ok(())
}

/// Prints a node's routing table.
pub async fn routes(args: &LabArgs, node: String, out: &mut impl Write) -> Result<()> {
    let table = answer(
        connect(args).await?.api.get_routes(api::GetRoutesRequest { node: node.clone() }).await,
    )?;
    let rows = table.routes.iter().map(|api::Route { destination, next_hop, network, hops }| {
        (
            &node[..],
            routes::Row { destination: destination.clone(), next_hop, network, hops: *hops },
        )
    });
    Ok(out.write_all(routes::csv_of_rows(rows).as_bytes())?)
}

/// Prints the path between two nodes. The exit status says whether the path is complete.
pub async fn why(
    args: &LabArgs,
    pair: api::Pair,
    as_json: bool,
    out: &mut impl Write,
) -> Result<ExitCode> {
    let from = pair.source.clone();
    let to = pair.destination.clone();
    let path = control::path_from_message(
        from,
        to,
        answer(connect(args).await?.api.get_path(pair).await)?,
    );
    match as_json {
        true => writeln!(out, "{:#}", json!(path))?,
        false => print::path(&path, out)?,
    }
    Ok(if path.is_whole { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// Adds an event to a lab.
pub async fn event(args: &LabArgs, yaml: String) -> Result<()> {
    let event = api::Event { action: Some(api::event::Action::Yaml(yaml)), ..Default::default() };
    answer(connect(args).await?.api.apply_events(api::Events { events: vec![event] }).await)
        .map(drop)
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
/// have returned for that run. With `finish`, the run ends as completed, and the status is 0 or 1.
pub async fn down(args: &DownArgs, out: &mut impl Write) -> Result<ExitCode> {
    let DownArgs { lab: ref args, check, finish, discard_state, ref junit } = *args;
    let (summary, directory) = match lab::down(args.lab.as_deref(), finish, discard_state).await? {
        Some(ended) => ended,
        None if check || finish || junit.junit.is_some() => {
            let help = "for a lab that has ended, give its run directory with --lab";
            let directory =
                args.lab.clone().ok_or(InputError::new("there is no run to check").help(help))?;
            (Summary::read(&directory)?, directory)
        }
        None => return Ok(ExitCode::SUCCESS),
    };
    if !(check || finish) {
        exit::write_junit(junit, &summary)?;
        print::summary(&summary, &directory, out)?;
        return Ok(ExitCode::SUCCESS);
    }
    let status = exit::report_run(&summary, &directory, junit)?;
    Ok(if finish && status != ExitCode::SUCCESS { ExitCode::FAILURE } else { status })
}
