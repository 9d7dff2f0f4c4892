//! The `radio-emulator` process: drives the medium by the host's clock.

mod service;

use std::path::Path;

use anyhow::Result;
use hoplab_proto::pacing::Alarm;
use hoplab_proto::session::{Joined, Session};
use hoplab_proto::v1::Cause;
use hoplab_proto::{Class, Frame, Instant, NodeId, v1};
use tokio::sync::mpsc;

use crate::config::MediumConfig;
use crate::medium::Medium;
use service::{Downlink, Inbound};

/// Joins the lab whose orchestrator listens on `lab_socket`, and plays its medium to the end.
pub async fn serve(lab_socket: &Path) -> Result<()> {
    let (mut joined, config) =
        Joined::new::<MediumConfig>(lab_socket, v1::Hello::default()).await?;
    let nodes = config.sites.len() - config.jammers.len();
    let mut inbound = joined.or_report(service::listen(&joined.radio_socket, nodes)).await?;
    let mut medium = Medium::new(&config);
    joined.or_report(medium.prepare().map_err(Into::into)).await?;
    let mut shell = Shell {
        medium,
        session: joined.ready().await?,
        downlinks: (0..nodes).map(|_| None).collect(),
        uplinks: 0,
        frames: Vec::new(),
    };
    let mut alarm = Alarm::new(shell.session.clock)?;
    loop {
        let is_over = shell.medium.now() >= shell.session.last_moment();
        if is_over && shell.uplinks == 0 && inbound.is_empty() {
            break;
        }
        let wake = shell.medium.poll_outcome().min(shell.session.deadline());
        tokio::select! {
            biased;
            command = shell.session.command() => shell.obey(command?).await?,
            Some(message) = inbound.recv() => shell.take(message),
            rang = alarm.wait(wake), if !is_over => rang?,
        }
        shell.step(&mut inbound, wake);
        shell.medium.check()?;
        shell.session.report_if_due(shell.medium.now(), shell.medium.ledger()).await?;
    }
    shell.medium.finish();
    drop(shell.downlinks);
    shell.session.finish(shell.medium.ledger(), Vec::new()).await
}

struct Shell {
    medium: Medium,
    session: Session,
    downlinks: Vec<Option<Downlink>>,
    /// How many agents may still send.
    uplinks: usize,
    frames: Vec<(Instant, NodeId, Frame)>,
}

impl Shell {
    async fn obey(&mut self, command: v1::command::Kind) -> Result<()> {
        match command {
            v1::command::Kind::Inject(inject) => {
                self.medium.handle_event(serde_json::from_str(&inject.event_json)?)
            }
            v1::command::Kind::Inspect(v1::Inspect { id, .. }) => {
                let insight =
                    v1::Insight { id, queues: self.medium.queues(), ..Default::default() };
                self.session.send(v1::report::Kind::Insight(insight)).await?
            }
            _ => {}
        }
        Ok(())
    }

    fn take(&mut self, message: Inbound) {
        match message {
            Inbound::Attached(node, downlink) => {
                if !self.medium.is_on(node) {
                    let notices = vec![v1::Notice::new(
                        self.medium.now(),
                        hoplab_proto::Notice::Power(false),
                    )];
                    downlink.try_send(Ok(v1::Downlink { notices })).ok();
                }
                self.downlinks[node.index()] = Some(downlink);
                self.uplinks += 1;
            }
            Inbound::Frames(node, uplink) => {
                let now = self.session.clock.now();
                for timed in uplink.frames {
                    let at = Instant::from_nanos(timed.at_ns).min(now);
                    self.session.note_lateness(now, at);
                    match timed.frame.and_then(v1::Frame::into_plain) {
                        Some(frame) => self.frames.push((at, node, frame)),
                        None => self.medium.ledger().dropped(
                            now,
                            None,
                            Class::Application,
                            Cause::Malformed,
                        ),
                    }
                }
            }
            Inbound::Closed => self.uplinks -= 1,
        }
    }

    /// Takes in all that has come, in the model's order, and only then lets time pass. A frame that
    /// was handed down before its slot began can so still use it, although it got here later.
    fn step(&mut self, inbound: &mut mpsc::Receiver<Inbound>, wake: Instant) {
        for _ in 0..inbound.len() {
            if let Ok(message) = inbound.try_recv() {
                self.take(message);
            }
        }
        let last = self.session.last_moment();
        self.frames.sort_by_key(|(at, ..)| *at);
        for (at, node, frame) in self.frames.drain(..) {
            self.medium.handle_frame(at.min(last), node, frame);
        }
        let now = self.session.clock.now();
        if now >= wake {
            self.medium.handle_timeout(now.min(last));
        }
        self.send_notices();
    }

    /// Sends each agent all that is due for it in one message.
    fn send_notices(&mut self) {
        let mut due: Vec<_> = std::iter::from_fn(|| self.medium.poll_notice()).collect();
        due.sort_by_key(|(_, node, _)| *node);
        for batch in due.chunk_by(|a, b| a.1 == b.1) {
            let downlink = self.downlinks[batch[0].1.index()].as_ref();
            if let Some(room) = downlink.and_then(|downlink| downlink.try_reserve().ok()) {
                let notices =
                    batch.iter().map(|(at, _, notice)| v1::Notice::new(*at, notice.clone()));
                room.send(Ok(v1::Downlink { notices: notices.collect() }));
                continue;
            }
            for (at, _, notice) in batch {
                if let hoplab_proto::Notice::Frame(frame) = notice {
                    self.medium.ledger().dropped(
                        *at,
                        Some(frame.network),
                        frame.class,
                        Cause::AgentStalled,
                    );
                }
            }
        }
    }
}
