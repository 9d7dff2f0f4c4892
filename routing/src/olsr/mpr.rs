//! Selects multipoint relays, or MPRs (RFC 3626, sections 8.3.1 and 16.2).
//!
//! Where the RFC leaves a tie, the lowest address wins. Neighbours with the same view therefore
//! select the same relay, so fewer nodes send TCs.

use std::cmp::Reverse;
use std::net::Ipv4Addr;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::neighborhood::Neighborhood;
use super::wire::{WILL_ALWAYS, WILL_NEVER};

/// The initial capacity for the nodes within two hops. There are seldom more.
const USUAL_NODES: usize = 100;

/// How an extension influences MPR selection.
#[derive(Debug, Default)]
pub struct MprPreferences {
    /// The neighbours that are never selected, in ascending order.
    pub excluded: Vec<Ipv4Addr>,
    /// Among equally willing neighbours, a higher weight is preferred. A missing neighbour has
    /// weight 0.
    pub weights: FxHashMap<Ipv4Addr, u32>,
}

/// A symmetric neighbour on one interface (a member of the RFC's set N) that is willing to relay.
struct Candidate {
    address: Ipv4Addr,
    willingness: u8,
    weight: u32,
    /// How many symmetric neighbours the candidate has outside N, not counting this node (the RFC's
    /// D(y)).
    degree: usize,
    /// The strict two-hop neighbours (the RFC's set N2) that the candidate reaches, by index.
    covers: SmallVec<[usize; 16]>,
}

/// Returns the MPR set in ascending order. It is the union of the sets selected for each interface.
pub fn select(
    neighborhood: &Neighborhood,
    preferences: &MprPreferences,
    interfaces: usize,
    coverage: u8,
) -> Vec<Ipv4Addr> {
    let mut mprs = Vec::new();
    for interface in 0..interfaces {
        let (candidates, two_hop) = candidates(neighborhood, preferences, interface);
        mprs.extend(select_on_interface(&candidates, two_hop, coverage.into()));
    }
    mprs.sort_unstable();
    mprs.dedup();
    mprs
}

/// Returns the MPR candidates on `interface`, and the number of strict two-hop neighbours that they
/// reach.
fn candidates(
    neighborhood: &Neighborhood,
    preferences: &MprPreferences,
    interface: usize,
) -> (Vec<Candidate>, usize) {
    #[derive(Clone, Copy, PartialEq)]
    enum Position {
        ThisInterface,
        OtherInterface,
        TwoHops(usize),
    }
    let mut positions = FxHashMap::with_capacity_and_hasher(USUAL_NODES, Default::default());
    let eligible = || {
        neighborhood
            .symmetric()
            .filter(|(main, _)| preferences.excluded.binary_search(main).is_err())
    };
    for (address, neighbor) in eligible() {
        let is_here = neighbor.symmetric_links.iter().any(|link| link.0 == interface);
        positions.insert(
            address,
            if is_here { Position::ThisInterface } else { Position::OtherInterface },
        );
    }
    let one_hop = positions.len();
    let mut candidates = Vec::with_capacity(one_hop);
    for (address, neighbor) in eligible() {
        if positions[&address] != Position::ThisInterface || neighbor.willingness == WILL_NEVER {
            continue;
        }
        let weight = preferences.weights.get(&address).copied().unwrap_or(0);
        let mut candidate = Candidate {
            address,
            willingness: neighbor.willingness,
            weight,
            degree: 0,
            covers: SmallVec::new(),
        };
        for two_hop_node in neighbor.two_hop.keys() {
            let next = Position::TwoHops(positions.len() - one_hop);
            let position = *positions.entry(two_hop_node).or_insert(next);
            candidate.degree += usize::from(position != Position::ThisInterface);
            if let Position::TwoHops(number) = position {
                candidate.covers.push(number);
            }
        }
        candidates.push(candidate);
    }
    (candidates, positions.len() - one_hop)
}

/// Counts, for each of the `two_hop` strict two-hop neighbours, the candidates that reach it.
fn count_coverage<'a>(
    candidates: impl IntoIterator<Item = &'a Candidate>,
    two_hop: usize,
) -> Vec<usize> {
    let mut counts = vec![0; two_hop];
    for candidate in candidates {
        for &node in &candidate.covers {
            counts[node] += 1;
        }
    }
    counts
}

/// Runs the selection heuristic for one interface. The steps are numbered as in the RFC.
fn select_on_interface(candidates: &[Candidate], two_hop: usize, coverage: usize) -> Vec<Ipv4Addr> {
    let providers = count_coverage(candidates, two_hop);

    // Steps 1 and 3: select the neighbours that are always willing, and those that some two-hop
    // neighbour cannot do without.
    let (mut chosen, mut rest): (Vec<_>, Vec<_>) = candidates.iter().partition(|y| {
        y.willingness == WILL_ALWAYS || y.covers.iter().any(|&node| providers[node] <= coverage)
    });
    let mut covered = count_coverage(chosen.iter().copied(), two_hop);

    // Step 4: add the best remaining candidate until no candidate improves the coverage.
    loop {
        let reach =
            |y: &Candidate| y.covers.iter().filter(|&&node| covered[node] < coverage).count();
        let ranked = rest.iter().enumerate().filter_map(|(index, y)| {
            let reach = reach(y);
            (reach > 0).then_some((
                y.willingness,
                y.weight,
                reach,
                y.degree,
                Reverse(y.address),
                index,
            ))
        });
        let Some((.., index)) = ranked.max() else { break };
        let best = rest.swap_remove(index);
        for &node in &best.covers {
            covered[node] += 1;
        }
        chosen.push(best);
    }

    // Step 5: drop the MPRs that later selections have made redundant.
    chosen.sort_by_key(|y| (y.willingness, y.weight, Reverse(y.address)));
    chosen.retain(|y| {
        let is_redundant =
            y.willingness != WILL_ALWAYS && y.covers.iter().all(|&node| covered[node] > coverage);
        if is_redundant {
            for &node in &y.covers {
                covered[node] -= 1;
            }
        }
        !is_redundant
    });
    chosen.iter().map(|y| y.address).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns the indices of the selected candidates. Each candidate is given as (willingness,
    /// degree, covered two-hop neighbours).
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
            select_on_interface(&candidates, 8, coverage).into_iter().map(Into::into).collect();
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
    fn coverage_two_selects_two_relays_where_two_exist() {
        assert_eq!(chosen(&[(3, 1, &[0]), (3, 1, &[0]), (3, 1, &[0]), (3, 1, &[1])], 2), [0, 1, 3]);
    }
}
