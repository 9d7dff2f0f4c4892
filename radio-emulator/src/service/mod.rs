//! The `radio-emulator` child process, which drives a [`Medium`] in real time.
//!
//! `server` accepts the agents' connections, and `dispatcher` passes messages between the agents
//! and the medium. The main loop, in this file, sleeps until a message arrives or the medium has
//! something to deliver. It also detects stalls of the host and reports to the orchestrator.

mod connection;
mod dispatcher;
mod downlink;
mod server;

use std::path::Path;
use std::pin::Pin;
use std::time::Duration;

use anyhow::{Context, Result};
use hoplab_proto::contract::v1;
use hoplab_proto::endpoint::LabEndpoint;
use hoplab_proto::internal::session::{Child, Handshake};
use hoplab_proto::pacing::Alarm;
use hoplab_proto::{Instant, NodeId};

use crate::compat;
use crate::medium::Medium;
use crate::settings::MediumSettings;
use dispatcher::Dispatcher;

/// The main loop wakes at least this often, in host time. If it wakes late by more than this
/// interval, the host is considered to have stalled.
const HEARTBEAT_INTERVAL: Duration = Duration::from_millis(100);
/// How long, in host time, the emulator waits after a second of model time has ended before it
/// reports that second's statistics as complete. An agent sends its counts, in an `Account`
/// message, within 1.1 s, and the rest of the wait is a margin.
const ACCOUNT_TIMEOUT: Duration = Duration::from_millis(1_250);
/// How many heartbeats the emulator waits, after the end of the run, for agents that are behind.
const SHUTDOWN_HEARTBEATS: u32 = 50;

/// Runs the radio emulator for the lab whose orchestrator listens on `lab_socket`.
///
/// The emulator gets its settings from the orchestrator, serves the node agents in real time,
/// and returns when the run has ended. It must be called within a tokio runtime.
pub async fn serve(lab_socket: &Path) -> Result<()> {
    run_boxed(lab_socket).await
}

/// Boxes the future so that its code is generated in this crate, which is optimised for speed.
/// Otherwise it would be generated in the caller's crate, which is optimised for size.
#[inline(never)]
fn run_boxed(lab_socket: &Path) -> Pin<Box<dyn Future<Output = Result<()>> + '_>> {
    Box::pin(run(lab_socket))
}

async fn run(lab_socket: &Path) -> Result<()> {
    let lab = LabEndpoint::Local(lab_socket.into());
    let (mut handshake, settings) =
        Handshake::join::<MediumSettings>(&lab, Child::Emulator).await?;
    let nodes = settings.sites.len() - settings.jammers.len();
    let mut keys = std::mem::take(&mut handshake.node_keys);
    keys.resize(nodes, String::new());
    let mut inbound = handshake
        .report_if_failed(server::listen(&handshake.radio_socket, handshake.listen.as_ref(), keys))
        .await?;
    let mut medium = Medium::from_settings(&settings);
    handshake.report_if_failed(medium.prepare().map_err(Into::into)).await?;
    let session = handshake.ready_to_replay(|command| replay(&mut medium, command)).await?;
    let mut dispatcher = Dispatcher::new(medium, session, nodes);
    let mut alarm = Alarm::new(dispatcher.session.clock)?;
    let heartbeat = dispatcher.session.clock.scale(HEARTBEAT_INTERVAL);
    let mut heartbeats_left = SHUTDOWN_HEARTBEATS;
    let mut next_heartbeat = Instant::ZERO;
    loop {
        let is_over = dispatcher.medium.now() >= dispatcher.session.last_moment();
        if is_over && (heartbeats_left == 0 || (!dispatcher.any_open() && inbound.is_empty())) {
            // Refuse any agent that attaches from now on, because it would wait for ever.
            drop(inbound);
            return dispatcher.finish().await;
        }
        let wake = if is_over {
            next_heartbeat
        } else {
            dispatcher.earliest_notice().min(dispatcher.session.deadline()).min(next_heartbeat)
        };
        alarm.set_clock(dispatcher.session.clock);
        tokio::select! {
            biased;
            command = dispatcher.session.command() => handle_command(&mut dispatcher, command?).await?,
            Some(message) = inbound.recv() => dispatcher.handle_inbound(message),
            woken = alarm.wait(wake) => woken?,
        }
        for _ in 0..inbound.len() {
            if !dispatcher.has_account_backlog()
                && let Ok(message) = inbound.try_recv()
            {
                dispatcher.handle_inbound(message);
            }
        }
        let mut now = dispatcher.session.clock.now();
        if now > wake.max(dispatcher.medium.now()) + heartbeat && !is_over {
            // Notifying every agent is slow enough to look like another stall, so advance the
            // medium a little first.
            dispatcher.step(dispatcher.medium.now() + heartbeat / 4, Instant::ZERO);
            dispatcher.recover_from_stall();
            now = dispatcher.medium.now();
            next_heartbeat = Instant::ZERO;
        }
        dispatcher.step(now, wake);
        if now >= next_heartbeat {
            next_heartbeat = now + heartbeat;
            heartbeats_left -= u32::from(is_over);
        }
        dispatcher.medium.check()?;
        report(&mut dispatcher).await?;
    }
}

/// Brings the medium to the state that it has in the orchestrator's simulation, and discards its
/// output.
fn replay(medium: &mut Medium, command: v1::command::Kind) -> Result<()> {
    let v1::command::Kind::Replay(replay) = command else { return Ok(()) };
    for v1::SentFrame { node, timed } in replay.frames {
        let v1::TimedFrame { at_ns, frame } = timed.unwrap_or_default();
        let frame =
            frame.and_then(v1::Frame::into_plain).context("a replayed frame is malformed")?;
        medium.handle_radio_frame(Instant::from_nanos(at_ns), NodeId(node as u16), frame);
        while medium.poll_radio_notice().is_some() {}
    }
    medium.handle_timeout(Instant::from_nanos(replay.until_ns).just_before());
    while medium.poll_radio_notice().is_some() {}
    medium.stats_mut().take();
    Ok(medium.check()?)
}

/// Carries out a command from the orchestrator: adds events, or reports the radios' queues.
async fn handle_command(
    Dispatcher { medium, session, .. }: &mut Dispatcher,
    command: v1::command::Kind,
) -> Result<()> {
    match command {
        v1::command::Kind::Inject(inject) => {
            // A released orchestrator sends its events in another shape, here and below.
            let json = &inject.event_json;
            let event = serde_json::from_str(json)
                .or_else(|error| compat::service::read_event(json).ok_or(error))?;
            medium.add_event(event);
        }
        v1::command::Kind::InjectAll(inject) => {
            let json = &inject.events_json;
            let events = serde_json::from_str(json)
                .or_else(|error| compat::service::read_changes(json).ok_or(error))?;
            for event in events {
                medium.add_event(event);
            }
        }
        v1::command::Kind::Inspect(v1::Inspect { id, .. }) => {
            let insight = v1::Insight { id, queues: medium.queue_backlogs(), ..Default::default() };
            session.send(v1::report::Kind::Insight(insight)).await?
        }
        _ => {}
    }
    Ok(())
}

/// Sends the statistics to the orchestrator if a report is due, if many accounts are waiting, or if
/// the orchestrator must carry out a fault of an application or is waiting for an account.
async fn report(dispatcher: &mut Dispatcher) -> Result<()> {
    let is_urgent = std::mem::take(&mut dispatcher.medium.has_urgent_report)
        || dispatcher.has_account_backlog()
        || !dispatcher.session.progress.flushed.is_empty();
    if !is_urgent && !dispatcher.session.is_report_due() {
        return Ok(());
    }
    dispatcher.prepare_report();
    let Dispatcher { medium, session, .. } = dispatcher;
    let complete =
        Instant::ZERO + (medium.now() - (Instant::ZERO + session.clock.scale(ACCOUNT_TIMEOUT)));
    match session.is_report_due() {
        true => session.report_if_due(complete, medium.stats_mut()).await,
        false => session.report(complete, medium.stats_mut(), false).await,
    }
}
