//! `hoplab feed`: streams the lines of stdin into a running lab.

mod lines;

use std::io::{BufRead, BufReader, Read};

use anyhow::Result;
use hoplab_proto::api;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;

use crate::common::format::count;
use crate::error::InputError;
use crate::lab::client::{Client, answer, to_error};
use lines::LineReader;

const MAX_BATCH_EVENTS: usize = 1_000;
const MAX_LINE_BYTES: usize = 1 << 16;
/// The most batches that may be on their way to the lab.
const MAX_UNANSWERED_BATCHES: usize = 8;

fn report(number: u64, reason: &str) {
    tracing::warn!("line {number}: {reason}");
}

/// Reads stdin to its end, and sends each batch of events along with the numbers of their lines. A batch ends
/// whenever no more input is waiting. Returns how many lines were wrong.
fn read_batches(
    batches: mpsc::Sender<api::Events>,
    line_numbers: mpsc::Sender<Vec<u64>>,
) -> Result<usize> {
    let (mut input, mut reader) =
        (BufReader::with_capacity(MAX_LINE_BYTES, std::io::stdin()), LineReader::new());
    let (mut events, mut numbers, mut line, mut wrong) = (Vec::new(), Vec::new(), Vec::new(), 0);
    for number in 1.. {
        line.clear();
        let length = input.by_ref().take(MAX_LINE_BYTES as u64).read_until(b'\n', &mut line)?;
        let event = match std::str::from_utf8(&line) {
            _ if length == MAX_LINE_BYTES && !line.ends_with(b"\n") => {
                input.skip_until(b'\n')?;
                Err(InputError::new(format!("this is longer than {MAX_LINE_BYTES} bytes")))
            }
            Ok(text) if !text.contains('\0') => reader.read(text),
            _ => Err(InputError::new("this is not UTF-8")),
        };
        match event {
            Ok(None) => {}
            Ok(Some(event)) => {
                events.push(event);
                numbers.push(number);
            }
            Err(problem) => {
                wrong += 1;
                report(number, &problem.one_line());
            }
        }
        if !events.is_empty()
            && (events.len() == MAX_BATCH_EVENTS || !input.buffer().contains(&b'\n'))
        {
            line_numbers.blocking_send(std::mem::take(&mut numbers))?;
            batches.blocking_send(api::Events { events: std::mem::take(&mut events) })?;
        }
        if length == 0 {
            break;
        }
    }
    Ok(wrong)
}

/// Feeds the lab until stdin ends. Wrong lines are reported and skipped, and then make the command fail.
pub async fn feed(mut client: Client) -> Result<()> {
    let ((batches, outgoing), (line_numbers, mut unanswered)) =
        (mpsc::channel(1), mpsc::channel(MAX_UNANSWERED_BATCHES));
    let reader = std::thread::spawn(move || read_batches(batches, line_numbers));
    let (mut answers, mut wrong) =
        (answer(client.api.feed(ReceiverStream::new(outgoing)).await)?, 0);
    let has_ended = |status| to_error(status).context("the lab has ended before the feed");
    while let Some(applied) = answers.message().await.map_err(has_ended)? {
        let numbers = unanswered.recv().await.unwrap_or_default();
        wrong += applied.rejections.len();
        for api::Rejection { index, reason } in applied.rejections {
            report(numbers.get(index as usize).copied().unwrap_or_default(), &reason);
        }
    }
    match wrong + reader.join().expect("the reader does not panic")? {
        0 => Ok(()),
        wrong => Err(InputError::new(format!("skipped {}", count(wrong, "wrong line"))).into()),
    }
}
