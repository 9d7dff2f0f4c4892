//! Builds small media with the wideband waveform, and records what comes out of them.

use hoplab_proto::units::Db;
use hoplab_proto::v1::Cause;
use hoplab_proto::{Class, Frame, Instant, NetworkId, NodeId, Notice, Protocol, Seed, Station};
use hoplab_radio_emulator::*;
use serde_json::json;

pub const SLOT_US: u64 = 2700;

pub fn at(micros: u64) -> Instant {
    Instant::from_nanos(micros * 1000)
}

/// Sites are named by their numbers.
pub fn matrix(links: &[(u16, u16, f64)]) -> PropagationConfig {
    let link =
        |&(a, b, loss): &(u16, u16, f64)| MatrixLink(a.to_string(), b.to_string(), Db(loss), None);
    PropagationConfig::Matrix { links: links.iter().map(link).collect() }
}

pub fn wideband(
    name: &str,
    members: std::ops::Range<u16>,
    propagation: PropagationConfig,
) -> NetworkConfig {
    serde_json::from_value(json!({
        "name": name, "members": members.collect::<Vec<_>>(), "band": 0, "propagation": propagation,
        "phy": {
            "frequency": 300e6, "bandwidth": 1e6, "rate": 1e6, "power": 47, "noise_figure": 10,
            "implementation_loss": 10, "antenna_height": 3, "capacity_threshold": 1,
            "max_capacity": 1.55, "preamble_threshold": 0,
        },
        "hopping": { "channels": 100, "hops_per_slot": 3 },
        "mac": { "tdma": {
            "slot": "2700us", "overhead": "700us", "schedule": "static", "queue_packets": 4, "queue_bytes": 2000,
            "control_queue_bytes": 2000,
        } },
    }))
    .unwrap()
}

pub fn config(sites: u16, networks: Vec<NetworkConfig>) -> MediumConfig {
    let sites =
        (0..sites).map(|site| Placement::fixed(&site.to_string(), Point::default())).collect();
    MediumConfig {
        seed: Seed(1),
        sites,
        networks,
        jammers: vec![],
        events: vec![],
        tracked: vec![],
        origin: None,
        airtime: Airtime::default(),
    }
}

/// One network whose members all hear each other.
pub fn clique(nodes: u16) -> MediumConfig {
    config(nodes, vec![wideband("net", 0..nodes, PropagationConfig::FreeSpace {})])
}

pub fn data(to: Option<u16>, bytes: usize) -> Frame {
    Frame {
        network: NetworkId(0),
        from: Station(0),
        to: to.map(Station),
        protocol: Protocol::Ip,
        class: Class::Traffic(None),
        payload: vec![0; bytes].into(),
    }
}

/// What came of a run.
#[derive(Debug, Default)]
pub struct Outcome {
    /// The time in microseconds, the receiver and the size of each frame delivered.
    pub delivered: Vec<(u64, u16, usize)>,
    pub dropped: Vec<Cause>,
}

/// Hands each frame down at its time in microseconds from its node, and runs until all is quiet.
pub fn run(config: &MediumConfig, frames: impl IntoIterator<Item = (u64, u16, Frame)>) -> Outcome {
    run_for(100_000_000_000, config, frames)
}

/// The same, for so many microseconds.
pub fn run_for(
    micros: u64,
    config: &MediumConfig,
    frames: impl IntoIterator<Item = (u64, u16, Frame)>,
) -> Outcome {
    let mut medium = Medium::new(config);
    for (micros, node, frame) in frames {
        medium.handle_frame(at(micros), NodeId(node), frame);
    }
    medium.handle_timeout(at(micros));
    medium.finish();
    let mut outcome = Outcome::default();
    while let Some((at, node, notice)) = medium.poll_notice() {
        if let Notice::Frame(frame) = notice {
            outcome.delivered.push((at.as_nanos() / 1000, node.0, frame.payload.len()));
        }
    }
    for dropped in medium.stats().take().iter().flat_map(|tally| &tally.drops) {
        outcome.dropped.extend(vec![dropped.cause(); dropped.count as usize]);
    }
    outcome
}
