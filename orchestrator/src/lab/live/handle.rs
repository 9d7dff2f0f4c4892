//! How servers put questions to the lab's one loop, which owns all that there is to know.

use std::time::Duration;

use hoplab_proto::{NodeId, v1};
use tokio::sync::{mpsc, oneshot};
use tonic::Status;

use crate::error::InputError;
use crate::results::{Host, Recorder, Summary};
use crate::runtime::child::Child;
use crate::view::network::NetworkView;

/// A child that has not answered by then is taken to be frozen.
const PATIENCE: Duration = Duration::from_secs(5);

pub type Reply = oneshot::Sender<Result<String, Status>>;
pub type Watcher = mpsc::Sender<Result<v1::Captured, Status>>;

pub enum Request {
    Status,
    Routes(String),
    Inject(String),
    Capture(String, Watcher),
    End,
}

pub enum Call {
    Request(Request, Reply),
    Inspect(Child, Option<u32>, oneshot::Sender<v1::Insight>),
    Look(Box<dyn FnOnce(View) + Send>),
}

/// The lab at one moment.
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

/// A mistake in a request, for its sender.
pub fn invalid(problem: InputError) -> Status {
    Status::invalid_argument(problem.render(false).trim_start_matches("error: ").trim_end())
}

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

    pub async fn ask(&self, request: Request) -> Result<String, Status> {
        self.call(|reply| Call::Request(request, reply)).await?
    }

    /// `None` if the child is not up, or does not answer.
    pub async fn inspect(&self, child: Child, destination: Option<u32>) -> Option<v1::Insight> {
        let answer = self.call(|reply| Call::Inspect(child, destination, reply));
        tokio::time::timeout(PATIENCE, answer).await.ok()?.ok()
    }

    pub async fn look<T: Send + 'static>(
        &self,
        look: impl FnOnce(View) -> T + Send + 'static,
    ) -> Result<T, Status> {
        self.call(|reply| Call::Look(Box::new(|view| drop(reply.send(look(view)))))).await
    }

    /// The radios' queues that are not empty.
    pub async fn queues(&self) -> Vec<v1::Queue> {
        self.inspect(Child::Emulator, None).await.unwrap_or_default().queues
    }

    pub async fn node(&self, name: String) -> Result<NodeId, Status> {
        self.look(move |view| view.network_view.plan.node(&name).map_err(invalid)).await?
    }
}
