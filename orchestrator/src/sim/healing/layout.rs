//! Draws the networks and nodes of a case.

use hoplab_proto::Rng;

use super::Draw;

/// A position in whole metres. Every range ends in half a metre, so no link is borderline.
pub type Position = [i64; 2];

/// The range of the first network. The others reach at least as far.
const SHORTEST_RANGE: f64 = 100.5;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Mac {
    Tdma,
    Scb,
    Csma,
    Wire,
}

/// A waveform preset, with the facts about it that `docs/models/radios.md` gives.
#[derive(Debug)]
pub struct Waveform {
    pub name: &'static str,
    pub mac: Mac,
    /// The length of a slot in seconds, or zero if there are no slots.
    slot: f64,
    /// The bytes per second that all members together can broadcast.
    capacity: f64,
    /// The path loss in dB at which a signal is as strong as within `range` propagation's range.
    pub usual_loss: u32,
}

const fn waveform(name: &'static str, mac: Mac, slot: f64, capacity: f64, loss: u32) -> Waveform {
    Waveform { name, mac, slot, capacity, usual_loss: loss }
}

static WAVEFORMS: [Waveform; 7] = [
    waveform("wb-tdma", Mac::Tdma, 0.0027, 92_000.0, 121),
    waveform("mb-tdma", Mac::Tdma, 0.005136, 24_000.0, 121),
    waveform("wb-scb", Mac::Scb, 0.0027, 22_000.0, 121),
    waveform("mb-scb", Mac::Scb, 0.005136, 5_800.0, 121),
    // Half of the broadcast rate, because 802.11 collides long before it is full.
    waveform("802.11b", Mac::Csma, 0.0, 60_000.0, 80),
    waveform("802.11a", Mac::Csma, 0.0, 370_000.0, 80),
    waveform("wire", Mac::Wire, 0.0, 12_000_000.0, 121),
];

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum LinkLayer {
    Direct,
    Olsr,
    Nhd,
}

#[derive(Debug)]
pub struct Network {
    pub waveform: &'static Waveform,
    pub link: LinkLayer,
    pub range: f64,
    /// The network's level, which only `holsr` uses.
    pub level: usize,
    pub members: Vec<usize>,
}

impl Network {
    /// Returns the seconds from one of a member's turns to send until its next.
    pub fn frame_length(&self) -> f64 {
        let members = self.members.len() as f64;
        let slots = if self.waveform.mac == Mac::Scb { 4.0 * (members + 1.0) } else { members };
        self.waveform.slot * slots
    }

    /// Returns the bytes per second that each member can broadcast.
    pub fn capacity_per_member(&self) -> f64 {
        self.waveform.capacity / self.members.len() as f64
    }

    /// Returns whether the MAC or the link layer relays, so that layer 3 sees one hop.
    pub fn relays_below_ip(&self) -> bool {
        self.waveform.mac == Mac::Scb || self.link == LinkLayer::Olsr
    }
}

#[derive(Debug)]
pub struct Node {
    pub position: Position,
    pub networks: Vec<usize>,
    pub is_willing: bool,
}

#[derive(Debug)]
pub struct Layout {
    pub networks: Vec<Network>,
    pub nodes: Vec<Node>,
}

impl Layout {
    /// Draws 4 to 30 nodes on one to three networks, all connected.
    pub fn generate(rng: &mut Rng, allows_direct: bool, allows_unwilling: bool) -> Self {
        let count = 4 + rng.index(27);
        let networks = (0..1 + rng.index(3)).map(|index| draw_network(rng, index, allows_direct));
        let mut layout = Self { networks: networks.collect(), nodes: Vec::new() };
        // A long, thin network has long paths, and a compact one has many equal paths.
        let recent = rng.pick(&[2, 4, 30]);
        let unwilling_share = if allows_unwilling && rng.chance(0.2) { 0.15 } else { 0.0 };
        for node in 0..count {
            // The first nodes give every network a gateway to an earlier one, and a second member.
            let is_founder = (1..=layout.networks.len()).contains(&node);
            let home = match node {
                0 => 0,
                _ if is_founder => node - 1,
                _ => rng.index(layout.networks.len()),
            };
            if node > 0 && layout.networks[home].members.is_empty() {
                layout.join(rng.index(node), home);
            }
            let members = &layout.networks[home].members;
            let position = match &members[members.len().saturating_sub(recent)..] {
                [] => [0, 0],
                anchors => near(layout.nodes[rng.pick(anchors)].position, rng),
            };
            let is_willing = !rng.chance(unwilling_share);
            layout.nodes.push(Node { position, networks: Vec::new(), is_willing });
            layout.join(node, home);
        }
        let gateway_share = rng.pick(&[0.0, 0.15, 0.4]);
        for node in 0..count {
            for network in 0..layout.networks.len() {
                if rng.chance(gateway_share) && !layout.nodes[node].networks.contains(&network) {
                    layout.join(node, network);
                }
            }
        }
        layout
    }

    fn join(&mut self, node: usize, network: usize) {
        self.nodes[node].networks.push(network);
        self.networks[network].members.push(node);
    }
}

fn draw_network(rng: &mut Rng, index: usize, allows_direct: bool) -> Network {
    let waveform = &WAVEFORMS[rng.index(WAVEFORMS.len())];
    let mut links = vec![LinkLayer::Olsr];
    links.extend(allows_direct.then_some(LinkLayer::Direct));
    if waveform.mac == Mac::Scb {
        links.extend([LinkLayer::Nhd; 2]);
    }
    let range =
        if index == 0 { SHORTEST_RANGE } else { rng.pick(&[SHORTEST_RANGE, 200.5, 5000.5]) };
    let level = 1 + rng.index(index + 1);
    Network { waveform, link: rng.pick(&links), range, level, members: Vec::new() }
}

/// Returns a position that every network reaches from `anchor`, usually only just.
pub fn near(anchor: Position, rng: &mut Rng) -> Position {
    loop {
        let position = anchor.map(|coordinate| coordinate + rng.below(201) as i64 - 100);
        if (55.0..SHORTEST_RANGE).contains(&distance(anchor, position)) {
            return position;
        }
    }
}

pub fn distance(a: Position, b: Position) -> f64 {
    (((a[0] - b[0]).pow(2) + (a[1] - b[1]).pow(2)) as f64).sqrt()
}
