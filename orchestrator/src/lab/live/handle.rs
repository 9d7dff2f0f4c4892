//! The handle through which the gRPC and HTTP servers call the supervisor's loop, which owns all of
//! the lab's state.

use std::time::Duration;

use hoplab_proto::{NodeId, v1};
use tokio::sync::{mpsc, oneshot};
use tonic::Status;

use crate::error::InputError;
use crate::results::{Host, Recorder, Summary};
use crate::runtime::child::Child;
use crate::view::network::NetworkView;

/// How long a child has to answer `Inspect` before it is assumed to be frozen.
const INSPECT_TIMEOUT: Duration = Duration::from_secs(5);

/// The channel for the answer to a [`Request`].
pub type Reply = oneshot::Sender<Result<String, Status>>;
/// The channel that carries captured packets to a client.
pub type CaptureSender = mpsc::Sender<Result<v1::Captured, Status>>;

/// A client's request, to which the answer is text.
pub enum Request {
    /// Asks for the summary so far, as JSON.
    Status,
    /// Asks for the named node's routing table, as CSV.
    Routes(String),
    /// Adds an event, which is given as YAML.
    Inject(String),
    /// Starts to capture the named node's packets.
    Capture(String, CaptureSender),
    /// Ends the lab.
    End,
}

/// A message from a server to the supervisor's loop.
pub enum Call {
    Request(Request, Reply),
    /// Asks a child for an `Insight`, optionally with its route to an IPv4 destination.
    Inspect(Child, Option<u32>, oneshot::Sender<v1::Insight>),
    /// Runs a function on the lab's current state.
    WithView(Box<dyn FnOnce(View) + Send>),
}

/// The state of the lab at the current model time.
pub struct View<'v, 'a> {
    pub network_view: &'v mut NetworkView<'a>,
    pub recorder: &'v Recorder<'a>,
    pub host: Host,
    pub mprs: Vec<NodeId>,
}

impl View<'_, '_> {
    pub fn summary(&self) -> Summary {
        self.recorder.summary_so_far(self.network_view.now, self.host.clone())
    }
}

/// Converts an error in a client's request to the gRPC status `InvalidArgument`.
pub fn invalid_argument(problem: InputError) -> Status {
    Status::invalid_argument(problem.render(false).trim_start_matches("error: ").trim_end())
}

/// The sending end of the channel to the supervisor's loop.
#[derive(Clone)]
pub struct LabHandle(mpsc::Sender<Call>);

impl LabHandle {
    pub fn new() -> (Self, mpsc::Receiver<Call>) {
        let (handle, calls) = mpsc::channel(64);
        (Self(handle), calls)
    }

    async fn call<T>(&self, call: impl FnOnce(oneshot::Sender<T>) -> Call) -> Result<T, Status> {
        let (reply, answer) = oneshot::channel();
        self.0.send(call(reply)).await.ok();
        answer.await.map_err(|_| Status::unavailable("the lab or the node's agent has ended"))
    }

    /// Sends a request to the supervisor, and waits for the answer.
    pub async fn request(&self, request: Request) -> Result<String, Status> {
        self.call(|reply| Call::Request(request, reply)).await?
    }

    /// Asks a child for an `Insight`. Returns `None` if the child is not up or does not answer.
    pub async fn inspect(&self, child: Child, destination: Option<u32>) -> Option<v1::Insight> {
        let answer = self.call(|reply| Call::Inspect(child, destination, reply));
        tokio::time::timeout(INSPECT_TIMEOUT, answer).await.ok()?.ok()
    }

    /// Runs `read` in the supervisor's loop on the lab's current state, and returns its result.
    pub async fn with_view<T: Send + 'static>(
        &self,
        read: impl FnOnce(View) -> T + Send + 'static,
    ) -> Result<T, Status> {
        self.call(|reply| Call::WithView(Box::new(|view| drop(reply.send(read(view)))))).await
    }

    /// The radios' queues that are not empty.
    pub async fn queues(&self) -> Vec<v1::Queue> {
        self.inspect(Child::Emulator, None).await.unwrap_or_default().queues
    }

    /// Finds a node by its name.
    pub async fn node(&self, name: String) -> Result<NodeId, Status> {
        self.with_view(move |view| view.network_view.plan.node(&name).map_err(invalid_argument))
            .await?
    }
}
