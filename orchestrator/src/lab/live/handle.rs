//! The handle through which the gRPC and HTTP servers call the supervisor's loop, which owns all of
//! the lab's state.

use std::time::Duration;

use hoplab_proto::contract::v1;
use hoplab_proto::{Instant, NodeId};
use tokio::sync::{mpsc, oneshot};
use tonic::Status;

use super::watchers::Watch;
use crate::error::InputError;
use crate::lab::fault_orders::FaultOrders;
use crate::lab::requests::InspectRequest;
use crate::results::{Host, Recorder, Summary};
use crate::runtime::child::Child;
use crate::runtime::state::LabState;
use crate::topology::yaml::{self, Node};
use crate::view::network::NetworkView;

/// How long a child has to answer `Inspect` or `ListRoutes` before it is assumed to be frozen.
const INSPECT_TIMEOUT: Duration = Duration::from_secs(5);

/// The pause before events that the lab could not take yet are offered again.
const SCHEDULE_RETRY: Duration = Duration::from_millis(20);

/// The model time, almost 32 years, from which a fed time is taken to count from 1970. Every date
/// since September 2001 is above it, in seconds or any smaller unit.
const FIRST_UNIX_TIME: Instant = Instant::from_secs(1_000_000_000);

/// The channel for an answer that may be an error.
pub type Reply<T> = oneshot::Sender<Result<T, Status>>;
/// The channel that carries captured packets to a client.
pub type CaptureSender = mpsc::Sender<Result<v1::Captured, Status>>;

/// Where events come from, which decides how strictly they are taken.
#[derive(Clone, Copy, PartialEq)]
pub enum EventSource {
    /// A wrong or late event is an error for its whole batch.
    User,
    /// A wrong event is skipped, a late one happens at once, and an early one has to wait.
    Feed,
}

/// Refuses a fed event's time if the run, which ends at `end`, will never reach it. The feed would
/// otherwise wait for it, and hold back every later event.
pub fn check_fed_time(at: Instant, end: Instant) -> Result<(), InputError> {
    if at >= FIRST_UNIX_TIME {
        return Err(InputError::new(
            "this time seems to count from 1970, but a feed's times are seconds since the start \
             of the run; subtract the time at which the recording starts, or leave the times out",
        ));
    }
    if at > end {
        return Err(InputError::new(format!(
            "this time is after the run's end at {end}; a feed's times are seconds since the \
             start of the run, so shift them, or give the run a longer `duration`"
        )));
    }
    Ok(())
}

/// What has become of a batch of events.
#[derive(Default)]
pub struct Scheduled {
    /// The model time at which the batch was handled.
    pub at: Instant,
    /// The index of each event that was skipped, and why.
    pub rejections: Vec<(usize, String)>,
    /// The last events of the batch, if the lab cannot take them yet.
    pub remaining: Vec<Result<Node, InputError>>,
}

/// A message from a server to the supervisor's loop.
pub enum Call {
    /// Asks the agents for their counts. The answer has each asked node's name, and a channel that
    /// tells when its counts have been recorded.
    Flush(oneshot::Sender<Vec<(String, oneshot::Receiver<()>)>>),
    /// Asks a node's agent for its routing table.
    Routes(NodeId, Reply<Vec<v1::Route>>),
    /// Adds events, each written as in a topology.
    Schedule(Vec<Result<Node, InputError>>, EventSource, Reply<Scheduled>),
    /// Starts to capture a node's packets.
    Capture(NodeId, CaptureSender, Reply<()>),
    /// Subscribes to the new lines of `events.jsonl`.
    Watch(oneshot::Sender<Watch>),
    /// Says that the network has become routed.
    Routed(oneshot::Sender<()>),
    /// Says whether a check for recovery from faults, which began at `at`, has found the network
    /// routed.
    RecoveryChecked { at: hoplab_proto::Instant, is_routed: bool, reply: oneshot::Sender<()> },
    /// Ends the lab, as completed if `finish` is set.
    End { finish: bool, reply: oneshot::Sender<()> },
    /// Asks a child for an `Insight`. The supervisor gives the request its id.
    Inspect(Child, InspectRequest, oneshot::Sender<v1::Insight>),
    /// Serves a step of `hoplab restart`.
    Restart(crate::lab::restart::steps::RestartCall),
    /// Runs a function on the lab's current state.
    WithView(Box<dyn FnOnce(View) + Send>),
}

/// The state of the lab at the current model time.
pub struct View<'v, 'a> {
    pub network_view: &'v mut NetworkView<'a>,
    pub recorder: &'v Recorder<'a>,
    pub orders: &'v FaultOrders<'a>,
    pub state: &'v LabState,
    /// Whether the lab runs in real time.
    pub is_running: bool,
    /// Whether the lab is ending because of an error.
    pub has_failed: bool,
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
pub struct LabHandle {
    calls: mpsc::Sender<Call>,
    /// Whether `external` nodes are asked for their IPv6 routes.
    is_for_ipv6: bool,
}

impl LabHandle {
    pub fn new() -> (Self, mpsc::Receiver<Call>) {
        let (handle, calls) = mpsc::channel(64);
        (Self { calls: handle, is_for_ipv6: false }, calls)
    }

    /// A handle through which paths are followed over IPv6 if `is_for_ipv6` is set, and otherwise
    /// over IPv4.
    pub async fn for_version(&self, is_for_ipv6: bool) -> Result<Self, Status> {
        if is_for_ipv6 && !self.with_view(|view| view.network_view.plan.has_ipv6).await? {
            return Err(Status::invalid_argument(
                "the nodes have IPv6 addresses only with `ipv6: true` in the topology",
            ));
        }
        Ok(Self { is_for_ipv6, ..self.clone() })
    }

    /// Sends a call to the supervisor, and waits for the answer.
    pub async fn call<T>(
        &self,
        call: impl FnOnce(oneshot::Sender<T>) -> Call,
    ) -> Result<T, Status> {
        let (reply, answer) = oneshot::channel();
        self.calls.send(call(reply)).await.ok();
        answer.await.map_err(|_| Status::unavailable("the lab or the node's agent has ended"))
    }

    /// Schedules events, and waits for as long as the lab cannot take all of them.
    pub async fn schedule(
        &self,
        mut events: Vec<Result<Node, InputError>>,
        source: EventSource,
    ) -> Result<Scheduled, Status> {
        let total = events.len();
        let mut rejections = Vec::new();
        loop {
            let done = total - events.len();
            let outcome = self.call(|reply| Call::Schedule(events, source, reply)).await??;
            rejections.extend(
                outcome.rejections.into_iter().map(|(index, reason)| (done + index, reason)),
            );
            if outcome.remaining.is_empty() {
                return Ok(Scheduled { rejections, ..outcome });
            }
            events = outcome.remaining;
            tokio::time::sleep(SCHEDULE_RETRY).await;
        }
    }

    /// Schedules one event that is written in YAML.
    pub async fn inject(&self, text: &str) -> Result<(), Status> {
        self.schedule(vec![yaml::parse("event", text)], EventSource::User).await.map(drop)
    }

    /// The node called `name`, and its routing table.
    pub async fn routes(&self, name: String) -> Result<(NodeId, Vec<v1::Route>), Status> {
        let node = self.node(name).await?;
        let answer =
            tokio::time::timeout(INSPECT_TIMEOUT, self.call(|reply| Call::Routes(node, reply)))
                .await;
        Ok((node, answer.map_err(|_| Status::unavailable("the node's agent does not answer"))???))
    }

    /// Asks a child for an `Insight`. Returns `None` if the child is not up or does not answer.
    pub async fn inspect(&self, child: Child, destination: Option<u32>) -> Option<v1::Insight> {
        let is_for_ipv6 = self.is_for_ipv6 && matches!(child, Child::Agent(_));
        let request = InspectRequest { destination, is_for_ipv6 };
        let answer = self.call(|reply| Call::Inspect(child, request, reply));
        tokio::time::timeout(INSPECT_TIMEOUT, answer).await.ok()?.ok()
    }

    /// Waits until the results have all that the agents have counted so far. Returns the names of
    /// the nodes whose agents have not answered in time.
    pub async fn flush(&self) -> Result<Vec<String>, Status> {
        let deadline = tokio::time::Instant::now() + INSPECT_TIMEOUT;
        let mut silent = Vec::new();
        for (node, recorded) in self.call(Call::Flush).await? {
            if !matches!(tokio::time::timeout_at(deadline, recorded).await, Ok(Ok(()))) {
                silent.push(node);
            }
        }
        Ok(silent)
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
