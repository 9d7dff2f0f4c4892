//! The neighbours and two-hop neighbours, numbered as a search needs them. They change far less
//! often than the rest of the network, so most searches begin from the same.

use std::cmp::Reverse;

use super::neighbor::LinkId;
use super::neighborhood::Neighborhood;
use super::numbering::Numbering;
use super::wire::WILL_NEVER;

#[derive(Debug, Default)]
pub struct Doorstep {
    /// The neighbourhood's revision and the numbering's edition that it was made for.
    made_for: Option<(u64, u64)>,
    /// The symmetric links.
    pub exits: Vec<LinkId>,
    /// For each of them, the numbers of its address and of its neighbour's main address.
    pub ends: Vec<[u32; 2]>,
    /// The neighbours that are willing to relay, the preferred first.
    pub relays: Vec<u32>,
    /// The two-hop neighbours of as many relays as have been asked about, and where each one's end.
    two_hop: Vec<u32>,
    bounds: Vec<usize>,
}

impl Doorstep {
    pub fn follow(&mut self, neighborhood: &Neighborhood, revision: u64, numbers: &mut Numbering) {
        let key = (revision, numbers.edition());
        if self.made_for.replace(key) == Some(key) {
            return;
        }
        self.exits.clear();
        self.ends.clear();
        self.two_hop.clear();
        self.bounds.clear();
        self.bounds.push(0);
        let mut relays = Vec::with_capacity(self.relays.capacity());
        for (main, neighbor) in neighborhood.symmetric() {
            let main = numbers.number(main);
            for &link in &neighbor.symmetric_links {
                self.exits.push(link);
                self.ends.push([numbers.number(link.1), main]);
            }
            if neighbor.willingness != WILL_NEVER {
                relays.push((Reverse((neighbor.willingness, neighbor.is_selector())), main));
            }
        }
        // Step 3.2: the most willing neighbours, and then MPR selectors, are preferred as next hop.
        relays.sort_by_key(|relay| relay.0);
        self.relays.clear();
        self.relays.extend(relays.iter().map(|relay| relay.1));
    }

    /// Numbers the two-hop neighbours through the relay at `place`, once that is done for those before.
    pub fn look_beyond(
        &mut self,
        place: usize,
        neighborhood: &Neighborhood,
        numbers: &mut Numbering,
    ) {
        if place + 1 == self.bounds.len() {
            let main = numbers.address(self.relays[place]);
            if let Some(neighbor) = neighborhood.symmetric_neighbor(main) {
                self.two_hop.extend(neighbor.two_hop.keys().map(|node| numbers.number(node)));
            }
            self.bounds.push(self.two_hop.len());
        }
    }

    /// What that has found.
    pub fn beyond(&self, place: usize) -> &[u32] {
        &self.two_hop[self.bounds[place]..self.bounds[place + 1]]
    }
}
