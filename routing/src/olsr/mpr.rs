//! The choice of multipoint relays (RFC 3626, sections 8.3.1 and 16.2).
//!
//! Where the RFC leaves a tie, the lowest address wins. Neighbours with the same view therefore
//! choose the same relay, which keeps the number of nodes that send TCs down.

use std::cmp::Reverse;
use std::net::Ipv4Addr;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::neighborhood::Neighborhood;
use super::wire::{WILL_ALWAYS, WILL_NEVER};

/// There are seldom more within two hops.
const USUAL_NODES: usize = 100;

/// How an extension bends the choice.
#[derive(Debug, Default)]
pub struct Bias {
    /// The neighbours that are never chosen, in order.
    pub outsiders: Vec<Ipv4Addr>,
    /// Of equally willing neighbours, the weightier is preferred. Those left out weigh nothing.
    pub weights: FxHashMap<Ipv4Addr, u32>,
}

/// A member of N that is willing to relay.
struct Candidate {
    address: Ipv4Addr,
    willingness: u8,
    weight: u32,
    /// D(y).
    degree: usize,
    /// The members of N2 that it reaches, by number.
    covers: SmallVec<[usize; 16]>,
}

/// The MPR set, in order: the union of each interface's.
pub fn select(
    neighborhood: &Neighborhood,
    bias: &Bias,
    interfaces: usize,
    coverage: u8,
) -> Vec<Ipv4Addr> {
    let mut mprs = Vec::new();
    for interface in 0..interfaces {
        let (candidates, two_hop) = candidates(neighborhood, bias, interface);
        mprs.extend(cover(&candidates, two_hop, coverage.into()));
    }
    mprs.sort_unstable();
    mprs.dedup();
    mprs
}

/// The willing members of an interface's N, and the size of its N2.
fn candidates(
    neighborhood: &Neighborhood,
    bias: &Bias,
    interface: usize,
) -> (Vec<Candidate>, usize) {
    #[derive(Clone, Copy, PartialEq)]
    enum Place {
        ThisInterface,
        OtherInterface,
        TwoHops(usize),
    }
    let mut places = FxHashMap::with_capacity_and_hasher(USUAL_NODES, Default::default());
    let insiders =
        || neighborhood.symmetric().filter(|(main, _)| bias.outsiders.binary_search(main).is_err());
    for (address, neighbor) in insiders() {
        let is_here = neighbor.symmetric_links.iter().any(|link| link.0 == interface);
        places.insert(address, if is_here { Place::ThisInterface } else { Place::OtherInterface });
    }
    let one_hop = places.len();
    let mut candidates = Vec::with_capacity(one_hop);
    for (address, neighbor) in insiders() {
        if places[&address] != Place::ThisInterface || neighbor.willingness == WILL_NEVER {
            continue;
        }
        let weight = bias.weights.get(&address).copied().unwrap_or(0);
        let mut candidate = Candidate {
            address,
            willingness: neighbor.willingness,
            weight,
            degree: 0,
            covers: SmallVec::new(),
        };
        for beyond in neighbor.two_hop.keys() {
            let next = Place::TwoHops(places.len() - one_hop);
            let place = *places.entry(beyond).or_insert(next);
            candidate.degree += usize::from(place != Place::ThisInterface);
            if let Place::TwoHops(number) = place {
                candidate.covers.push(number);
            }
        }
        candidates.push(candidate);
    }
    (candidates, places.len() - one_hop)
}

/// The heuristic for one interface. Its steps are numbered as in the RFC.
fn cover(candidates: &[Candidate], two_hop: usize, coverage: usize) -> Vec<Ipv4Addr> {
    let mut providers = vec![0; two_hop];
    candidates.iter().flat_map(|y| &y.covers).for_each(|&node| providers[node] += 1);

    // Steps 1 and 3: those always willing, and those that some two-hop neighbour cannot do without.
    let (mut chosen, mut rest): (Vec<_>, Vec<_>) = candidates.iter().partition(|y| {
        y.willingness == WILL_ALWAYS || y.covers.iter().any(|&node| providers[node] <= coverage)
    });
    let mut covered = vec![0; two_hop];
    chosen.iter().flat_map(|y| &y.covers).for_each(|&node| covered[node] += 1);

    // Step 4.
    loop {
        let reach =
            |y: &Candidate| y.covers.iter().filter(|&&node| covered[node] < coverage).count();
        let ranked = rest.iter().enumerate().filter_map(|(place, y)| {
            let reach = reach(y);
            (reach > 0).then_some((
                y.willingness,
                y.weight,
                reach,
                y.degree,
                Reverse(y.address),
                place,
            ))
        });
        let Some((.., place)) = ranked.max() else { break };
        let best = rest.swap_remove(place);
        best.covers.iter().for_each(|&node| covered[node] += 1);
        chosen.push(best);
    }

    // Step 5: drop those that later choices have made needless.
    chosen.sort_by_key(|y| (y.willingness, y.weight, Reverse(y.address)));
    chosen.retain(|y| {
        let needless =
            y.willingness != WILL_ALWAYS && y.covers.iter().all(|&node| covered[node] > coverage);
        if needless {
            y.covers.iter().for_each(|&node| covered[node] -= 1);
        }
        !needless
    });
    chosen.iter().map(|y| y.address).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Candidates are (willingness, degree, covers) and are numbered from 0.
    fn chosen(candidates: &[(u8, usize, &[usize])], coverage: usize) -> Vec<u32> {
        let candidates: Vec<_> = (0u32..)
            .zip(candidates)
            .map(|(number, &(willingness, degree, covers))| Candidate {
                address: number.into(),
                weight: 0,
                willingness,
                degree,
                covers: covers.into(),
            })
            .collect();
        let mut chosen: Vec<u32> =
            cover(&candidates, 8, coverage).into_iter().map(Into::into).collect();
        chosen.sort_unstable();
        chosen
    }

    #[test]
    fn sole_providers_come_before_the_widest_reach() {
        assert_eq!(
            chosen(&[(3, 4, &[1, 2, 3, 4]), (3, 3, &[0, 1, 2]), (3, 3, &[3, 4, 5])], 1),
            [1, 2]
        );
    }

    #[test]
    fn willingness_ranks_above_reach_above_degree_above_address() {
        assert_eq!(chosen(&[(3, 2, &[0, 1]), (6, 1, &[0]), (6, 1, &[1])], 1), [1, 2]);
        assert_eq!(chosen(&[(3, 9, &[0]), (3, 9, &[1]), (3, 2, &[0, 1])], 1), [2]);
        assert_eq!(chosen(&[(3, 1, &[0]), (3, 2, &[0])], 1), [1]);
        assert_eq!(chosen(&[(3, 1, &[0]), (3, 1, &[0])], 1), [0]);
    }

    #[test]
    fn a_neighbour_that_is_always_willing_is_chosen_with_nothing_to_cover() {
        assert_eq!(chosen(&[(7, 0, &[]), (3, 0, &[])], 1), [0]);
    }

    #[test]
    fn coverage_two_doubles_up_where_it_can() {
        assert_eq!(chosen(&[(3, 1, &[0]), (3, 1, &[0]), (3, 1, &[0]), (3, 1, &[1])], 2), [0, 1, 3]);
    }
}
