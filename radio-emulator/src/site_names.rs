//! The names of a medium's sites, which all of its networks share, and the seeds derived from them.
//!
//! Every network can hear every site. A table of all sites for each network would take gigabytes
//! in a topology with thousands of both, so the tables have a budget, and a site past the end of a
//! table is worked out when it is needed.

use std::sync::Arc;

use hoplab_proto::{NodeId, Seed};
use rustc_hash::FxHashMap;

/// The most entries that the tables of one kind have, over all networks.
const MAX_TABULATED: usize = 1 << 18;

#[derive(Default)]
pub struct SiteNames {
    /// The names, by site.
    names: Arc<[String]>,
    ids: FxHashMap<String, NodeId>,
    /// How many sites, from the first on, a network may keep in a table.
    pub tabulated: usize,
}

impl SiteNames {
    /// Takes the names in the order of the sites, for a medium with this many networks.
    pub fn new(names: Arc<[String]>, networks: usize) -> Self {
        let ids = names.iter().cloned().zip((0..).map(NodeId)).collect();
        let tabulated = names.len().min(MAX_TABULATED / networks.max(1));
        Self { names, ids, tabulated }
    }

    pub fn id(&self, name: &str) -> NodeId {
        self.ids[name]
    }

    /// Derives a seed for each site from `parent`.
    pub fn seeds(&self, parent: Seed) -> SiteSeeds {
        let table = self.names[..self.tabulated].iter().map(|name| parent.named(name)).collect();
        SiteSeeds { parent, names: self.names.clone(), table }
    }
}

/// A seed for each site. The seeds derive from the sites' names, so that adding a node does not
/// change the draws of the others.
pub struct SiteSeeds {
    parent: Seed,
    names: Arc<[String]>,
    table: Vec<Seed>,
}

impl SiteSeeds {
    #[inline]
    pub fn of(&self, site: NodeId) -> Seed {
        match self.table.get(site.index()) {
            Some(&seed) => seed,
            None => self.parent.named(&self.names[site.index()]),
        }
    }

    /// The seed of a pair of sites, which is the same in both directions.
    pub fn of_pair(&self, [a, b]: [NodeId; 2]) -> Seed {
        Seed(self.of(a).0 ^ self.of(b).0)
    }
}
