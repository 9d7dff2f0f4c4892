//! Test helpers that build small media with the wideband waveform, run them, and record the
//! results.

use hoplab_proto::contract::v1::Cause;
use hoplab_proto::units::Db;
use hoplab_proto::{
    Class, Instant, NetworkId, NodeId, Protocol, RadioFrame, RadioNotice, Seed, Station,
};
use hoplab_radio_emulator::*;
use serde_json::json;

/// The length of a wideband slot, in microseconds.
pub const SLOT_US: u64 = 2700;

/// The model time `micros` microseconds after the start of the run.
pub fn at(micros: u64) -> Instant {
    Instant::from_nanos(micros * 1000)
}

/// A path-loss matrix from `(site, site, loss in dB)`. Each site's name is its number.
pub fn matrix(links: &[(u16, u16, f64)]) -> PropagationSettings {
    let link =
        |&(a, b, loss): &(u16, u16, f64)| MatrixLink(a.to_string(), b.to_string(), Db(loss), None);
    PropagationSettings::matrix(links.iter().map(link).collect())
}

/// A TDMA network with the wideband waveform and short queues. A slot carries 250 bytes. A link
/// works up to 141 dB of loss: 47 dBm of power, less 10 dB of implementation loss, over -104 dBm of
/// noise.
pub fn wideband(
    name: &str,
    members: std::ops::Range<u16>,
    propagation: PropagationSettings,
) -> NetworkSettings {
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

/// A medium with `sites` sites, which all stand at the origin.
pub fn medium_of(sites: u16, networks: Vec<NetworkSettings>) -> MediumSettings {
    let mut settings = MediumSettings::new(Seed(1));
    settings.sites = (0..sites).map(|site| SiteSettings::new(&site.to_string())).collect();
    settings.networks = networks;
    settings
}

/// A medium with one TDMA network, whose members all receive each other.
pub fn clique(nodes: u16) -> MediumSettings {
    medium_of(nodes, vec![wideband("net", 0..nodes, PropagationSettings::free_space())])
}

/// A data frame on network 0 for station `to`, or a broadcast if `to` is `None`.
pub fn data(to: Option<u16>, bytes: usize) -> RadioFrame {
    let envelope = Class::Traffic(None).into();
    let payload = vec![0; bytes].into();
    RadioFrame::new(NetworkId(0), Station(0), to.map(Station), Protocol::Ip, envelope, payload)
}

/// A frame as [`data`] makes it, but on another network.
pub fn data_on(network: u16, to: Option<u16>, bytes: usize) -> RadioFrame {
    let mut frame = data(to, bytes);
    frame.network = NetworkId(network);
    frame
}

/// A frame as [`data`] makes it, but with a routing message.
pub fn routing(to: Option<u16>, bytes: usize) -> RadioFrame {
    let mut frame = data(to, bytes);
    frame.class = Class::Routing;
    frame
}

/// The frames that a run delivered and dropped.
#[derive(Debug, Default)]
pub struct Outcome {
    /// Each delivery's time in microseconds, receiving node and payload size in bytes.
    pub delivered: Vec<(u64, u16, usize)>,
    /// The cause of each drop.
    pub dropped: Vec<Cause>,
}

/// Sends each `(time in microseconds, node, frame)`, and runs the medium for long enough to empty
/// every queue.
pub fn run(
    settings: &MediumSettings,
    frames: impl IntoIterator<Item = (u64, u16, RadioFrame)>,
) -> Outcome {
    run_for(100_000_000_000, settings, frames)
}

/// Sends each `(time in microseconds, node, frame)`, and ends the run after `micros` microseconds.
pub fn run_for(
    micros: u64,
    settings: &MediumSettings,
    frames: impl IntoIterator<Item = (u64, u16, RadioFrame)>,
) -> Outcome {
    let mut medium = Medium::from_settings(settings);
    for (micros, node, frame) in frames {
        medium.handle_radio_frame(at(micros), NodeId(node), frame);
    }
    medium.handle_timeout(at(micros));
    medium.finish();
    let mut outcome = Outcome::default();
    while let Some(TimedNotice { at, node, notice, .. }) = medium.poll_radio_notice() {
        if let RadioNotice::Frame(frame) = notice {
            outcome.delivered.push((at.as_nanos() / 1000, node.0, frame.payload.len()));
        }
    }
    for dropped in medium.stats_mut().take().iter().flat_map(|tally| &tally.drops) {
        outcome.dropped.extend(vec![dropped.cause(); dropped.count as usize]);
    }
    outcome
}
