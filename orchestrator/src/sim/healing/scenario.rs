//! One case of the healing tests: a random network, and the faults that strike it.
//!
//! A case runs in three parts. Faults happen until [`Scenario::faults_end`]. The network is then
//! left alone for [`Scenario::healing_time`]. After that, probes must find it healed.
//!
//! Some of the random networks are so slow that a protocol's own messages would overload them, and
//! no router can heal on an overloaded network. A case therefore has a *slowdown*: a whole factor
//! that lengthens the protocols' timers, and with them the first two parts.

use hoplab_proto::{Duration, Instant, Rng, Seed};

use super::Draw;
use super::faults::Faults;
use super::layout::{Layout, LinkLayer, Mac, Network};
use super::protocol::Protocol;

/// How long faults go on in a case whose slowdown is 1.
const FAULT_TIME: Duration = Duration::from_secs(80);
const STEADY_FLOWS: usize = 3;
/// The rounds of discovery messages within which the manual says that `link: nhd` heals.
const NHD_HEALING_ROUNDS: f64 = 4.0;
/// The least time allowed for a hop, which is AODV's `NODE_TRAVERSAL_TIME` (RFC 3561, section 10).
const MIN_HOP_SECONDS: f64 = 0.04;

#[derive(Debug)]
pub struct Scenario {
    pub protocol: Protocol,
    /// The seed from which every random stream of the case is derived.
    pub seed: Seed,
    pub layout: Layout,
    pub faults: Faults,
    /// The factor by which the protocols' timers are lengthened, so that their messages fit the
    /// slowest network.
    pub slowdown: u64,
    pub steady_flows: Vec<SteadyFlow>,
    /// A setting of `routing` beside the protocol and its timers, such as `mpr_coverage: 2`.
    pub optional_setting: Option<&'static str>,
    /// The `schedule` of the TDMA and SCB networks.
    pub schedule: &'static str,
    /// Whether the radio networks have Rayleigh fading, under which any frame can be lost.
    pub has_fading: bool,
}

/// A flow that keeps its route in use throughout the faults, so that an on-demand protocol has
/// routes to repair. Its ends are indices into the layout's nodes.
#[derive(Debug, PartialEq)]
pub struct SteadyFlow {
    pub source: usize,
    pub destination: usize,
}

impl SteadyFlow {
    /// Draws a flow between two different nodes.
    fn generate(rng: &mut Rng, node_count: usize) -> Self {
        let source = rng.index(node_count);
        // Count on from the source by less than a full turn, which cannot lead back to it.
        let offset = 1 + rng.index(node_count - 1);
        Self { source, destination: (source + offset) % node_count }
    }
}

impl Scenario {
    /// Draws the case with this number. All parts come from one random stream, so a change to the
    /// number or the order of the draws changes every case.
    pub fn generate(protocol: Protocol, case: u64) -> Self {
        let seed = Seed(case).named(protocol.name());
        let rng = &mut seed.rng();

        // A cross-layer protocol needs a link layer that finds neighbours, which `direct` does not.
        let allows_direct = !protocol.is_cross_layer();
        // Only OLSR and its variants have a `willingness` with which a node can refuse to relay.
        let allows_unwilling = !protocol.is_on_demand();
        let layout = Layout::generate(rng, allows_direct, allows_unwilling);
        let slowdown = choose_slowdown(protocol, &layout);

        let mut steady_flows = Vec::new();
        for _ in 0..STEADY_FLOWS {
            steady_flows.push(SteadyFlow::generate(rng, layout.nodes.len()));
        }
        let optional_setting = rng.pick(protocol.optional_settings());
        let faults = Faults::generate(rng, &layout, FAULT_TIME * slowdown);
        Self {
            protocol,
            seed,
            layout,
            faults,
            slowdown,
            steady_flows,
            optional_setting,
            schedule: "static",
            has_fading: false,
        }
    }

    /// The time after which no fault begins or ends.
    pub fn faults_end(&self) -> Instant {
        Instant::ZERO + FAULT_TIME * self.slowdown
    }

    /// The time that the manual allows for the link layers to heal, and then for the routers.
    pub fn healing_time(&self) -> Duration {
        let link_layers = self.longest(|network| match network.link {
            LinkLayer::Direct => 0.0,
            LinkLayer::Olsr => (Protocol::Olsr.healing_seconds() * self.slowdown) as f64,
            // In a round, the members take turns to send a discovery message, one in each frame.
            LinkLayer::Nhd => {
                NHD_HEALING_ROUNDS * network.frame_length() * network.members.len() as f64
            }
        });
        // XL2 keeps its default timers in every case, so the slowdown earns it no more time.
        let slowdown = if self.protocol == Protocol::Xl2 { 1 } else { self.slowdown };
        link_layers + Duration::from_secs(self.protocol.healing_seconds() * slowdown)
    }

    /// The longest frame of slots in any network, which is zero if no network has slots.
    pub fn longest_frame(&self) -> Duration {
        self.longest(Network::frame_length)
    }

    /// A generous time for one IP hop over the slowest network.
    pub fn hop_time(&self) -> Duration {
        self.longest(hop_seconds)
    }

    /// The longest of the times that `seconds` gives for the networks.
    fn longest(&self, seconds: impl Fn(&Network) -> f64) -> Duration {
        Duration::from_secs_f64(self.layout.networks.iter().map(seconds).fold(0.0, f64::max))
    }

    /// Whether a frame can be lost on a working link, to another radio's frame or to fading.
    pub fn has_collisions(&self) -> bool {
        self.has_fading || self.has_mac(Mac::Csma) || self.has_mac(Mac::Scb)
    }

    /// Whether a working link can lose a steady share of its frames.
    pub fn has_lossy_links(&self) -> bool {
        // Under SCB, a source's wave can turn back and destroy the source's next wave.
        self.has_fading || self.has_mac(Mac::Scb)
    }

    fn has_mac(&self, mac: Mac) -> bool {
        self.layout.networks.iter().any(|network| network.waveform.mac == mac)
    }

    /// Describes the case in a few words, such as `12 nodes, wb-tdma Olsr, wire Direct`.
    pub fn outline(&self) -> String {
        let mut parts = vec![format!("{} nodes", self.layout.nodes.len())];
        for network in &self.layout.networks {
            parts.push(format!("{} {:?}", network.waveform.name, network.link));
        }
        parts.join(", ")
    }
}

/// A generous time for one IP hop over `network`, in seconds.
fn hop_seconds(network: &Network) -> f64 {
    // A packet waits for its sender's slot, and for more slots if it is relayed below IP.
    let frames = if network.relays_below_ip() { 4.0 } else { 2.0 };
    (frames * network.frame_length()).max(MIN_HOP_SECONDS)
}

/// The least slowdown at which every network carries the protocol's messages, and does so in time.
fn choose_slowdown(protocol: Protocol, layout: &Layout) -> u64 {
    let mut slowdown = 1.0_f64;
    for network in &layout.networks {
        // Control packets may take half of what the busiest member can send.
        let load = control_load(protocol, network, layout.nodes.len());
        let for_capacity = 2.0 * load / network.capacity_per_member();

        // A hello must arrive well within its interval. An on-demand protocol sends one every
        // second, and a hop may take a quarter of that. For OLSR, a hop may take the whole 2 s.
        let allowed_hop_seconds = if protocol.is_on_demand() { 0.25 } else { 2.0 };
        let for_latency = hop_seconds(network) / allowed_hop_seconds;

        slowdown = slowdown.max(for_capacity).max(for_latency);
    }
    slowdown.ceil() as u64
}

/// A rough estimate of the control traffic that the busiest member of `network` sends with default
/// timers, in bytes per second. `node_count` is the number of nodes in the whole topology.
fn control_load(protocol: Protocol, network: &Network, node_count: usize) -> f64 {
    let nodes = node_count as f64;
    // An instance of OLSR sends hellos, which list its neighbours, and relays every node's floods.
    let hellos = 30.0 + 2.0 * nodes;
    let floods = 100.0 + 10.0 * nodes;

    let router = match protocol {
        Protocol::Olsr | Protocol::Holsr | Protocol::FastOlsr | Protocol::StableOlsr => {
            hellos + floods
        }
        Protocol::Xl1 => floods / 2.0,
        // XL2 sends little except when links change.
        Protocol::Xl2 => 0.0,
        Protocol::Aodv => 150.0,
        // A hello has an entry for each active route, and the probes make most routes active.
        Protocol::DualPath => 150.0 + 12.0 * nodes,
    };

    // `link: olsr` is a second instance of OLSR, which runs below the router.
    match network.link {
        LinkLayer::Direct | LinkLayer::Nhd => router,
        // SCB's own waves do the relaying, so that instance adds only its hellos.
        LinkLayer::Olsr if network.waveform.mac == Mac::Scb => router + hellos,
        LinkLayer::Olsr => {
            // A relay of the mesh also repeats the routers' broadcasts, of about half the members.
            let repeated_members = network.members.len() as f64 / 2.0;
            router * (1.0 + repeated_members) + hellos + floods
        }
    }
}
