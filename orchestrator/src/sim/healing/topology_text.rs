//! Writes a [`Scenario`] as a topology in YAML, which `hoplab sim` can also run by itself.
//!
//! Nodes, networks and flows are named after their indices: `n0`, `net0` and `f0`.

use hoplab_proto::Duration;

use super::faults::Action;
use super::layout::{LinkLayer, Mac, Network, Node};
use super::protocol::Protocol;
use super::scenario::{Scenario, SteadyFlow};

impl Scenario {
    /// The case's topology, which lasts until the end of the healing time.
    pub fn to_yaml(&self) -> String {
        let mut lines = vec![
            format!("duration: {}", self.faults_end() + self.healing_time()),
            format!("seed: {}", self.seed.0 >> 32),
        ];

        lines.push("networks:".into());
        for (index, network) in self.layout.networks.iter().enumerate() {
            lines.push(format!("  net{index}: {{ {} }}", self.network_keys(network)));
        }

        lines.push("nodes:".into());
        for (index, node) in self.layout.nodes.iter().enumerate() {
            lines.push(format!("  n{index}: {{ {} }}", node_keys(node)));
        }

        lines.push(format!("routing: {{ {} }}", self.routing_keys()));

        lines.push("traffic:".into());
        let rate = 30.0 / self.slowdown as f64;
        for (index, SteadyFlow { source, destination }) in self.steady_flows.iter().enumerate() {
            let ends = format!("from: n{source}, to: n{destination}");
            lines.push(format!("  f{index}: {{ {ends}, rate: {rate}/min, size: 16 }}"));
        }

        lines.push("events: [".into());
        for (at, action) in &self.faults.events {
            let keys = format!("at: {}ns, {}", at.as_nanos(), self.action_keys(action));
            lines.push(format!("  {{ {keys} }}, # {:.3} s", at.as_secs_f64()));
        }
        lines.push("  ]".into());

        // A topology cannot lose only control packets. The test does that, and they are comments.
        for loss in &self.faults.control_losses {
            lines.push(format!("# {loss:?}"));
        }
        lines.join("\n") + "\n"
    }

    fn network_keys(&self, network: &Network) -> String {
        let link = match network.link {
            LinkLayer::Direct => "direct".into(),
            LinkLayer::Nhd => "nhd".into(),
            LinkLayer::Olsr => format!("{{ model: olsr, {} }}", self.olsr_timers()),
        };
        let mac = match network.waveform.mac {
            Mac::Tdma | Mac::Scb => format!("schedule: {}", self.schedule),
            Mac::Csma | Mac::Wire => String::new(),
        };
        let mut keys = vec![
            format!("waveform: {}", network.waveform.name),
            format!("level: {}", network.level),
            format!("link: {link}"),
            format!("mac: {{ {mac} }}"),
            format!("propagation: {{ model: range, range: {} }}", network.range),
        ];
        if self.has_fading && network.waveform.mac != Mac::Wire {
            keys.push("fading: { model: rayleigh, coherence: 50ms }".into());
        }
        keys.join(", ")
    }

    /// The protocol, its timers with the slowdown applied, and the case's optional setting.
    fn routing_keys(&self) -> String {
        let mut keys = vec![format!("protocol: {}", self.protocol.name())];
        match self.protocol {
            Protocol::Olsr | Protocol::StableOlsr => keys.push(self.olsr_timers()),
            Protocol::Xl1 => keys.push(format!("tc_interval: {}", self.slowed(5))),
            Protocol::Xl2 => {}
            Protocol::Holsr => {
                keys.push(self.olsr_timers());
                keys.push(format!("hierarchy: {{ htc_interval: {} }}", self.slowed(5)));
            }
            Protocol::FastOlsr => {
                // Fast hellos must not be sent faster than a hop can carry them.
                let hello = (Duration::from_millis(120) * self.slowdown).max(self.hop_time() * 2);
                let churn = self.slowed(60);
                keys.push(self.olsr_timers());
                keys.push(format!("fast: {{ hello_interval: {hello}, churn_window: {churn} }}"));
            }
            Protocol::Aodv | Protocol::DualPath => {
                keys.push(format!("hello_interval: {}", self.slowed(1)));
                keys.push(format!("active_route_timeout: {}", self.slowed(3)));
                keys.push(format!("node_traversal_time: {}", self.hop_time()));
            }
        }
        keys.extend(self.optional_setting.map(String::from));
        keys.join(", ")
    }

    /// OLSR's default timers (RFC 3626, section 18), with the slowdown applied.
    fn olsr_timers(&self) -> String {
        let hello = self.slowed(2);
        let tc = self.slowed(5);
        let duplicates = self.slowed(30);
        format!(
            "hello_interval: {hello}, tc_interval: {tc}, tc_min_interval: {hello}, \
             duplicate_hold_time: {duplicates}"
        )
    }

    /// The value of a timer whose default is `seconds`, with the slowdown applied.
    fn slowed(&self, seconds: u64) -> String {
        format!("{}s", seconds * self.slowdown)
    }

    fn action_keys(&self, action: &Action) -> String {
        match action {
            Action::Power { node, on: true } => format!("node_up: n{node}"),
            Action::Power { node, on: false } => format!("node_down: n{node}"),
            Action::Cut { sides, network } => format!("cut: {}", links_between(sides, *network)),
            Action::Restore { sides, network } => {
                format!("restore: {}", links_between(sides, *network))
            }
            Action::OneWay { from, to, network } => {
                // No waveform is heard through the 300 dB of the way back.
                let loss = self.layout.networks[*network].waveform.usual_loss;
                format!("pathloss: [n{from}, n{to}, {loss}dB, 300dB], network: net{network}")
            }
            Action::Move { node, to, speed } => {
                format!("move: {{ node: n{node}, to: {to:?}, speed: {speed} }}")
            }
        }
    }
}

fn node_keys(node: &Node) -> String {
    let networks = names("net", &node.networks);
    let mut keys = format!("networks: {networks}, position: {:?}", node.position);
    if !node.is_willing {
        keys += ", routing: { willingness: 0 }";
    }
    keys
}

/// The two sides of a `cut` or a `restore`, followed by its `network` if it has one.
fn links_between(sides: &[Vec<usize>; 2], network: Option<usize>) -> String {
    let [one, other] = sides;
    let sides = format!("[{}, {}]", names("n", one), names("n", other));
    match network {
        Some(index) => format!("{sides}, network: net{index}"),
        None => sides,
    }
}

/// A list of names, such as `[n1, n4]`.
fn names(prefix: &str, indices: &[usize]) -> String {
    let names = Vec::from_iter(indices.iter().map(|index| format!("{prefix}{index}")));
    format!("[{}]", names.join(", "))
}
