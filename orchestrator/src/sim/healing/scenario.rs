//! One generated case: its layout and faults, the protocol's settings, and its topology as YAML.

use std::fmt::Write;

use hoplab_proto::{Duration, Instant, Seed};

use super::Draw;
use super::faults::{Action, Faults};
use super::layout::{Layout, LinkLayer, Mac, Network};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Protocol {
    Olsr,
    Xl1,
    Xl2,
    Holsr,
    FastOlsr,
    StableOlsr,
    Aodv,
    DualPath,
}

impl Protocol {
    pub fn name(self) -> &'static str {
        match self {
            Self::Olsr => "olsr",
            Self::Xl1 => "olsr-xl1",
            Self::Xl2 => "olsr-xl2",
            Self::Holsr => "holsr",
            Self::FastOlsr => "fast-olsr",
            Self::StableOlsr => "stable-olsr",
            Self::Aodv => "aodv",
            Self::DualPath => "dual-path",
        }
    }

    /// Returns the seconds within which the manual says that the protocol heals, with its default
    /// timers, once the link layer has healed.
    fn healing_seconds(self) -> u64 {
        match self {
            Self::Olsr | Self::StableOlsr => 30,
            Self::Xl1 | Self::Xl2 => 90,
            Self::Holsr => 60,
            Self::FastOlsr => 90,
            Self::Aodv | Self::DualPath => 30,
        }
    }

    fn is_cross_layer(self) -> bool {
        matches!(self, Self::Xl1 | Self::Xl2)
    }

    pub fn is_on_demand(self) -> bool {
        matches!(self, Self::Aodv | Self::DualPath)
    }
}

#[derive(Debug)]
pub struct Scenario {
    pub protocol: Protocol,
    pub seed: Seed,
    pub layout: Layout,
    pub faults: Faults,
    /// The factor by which the protocols' timers are lengthened, so that their messages fit the
    /// slowest network. An overloaded network loses packets whatever its routers do.
    pub slowdown: u64,
    /// The sources and destinations of flows that keep their routes in use from start to end.
    pub steady_flows: Vec<(usize, usize)>,
    /// Further keys of `routing`, each after a comma.
    pub extra_routing_keys: &'static str,
    /// The `schedule` of the TDMA and SCB networks.
    pub schedule: &'static str,
    /// Whether the radio networks have Rayleigh fading, under which any frame can be lost.
    pub has_fading: bool,
}

impl Scenario {
    pub fn generate(protocol: Protocol, case: u64) -> Self {
        let seed = Seed(case).named(protocol.name());
        let rng = &mut seed.rng();
        let layout = Layout::generate(rng, !protocol.is_cross_layer(), !protocol.is_on_demand());
        let count = layout.nodes.len();
        let slowdowns = layout.networks.iter().map(|each| slowdown(protocol, each, count));
        let slowdown = slowdowns.fold(1.0, f64::max).ceil() as u64;
        let steady_flows = (0..3).map(|_| {
            let source = rng.index(count);
            (source, (source + 1 + rng.index(count - 1)) % count)
        });
        let steady_flows = steady_flows.collect();
        let extra_routing_keys = rng.pick(match protocol {
            Protocol::Xl1 | Protocol::Xl2 => &[""][..],
            Protocol::Aodv | Protocol::DualPath => {
                &["", "", ", rrep_ack: true", ", local_repair: true"]
            }
            _ => &[
                "",
                "",
                ", tie_break: newest-link",
                ", link_feedback: true",
                ", tc_redundancy: 2",
                ", mpr_coverage: 2",
            ],
        });
        let faults = Faults::generate(rng, &layout, fault_time(slowdown));
        Self {
            protocol,
            seed,
            layout,
            faults,
            slowdown,
            steady_flows,
            extra_routing_keys,
            schedule: "static",
            has_fading: false,
        }
    }

    pub fn faults_end(&self) -> Instant {
        Instant::ZERO + fault_time(self.slowdown)
    }

    /// Returns the time that the link layers and then the routers may take to heal.
    pub fn healing_time(&self) -> Duration {
        let link_layers = self.layout.networks.iter().map(|network| match network.link {
            LinkLayer::Direct => 0.0,
            LinkLayer::Olsr => (Protocol::Olsr.healing_seconds() * self.slowdown) as f64,
            // The members take turns to send discovery messages, one in each frame.
            LinkLayer::Nhd => 4.0 * network.frame_length() * network.members.len() as f64,
        });
        let slowdown = if self.protocol == Protocol::Xl2 { 1 } else { self.slowdown };
        Duration::from_secs_f64(link_layers.fold(0.0, f64::max))
            + Duration::from_secs(self.protocol.healing_seconds() * slowdown)
    }

    /// Returns the longest frame of any network, which is zero if none has slots.
    pub fn longest_frame(&self) -> Duration {
        let frames = self.layout.networks.iter().map(Network::frame_length);
        Duration::from_secs_f64(frames.fold(0.0, f64::max))
    }

    /// Returns AODV's `node_traversal_time`.
    pub fn hop_time(&self) -> Duration {
        Duration::from_secs_f64(self.layout.networks.iter().map(hop_seconds).fold(0.0, f64::max))
    }

    /// Returns whether two radios' frames can destroy each other, or frames can be lost otherwise.
    pub fn has_collisions(&self) -> bool {
        self.has_fading
            || self
                .layout
                .networks
                .iter()
                .any(|each| matches!(each.waveform.mac, Mac::Csma | Mac::Scb))
    }

    /// Returns whether a link can lose a steady share of its frames. Under SCB, a source's wave can
    /// turn back and destroy the source's next wave.
    pub fn has_lossy_links(&self) -> bool {
        self.has_fading
            || self.layout.networks.iter().any(|each| matches!(each.waveform.mac, Mac::Scb))
    }

    /// Describes the case in a few words.
    pub fn outline(&self) -> String {
        let networks = self.layout.networks.iter();
        let networks = networks.map(|each| format!("{} {:?}", each.waveform.name, each.link));
        format!("{} nodes, {}", self.layout.nodes.len(), Vec::from_iter(networks).join(", "))
    }

    fn olsr_timers(&self) -> String {
        let [hello, tc, duplicates] = [2, 5, 30].map(|seconds| seconds * self.slowdown);
        format!(
            "hello_interval: {hello}s, tc_interval: {tc}s, tc_min_interval: {hello}s, \
             duplicate_hold_time: {duplicates}s"
        )
    }

    fn routing_keys(&self) -> String {
        let (slowdown, olsr) = (self.slowdown, self.olsr_timers());
        let timers = match self.protocol {
            Protocol::Olsr | Protocol::StableOlsr => format!(", {olsr}"),
            Protocol::Xl1 => format!(", tc_interval: {}s", 5 * slowdown),
            Protocol::Xl2 => String::new(),
            Protocol::Holsr => {
                format!(", {olsr}, hierarchy: {{ htc_interval: {}s }}", 5 * slowdown)
            }
            Protocol::FastOlsr => format!(
                ", {olsr}, fast: {{ hello_interval: {}, churn_window: {}s }}",
                (Duration::from_millis(120) * slowdown).max(self.hop_time() * 2),
                60 * slowdown
            ),
            Protocol::Aodv | Protocol::DualPath => format!(
                ", hello_interval: {slowdown}s, active_route_timeout: {}s, node_traversal_time: {}",
                3 * slowdown,
                self.hop_time()
            ),
        };
        format!("protocol: {}{timers}{}", self.protocol.name(), self.extra_routing_keys)
    }

    /// Writes the topology. The losses of control packets are not part of it, and stand in comments.
    pub fn to_yaml(&self) -> String {
        let end = self.faults_end() + self.healing_time();
        let mut text = format!("duration: {end}\nseed: {}\nnetworks:\n", self.seed.0 >> 32);
        for (index, network) in self.layout.networks.iter().enumerate() {
            let link = match network.link {
                LinkLayer::Direct => "direct".into(),
                LinkLayer::Nhd => "nhd".into(),
                LinkLayer::Olsr => format!("{{ model: olsr, {} }}", self.olsr_timers()),
            };
            let Network { waveform, level, range, .. } = network;
            let mac = match waveform.mac {
                Mac::Tdma | Mac::Scb => format!("schedule: {}", self.schedule),
                Mac::Csma | Mac::Wire => String::new(),
            };
            let has_fading = self.has_fading && !matches!(waveform.mac, Mac::Wire);
            let fading =
                if has_fading { ", fading: { model: rayleigh, coherence: 50ms }" } else { "" };
            _ = writeln!(
                text,
                "  net{index}: {{ waveform: {}, level: {level}, link: {link}, mac: {{ {mac} }}, \
                 propagation: {{ model: range, range: {range} }}{fading} }}",
                waveform.name
            );
        }
        text += "nodes:\n";
        for (index, node) in self.layout.nodes.iter().enumerate() {
            let (networks, position) = (names("net", &node.networks), node.position);
            let routing = if node.is_willing { "" } else { ", routing: { willingness: 0 }" };
            _ = writeln!(
                text,
                "  n{index}: {{ networks: {networks}, position: {position:?}{routing} }}"
            );
        }
        _ = writeln!(text, "routing: {{ {} }}\ntraffic:", self.routing_keys());
        for (index, (from, to)) in self.steady_flows.iter().enumerate() {
            let rate = 30.0 / self.slowdown as f64;
            _ = writeln!(
                text,
                "  f{index}: {{ from: n{from}, to: n{to}, rate: {rate}/min, size: 16 }}"
            );
        }
        text += "events: [\n";
        for (at, action) in &self.faults.events {
            _ = writeln!(
                text,
                "  {{ at: {}ns, {} }}, # {:.3} s",
                at.as_nanos(),
                self.event(action),
                at.as_secs_f64()
            );
        }
        text += "  ]\n";
        self.faults.control_losses.iter().for_each(|loss| _ = writeln!(text, "# {loss:?}"));
        text
    }

    fn event(&self, action: &Action) -> String {
        let between = |key, [a, b]: &[Vec<usize>; 2], network: &Option<usize>| {
            let network = network.map(|index| format!(", network: net{index}")).unwrap_or_default();
            format!("{key}: [{}, {}]{network}", names("n", a), names("n", b))
        };
        match action {
            Action::Power { node, on: true } => format!("node_up: n{node}"),
            Action::Power { node, on: false } => format!("node_down: n{node}"),
            Action::Cut { sides, network } => between("cut", sides, network),
            Action::Restore { sides, network } => between("restore", sides, network),
            Action::OneWay { from, to, network } => {
                let loss = self.layout.networks[*network].waveform.usual_loss;
                format!("pathloss: [n{from}, n{to}, {loss}dB, 300dB], network: net{network}")
            }
            Action::Move { node, to, speed } => {
                format!("move: {{ node: n{node}, to: {to:?}, speed: {speed} }}")
            }
        }
    }
}

fn names(prefix: &str, indices: &[usize]) -> String {
    format!(
        "[{}]",
        Vec::from_iter(indices.iter().map(|index| format!("{prefix}{index}"))).join(", ")
    )
}

fn fault_time(slowdown: u64) -> Duration {
    Duration::from_secs(80 * slowdown)
}

/// Returns a generous time for one layer-3 hop over `network`.
fn hop_seconds(network: &Network) -> f64 {
    let frames = if network.relays_below_ip() { 4.0 } else { 2.0 };
    (frames * network.frame_length()).max(0.04)
}

/// Returns the factor by which timers must grow for the busiest member of `network` to spend at most
/// half of its capacity on control packets, in a topology of `nodes` nodes.
fn slowdown(protocol: Protocol, network: &Network, nodes: usize) -> f64 {
    let (nodes, members) = (nodes as f64, network.members.len() as f64);
    // The bytes per second of one node's hellos, and of all the floods that it relays.
    let (hellos, floods) = (30.0 + 2.0 * nodes, 100.0 + 10.0 * nodes);
    let layer_3 = match protocol {
        Protocol::Xl2 => 0.0,
        Protocol::Xl1 => floods / 2.0,
        Protocol::Aodv => 150.0,
        // A hello has 16 bytes for each active route, and the probes make most routes active.
        Protocol::DualPath => 150.0 + 12.0 * nodes,
        _ => hellos + floods,
    };
    let load = match (network.link, network.waveform.mac) {
        (LinkLayer::Olsr, Mac::Scb) => layer_3 + hellos,
        // A relay of the mesh repeats the layer-3 broadcasts of many members.
        (LinkLayer::Olsr, _) => layer_3 * (1.0 + members / 2.0) + hellos + floods,
        _ => layer_3,
    };
    // A hello must also arrive well within its interval.
    let latency = hop_seconds(network) * if protocol.is_on_demand() { 4.0 } else { 0.5 };
    (2.0 * load / network.capacity_per_member()).max(latency)
}
