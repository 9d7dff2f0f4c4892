//! Sends packets between all connected nodes of a case, and reports the first that do not get
//! through, or that loop.
//!
//! Each node has one probe on its way at a time, so that the probes do not overload a slow network.

use std::collections::{BTreeSet, VecDeque};
use std::convert::Infallible;
use std::net::Ipv4Addr;

use etherparse::{PacketBuilder, SlicedPacket, TransportSlice};
use hoplab_node_agent::ToKernel;
use hoplab_proto::contract::v1::Cause;
use hoplab_proto::{Duration, Instant, NodeId};

use super::clusters::Clusters;
use super::connectivity::Connectivity;
use super::protocol::Protocol;
use super::scenario::{Scenario, SteadyFlow};
use super::{Draw, Simulation};

const GROUP: Ipv4Addr = Ipv4Addr::new(239, 1, 1, 1);
const PORT: u16 = 7777;
/// How many unicast probes may be lost where frames collide, or where the first packets are what
/// makes an on-demand protocol look for a route. Elsewhere none may.
const TOLERATED_LOSSES: u32 = 4;
/// How many multicast probes may miss a node where frames collide. Nothing repeats a broadcast
/// frame, and a flood needs many of them.
const TOLERATED_MULTICAST_LOSSES: u32 = 19;
/// How many probes in a row must arrive on the route of a steady flow. That shows a route that
/// keeps breaking, which a single probe would miss.
const STEADY_STREAK: u32 = 10;

/// The probes that one node must get to one destination, or to the multicast group.
struct Task {
    /// The destination, or `None` for multicast.
    destination: Option<usize>,
    /// The nodes that have yet to receive a probe.
    waiting: BTreeSet<usize>,
    /// How many probes in a row must arrive.
    needed_streak: u32,
    /// How many probes in a row have arrived.
    streak: u32,
    losses: u32,
}

impl Task {
    fn unicast(destination: usize, needed_streak: u32) -> Self {
        let waiting = BTreeSet::from([destination]);
        Self { destination: Some(destination), waiting, needed_streak, streak: 0, losses: 0 }
    }
}

/// One node's tasks. The first task is the one in progress.
struct Sender {
    tasks: VecDeque<Task>,
    /// The number of the probe that is on its way, and when it counts as lost.
    in_flight: Option<(u32, Instant)>,
    next_send: Instant,
}

struct Prober<'a> {
    scenario: &'a Scenario,
    simulation: &'a mut Simulation,
    now: Instant,
    senders: Vec<Sender>,
    probes_sent: u32,
}

/// The numbers of ordered pairs of nodes in a case.
#[derive(Default)]
pub struct PairCount {
    pub connected: usize,
    /// The connected pairs between which HOLSR's design carries only multicast.
    pub exempt: usize,
}

/// Probes every connected pair, from the end of the healing time on.
pub fn all_pairs(scenario: &Scenario, simulation: &mut Simulation) -> Result<PairCount, String> {
    let now = scenario.faults_end() + scenario.healing_time();
    let connectivity = Connectivity::after_faults(scenario);
    let mut rng = scenario.seed.named("probes").rng();
    let clusters = (scenario.protocol == Protocol::Holsr)
        .then(|| Clusters::form(&scenario.layout, &connectivity, simulation))
        .transpose()?;
    let mut pairs = PairCount::default();
    let mut senders = Vec::new();
    for source in 0..scenario.layout.nodes.len() {
        let reachable = connectivity.reachable(source);
        pairs.connected += reachable.len();
        let by_design = clusters.as_ref().map(|clusters| (clusters, clusters.destinations(source)));
        let mut tasks = VecDeque::new();
        for &destination in &reachable {
            if let Some((clusters, destinations)) = &by_design
                && !destinations.contains(&destination)
            {
                clusters.check_for_loop(source, destination)?;
                pairs.exempt += 1;
                continue;
            }
            let is_steady = scenario.steady_flows.contains(&SteadyFlow { source, destination })
                && !scenario.has_lossy_links();
            let task = Task::unicast(destination, if is_steady { STEADY_STREAK } else { 1 });
            tasks.insert(rng.index(tasks.len() + 1), task);
        }
        if !reachable.is_empty() {
            let multicast = Task {
                destination: None,
                waiting: reachable.into_iter().collect(),
                needed_streak: 1,
                streak: 0,
                losses: 0,
            };
            tasks.insert(rng.index(tasks.len() + 1), multicast);
        }
        senders.push(Sender { tasks, in_flight: None, next_send: now });
    }
    Prober { scenario, simulation, now, senders, probes_sent: 0 }.run().map(|()| pairs)
}

impl Prober<'_> {
    fn run(&mut self) -> Result<(), String> {
        // Packets may loop while the routers heal.
        self.take_expired_packets();
        let step = (self.scenario.longest_frame() / 2).max(Duration::from_millis(10));
        let began = self.now;
        while self.senders.iter().any(|sender| !sender.tasks.is_empty()) {
            self.send();
            self.now += step;
            self.simulation.run_until(self.now);
            self.receive();
            let context = |problem| format!("{problem}, {} into the probes", self.now - began);
            if let Some(problem) = self.first_overdue() {
                return Err(context(problem));
            }
            self.retry_overdue();
        }
        match self.take_expired_packets() {
            0 => Ok(()),
            count => Err(format!("{count} packets looped")),
        }
    }

    /// Returns how many packets have run out of time to live since the last call.
    fn take_expired_packets(&mut self) -> u64 {
        let mut count = 0;
        let Ok(()) = self.simulation.report(|tally| {
            let expired = tally.drops.iter().filter(|drop| drop.cause() == Cause::TtlExpired);
            count += expired.map(|drop| drop.count).sum::<u64>();
            Ok::<_, Infallible>(())
        });
        count
    }

    fn send(&mut self) {
        let scenario = self.scenario;
        let count = self.senders.len();
        // Every discovery floods the network, and so does every multicast probe. Frames that start
        // together collide.
        let is_limited = scenario.protocol.is_on_demand() || scenario.has_collisions();
        let in_flight = self.senders.iter().filter(|sender| sender.in_flight.is_some()).count();
        let room = if is_limited { 3usize.saturating_sub(in_flight).min(1) } else { count };
        let mut ready = Vec::from_iter((0..count).filter(|&node| {
            let sender = &self.senders[node];
            !sender.tasks.is_empty() && sender.in_flight.is_none() && sender.next_send <= self.now
        }));
        ready.sort_by_key(|&node| self.senders[node].next_send);
        for node in ready.into_iter().take(room) {
            self.send_from(node);
        }
    }

    fn send_from(&mut self, node: usize) {
        self.probes_sent += 1;
        let task = &self.senders[node].tasks[0];
        let destination = task.destination.map_or(GROUP, |to| self.address(to));
        // A path without a loop cannot use up this time to live.
        let ttl = self.senders.len() as u8;
        let payload = [[node as u8; 4], self.probes_sent.to_be_bytes()].concat();
        let mut packet = Vec::new();
        let builder = PacketBuilder::ipv4(self.address(node).octets(), destination.octets(), ttl);
        builder.udp(PORT, PORT).write(&mut packet, &payload).unwrap();
        let mut timeout =
            Duration::from_secs(self.scenario.slowdown) + self.scenario.longest_frame() * 100;
        if self.scenario.protocol.is_on_demand() && task.destination.is_some() {
            // The expanding rings and three searches of the whole network take 526 hop times.
            timeout = timeout + self.scenario.hop_time() * 600;
        }
        self.senders[node].in_flight = Some((self.probes_sent, self.now + timeout));
        let now = self.now;
        self.simulation
            .drive_node(NodeId(node as u16), |node| node.handle_kernel(now, 0, packet.into()));
    }

    /// Returns a node's main address. Each network numbers its members in the order of the nodes.
    fn address(&self, node: usize) -> Ipv4Addr {
        let network = self.scenario.layout.nodes[node].networks[0];
        let members = &self.scenario.layout.networks[network].members;
        Ipv4Addr::new(
            10,
            1 + network as u8,
            0,
            members.iter().filter(|&&each| each <= node).count() as u8,
        )
    }

    fn receive(&mut self) {
        let in_flight = self.senders.iter().filter(|sender| sender.in_flight.is_some());
        let waiting =
            Vec::from_iter(in_flight.flat_map(|sender| &sender.tasks[0].waiting).copied());
        for receiver in waiting {
            let mut packets = Vec::new();
            self.simulation.drive_node(NodeId(receiver as u16), |node| {
                packets.extend(std::iter::from_fn(|| node.poll_kernel()));
            });
            for packet in packets {
                if let ToKernel::Device(_, bytes) = packet
                    && let Some(TransportSlice::Udp(udp)) =
                        SlicedPacket::from_ip(&bytes).unwrap().transport
                    && let &[source, _, _, _, a, b, c, d] = udp.payload()
                {
                    self.handle_arrival(source.into(), u32::from_be_bytes([a, b, c, d]), receiver);
                }
            }
        }
    }

    fn handle_arrival(&mut self, source: usize, probe: u32, receiver: usize) {
        let sender = &mut self.senders[source];
        if sender.in_flight.is_none_or(|(number, _)| number != probe) {
            return;
        }
        let task = &mut sender.tasks[0];
        task.waiting.remove(&receiver);
        if task.waiting.is_empty() {
            sender.in_flight = None;
            sender.next_send = self.now;
            task.streak += 1;
            if task.streak == task.needed_streak {
                sender.tasks.pop_front();
            } else {
                task.waiting.extend(task.destination);
                sender.next_send += Duration::from_millis(400) * self.scenario.slowdown;
            }
        }
    }

    /// Describes an overdue probe whose task may lose no more, if there is one.
    fn first_overdue(&self) -> Option<String> {
        let collides = self.scenario.has_collisions();
        let searches = self.scenario.protocol.is_on_demand();
        let tolerated = |task: &Task| match task.destination {
            None if collides => TOLERATED_MULTICAST_LOSSES,
            Some(_) if collides || searches => TOLERATED_LOSSES,
            _ => 0,
        };
        self.senders.iter().enumerate().find_map(|(source, sender)| {
            sender.in_flight.filter(|&(_, lost_at)| lost_at <= self.now)?;
            let task = sender.tasks.front().filter(|task| task.losses >= tolerated(task))?;
            let mode = if task.destination.is_some() { "unicast" } else { "multicast" };
            let receivers = Vec::from_iter(task.waiting.iter().map(|node| format!("n{node}")));
            Some(format!("{mode} from n{source} does not reach {}", receivers.join(", ")))
        })
    }

    fn retry_overdue(&mut self) {
        for sender in &mut self.senders {
            if sender.in_flight.take_if(|(_, lost_at)| *lost_at <= self.now).is_some() {
                let task = &mut sender.tasks[0];
                task.losses += 1;
                task.streak = 0;
            }
        }
    }
}
