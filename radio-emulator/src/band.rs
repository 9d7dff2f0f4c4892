//! What is on air in a set of shared channels, and who overlaps whom there.

use std::cell::OnceCell;
use std::collections::VecDeque;
use std::ops::Range;

use hoplab_proto::{Duration, Instant, NetworkId, NodeId, Seed};
use smallvec::SmallVec;

use crate::config::JammerConfig;

/// One signal, sent by one radio or by several at once.
#[derive(Debug, Clone)]
pub struct Burst {
    pub network: NetworkId,
    pub during: Range<Instant>,
    pub senders: SmallVec<[NodeId; 8]>,
    /// Each sender's power.
    pub power_mw: f64,
    /// With the start time, this decides the channels, so a network's radios all hop together.
    pub pattern: Pattern,
}

/// A network's hopping sequence.
#[derive(Debug, Clone, Copy)]
pub struct Pattern {
    pub seed: Seed,
    pub channels: u32,
    pub hops: u32,
}

impl Burst {
    /// The time and the channel of each hop.
    fn hops(&self) -> impl Iterator<Item = (Range<Instant>, u32)> {
        let Pattern { seed, channels, hops } = self.pattern;
        let Range { start, end } = self.during;
        let edge = move |hop: u64| start + (end - start) * hop / hops.into();
        (0..hops.into()).map(move |hop| {
            if (channels, hops) == (1, 1) {
                return (start..end, 0);
            }
            let channel = seed.numbered(edge(hop).as_nanos()).0 % u64::from(channels);
            (edge(hop)..edge(hop + 1), channel as u32)
        })
    }
}

/// Unwanted power on the channel of one hop.
#[derive(Debug, Clone)]
pub struct Emitter {
    pub site: NodeId,
    pub power_mw: f64,
    pub is_jammer: bool,
    hop: usize,
    during: Range<Instant>,
}

/// A part of a burst in which the same emitters share its channel.
#[derive(Debug)]
pub struct Overlap {
    pub share: f64,
    pub starts_hop: bool,
    /// Their places among all.
    pub emitters: SmallVec<[usize; 4]>,
}

/// What else was on air during a burst.
#[derive(Debug, Default)]
pub struct Surroundings {
    pub emitters: Vec<Emitter>,
    /// The radios of its network that were sending something else, and so heard nothing.
    pub deaf: SmallVec<[NodeId; 8]>,
    hops: SmallVec<[Range<Instant>; 3]>,
    /// Most receivers are too far from all emitters to need them.
    overlaps: OnceCell<Vec<Overlap>>,
}

impl Surroundings {
    /// The whole burst in order.
    pub fn overlaps(&self) -> &[Overlap] {
        self.overlaps.get_or_init(|| {
            let mut overlaps = Vec::new();
            for (number, hop) in self.hops.iter().enumerate() {
                let present = || {
                    self.emitters.iter().enumerate().filter(|(_, emitter)| emitter.hop == number)
                };
                let edges =
                    present().flat_map(|(_, emitter)| [emitter.during.start, emitter.during.end]);
                let mut edges: SmallVec<[_; 16]> =
                    edges.filter(|edge| hop.contains(edge)).chain([hop.start, hop.end]).collect();
                edges.sort_unstable();
                edges.dedup();
                // Every hop weighs the same, although one may be a nanosecond longer than another.
                let whole = (hop.end - hop.start).as_secs_f64() * self.hops.len() as f64;
                overlaps.extend(edges.windows(2).map(|pair| {
                    Overlap {
                        share: (pair[1] - pair[0]).as_secs_f64() / whole,
                        starts_hop: pair[0] == hop.start,
                        emitters: present()
                            .filter(|(_, it)| it.during.contains(&pair[0]))
                            .map(|it| it.0)
                            .collect(),
                    }
                }));
            }
            overlaps
        })
    }
}

/// Names a burst for as long as it is on air.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct BurstId(u64);

#[derive(Debug, Default)]
pub struct Band {
    pub jammers: Vec<JammerConfig>,
    /// Whether several networks are on it, and the bursts that the others have yet to be told of.
    pub is_shared: bool,
    pub untold: Vec<Burst>,
    bursts: VecDeque<Burst>,
    /// The number of the oldest burst kept.
    first: u64,
    longest: Duration,
}

fn overlap(a: &Range<Instant>, b: &Range<Instant>) -> bool {
    a.start < b.end && b.start < a.end
}

impl Band {
    /// Records a burst as it starts, and forgets those that can overlap nothing still on air.
    pub fn add(&mut self, burst: Burst) -> BurstId {
        self.longest = self.longest.max(burst.during.end - burst.during.start);
        while self
            .bursts
            .pop_front_if(|old| old.during.end + self.longest <= burst.during.start)
            .is_some()
        {
            self.first += 1;
        }
        self.untold.extend(self.is_shared.then(|| burst.clone()));
        self.bursts.push_back(burst);
        BurstId(self.first + self.bursts.len() as u64 - 1)
    }

    pub fn burst(&self, id: BurstId) -> &Burst {
        &self.bursts[(id.0 - self.first) as usize]
    }

    /// What shared the band with a burst that has just ended.
    pub fn surroundings(&self, id: BurstId) -> Surroundings {
        let burst = self.burst(id);
        let others = || {
            let numbered = self.bursts.iter().zip(self.first..);
            numbered
                .filter(|(other, n)| *n != id.0 && overlap(&other.during, &burst.during))
                .map(|(other, _)| other)
        };
        if self.jammers.is_empty() && others().next().is_none() {
            return Surroundings::default();
        }
        let mut all = Surroundings::default();
        for (hop, (time, channel)) in burst.hops().enumerate() {
            for jammer in self.jammers.iter().filter(|jammer| channel < jammer.channels) {
                let (power_mw, during) = (
                    jammer.power.milliwatts() / f64::from(jammer.channels),
                    jammer.start..jammer.stop,
                );
                all.emitters.push(Emitter {
                    site: jammer.site,
                    power_mw,
                    is_jammer: true,
                    hop,
                    during,
                });
            }
            for other in others() {
                for (during, _) in other.hops().filter(|(_, theirs)| *theirs == channel) {
                    let emitter = |&site| Emitter {
                        site,
                        power_mw: other.power_mw,
                        is_jammer: false,
                        hop,
                        during: during.clone(),
                    };
                    all.emitters.extend(other.senders.iter().map(emitter));
                }
            }
            all.hops.push(time);
        }
        others()
            .filter(|other| other.network == burst.network)
            .for_each(|own| all.deaf.extend_from_slice(&own.senders));
        all
    }
}
