//! Which stations a transmitter might matter to. In a wide network that is few of them, and nodes
//! move slowly, so each list is made with room to spare and then kept for a while.

use hoplab_proto::{Duration, Instant, NodeId, Station};
use rustc_hash::FxHashMap;

use crate::air::Air;

/// A list is used for this long, and holds for longer by the longest frame that it is asked about.
const LIFE: Duration = Duration::from_secs(2);
const FRAME: Duration = Duration::from_secs(1);

#[derive(Default)]
struct List {
    stations: Vec<Station>,
    until: Instant,
    /// That of the field when it was made.
    revision: u64,
}

pub struct Vicinity {
    /// A weaker signal is neither sensed nor decoded.
    least_mw: f64,
    /// By site and power.
    lists: FxHashMap<(NodeId, u64), List>,
}

impl Vicinity {
    pub fn new(least_mw: f64) -> Self {
        Self { least_mw, lists: FxHashMap::default() }
    }

    /// In order, all that get `least_mw` of what `site` sends until `end`, and some more.
    pub fn of(&mut self, air: &mut Air, site: NodeId, sent_mw: f64, end: Instant) -> &[Station] {
        let (now, radios, field) = (air.now, air.radios, &mut air.ether.field);
        let list = self.lists.entry((site, sent_mw.to_bits())).or_default();
        if now >= list.until || end > list.until + FRAME || list.revision != field.revision() {
            let span = (end - now).max(LIFE + FRAME);
            let near = radios.members.iter().zip((0..).map(Station)).filter(|(node, _)| {
                field.most_mw(now, span, radios.network, [site, **node], sent_mw) >= self.least_mw
            });
            list.stations.clear();
            list.stations.extend(near.map(|(_, station)| station));
            (list.until, list.revision) = (now + LIFE, field.revision());
        }
        &list.stations
    }
}
