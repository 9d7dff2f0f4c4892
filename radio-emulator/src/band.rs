//! A band: a set of channels that one or more networks and jammers share.
//!
//! The band remembers recent bursts. When a burst ends, the band works out which other bursts and
//! jammers were on the same channel at the same time, hop by hop.

use std::cell::OnceCell;
use std::collections::VecDeque;
use std::ops::Range;

use hoplab_proto::{Duration, Instant, NetworkId, NodeId, Seed};
use smallvec::SmallVec;

use crate::phy::Segment;
use crate::settings::JammerSettings;

/// One transmission. Under SCB, several radios transmit the same burst at once.
#[derive(Debug, Clone)]
pub struct Burst {
    pub network: NetworkId,
    pub during: Range<Instant>,
    pub senders: SmallVec<[NodeId; 8]>,
    /// The transmit power of each sender.
    pub power_mw: f64,
    /// The network's hopping pattern. A hop's channel depends only on the pattern and the hop's
    /// start time, so all radios of a network hop together.
    pub pattern: HoppingPattern,
}

/// A network's pseudo-random frequency-hopping sequence.
#[derive(Debug, Clone, Copy)]
pub struct HoppingPattern {
    pub seed: Seed,
    /// The number of channels that a hop can use.
    pub channels: u32,
    /// The number of hops in one burst.
    pub hops: u32,
    /// The number that is added to each hop's channel, wrapping round. Bursts of one network that
    /// have different offsets never share a channel.
    pub offset: u32,
}

impl Burst {
    /// The time span and the channel number of each of the burst's hops.
    pub fn hops(&self) -> impl Iterator<Item = (Range<Instant>, u32)> {
        let HoppingPattern { seed, channels, hops, offset } = self.pattern;
        let Range { start, end } = self.during;
        let edge = move |hop: u64| start + (end - start) * hop / hops.into();
        (0..hops.into()).map(move |hop| {
            if (channels, hops) == (1, 1) {
                return (start..end, 0);
            }
            let channel = seed.numbered(edge(hop).as_nanos()).0 % u64::from(channels);
            (edge(hop)..edge(hop + 1), ((channel + u64::from(offset)) % u64::from(channels)) as u32)
        })
    }
}

/// A jammer, or a sender of another burst, on the same channel as one hop of the wanted burst.
#[derive(Debug, Clone)]
pub struct Interferer {
    pub site: NodeId,
    /// The power that the interferer transmits on that channel.
    pub power_mw: f64,
    pub is_jammer: bool,
    /// The index of the wanted burst's hop.
    pub hop: usize,
    /// When the interferer is on the channel. This span need not overlap the hop.
    during: Range<Instant>,
}

/// A part of a burst during which the set of active interferers does not change.
#[derive(Debug)]
pub struct Overlap {
    /// The part's length, as a fraction of the whole burst.
    pub fraction: f64,
    /// Whether the part begins a hop, where the receiver has to detect a preamble.
    pub starts_hop: bool,
    /// The active interferers, as indices into [`Interference::interferers`].
    pub interferers: SmallVec<[usize; 4]>,
}

/// Everything else that was on air while one burst was being sent.
#[derive(Debug, Default)]
pub struct Interference {
    pub interferers: Vec<Interferer>,
    /// The nodes that were transmitting another burst of the same network. Radios are half duplex,
    /// so these nodes cannot have received the wanted burst.
    pub transmitting: SmallVec<[NodeId; 8]>,
    /// The time span of each hop of the wanted burst.
    hops: SmallVec<[Range<Instant>; 3]>,
    /// The cached result of [`Interference::overlaps`]. It is computed on demand, because most
    /// receivers are too far from every interferer to need it.
    overlaps: OnceCell<Vec<Overlap>>,
}

impl Interference {
    /// The burst's segments at a receiver that gets `powers` from the interferers, with or without
    /// the jammers.
    pub fn segments(&self, powers: &[f64], with_jammers: bool) -> impl Iterator<Item = Segment> {
        self.overlaps().iter().map(move |overlap| {
            let included = overlap
                .interferers
                .iter()
                .filter(|&&index| with_jammers || !self.interferers[index].is_jammer);
            Segment {
                fraction: overlap.fraction,
                starts_hop: overlap.starts_hop,
                interference_mw: included.map(|&index| powers[index]).sum(),
            }
        })
    }

    /// Divides the burst, in order of time, into parts with constant sets of interferers.
    fn overlaps(&self) -> &[Overlap] {
        self.overlaps.get_or_init(|| {
            let mut overlaps = Vec::new();
            for (number, hop) in self.hops.iter().enumerate() {
                let present = || {
                    self.interferers
                        .iter()
                        .enumerate()
                        .filter(|(_, interferer)| interferer.hop == number)
                };
                let edges = present()
                    .flat_map(|(_, interferer)| [interferer.during.start, interferer.during.end]);
                let mut edges: SmallVec<[_; 16]> =
                    edges.filter(|edge| hop.contains(edge)).chain([hop.start, hop.end]).collect();
                edges.sort_unstable();
                edges.dedup();
                // Every hop has the same weight, although rounding can make one a nanosecond
                // longer.
                let burst_seconds = (hop.end - hop.start).as_secs_f64() * self.hops.len() as f64;
                overlaps.extend(edges.windows(2).map(|pair| {
                    Overlap {
                        fraction: (pair[1] - pair[0]).as_secs_f64() / burst_seconds,
                        starts_hop: pair[0] == hop.start,
                        interferers: present()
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

/// Identifies a burst in its [`Band`]. The id is valid until the burst has ended.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct BurstId(u64);

/// The jammers and the recent bursts on one set of channels.
#[derive(Debug, Default)]
pub struct Band {
    pub jammers: Vec<JammerSettings>,
    /// Whether more than one network uses the band.
    pub is_shared: bool,
    /// New bursts that the other networks' MACs have not been told about yet. Only a shared band
    /// collects them.
    pub unannounced: Vec<Burst>,
    bursts: VecDeque<Burst>,
    /// The id of the first burst in `bursts`.
    first_id: u64,
    /// The length of the longest burst so far, which decides how long old bursts must be kept.
    longest: Duration,
}

fn ranges_overlap(a: &Range<Instant>, b: &Range<Instant>) -> bool {
    a.start < b.end && b.start < a.end
}

impl Band {
    /// Records a burst as it starts. Also forgets the bursts that ended too long ago to overlap any
    /// burst that is still on air.
    pub fn add(&mut self, burst: Burst) -> BurstId {
        self.longest = self.longest.max(burst.during.end - burst.during.start);
        while self
            .bursts
            .pop_front_if(|old| old.during.end + self.longest <= burst.during.start)
            .is_some()
        {
            self.first_id += 1;
        }
        self.unannounced.extend(self.is_shared.then(|| burst.clone()));
        self.bursts.push_back(burst);
        BurstId(self.first_id + self.bursts.len() as u64 - 1)
    }

    pub fn burst(&self, id: BurstId) -> &Burst {
        &self.bursts[(id.0 - self.first_id) as usize]
    }

    /// Collects the jammers and the other bursts that shared a channel with a burst that has just
    /// ended.
    pub fn interference(&self, id: BurstId) -> Interference {
        let burst = self.burst(id);
        let others = || {
            let numbered = self.bursts.iter().zip(self.first_id..);
            numbered
                .filter(|(other, n)| *n != id.0 && ranges_overlap(&other.during, &burst.during))
                .map(|(other, _)| other)
        };
        if self.jammers.is_empty() && others().next().is_none() {
            return Interference::default();
        }
        let mut interference = Interference::default();
        for (hop, (time, channel)) in burst.hops().enumerate() {
            for jammer in self.jammers.iter().filter(|jammer| channel < jammer.channels) {
                let power_mw = jammer.power.milliwatts() / f64::from(jammer.channels);
                let during = jammer.start..jammer.stop;
                interference.interferers.push(Interferer {
                    site: jammer.site,
                    power_mw,
                    is_jammer: true,
                    hop,
                    during,
                });
            }
            for other in others() {
                for (during, _) in other.hops().filter(|(_, theirs)| *theirs == channel) {
                    let interferer = |&site| Interferer {
                        site,
                        power_mw: other.power_mw,
                        is_jammer: false,
                        hop,
                        during: during.clone(),
                    };
                    interference.interferers.extend(other.senders.iter().map(interferer));
                }
            }
            interference.hops.push(time);
        }
        for own in others().filter(|other| other.network == burst.network) {
            interference.transmitting.extend_from_slice(&own.senders);
        }
        interference
    }
}
