//! The neighbours and two-hop neighbours, in the numbered form that the route search reads.
//!
//! The neighbourhood changes far less often than the rest of the network, so most searches reuse
//! the index that the previous search built.

use std::cmp::Reverse;

use super::neighbor::LinkId;
use super::neighborhood::Neighborhood;
use super::numbering::Numbering;
use super::wire::WILL_NEVER;

/// A cache of the neighbourhood, with each address replaced by its number.
#[derive(Debug, Default)]
pub struct NeighborIndex {
    /// The neighbourhood's revision and the numbering's generation that the index was built for.
    built_for: Option<(u64, u64)>,
    /// The symmetric links, each of which can be the first hop of a route.
    pub links: Vec<LinkId>,
    /// For each entry of `links`, the numbers of the neighbour's interface address and main
    /// address.
    pub link_numbers: Vec<[u32; 2]>,
    /// The numbers of the neighbours that are willing to relay, with the preferred next hop first.
    pub relays: Vec<u32>,
    /// If the newest links are preferred, the numbers of the relay and of the far end of every link
    /// from a relay, with the preferred link first. Otherwise empty.
    pub ranked_links: Vec<[u32; 2]>,
    /// The numbers of the two-hop neighbours, grouped by relay, for the relays indexed so far.
    two_hop: Vec<u32>,
    /// The two-hop neighbours through relay `i` are `two_hop[bounds[i]..bounds[i + 1]]`.
    bounds: Vec<usize>,
}

impl NeighborIndex {
    /// Rebuilds the index, unless it was built for this `revision` and the current numbering.
    pub fn refresh(&mut self, neighborhood: &Neighborhood, revision: u64, numbers: &mut Numbering) {
        let key = (revision, numbers.generation());
        if self.built_for.replace(key) == Some(key) {
            return;
        }
        self.links.clear();
        self.link_numbers.clear();
        self.two_hop.clear();
        self.bounds.clear();
        self.bounds.push(0);
        let mut relays = Vec::with_capacity(self.relays.capacity());
        for (main, neighbor) in neighborhood.symmetric() {
            let main = numbers.number(main);
            for &link in &neighbor.symmetric_links {
                self.links.push(link);
                self.link_numbers.push([numbers.number(link.1), main]);
            }
            if neighbor.willingness != WILL_NEVER {
                relays.push((Reverse((neighbor.willingness, neighbor.is_selector())), main));
            }
        }
        // Prefer the most willing neighbours as next hop, and then MPR selectors (section 10, step
        // 3.2).
        relays.sort_by_key(|relay| relay.0);
        self.relays.clear();
        self.relays.extend(relays.iter().map(|relay| relay.1));
        if neighborhood.records_link_ages {
            self.rank_links(neighborhood, numbers);
        }
    }

    fn rank_links(&mut self, neighborhood: &Neighborhood, numbers: &mut Numbering) {
        let mut links = Vec::new();
        for (main, relay) in neighborhood.symmetric().filter(|(_, it)| it.willingness != WILL_NEVER)
        {
            for node in relay.two_hop.keys() {
                let rank = Reverse((relay.willingness, relay.two_hop_since.get(node).copied()));
                links.push((rank, [numbers.number(main), numbers.number(node)]));
            }
        }
        links.sort_by_key(|link| link.0);
        self.ranked_links = links.into_iter().map(|link| link.1).collect();
    }

    /// Numbers the two-hop neighbours through `relays[index]`, unless that has been done already.
    /// Relays must be indexed in order.
    pub fn index_two_hop(
        &mut self,
        index: usize,
        neighborhood: &Neighborhood,
        numbers: &mut Numbering,
    ) {
        if index + 1 == self.bounds.len() {
            let main = numbers.address(self.relays[index]);
            if let Some(neighbor) = neighborhood.symmetric_neighbor(main) {
                self.two_hop.extend(neighbor.two_hop.keys().map(|node| numbers.number(node)));
            }
            self.bounds.push(self.two_hop.len());
        }
    }

    /// Returns the two-hop neighbours through `relays[index]`. Call
    /// [`NeighborIndex::index_two_hop`] first.
    pub fn two_hop_via(&self, index: usize) -> &[u32] {
        &self.two_hop[self.bounds[index]..self.bounds[index + 1]]
    }
}
