//! The `node-agent` process, which drives one [`Node`] by the host's clock.
//!
//! Its event loop waits for commands from the orchestrator, frames from the emulator, the node's
//! timers and packets from the node's kernel.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::path::Path;
use std::pin::Pin;
use std::time::Duration;

use anyhow::{Result, bail};
use hoplab_proto::contract::v1::{self, command, report};
use hoplab_proto::endpoint::LabEndpoint;
use hoplab_proto::internal::session::{Child, Handshake, LabGone, Session};
use hoplab_proto::internal::stats::StatsCollector;
use hoplab_proto::pacing::Alarm;
use hoplab_proto::{Instant, RadioNotice};
use tracing::debug;

use super::congestion_control::CongestionControl;
use super::forward::{ForwardEnd, Forwarder};
use super::gps::NmeaServer;
use super::handover::Handover;
use super::kernel::KernelDevices;
use super::kernel_counters::KernelCounters;
use super::kernel_tables::{self, KernelTables};
use super::metrics::MetricReader;
use super::name_server::NameServer;
use super::namespace;
use super::neighbor_server::NeighborServer;
use super::plug::PlugConnection;
use super::radio::RadioConnection;
use super::reboot;
use super::run_ahead::RunAheadLimit;
use crate::node::Node;
use crate::settings::{InterfaceSettings, NodeSettings};

/// The longest that the agent keeps new statistics, in host time, before it sends them to the
/// emulator in an `Account`.
const ACCOUNT_DELAY: Duration = Duration::from_millis(1_100);
/// An agent that is awake anyway sends its `Account` up to this much early, to save a wake-up.
const ACCOUNT_SLACK: Duration = Duration::from_millis(100);
/// The least time between one reconnection and the next. The orchestrator would take more frequent
/// ones for a crash loop, and fail the run.
const RECONNECT_INTERVAL: Duration = Duration::from_secs(8);
/// The number of records of single packets at which an `Account` is sent at once, so that it stays
/// far below the emulator's limit for a message.
const MAX_PACKET_RECORDS: usize = 1 << 14;
/// The least host time between two readings of the kernel's counters.
const COUNTER_INTERVAL: Duration = Duration::from_secs(1);
/// The longest that a `Flush` waits, in host time, for the agent to read the packets that the
/// node's programs have sent.
const FLUSH_DELAY: Duration = Duration::from_millis(500);
/// The number of waiting captured packets at which they are sent without waiting for a report.
const MAX_CAPTURES: usize = 1 << 10;

/// Joins the lab at `endpoint` as the agent of the node `name`, and drives the node until the run
/// ends.
///
/// The node's devices are created in the network namespace at the path `namespace`, or in the
/// current one if that is `None`. If the connection to a lab on another host is lost, the agent
/// reconnects, and the node comes back as if it had been restarted.
#[inline(never)]
pub fn run_agent<'a>(
    endpoint: &'a LabEndpoint,
    name: &'a str,
    namespace: Option<&'a Path>,
) -> Pin<Box<dyn Future<Output = Result<()>> + 'a>> {
    // Boxing the future makes it compile in this crate, which is optimised for speed, and not in
    // the caller's.
    Box::pin(run_and_reconnect(endpoint, name, namespace))
}

/// Runs one session after another, until the run ends or the lab cannot be reached again.
async fn run_and_reconnect(
    endpoint: &LabEndpoint,
    name: &str,
    namespace: Option<&Path>,
) -> Result<()> {
    let join = async || Handshake::join(endpoint, Child::Agent { node: name }).await;
    let mut is_reconnecting = false;
    while let Some((handshake, settings)) = endpoint.retry(is_reconnecting, join).await? {
        debug!(is_reconnecting, "joined the lab");
        let next_reconnect = tokio::time::Instant::now() + RECONNECT_INTERVAL;
        match run_session(endpoint, handshake, settings, namespace).await {
            // An error with a source means that setting up failed, which another attempt would not
            // fix. The first link of the chain only says that the lab has gone, so skip it.
            Err(error)
                if endpoint.should_rejoin_after(&error)
                    && !is_reconnecting
                    && error.source().is_some() =>
            {
                bail!(
                    "{}",
                    Vec::from_iter(error.chain().skip(1).map(ToString::to_string)).join(": ")
                )
            }
            Err(error) if endpoint.should_rejoin_after(&error) => {
                debug!(error = %format_args!("{error:#}"), "lost the connection to the lab; reconnecting");
                if std::mem::replace(&mut is_reconnecting, true) {
                    tokio::time::sleep_until(next_reconnect).await;
                }
            }
            outcome => return outcome,
        }
    }
    debug!("the lab has gone; no longer reconnecting");
    Ok(())
}

/// Starts the node's ends of its forwarded ports.
fn start_forwarder(endpoint: &LabEndpoint, settings: &NodeSettings) -> Result<Forwarder> {
    let key = hoplab_proto::admission::own_key();
    let address = settings.main_address();
    let ends = settings.forwards.iter().map(|forward| match endpoint {
        LabEndpoint::Local(socket) => {
            Ok(ForwardEnd::on_node(forward, address, socket.parent().unwrap_or(socket), &key))
        }
        LabEndpoint::Remote(..) => bail!("a node on another host cannot forward ports"),
    });
    Forwarder::start(ends.collect::<Result<_>>()?)
}

/// Connects to the equipment that is plugged in at the node.
async fn open_plugs(
    endpoint: &LabEndpoint,
    settings: &NodeSettings,
) -> Result<Vec<PlugConnection>> {
    let mut plugs = Vec::new();
    for (index, wire) in settings.interfaces.iter().enumerate() {
        if wire.has_own_plug() {
            let LabEndpoint::Local(socket) = endpoint else {
                bail!("a node on another host cannot have a plug")
            };
            let sockets = socket.parent().unwrap_or(socket);
            let key = hoplab_proto::admission::own_key();
            plugs.push(PlugConnection::open(1 + index, wire.network, sockets, &key).await?);
        }
    }
    Ok(plugs)
}

/// Sets the node up and runs its event loop, for as long as one connection to the lab lasts.
async fn run_session(
    endpoint: &LabEndpoint,
    mut handshake: Handshake,
    settings: NodeSettings,
    namespace: Option<&Path>,
) -> Result<()> {
    let devices = namespace::run_in(namespace, async {
        let kernel = KernelDevices::open(&settings).await?;
        let tables =
            settings.has_kernel.then(|| KernelTables::open(settings.routing.is_external()));
        Ok((
            kernel,
            tables,
            settings.has_kernel.then(|| KernelCounters::open(&settings)),
            settings.gps.filter(|_| settings.has_kernel).map(NmeaServer::listen).transpose()?,
            (settings.has_kernel && settings.serves_neighbors)
                .then(NeighborServer::listen)
                .transpose()?,
        ))
    })
    .await;
    let (mut kernel, tables, counters, gps, mut neighbor_server) =
        handshake.report_if_failed(devices).await?;
    let metrics = namespace::run_in(namespace, async { MetricReader::start(&settings) }).await;
    let mut metrics = handshake.report_if_failed(metrics).await?;
    let host_parts = namespace::run_in(namespace, async {
        Ok(match settings.has_kernel {
            true => (Some(NameServer::start().await?), CongestionControl::open()),
            false => Default::default(),
        })
    });
    let (_name_server, congestion_control) = handshake.report_if_failed(host_parts.await).await?;
    kernel.plugs = handshake.report_if_failed(open_plugs(endpoint, &settings).await).await?;
    let _forwarder = handshake.report_if_failed(start_forwarder(endpoint, &settings)).await?;
    let radio = RadioConnection::attach(&handshake, settings.id).await;
    let radio = handshake.report_if_failed(radio).await?;
    debug!("attached to the radio emulator");
    let mut replayed = None;
    let new_node = |begin| Node::from_settings(begin, settings.clone());
    let play = |command| {
        replay(replayed.get_or_insert_with(|| new_node(Instant::ZERO)), command);
        Ok(())
    };
    let session = handshake.ready_to_replay(play).await?;
    debug!(time = %session.begin, "starting the node");
    let mut alarm = Alarm::new(session.clock)?;
    let node = replayed.unwrap_or_else(|| new_node(session.begin));
    let run_ahead = RunAheadLimit::new(session.begin);
    let external_radios = settings.routing.is_external().then(|| settings.interfaces.clone());
    // The node has its own copy, and a replay's packets can take much memory.
    drop(settings);
    let mut agent = Agent {
        node,
        gps,
        tables: tables.unwrap_or_default(),
        counter_deadline: if counters.is_some() { Instant::ZERO } else { Instant::NEVER },
        counters: counters.unwrap_or_default(),
        congestion_control,
        external_radios,
        groups: BTreeSet::new(),
        session,
        radio,
        run_ahead,
        is_capturing_live: false,
        flushes: Vec::new(),
        account_deadline: Instant::NEVER,
    };
    agent.update_groups();
    if agent.note_congestion_control() {
        agent.session.report(agent.node.now(), &mut StatsCollector::default(), false).await?;
    }
    let mut handover = Handover::default();
    let mut packet = None;
    // Whether the node has lost its power, and its kernel has not been reset yet.
    let mut is_halted = false;
    let has_final_message = loop {
        let last = agent.session.last_moment();
        let wake_limit = agent.run_ahead.wake_limit();
        let mut target_time = Instant::ZERO;
        let timer = Some(agent.node.poll_timeout().min(last))
            .filter(|&at| at <= wake_limit && agent.radio.is_open());
        let wake = timer
            .unwrap_or(Instant::NEVER)
            .min(agent.session.report_deadline())
            .min(neighbor_server.as_ref().map_or(Instant::NEVER, |server| server.next_send))
            .min(metrics.as_ref().map_or(Instant::NEVER, |it| it.next_scrape(&agent.session)))
            .min(agent.counter_wake())
            .min(agent.session.clock.at(agent.account_deadline));
        alarm.set_clock(agent.session.clock);
        // Frames go before timers, so that a delayed agent does not time out a neighbour whose
        // HELLOs are waiting to be read. Applications go last, because they may never stop sending.
        tokio::select! {
            biased;
            command = agent.session.command() => match command? {
                command::Kind::Orders(orders) => {
                    // A packet that is held back is from before the loss of power.
                    if packet.take().is_some_and(|(device, _)| kernel.is_tun_or_tap(device)) {
                        agent.count_device_packets(1);
                    }
                    is_halted = agent.carry_out(orders, &mut kernel, namespace).await?;
                }
                command => agent.handle_command(command).await?,
            },
            message = agent.radio.receive() => match message {
                Some(message) if !message.is_last => agent.handle_downlink(message),
                // If the stream ends without a final message, the emulator has died or has
                // disconnected this agent.
                last => break last.is_some(),
            },
            expired = alarm.wait(wake) => {
                expired?;
                if timer == Some(wake) {
                    target_time = wake;
                    if wake <= agent.run_ahead.limit() {
                        agent.node.handle_timeout(wake);
                    }
                }
            }
            () = MetricReader::wait(metrics.as_ref()) => if let Some(metrics) = &mut metrics {
                metrics.report(&agent.session).await?;
            },
            read = kernel.read(), if agent.radio.is_open() && packet.is_none() => packet = Some(read?),
            () = std::future::ready(()), if !agent.flushes.is_empty() => agent.answer_flushes(),
        }
        // What applications send after the end, such as TCP's FIN when they are stopped, is no part
        // of the run. Nor is what the kernel sends for applications that have lost their power.
        let mut taken_from = None;
        if let Some((device, _)) = packet.take_if(|_| is_halted || agent.session.clock.now() > last)
        {
            taken_from = Some(device);
        }
        // An application's packet advances the node's clock too, so the run-ahead limit holds it
        // back as it would a timer.
        if packet.is_some() {
            target_time = agent.session.clock.now().min(last);
            if let Some((device, bytes)) =
                packet.take_if(|_| target_time <= agent.run_ahead.limit())
            {
                taken_from = Some(device);
                agent.node.handle_kernel(target_time, device, bytes);
                if agent.node.poll_groups_changed() {
                    agent.update_groups();
                }
            }
        }
        if taken_from.is_some_and(|device| kernel.is_tun_or_tap(device)) {
            agent.count_device_packets(1);
        }
        if agent.flushes.first().is_some_and(|&(_, at)| at <= agent.session.clock.due()) {
            agent.answer_flushes();
        }
        handover.write_all(&mut agent.node, &kernel, &mut agent.counters, &agent.groups);
        // The device has counted a packet that is held back, and the node has not.
        agent.read_counters_if_due(packet.is_none());
        if let Some(server) = &mut neighbor_server {
            server.send_if_due(agent.session.clock.now(), &mut agent.node);
        }
        if let Some(metrics) = &mut metrics {
            metrics.scrape_if_due(&agent.session);
        }
        agent.flush(target_time).await?;
    };
    debug!(time = %agent.node.now(), has_final_message, "detached from the radio emulator");
    if !has_final_message && matches!(endpoint, LabEndpoint::Remote(..)) {
        return Err(LabGone.into());
    }
    if let Some(metrics) = metrics {
        metrics.finish(&agent.session).await?;
    }
    agent.node.handle_addresses(agent.tables.addresses().into_iter());
    agent.node.finish();
    // Without the final message, the emulator may already have counted this node's latest packets
    // as lost. Reporting the remaining statistics would then count those packets twice.
    let mut stats = agent.take_captures();
    stats.extend(agent.node.stats_mut().take().into_iter().filter(|_| has_final_message));
    agent.note_congestion_control();
    let routes = agent.routes();
    agent.session.finish(&mut stats, routes).await
}

/// Brings the node to the state that it has in the orchestrator's simulation, and discards its
/// output.
fn replay(node: &mut Node, command: command::Kind) {
    match command {
        command::Kind::Routed(routed) => node.handle_routed(Instant::from_nanos(routed.at_ns)),
        command::Kind::Replay(replay) => {
            for notice in replay.notices {
                if let Some((at, notice)) = notice.into_plain() {
                    node.handle_radio(at, notice);
                }
                while node.poll_radio().is_some() {}
            }
            node.handle_timeout(Instant::from_nanos(replay.until_ns).just_before());
            while node.poll_radio().is_some() || node.poll_kernel().is_some() {}
            node.stats_mut().take();
        }
        _ => {}
    }
}

/// A node, and its connections to the orchestrator and the emulator.
struct Agent {
    node: Node,
    gps: Option<NmeaServer>,
    tables: KernelTables,
    counters: KernelCounters,
    congestion_control: CongestionControl,
    /// When the kernel's counters are next read, or `Instant::NEVER` if the node has no kernel.
    counter_deadline: Instant,
    /// Under `protocol: external`, the network and the addresses of each radio.
    external_radios: Option<Vec<InterfaceSettings>>,
    /// The multicast groups that were last reported.
    groups: BTreeSet<IpAddr>,
    session: Session,
    radio: RadioConnection,
    run_ahead: RunAheadLimit,
    /// Whether a client is capturing the node's packets live, and so wants each one at once.
    is_capturing_live: bool,
    /// The `Flush` commands that wait until the agent has nothing to read. Each has its id, and the
    /// time on the scale of `ModelClock::due` at which it is answered in any case.
    flushes: Vec<(u64, Instant)>,
    /// When the next `Account` must be sent, or `Instant::NEVER` if there is nothing to send. This
    /// is a time on the scale of `ModelClock::due`, which does not pause during a stall.
    account_deadline: Instant,
}

impl Agent {
    /// The node's layer-3 routing table, which under `protocol: external` is its kernel's.
    fn routes(&mut self) -> Vec<v1::Route> {
        match &self.external_radios {
            Some(radios) => self.tables.routes(radios),
            None => self.node.routing_table(),
        }
    }

    async fn handle_command(&mut self, command: command::Kind) -> Result<()> {
        match command {
            command::Kind::ListRoutes(_) => {
                let routes = self.routes();
                self.session.send(report::Kind::Routes(v1::Routes { routes })).await?;
            }
            kind @ (command::Kind::Inspect(v1::Inspect { id, destination })
            | command::Kind::InspectIpv6(v1::Inspect { id, destination })) => {
                let mut insight =
                    v1::Insight { id, ..self.node.inspect(destination.map(Into::into)) };
                if self.external_radios.is_some() {
                    insight.routes = self.routes();
                    if matches!(kind, command::Kind::InspectIpv6(_)) {
                        insight.routes = insight
                            .routes
                            .iter()
                            .filter_map(kernel_tables::as_twin_route)
                            .collect();
                    }
                    insight.way = destination
                        .and_then(|address| v1::Route::look_up(&insight.routes, address));
                }
                self.session.send(report::Kind::Insight(insight)).await?;
            }
            command::Kind::Routed(routed) => {
                self.node.handle_routed(Instant::from_nanos(routed.at_ns))
            }
            command::Kind::Flush(flush) => {
                let deadline = self.session.clock.due() + self.session.clock.scale(FLUSH_DELAY);
                self.flushes.push((flush.id, deadline));
            }
            command::Kind::Watch(watch) => {
                self.is_capturing_live = watch.on;
                self.node.set_live_capture(watch.on);
            }
            _ => {}
        }
        Ok(())
    }

    /// Carries out the orders of a reboot, and answers them. Returns whether the node is left
    /// halted. `namespace` is the node's, unless the agent runs in that.
    async fn carry_out(
        &mut self,
        orders: v1::Orders,
        kernel: &mut KernelDevices,
        namespace: Option<&Path>,
    ) -> Result<bool> {
        let mut is_halted = false;
        let mut done = v1::OrdersDone::default();
        for order in orders.orders {
            is_halted = order.action() == v1::order::Action::Halt;
            if !is_halted {
                let is_external = self.external_radios.is_some();
                let reset =
                    namespace::run_in(namespace, async { reboot::reset_kernel(is_external) });
                if let Err(error) = reset.await {
                    done.error = format!("{error:#}");
                }
                self.count_device_packets(kernel.discard_waiting());
                // The kernel's notices that it has left its groups were discarded too.
                self.update_groups();
            }
        }
        self.session.send(report::Kind::OrdersDone(done)).await?;
        Ok(is_halted)
    }

    /// Counts packets that have been read from the node's TUN or TAP devices.
    fn count_device_packets(&mut self, count: usize) {
        let now = self.node.now();
        for _ in 0..count {
            self.node.stats_mut().record_device_packet(now);
        }
    }

    /// Passes the notices in a message from the emulator to the node.
    fn handle_downlink(&mut self, downlink: v1::Downlink) {
        if let Some(pace) = downlink.pace {
            self.session.clock.catch_up(pace);
        }
        self.run_ahead.set_medium_time(Instant::from_nanos(downlink.reached_ns));
        let due = self.session.clock.due();
        for notice in downlink.notices {
            let Some((at, notice)) = notice.into_plain() else { continue };
            match (&notice, &mut self.gps) {
                (RadioNotice::Frame(frame), _) => {
                    self.session.note_lateness(due, at);
                    // Acknowledge a unicast flow's packet at once. Until then, it would count as
                    // lost if the agent died.
                    self.account_deadline = self
                        .account_deadline
                        .min(frame.class.flow().map_or(Instant::NEVER, |_| due));
                }
                (RadioNotice::Fix(fix), Some(gps)) => gps.send_fix(fix),
                _ => {}
            }
            self.node.handle_radio(at, notice);
        }
    }

    /// Reports the kernel's multicast groups at once, if they have changed. The orchestrator must
    /// know a group's members before it counts the next packet to the group.
    fn update_groups(&mut self) {
        let groups = self.tables.groups();
        if groups != self.groups {
            self.node.handle_groups(groups.iter().copied());
            self.groups = groups;
            self.account_deadline = self.session.clock.due();
        }
    }

    /// Arranges for an `Account` to go at once, with the kernel's latest counters, in answer to the
    /// waiting `Flush` commands.
    fn answer_flushes(&mut self) {
        self.radio.flush_ids.extend(self.flushes.drain(..).map(|(id, _)| id));
        self.account_deadline = self.session.clock.due();
        if self.counter_deadline != Instant::NEVER {
            self.counter_deadline = Instant::ZERO;
        }
    }

    /// Adds the kernel's TCP congestion control to the next report, if it is news. Returns whether
    /// it is.
    fn note_congestion_control(&mut self) -> bool {
        let Some(name) = self.congestion_control.poll_change() else { return false };
        self.session.progress.tcp_congestion_control = name;
        true
    }

    /// When the agent must wake to read the kernel's counters. Only an `external` node's kernel can
    /// lose packets without waking the agent, so any other idle node sleeps on.
    fn counter_wake(&self) -> Instant {
        let is_needed = self.external_radios.is_some() && self.radio.is_open();
        if is_needed { self.counter_deadline } else { Instant::NEVER }
    }

    /// Reports the kernel's counters, at intervals and at the end of the run, if they can be
    /// compared with the node's.
    fn read_counters_if_due(&mut self, are_comparable: bool) {
        if self.counter_deadline == Instant::NEVER || !self.radio.is_open() {
            return;
        }
        let last = self.session.last_moment();
        let now = self.session.clock.now();
        if now < self.counter_deadline && self.node.now() < last {
            return;
        }
        self.counter_deadline = now + self.session.clock.scale(COUNTER_INTERVAL);
        if are_comparable && let Some(counters) = self.counters.poll_change() {
            self.node.stats_mut().record_kernel_counters(now.min(last), counters);
        }
    }

    /// Takes the captured packets that are waiting, in the form that a report carries them.
    fn take_captures(&mut self) -> StatsCollector {
        let mut stats = StatsCollector::default();
        let captures = std::mem::take(&mut self.radio.captures);
        stats.extend((!captures.is_empty()).then(|| v1::Tally {
            second: self.node.now().as_secs(),
            captures,
            ..Default::default()
        }));
        stats
    }

    /// Sends the emulator and the orchestrator whatever is due to them. `target_time` is the model
    /// time that the node is trying to reach, which may be beyond the run-ahead limit.
    async fn flush(&mut self, target_time: Instant) -> Result<()> {
        let now = self.node.now();
        let clock = self.session.clock;
        let due = clock.due();
        let wants_time = self.run_ahead.poll_request(now.max(target_time).min(clock.at(due)));
        let is_last = now >= self.session.last_moment();
        if self.account_deadline == Instant::NEVER && self.node.stats_mut().tally_count() > 0 {
            self.account_deadline = due + clock.scale(ACCOUNT_DELAY);
        }
        let has_urgent_stats = self.account_deadline <= due + clock.scale(ACCOUNT_SLACK)
            || self.node.stats_mut().packet_record_count() >= MAX_PACKET_RECORDS
            || (self.is_capturing_live && self.node.stats_mut().has_captures());
        if self.node.has_frames() || has_urgent_stats || wants_time || is_last {
            self.radio
                .send(&mut self.node, &mut self.session.progress.lateness_us, wants_time, is_last)
                .await;
            self.account_deadline = Instant::NEVER;
        }
        if self.session.is_report_due_at(due) {
            self.session.is_mpr = self.node.is_mpr();
            self.note_congestion_control();
            self.node.handle_addresses(self.tables.addresses().into_iter());
            let mut stats = self.take_captures();
            self.session.report_if_due(clock.at(due), &mut stats).await?;
        } else if self.radio.captures.len() >= if self.is_capturing_live { 1 } else { MAX_CAPTURES }
        {
            let mut stats = self.take_captures();
            self.session.report(now, &mut stats, false).await?;
        }
        Ok(())
    }
}
