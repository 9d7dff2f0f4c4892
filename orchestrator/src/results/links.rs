//! `radios.csv` and `links.csv`: the airtime, the queue and the drops of each radio, and of its
//! frames for each addressee.

use std::collections::BTreeMap;
use std::fmt::Write;

use hoplab_proto::Instant;
use hoplab_proto::contract::v1::{Cause, Dropped, LinkTally, Tally};

use super::totals::Drops;
use crate::topology::Plan;

pub const RADIOS: &str = "radios.csv";
pub const LINKS: &str = "links.csv";

/// A node's index, and the index of one of its networks or `None` for its router.
type Radio = (u32, Option<u32>);

#[derive(Clone, Default)]
struct Load {
    frames: u64,
    bytes: u64,
    wait_ns: u128,
    airtime_ns: u64,
    peak_queue: u64,
    drops: Drops,
}

impl Load {
    fn add(&mut self, link: &LinkTally) {
        self.frames += link.frames;
        self.bytes += link.bytes;
        self.wait_ns += u128::from(link.wait_ns);
        self.airtime_ns += link.airtime_ns;
        self.peak_queue = self.peak_queue.max(link.peak_queue);
        for dropped in &link.drops {
            self.drops.count(dropped.cause(), dropped.count);
        }
    }

    /// Appends the cells that follow a row's names.
    fn write(&self, text: &mut String, reached: Instant) {
        let Self { frames, bytes, peak_queue, .. } = self;
        let duration_ns = reached.as_nanos().max(1) as f64;
        let wait_ns = self.wait_ns as f64;
        // By Little's law, the mean length of a queue is the sum of the waits in it over the time.
        let airtime = self.airtime_ns as f64 / duration_ns;
        let mean_queue = wait_ns / duration_ns;
        let wait_ms = wait_ns / 1e6 / self.frames.max(1) as f64;
        let dropped = self.drops.total();
        _ = write!(
            text,
            ",{airtime:.6},{frames},{bytes},{wait_ms:.3},{mean_queue:.3},{peak_queue},{dropped}"
        );
        for cause in Cause::all() {
            _ = write!(text, ",{}", self.drops.of(cause));
        }
        text.push('\n');
    }
}

/// The load of every radio and link that has been used.
#[derive(Default)]
pub struct LinkTotals {
    radios: BTreeMap<Radio, Load>,
    /// By radio and addressee, which is `None` for broadcasts.
    links: BTreeMap<(Radio, Option<u32>), Load>,
}

impl LinkTotals {
    /// Adds the medium's counts for its links, or a node's own drops.
    pub fn add(&mut self, plan: &Plan, tally: &Tally) {
        for link in tally.links.iter().filter(|link| (link.from as usize) < plan.nodes.len()) {
            let radio = (link.from, link.network);
            self.radios.entry(radio).or_default().add(link);
            self.links.entry((radio, link.to)).or_default().add(link);
        }
        let Some(node) = tally.node.filter(|&node| (node as usize) < plan.nodes.len()) else {
            return;
        };
        for dropped @ Dropped { network, count, .. } in &tally.drops {
            let network = network.filter(|&network| (network as usize) < plan.networks.len());
            self.radios.entry((node, network)).or_default().drops.count(dropped.cause(), *count);
        }
    }

    /// Returns the name and the contents of each file, for a run that has got to the time
    /// `reached`.
    pub fn files(&self, plan: &Plan, reached: Instant) -> [(&'static str, String); 2] {
        let causes = Vec::from_iter(Cause::all().map(Cause::key)).join(",");
        let columns = format!(
            "airtime_used,frames,bytes,wait_ms_mean,queue_mean,queue_peak,dropped,{causes}"
        );
        let node = |index: u32| &plan.nodes[index as usize].name[..];
        let network = |index: Option<u32>| {
            index.map_or("", |index| &plan.medium.networks[index as usize].name)
        };
        let mut radios = format!("node,network,{columns}\n");
        let mut links = format!("from,to,network,{columns}\n");
        for (&(from, on), load) in &self.radios {
            _ = write!(radios, "{},{}", node(from), network(on));
            load.write(&mut radios, reached);
        }
        for (&((from, on), to), load) in &self.links {
            _ = write!(links, "{},{},{}", node(from), to.map_or("all", node), network(on));
            load.write(&mut links, reached);
        }
        [(RADIOS, radios), (LINKS, links)]
    }
}
