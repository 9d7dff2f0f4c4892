//! The data that the map draws, in the form that `web/map.js` reads.

use std::fmt::Write;

use hoplab_proto::units::Db;
use hoplab_proto::{NetworkId, NodeId};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::state::NetworkView;
use crate::topology::{Link, Plan};

/// The map shows no links if the topology has more pairs of radios than this.
const MAX_PAIRS: usize = 1_000_000;

/// The grades of a link that works in both directions: each grade's letter and minimum margin.
const GRADES: [(char, Db); 4] = [('d', Db(20.0)), ('c', Db(10.0)), ('b', Db(5.0)), ('a', Db(0.0))];
/// The grade of a link that is expected to deliver less than [`LOSSY_BELOW`] in either direction.
const LOSSY: char = 'l';
const LOSSY_BELOW: f64 = 0.9;
const ONE_WAY: char = 'o';
const CUT: char = 'x';
const FAULT: char = 'y';
const NONE: char = 'n';

/// The state of the map at one moment.
#[derive(Serialize, Deserialize)]
pub struct Frame {
    time_s: f64,
    /// The east and north coordinates of each node and then each jammer, in decimetres.
    places: Vec<[i64; 2]>,
    /// The nodes that are switched off.
    off: Vec<NodeId>,
    /// The jammers that are switched on.
    jamming: Vec<NodeId>,
    /// For each network, a grade letter for each pair of members, in the order (0, 1), (0, 2) and
    /// so on. The letters are run-length encoded, so `d3n` stands for `dddn`.
    links: Vec<String>,
}

/// The parts of the map that do not change during a run: the names, and each network's members.
pub fn layout(plan: &Plan) -> Value {
    let networks = plan.medium.networks.iter().zip(&plan.networks).map(|(network, network_plan)| {
        json!({ "name": network.name, "waveform": network_plan.waveform, "members": network.members })
    });
    json!({
        "name": plan.name,
        "nodes": plan.nodes.len(),
        "sites": Vec::from_iter(plan.medium.sites.iter().map(|site| &site.name)),
        "networks": Vec::from_iter(networks),
    })
}

/// How many pairs of radios might have a link.
pub fn pairs(plan: &Plan) -> usize {
    let sizes = plan.medium.networks.iter().map(|network| network.members.len());
    sizes.map(|size| size * size.saturating_sub(1) / 2).sum()
}

impl NetworkView<'_> {
    pub fn frame(&mut self) -> Frame {
        let sites = (0..self.plan.medium.sites.len() as u16).map(NodeId);
        let places = sites.map(|site| self.channel.position(self.now, site));
        let networks = if pairs(self.plan) <= MAX_PAIRS { self.plan.networks.len() } else { 0 };
        Frame {
            places: places
                .map(|at| [at.x, at.y].map(|metres| (metres * 10.0).round() as i64))
                .collect(),
            time_s: self.now.as_secs_f64(),
            off: self
                .plan
                .nodes
                .iter()
                .map(|node| node.id)
                .filter(|&node| !self.channel.is_on(node))
                .collect(),
            jamming: self.jammers(None).map(|jammer| jammer.site).collect(),
            links: (0..networks as u16).map(|network| self.links(NetworkId(network))).collect(),
        }
    }

    fn links(&mut self, network: NetworkId) -> String {
        let config = &self.plan.medium.networks[network.index()];
        let now = self.now;
        let channel = &mut self.channel;
        let sent_mw = config.phy.power.milliwatts();
        let threshold_mw = channel.sensitivity_mw(network, config.phy.rate);
        let grades = GRADES.map(|(grade, margin)| (grade, threshold_mw * margin.ratio()));
        let plan = self.plan;
        let delivery = |channel: &mut _, from, to| {
            Link::measure(plan, channel, now, network, from, to).delivery
        };
        let mut grade = |a: NodeId, b: NodeId| {
            if !channel.is_on(a) || !channel.is_on(b) {
                return NONE;
            }
            if channel.is_cut(network, a, b) {
                return match channel.modelled_mw(now, network, a, b, sent_mw) >= threshold_mw {
                    true if channel.is_severed(a, b) => FAULT,
                    true => CUT,
                    false => NONE,
                };
            }
            let [forward, reverse] =
                [(a, b), (b, a)].map(|(a, b)| channel.received_mw(now, network, a, b, sent_mw));
            match grades.iter().find(|(_, threshold_mw)| forward.min(reverse) >= *threshold_mw) {
                Some(_)
                    if channel.has_link_options(network)
                        && delivery(channel, a, b).min(delivery(channel, b, a)) < LOSSY_BELOW =>
                {
                    LOSSY
                }
                Some((grade, _)) => *grade,
                None if forward.max(reverse) >= threshold_mw => ONE_WAY,
                None => NONE,
            }
        };
        let mut all = Vec::new();
        for (index, &a) in config.members.iter().enumerate() {
            all.extend(config.members[index + 1..].iter().map(|&b| grade(a, b)));
        }
        let mut text = String::new();
        for run in all.chunk_by(|a, b| a == b) {
            text.push(run[0]);
            if run.len() > 1 {
                write!(text, "{}", run.len()).ok();
            }
        }
        text
    }
}
