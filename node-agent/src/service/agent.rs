//! The `node-agent` process: drives one node by the host's clock.

use std::path::Path;
use std::pin::Pin;
use std::time::Duration;

use anyhow::{Result, bail};
use hoplab_proto::ledger::Ledger;
use hoplab_proto::pacing::Alarm;
use hoplab_proto::session::{Joined, LabGone, Session};
use hoplab_proto::v1::{self, command, report};
use hoplab_proto::way::Way;
use hoplab_proto::{Instant, Notice};

use super::gps::Gps;
use super::kernel::Kernel;
use super::lease::Lease;
use super::namespace;
use super::radio::Radio;
use crate::config::NodeConfig;
use crate::node::Node;

/// An account follows a count within this time, and goes with any frame that wakes the agent in its last part.
const ACCOUNT_DELAY: Duration = Duration::from_millis(1_100);
const ACCOUNT_LEEWAY: Duration = Duration::from_millis(100);
/// Returns from breaks keep this far apart, or the orchestrator would take them for a crash that
/// repeats itself, and fail the run.
const RETURN_INTERVAL: Duration = Duration::from_secs(8);
/// So many captured packets go to the orchestrator at once.
const MAX_CAPTURES: usize = 1 << 10;

/// The same from any host, and with the node's devices in another network `namespace` if there is one.
/// After a break in the connection, the node comes back as if it had been restarted.
#[inline(never)]
pub fn run_agent<'a>(
    way: &'a Way,
    name: &'a str,
    namespace: Option<&'a Path>,
) -> Pin<Box<dyn Future<Output = Result<()>> + 'a>> {
    // Boxing has it compiled here, for speed, and not with its caller.
    Box::pin(keep_playing(way, name, namespace))
}

async fn keep_playing(way: &Way, name: &str, namespace: Option<&Path>) -> Result<()> {
    let join = async || Joined::by(way, v1::Hello { node: Some(name.into()), app: None }).await;
    let mut is_returning = false;
    while let Some((joined, config)) = way.persist(is_returning, join).await? {
        let next_return = tokio::time::Instant::now() + RETURN_INTERVAL;
        match play(way, joined, config, namespace).await {
            // It could not set itself up, and another try would be no better.
            Err(error) if way.is_broken_by(&error) && !is_returning && error.source().is_some() => {
                bail!(
                    "{}",
                    Vec::from_iter(error.chain().skip(1).map(ToString::to_string)).join(": ")
                )
            }
            Err(error) if way.is_broken_by(&error) => {
                if std::mem::replace(&mut is_returning, true) {
                    tokio::time::sleep_until(next_return).await;
                }
            }
            outcome => return outcome,
        }
    }
    Ok(())
}

async fn play(
    way: &Way,
    mut joined: Joined,
    config: NodeConfig,
    namespace: Option<&Path>,
) -> Result<()> {
    let devices = namespace::within(namespace, async {
        let kernel = Kernel::open(&config).await?;
        Ok((kernel, config.gps.filter(|_| config.has_kernel).map(Gps::listen).transpose()?))
    })
    .await;
    let (mut kernel, gps) = joined.or_report(devices).await?;
    let radio = Radio::attach(&joined, config.id).await;
    let radio = joined.or_report(radio).await?;
    let session = joined.ready().await?;
    let mut alarm = Alarm::new(session.clock)?;
    let (node, lease) = (Node::starting_at(session.begin, config), Lease::new(session.begin));
    let mut shell =
        Shell { node, gps, session, radio, lease, is_watched: false, account_due: Instant::NEVER };
    let mut packet = None;
    let is_dismissed = loop {
        let (last, horizon, mut wanted) =
            (shell.session.last_moment(), shell.lease.horizon(), Instant::ZERO);
        let timer = Some(shell.node.poll_timeout().min(last))
            .filter(|&at| at <= horizon && shell.radio.is_open());
        let wake = timer
            .unwrap_or(Instant::NEVER)
            .min(shell.session.report_deadline())
            .min(shell.session.clock.at(shell.account_due));
        alarm.follow(shell.session.clock);
        // Frames go before timers, so that a late process does not give up on a neighbour whose
        // hellos are waiting to be read. Applications go last, since they may never stop.
        tokio::select! {
            biased;
            command = shell.session.command() => shell.obey(command?).await?,
            message = shell.radio.receive() => match message {
                Some(message) if !message.is_last => shell.take(message),
                // Without a last message the emulator has died, or given up on this agent.
                last => break last.is_some(),
            },
            rang = alarm.wait(wake) => {
                rang?;
                if timer == Some(wake) {
                    wanted = wake;
                    if wake <= shell.lease.limit() {
                        shell.node.handle_timeout(wake);
                    }
                }
            }
            read = kernel.read(), if shell.radio.is_open() && packet.is_none() => packet = Some(read?),
        }
        // An application's packet moves the node's clock too, and so waits as a timer would.
        if packet.is_some() {
            wanted = shell.session.clock.now().min(last);
            if let Some((device, bytes)) = packet.take_if(|_| wanted <= shell.lease.limit()) {
                shell.node.handle_kernel(wanted, device, bytes);
            }
        }
        while let Some(item) = shell.node.poll_kernel() {
            kernel.write(item);
        }
        shell.send(wanted).await?;
    };
    if !is_dismissed && matches!(way, Way::Remote(..)) {
        return Err(LabGone.into());
    }
    shell.node.finish();
    // What it has counted since its last account, the emulator may already have counted as lost.
    let mut ledger = shell.captures();
    ledger.extend(shell.node.stats().take().into_iter().filter(|_| is_dismissed));
    shell.session.finish(&mut ledger, shell.node.routes()).await
}

struct Shell {
    node: Node,
    gps: Option<Gps>,
    session: Session,
    radio: Radio,
    lease: Lease,
    /// Somebody is capturing its packets live.
    is_watched: bool,
    /// When it must give an account of what it has counted, by the clock that no stall holds up.
    account_due: Instant,
}

impl Shell {
    async fn obey(&mut self, command: command::Kind) -> Result<()> {
        match command {
            command::Kind::ListRoutes(_) => {
                self.session
                    .send(report::Kind::Routes(v1::Routes { routes: self.node.routes() }))
                    .await?;
            }
            command::Kind::Inspect(v1::Inspect { id, destination }) => {
                let insight = v1::Insight { id, ..self.node.insight(destination.map(Into::into)) };
                self.session.send(report::Kind::Insight(insight)).await?;
            }
            command::Kind::Watch(watch) => {
                self.is_watched = watch.on;
                self.node.set_live_capture(watch.on);
            }
            _ => {}
        }
        Ok(())
    }

    fn take(&mut self, downlink: v1::Downlink) {
        downlink.pace.into_iter().for_each(|pace| self.session.clock.set_pace(pace));
        self.lease.renew(Instant::from_nanos(downlink.reached_ns));
        let due = self.session.clock.due();
        for (at, notice) in downlink.notices.into_iter().filter_map(v1::Notice::into_plain) {
            match (&notice, &mut self.gps) {
                (Notice::Frame(frame), _) => {
                    self.session.note_lateness(due, at);
                    // The packet would count as lost if the agent died before that.
                    self.account_due =
                        self.account_due.min(frame.class.flow().map_or(Instant::NEVER, |_| due));
                }
                (Notice::Fix(fix), Some(gps)) => gps.tell(fix),
                _ => {}
            }
            self.node.handle_notice(at, notice);
        }
    }

    fn captures(&mut self) -> Ledger {
        let (mut ledger, captures) = (Ledger::default(), std::mem::take(&mut self.radio.captures));
        ledger.extend((!captures.is_empty()).then(|| v1::Tally {
            second: self.node.now().as_secs(),
            captures,
            ..Default::default()
        }));
        ledger
    }

    /// Tells the emulator and the orchestrator what is due to them. The node has `wanted` to get that far.
    async fn send(&mut self, wanted: Instant) -> Result<()> {
        let (now, clock) = (self.node.now(), self.session.clock);
        let due = clock.due();
        let wants_time = self.lease.ask(now.max(wanted).min(clock.at(due)));
        let is_last = now >= self.session.last_moment();
        if self.account_due == Instant::NEVER && self.node.stats().size() > 0 {
            self.account_due = due + clock.scale(ACCOUNT_DELAY);
        }
        let has_news = self.account_due <= due + clock.scale(ACCOUNT_LEEWAY)
            || (self.is_watched && self.node.stats().has_captures());
        if self.node.has_frames() || has_news || wants_time || is_last {
            self.radio
                .send(&mut self.node, &mut self.session.progress.lateness_us, wants_time, is_last)
                .await;
            self.account_due = Instant::NEVER;
        }
        if self.session.is_report_due_at(due) {
            self.session.is_mpr = self.node.is_mpr();
            let mut ledger = self.captures();
            self.session.report_if_due(clock.at(due), &mut ledger).await?;
        } else if self.radio.captures.len() >= if self.is_watched { 1 } else { MAX_CAPTURES } {
            let mut ledger = self.captures();
            self.session.report(now, &mut ledger, false).await?;
        }
        Ok(())
    }
}
