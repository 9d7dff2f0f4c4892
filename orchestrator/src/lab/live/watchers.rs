//! Passes the new lines of `events.jsonl` to the clients that watch a lab.
//!
//! The supervisor logs a whole batch of events in one step, before any client can read. So a
//! client's backlog must have room for the largest batch. All clients share the text.

use std::sync::Arc;

use serde_json::Value;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot};
use tonic::Status;

/// How far a client may fall behind. A request has at most 4 MiB, which is gRPC's usual limit, and
/// the lines of even the shortest events are less than sixteen times their size in a request.
const MAX_BACKLOG_BYTES: usize = 64 << 20;
/// What one step's lines take in a backlog beyond their text.
const STEP_OVERHEAD_BYTES: usize = 64;

/// The lines of one step, and their share of a client's [`MAX_BACKLOG_BYTES`].
type Step = (Arc<str>, OwnedSemaphorePermit);

/// The supervisor's end of one client's backlog.
struct Watcher {
    steps: mpsc::UnboundedSender<Step>,
    room: Arc<Semaphore>,
    overflow: oneshot::Sender<()>,
}

/// The clients that watch a lab.
#[derive(Default)]
pub struct Watchers(Vec<Watcher>);

/// One client's backlog.
pub struct Watch {
    steps: mpsc::UnboundedReceiver<Step>,
    overflow: oneshot::Receiver<()>,
}

impl Watchers {
    pub fn subscribe(&mut self) -> Watch {
        self.0.retain(|watcher| !watcher.steps.is_closed());
        let (steps, backlog) = mpsc::unbounded_channel();
        let (overflow, overflowed) = oneshot::channel();
        let room = Arc::new(Semaphore::new(MAX_BACKLOG_BYTES));
        self.0.push(Watcher { steps, room, overflow });
        Watch { steps: backlog, overflow: overflowed }
    }

    /// Adds lines to every client's backlog, and gives up on the clients that have no room.
    pub fn send(&mut self, lines: Vec<Value>) {
        if self.0.is_empty() || lines.is_empty() {
            return;
        }
        let text = String::from_iter(lines.into_iter().map(|line| format!("{line}\n")));
        let text = Arc::<str>::from(text);
        // A client that has read everything has room for a step of any size.
        let bytes = (text.len() + STEP_OVERHEAD_BYTES).min(MAX_BACKLOG_BYTES) as u32;
        let unserved = self.0.extract_if(.., |watcher| {
            let share = watcher.room.clone().try_acquire_many_owned(bytes);
            !share.is_ok_and(|share| watcher.steps.send((text.clone(), share)).is_ok())
        });
        for watcher in unserved {
            // This fails if the client has gone.
            watcher.overflow.send(()).ok();
        }
    }
}

impl Watch {
    /// Sends each line to `client` as `convert` makes it, until the lab ends or the client goes.
    /// Fails, and frees the backlog at once, if the client falls too far behind.
    pub async fn forward<T>(
        mut self,
        client: &mpsc::Sender<T>,
        convert: impl Fn(&str) -> T,
    ) -> Result<(), Status> {
        let forward_all = async {
            while let Some((text, _share)) = self.steps.recv().await {
                for line in text.lines() {
                    if client.send(convert(line)).await.is_err() {
                        return;
                    }
                }
            }
        };
        tokio::select! {
            biased;
            Ok(()) = self.overflow => Err(Status::resource_exhausted(format!(
                "this client has left {} MiB of events unread, and gets no more; \
                 read them as they come, or find them in events.jsonl",
                MAX_BACKLOG_BYTES >> 20
            ))),
            () = forward_all => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    const TIMEOUT: Duration = Duration::from_secs(120);

    #[tokio::test]
    async fn only_the_client_that_does_not_read_is_given_up() {
        let mut watchers = Watchers::default();
        let mut connect = || {
            let watch = watchers.subscribe();
            let (client, lengths) = mpsc::channel(1);
            (lengths, tokio::spawn(async move { watch.forward(&client, str::len).await }))
        };
        let (mut reading, served) = connect();
        let (_idle, abandoned) = connect();
        let line = Value::from("x".repeat(1 << 20));
        for step in 0..70 {
            watchers.send(vec![line.clone()]);
            let length = tokio::time::timeout(TIMEOUT, reading.recv()).await.unwrap();
            assert_eq!(length, Some((1 << 20) + 2));
            assert!(step > 60 || !abandoned.is_finished(), "given up after {step} MiB");
        }
        let error = tokio::time::timeout(TIMEOUT, abandoned).await.unwrap().unwrap().unwrap_err();
        assert_eq!(error.code(), tonic::Code::ResourceExhausted);
        assert!(error.message().contains("64 MiB of events unread"), "{error}");
        drop(watchers);
        tokio::time::timeout(TIMEOUT, served).await.unwrap().unwrap().unwrap();
    }
}
