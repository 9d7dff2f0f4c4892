//! Micro-benchmarks of the PHY, the route search and the choice of MPRs, through the libraries'
//! public interfaces.

use std::hint::black_box;
use std::net::Ipv4Addr;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use hoplab_proto::{
    Class, Duration, Instant, NetworkId, NodeId, Protocol, RadioFrame, Seed, Station,
};
use hoplab_radio_emulator::Medium;
use hoplab_routing::olsr::wire::{
    Body, Header, Hello, LinkCode, LinkType, Message, NeighborType, Packet, Tc, Vtime, WILL_DEFAULT,
};
use hoplab_routing::{Origin, Router, RouterContext, RoutingSettings};
use ipnet::Ipv4Net;

use crate::topology::{self, yaml};

/// Returns the least time, in microseconds, that `step` took on average in any of several batches.
/// `step` gets the number of the call.
fn time(calls: u32, mut step: impl FnMut(u32) -> Result<()>) -> Result<f64> {
    let batches = (0..7).map(|batch| {
        let began = std::time::Instant::now();
        for call in batch * calls..(batch + 1) * calls {
            step(call)?;
        }
        Ok(began.elapsed().as_secs_f64() * 1e6 / f64::from(calls))
    });
    Ok(batches.collect::<Result<Vec<_>>>()?.into_iter().fold(f64::INFINITY, f64::min))
}

/// Broadcasts one slot's frame to 23 receivers, on a clear channel, under a jammer, and with
/// fading.
pub fn phy() -> Result<Vec<String>> {
    let cases = [
        ("clear", "", ""),
        ("jammed", "", "jammers: { j: { network: r, position: [0, 3km], channels: 5 } }"),
        ("fading", ", fading: { model: rayleigh, coherence: 10ms }", ""),
    ];
    let lines = cases.map(|(name, keys, more)| {
        let text = format!("networks: {{ r: {{ waveform: wb-tdma{keys} }} }}\nnodes: {{ n: {{ count: 24, networks: r, step: [50, 0] }} }}\n{more}");
        let plan = topology::plan(yaml::parse(name, &text)?, Path::new(name), None)?;
        let mut medium = Medium::from_settings(&plan.medium);
        let mut received = 0;
        let envelope = Class::Application.into();
        let payload = vec![0; 100].into();
        let frame = RadioFrame::new(NetworkId(0), Station(0), None, Protocol::Ip, envelope, payload);
        let micros = time(10_000, |number| {
            let now = Instant::from_secs(number.into());
            medium.handle_radio_frame(now, NodeId(0), frame.clone());
            medium.handle_timeout(now + Duration::from_millis(500));
            received += std::iter::from_fn(|| medium.poll_radio_notice()).count();
            medium.stats_mut().drain_with(|_| anyhow::Ok(()))
        })?;
        ensure!(received > 0, "no frame arrived");
        Ok(format!("{name}: {:.0} ns for each receiver", micros * 1e3 / 23.0))
    });
    lines.into_iter().collect()
}

fn address(node: u32) -> Ipv4Addr {
    Ipv4Addr::from_bits(0x0a00_0001 + node)
}

/// The OLSR router of node 0, which is fed messages at a time that stands still.
struct Probe {
    router: Box<dyn Router>,
    sequence: u16,
}

impl Probe {
    fn new() -> Result<Self> {
        let interfaces = vec![Ipv4Net::new(address(0), 16)?];
        let context = RouterContext { interfaces, radios: vec![], aliases: vec![], seed: Seed(1) };
        let router = RoutingSettings::preset("olsr")
            .and_then(|settings| settings.build(Instant::ZERO, context, &[]));
        Ok(Self { router: router.context("OLSR is built in")?, sequence: 0 })
    }

    /// Hands the router a message of `originator`, from its neighbour `sender`.
    fn receive(&mut self, sender: u32, originator: u32, body: &Body) -> Result<()> {
        self.sequence = self.sequence.wrapping_add(1);
        let (kind, body) = body.encode();
        let sequence = self.sequence;
        let vtime = Vtime::at_least(Duration::from_secs(60));
        let header =
            Header { kind, vtime, originator: address(originator), ttl: 1, hop_count: 0, sequence };
        let packet = Packet { sequence, messages: vec![Message { header, body: body.into() }] };
        Ok(self.router.handle_packet(
            Instant::ZERO,
            Origin::neighbor(0, address(sender)),
            &packet.encode(),
        )?)
    }

    fn hello(
        &mut self,
        neighbor: u32,
        willingness: u8,
        others: impl Iterator<Item = u32>,
    ) -> Result<()> {
        let code = LinkCode::new(LinkType::Symmetric, NeighborType::Symmetric);
        let entries =
            Vec::from_iter([0].into_iter().chain(others).map(|node| (code, address(node))));
        let hello = Hello::new(Vtime::at_least(Duration::from_secs(2)), willingness, &entries);
        self.receive(neighbor, neighbor, &Body::Hello(hello))
    }
}

/// Finds the route across a square grid of nodes, after each change of one link.
pub fn route_search() -> Result<Vec<String>> {
    let lines = [10, 32].map(|side: u32| {
        let mut probe = Probe::new()?;
        let last = side * side - 1;
        probe.hello(1, WILL_DEFAULT, [2, side + 1].into_iter())?;
        let advertise = |probe: &mut Probe, node: u32, ansn: u32, count| {
            let around = [node.saturating_sub(side), node - 1, node + 1, node + side].into_iter();
            let advertised =
                around.filter(|&other| other <= last).take(count).map(address).collect();
            probe.receive(1, node, &Body::Tc(Tc { ansn: ansn as u16, advertised }))
        };
        for node in 1..=last {
            advertise(&mut probe, node, 0, 4)?;
        }
        let micros = time(2_000, |number| {
            advertise(&mut probe, last, number + 1, 1 + number as usize % 2)?;
            black_box(probe.router.route(address(last)))
                .map(drop)
                .context("the far corner has no route")
        })?;
        Ok(format!("{} nodes: {micros:.1} us", last + 1))
    });
    lines.into_iter().collect()
}

/// Chooses the MPRs of a node in a line, after each change of one neighbour's willingness.
pub fn mpr_choice() -> Result<Vec<String>> {
    let lines = [10, 100].map(|count: u32| {
        let mut probe = Probe::new()?;
        let heard = |neighbor: u32| (1..=neighbor + count).filter(move |&other| other != neighbor);
        for neighbor in 1..=count {
            probe.hello(neighbor, WILL_DEFAULT, heard(neighbor))?;
        }
        let micros = time(500, |number| {
            probe.hello(1, WILL_DEFAULT - 1 + number as u8 % 2, heard(1))?;
            let mprs = probe.router.neighbors(Instant::ZERO).into_iter().filter(|link| link.is_mpr);
            ensure!(
                mprs.map(|link| link.address).eq([address(count)]),
                "the furthest neighbour is not the only MPR"
            );
            Ok(())
        })?;
        Ok(format!("{count} neighbours: {micros:.1} us"))
    });
    lines.into_iter().collect()
}
