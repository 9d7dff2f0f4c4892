//! `hoplab feed`: streams the lines of stdin into a running lab.

mod lines;
mod progress;

use std::io::{BufRead, BufReader, Read};
use std::time::Duration;

use anyhow::Result;
use hoplab_formats::Warnings;
use hoplab_proto::contract::api;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;

use crate::common::format::count;
use crate::error::InputError;
use crate::lab::client::{Client, answer, to_error};
use lines::LineReader;
use progress::{Rejections, SentLine, Waits, report};

const MAX_BATCH_EVENTS: usize = 1_000;
const MAX_LINE_BYTES: usize = 1 << 16;
/// The most batches that may be on their way to the lab.
const MAX_UNANSWERED_BATCHES: usize = 8;
/// How long the lab may leave a batch unanswered before it is asked why.
const PATIENCE: Duration = Duration::from_secs(3);

/// Waits for the next line and decodes it. Returns `None` at the end of the input. The outer error
/// is the input's, and the inner one concerns only this line.
fn next_line(
    input: &mut impl BufRead,
    warnings: &mut Warnings,
) -> std::io::Result<Option<Result<String, InputError>>> {
    let mut line = Vec::new();
    let length = input.by_ref().take(MAX_LINE_BYTES as u64).read_until(b'\n', &mut line)?;
    if length == 0 {
        return Ok(None);
    }
    if length == MAX_LINE_BYTES && !line.ends_with(b"\n") {
        input.skip_until(b'\n')?;
        let problem = InputError::new(format!("this is longer than {MAX_LINE_BYTES} bytes"));
        return Ok(Some(Err(problem)));
    }
    Ok(Some(hoplab_formats::lines::decode(line, warnings).map_err(InputError::new)))
}

/// Reads stdin to its end, and sends each batch of events along with the lines that they are from.
/// Returns how many lines were wrong.
fn read_batches(
    batches: mpsc::Sender<api::Events>,
    sent_lines: mpsc::Sender<Vec<SentLine>>,
) -> Result<usize> {
    let mut input = BufReader::with_capacity(MAX_LINE_BYTES, std::io::stdin());
    let mut reader = LineReader::new();
    let mut warnings = Warnings::default();
    let mut events = Vec::new();
    let mut lines = Vec::new();
    let mut wrong = 0;
    for number in 1.. {
        let earlier_warnings = warnings.0.len();
        let Some(line) = next_line(&mut input, &mut warnings)? else { break };
        for warning in &warnings.0[earlier_warnings..] {
            report(number, warning);
        }
        match line.and_then(|text| reader.read(&text)) {
            Ok(None) => {}
            Ok(Some(event)) => {
                lines.push(SentLine { number, at_s: event.at_s });
                events.push(event);
            }
            Err(problem) => {
                wrong += 1;
                report(number, &problem.one_line());
            }
        }
        // Send the batch before any read that could block, so that a live pipe's events never wait
        // for later lines. That includes the read which finds the end of the input.
        let has_next_line = input.buffer().contains(&b'\n');
        if !events.is_empty() && (events.len() == MAX_BATCH_EVENTS || !has_next_line) {
            sent_lines.blocking_send(std::mem::take(&mut lines))?;
            batches.blocking_send(api::Events { events: std::mem::take(&mut events) })?;
        }
    }
    Ok(wrong)
}

/// Feeds the lab until stdin ends. Wrong lines are reported and skipped, and then make the command
/// fail.
pub async fn feed(mut client: Client) -> Result<()> {
    let (batches, outgoing) = mpsc::channel(1);
    let (sent_lines, mut unanswered) = mpsc::channel(MAX_UNANSWERED_BATCHES);
    let reader = std::thread::spawn(move || read_batches(batches, sent_lines));
    let mut answers = answer(client.api.feed(ReceiverStream::new(outgoing)).await)?;
    let mut rejections = Rejections::default();
    let mut waits = Waits::default();
    let has_ended = |status| to_error(status).context("the lab has ended before the feed");
    // The lines of the batch that the lab is working on.
    let mut oldest: Option<Vec<SentLine>> = None;
    loop {
        let Ok(next) = tokio::time::timeout(PATIENCE, answers.message()).await else {
            oldest = oldest.or_else(|| unanswered.try_recv().ok());
            // If the lab has ended, the stream of answers says so.
            if let Some(lines) = &oldest
                && let Ok(status) = client.api.get_status(api::GetStatusRequest {}).await
            {
                waits.explain(lines, status.get_ref());
            }
            continue;
        };
        let Some(applied) = next.map_err(has_ended)? else { break };
        let lines = oldest.take().or_else(|| unanswered.try_recv().ok()).unwrap_or_default();
        for api::Rejection { index, reason } in applied.rejections {
            rejections.add(lines.get(index as usize).map_or(0, |line| line.number), reason);
        }
    }
    match rejections.count + reader.join().expect("the reader does not panic")? {
        0 => Ok(()),
        wrong => Err(InputError::new(format!("skipped {}", count(wrong, "wrong line"))).into()),
    }
}
