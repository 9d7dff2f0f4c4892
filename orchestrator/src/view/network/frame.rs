//! What the map draws, in the form that `web/map.js` reads.

use std::fmt::Write;

use hoplab_proto::units::Db;
use hoplab_proto::{NetworkId, NodeId};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::state::NetworkView;
use crate::topology::Plan;

/// A map of more pairs of radios than this has no links.
const MOST_PAIRS: usize = 1_000_000;

/// The grades of a link that works both ways, each with its least margin.
const GRADES: [(char, Db); 4] = [('d', Db(20.0)), ('c', Db(10.0)), ('b', Db(5.0)), ('a', Db(0.0))];
const ONE_WAY: char = 'o';
const CUT: char = 'x';
const FAULT: char = 'y';
const NONE: char = 'n';

#[derive(Serialize, Deserialize)]
pub struct Frame {
    time_s: f64,
    /// East and north of each node and then each jammer, in decimetres.
    places: Vec<[i64; 2]>,
    /// The nodes that are switched off, and the jammers that are on.
    off: Vec<NodeId>,
    jamming: Vec<NodeId>,
    /// By network: the grade of each pair of members in order, and after a run its length.
    links: Vec<String>,
}

/// All that stays the same through a run.
pub fn layout(plan: &Plan) -> Value {
    let networks = plan.medium.networks.iter().zip(&plan.networks).map(|(network, more)| {
        json!({ "name": network.name, "waveform": more.waveform, "members": network.members })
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
        let networks = if pairs(self.plan) <= MOST_PAIRS { self.plan.networks.len() } else { 0 };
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
        let (config, now, channel) =
            (&self.plan.medium.networks[network.index()], self.now, &mut self.channel);
        let (sent_mw, least_mw) =
            (config.phy.power.milliwatts(), config.phy.sensitivity_mw(config.phy.rate));
        let grades = GRADES.map(|(grade, margin)| (grade, least_mw * margin.ratio()));
        let mut grade = |a: NodeId, b: NodeId| {
            if !channel.is_on(a) || !channel.is_on(b) {
                return NONE;
            }
            if channel.is_cut(network, a, b) {
                return match channel.modelled_mw(now, network, a, b, sent_mw) >= least_mw {
                    true if channel.is_severed(a, b) => FAULT,
                    true => CUT,
                    false => NONE,
                };
            }
            let [there, back] =
                [(a, b), (b, a)].map(|(a, b)| channel.received_mw(now, network, a, b, sent_mw));
            match grades.iter().find(|(_, least_mw)| there.min(back) >= *least_mw) {
                Some((grade, _)) => *grade,
                None if there.max(back) >= least_mw => ONE_WAY,
                None => NONE,
            }
        };
        let mut all = Vec::new();
        for (place, &a) in config.members.iter().enumerate() {
            all.extend(config.members[place + 1..].iter().map(|&b| grade(a, b)));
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
