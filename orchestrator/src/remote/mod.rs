//! The commands that act on a running lab.

mod down;
mod exec;

use std::io::Write;
use std::process::ExitCode;

use anyhow::{Context, Result, anyhow, ensure};
use hoplab_proto::session::{MAX_MESSAGE_BYTES, connect};
use hoplab_proto::v1::control_client::ControlClient;
use hoplab_proto::v1::{Empty, Ends, Text};
use tonic::transport::Channel;

use crate::cli::LabArgs;
use crate::live::Path;
use crate::results::{Summary, pcap, print};
use crate::state::State;
use crate::yaml::Problem;
pub use down::down;
pub use exec::exec;

/// The lab that the arguments mean, which must be running.
fn running(args: &LabArgs) -> Result<State> {
    let lab = State::find(args.lab.as_deref())?.context(match &args.lab {
        Some(directory) => format!("the lab of {} has ended", directory.display()),
        None => "no lab is running; start one with `hoplab run`".into(),
    })?;
    let advice = format!("clean up with `hoplab down --lab {}`", lab.directory.display());
    ensure!(lab.is_alive(), "the orchestrator of {} has died; {advice}", lab.name);
    Ok(lab)
}

async fn control(lab: &State) -> Result<ControlClient<Channel>> {
    Ok(ControlClient::new(connect(&lab.control_socket()).await?)
        .max_decoding_message_size(MAX_MESSAGE_BYTES))
}

/// The lab's refusal as our own error.
fn refusal(status: tonic::Status) -> anyhow::Error {
    match status.code() {
        tonic::Code::InvalidArgument => Problem::new(status.message()).into(),
        _ => anyhow!("{}", status.message()),
    }
}

/// Without `--lab`, each running lab in turn.
pub async fn status(args: &LabArgs, as_json: bool, out: &mut impl Write) -> Result<()> {
    let all: Vec<_> = State::all()
        .into_iter()
        .filter(|lab| args.lab.is_none() && !as_json && lab.is_alive())
        .collect();
    for (number, lab) in if all.is_empty() { vec![running(args)?] } else { all }.iter().enumerate()
    {
        let text = control(lab).await?.status(Empty {}).await.map_err(refusal)?.into_inner().text;
        if as_json {
            writeln!(out, "{text}")?;
            continue;
        }
        let summary: Summary = serde_json::from_str(&text)
            .context("cannot read the lab's status; is it the same hoplab?")?;
        write!(out, "{}", if number > 0 { "\n" } else { "" })?;
        print::summary(&summary, &lab.directory, out)?;
        lab.web.iter().try_for_each(|url| writeln!(out, "live view: {url}"))?;
    }
    Ok(())
}

pub async fn routes(args: &LabArgs, node: String, out: &mut impl Write) -> Result<()> {
    let table =
        control(&running(args)?).await?.routes(Text { text: node }).await.map_err(refusal)?;
    Ok(out.write_all(table.into_inner().text.as_bytes())?)
}

pub async fn why(
    args: &LabArgs,
    from: String,
    to: String,
    as_json: bool,
    out: &mut impl Write,
) -> Result<ExitCode> {
    let answer = control(&running(args)?).await?.why(Ends { from, to }).await.map_err(refusal)?;
    let path: Path = serde_json::from_str(&answer.get_ref().text)
        .context("cannot read the lab's answer; is it the same hoplab?")?;
    match as_json {
        true => writeln!(out, "{}", answer.get_ref().text)?,
        false => path.print(out)?,
    }
    Ok(if path.is_whole { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

pub async fn event(args: &LabArgs, yaml: String) -> Result<()> {
    control(&running(args)?).await?.inject(Text { text: yaml }).await.map(drop).map_err(refusal)
}

/// Streams pcap until the lab ends, the reader leaves, or `count` packets have gone.
pub async fn capture(
    args: &LabArgs,
    node: String,
    count: Option<u64>,
    out: &mut impl Write,
) -> Result<()> {
    let mut packets = control(&running(args)?)
        .await?
        .capture(Text { text: node })
        .await
        .map_err(refusal)?
        .into_inner();
    out.write_all(&pcap::header()?).and_then(|()| out.flush())?;
    for _ in 0..count.unwrap_or(u64::MAX) {
        let packet = match packets.message().await {
            Ok(Some(packet)) => packet,
            Err(status) if status.code() == tonic::Code::ResourceExhausted => {
                return Err(refusal(status));
            }
            Ok(None) | Err(_) => break,
        };
        out.write_all(&pcap::records([&packet])?).and_then(|()| out.flush())?;
    }
    Ok(())
}
