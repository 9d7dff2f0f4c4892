//! Draws the faults of a case: late joiners, restarts, flaps, one-way links, movement, partitions
//! and lost control packets. Some faults end, and others change the network for good.

use std::ops::Range;

use hoplab_proto::{Duration, Instant, Rng};

use super::Draw;
use super::layout::{Layout, Position, distance, near};

/// What an event of the topology does.
#[derive(Debug, Clone)]
pub enum Action {
    Power {
        node: usize,
        on: bool,
    },
    /// Cuts every link between two sets of nodes, on one network or on all.
    Cut {
        sides: [Vec<usize>; 2],
        network: Option<usize>,
    },
    Restore {
        sides: [Vec<usize>; 2],
        network: Option<usize>,
    },
    /// Makes `to` hear `from` at any distance, and `from` deaf to `to`.
    OneWay {
        from: usize,
        to: usize,
        network: usize,
    },
    Move {
        node: usize,
        to: Position,
        speed: f64,
    },
}

/// A period in which receivers lose control packets that the radio has delivered.
#[derive(Debug)]
pub struct ControlLoss {
    pub period: Range<Instant>,
    pub probability: f64,
    /// The only node that loses packets, or `None` for all nodes.
    pub receiver: Option<usize>,
    /// Whether the link layer's messages are lost too. If not, the link layer notices nothing.
    pub hits_link_layer: bool,
}

#[derive(Debug, Default)]
pub struct Faults {
    /// The events, in order of time.
    pub events: Vec<(Instant, Action)>,
    pub control_losses: Vec<ControlLoss>,
}

impl Faults {
    /// Draws up to 14 faults, which are all over within `length`.
    pub fn generate(rng: &mut Rng, layout: &Layout, length: Duration) -> Self {
        let mut faults = Self::default();
        for _ in 0..rng.index(15) {
            // Half of the faults are too short for a hold time to run out.
            let longest = if rng.chance(0.5) { length / 50 } else { length / 2 };
            let lasts = Duration::from_millis(10) + rng.within(longest);
            let start = Instant::ZERO + rng.within(length - lasts);
            faults.add(rng, layout, start..start + lasts);
        }
        faults.events.sort_by_key(|(at, _)| *at);
        faults
    }

    fn add(&mut self, rng: &mut Rng, layout: &Layout, period: Range<Instant>) {
        let Range { start, end } = period;
        let network = rng.index(layout.networks.len());
        let (a, b) = draw_pair(rng, layout, network);
        let sides = [vec![a], vec![b]];
        let on = Some(network);
        let restore = Action::Restore { sides: sides.clone(), network: on };
        let down = Action::Power { node: a, on: false };
        let up = Action::Power { node: a, on: true };
        let one_way = Action::OneWay { from: a, to: b, network };
        match rng.index(16) {
            0 => self.events.extend([(Instant::ZERO, down), (end, up)]),
            1..=3 => self.events.extend([(start, down), (end, up)]),
            4 if rng.chance(0.3) => self.events.push((start, down)),
            4 => self.events.push((start, Action::Cut { sides, network: on })),
            5 => self.events.extend([(start, Action::Cut { sides, network: on }), (end, restore)]),
            6 => self.events.extend([(start, one_way), (end, restore)]),
            7 => self.events.push((Instant::ZERO, one_way)),
            8 => self.events.push((start, one_way)),
            9..=11 => self.add_move(rng, layout, a, period),
            12 => {
                // The side of `a` has the nodes that are nearer to `a` than to `b`.
                let from = |end: usize, node: usize| {
                    distance(layout.nodes[end].position, layout.nodes[node].position)
                };
                let (near_a, near_b) = (0..layout.nodes.len())
                    .partition(|&node| node == a || (node != b && from(a, node) < from(b, node)));
                let sides = [near_a, near_b];
                self.events.push((start, Action::Cut { sides: sides.clone(), network: None }));
                self.events.push((end, Action::Restore { sides, network: None }));
            }
            _ => self.control_losses.push(ControlLoss {
                period,
                probability: rng.pick(&[0.2, 0.5, 1.0]),
                receiver: rng.chance(0.5).then_some(a),
                hits_link_layer: rng.chance(0.4),
            }),
        }
    }

    /// Drives `node` to another node's starting place during `period`, unless it moves already.
    fn add_move(&mut self, rng: &mut Rng, layout: &Layout, node: usize, period: Range<Instant>) {
        let moves = |action: &Action| matches!(action, Action::Move { node: n, .. } if *n == node);
        if !self.events.iter().any(|(_, action)| moves(action)) {
            let to = near(layout.nodes[rng.index(layout.nodes.len())].position, rng);
            let seconds = (period.end - period.start).as_secs_f64();
            let speed = (distance(layout.nodes[node].position, to) / seconds).floor() + 1.0;
            self.events.push((period.start, Action::Move { node, to, speed }));
        }
    }
}

/// Draws two members of a network. They usually start within range of each other.
fn draw_pair(rng: &mut Rng, layout: &Layout, network: usize) -> (usize, usize) {
    let network = &layout.networks[network];
    let a = rng.pick(&network.members);
    let others = Vec::from_iter(network.members.iter().copied().filter(|&node| node != a));
    let in_range = Vec::from_iter(others.iter().copied().filter(|&node| {
        distance(layout.nodes[a].position, layout.nodes[node].position) < network.range
    }));
    let choice = if in_range.is_empty() || rng.chance(0.35) { others } else { in_range };
    (a, rng.pick(&choice))
}
