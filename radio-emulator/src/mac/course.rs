//! The course that an SCB flood has taken, and from it the reason why the flood missed a station.
//!
//! A station behind a jammed relay sees only silence, so its own failure to decode does not say why
//! it was missed. The flood is therefore followed again, with one kind of obstacle after another
//! taken away, until it would have arrived. That uses mean signals only. It draws no random number,
//! and so changes nothing in the run.

use hoplab_proto::Station;
use hoplab_proto::contract::v1::Cause;
use smallvec::{SmallVec, smallvec};

use crate::mac_context::MacContext;

/// The obstacles in the order in which they are taken away. It is the order that a single burst has
/// in [`MacContext::decodes`], where a loss is `Jammed` only if nothing else stood in the way.
const OBSTACLES: [Cause; 4] = [Cause::Jammed, Cause::Interference, Cause::LinkCut, Cause::NodeDown];

/// A station's failure to decode one slot of a flood, because of one of the [`OBSTACLES`].
struct Miss {
    station: Station,
    slot: usize,
    cause: Cause,
}

/// Which stations have relayed a flood in each of its slots, and which obstacles it has met.
pub struct Course {
    /// The source, and then the stations in the order in which they decoded the payload.
    holders: Vec<Station>,
    /// For each slot, the index in `holders` of its first sender.
    first_senders: SmallVec<[usize; 8]>,
    misses: Vec<Miss>,
}

impl Course {
    /// The course of a flood that `source` is about to send, on a network of `stations` stations.
    pub fn new(source: Station, stations: usize) -> Self {
        let mut holders = Vec::with_capacity(stations);
        holders.push(source);
        Self { holders, first_senders: smallvec![0], misses: Vec::new() }
    }

    /// The stations that send the payload in the next slot.
    #[inline]
    pub fn relays(&self) -> &[Station] {
        self.senders(self.first_senders.len() - 1)
    }

    /// The stations that send the payload in a slot. The source's slot is number 0.
    #[inline]
    fn senders(&self, slot: usize) -> &[Station] {
        let end = self.first_senders.get(slot + 1).copied().unwrap_or(self.holders.len());
        &self.holders[self.first_senders[slot]..end]
    }

    /// Ends a slot. [`Course::record`] then takes each station's outcome of that slot.
    #[inline]
    pub fn end_slot(&mut self) {
        self.first_senders.push(self.holders.len());
    }

    /// Records whether `station` has decoded the slot that ended last, and so relays in the next.
    #[inline]
    pub fn record(&mut self, station: Station, decoded: Result<(), Cause>) {
        match decoded {
            Ok(()) => self.holders.push(station),
            Err(Cause::WeakSignal) => {}
            Err(cause) => {
                self.misses.push(Miss { station, slot: self.first_senders.len() - 2, cause });
            }
        }
    }

    /// Why the flood, which has ended, did not reach `addressee`.
    pub fn cause_of_missing(&self, ctx: &mut MacContext, addressee: Station) -> Cause {
        if !ctx.is_on(addressee) {
            return Cause::NodeDown;
        }
        for (index, &obstacle) in OBSTACLES.iter().enumerate() {
            if self.may_have_met(ctx, obstacle)
                && Replay::new(ctx, self, &OBSTACLES[..=index]).reaches(ctx, addressee)
            {
                return obstacle;
            }
        }
        // No chain of relays would have helped, so only the source's own burst is left to judge.
        let source = self.holders[0];
        if !ctx.is_on(source) {
            Cause::NodeDown
        } else if ctx.is_cut(source, addressee) {
            Cause::LinkCut
        } else {
            Cause::WeakSignal
        }
    }

    /// Whether taking `obstacle` away could change the flood. A cut or a dead relay may lie beyond
    /// the point at which the flood stopped.
    fn may_have_met(&self, ctx: &MacContext, obstacle: Cause) -> bool {
        let is_on_the_network = match obstacle {
            Cause::LinkCut => ctx.shared.channel.may_have_cuts(ctx.radios.network),
            Cause::NodeDown => ctx.stations().any(|station| !ctx.is_on(station)),
            _ => false,
        };
        is_on_the_network || self.misses.iter().any(|miss| miss.cause == obstacle)
    }
}

/// A flood as it would have gone without some obstacles.
struct Replay<'a> {
    course: &'a Course,
    removed: &'a [Cause],
    sensitivity_mw: f64,
    /// Whether each station has really had the payload.
    is_holder: Vec<bool>,
    /// The first slot that each station is known to decode, whatever its mean signal: one that it
    /// really decoded, or would have but for a jammer or interference that has been taken away.
    decodes_by: Vec<Option<usize>>,
}

impl<'a> Replay<'a> {
    fn new(ctx: &MacContext, course: &'a Course, removed: &'a [Cause]) -> Self {
        let stations = ctx.radios.members.len();
        let mut is_holder = vec![false; stations];
        let mut decodes_by = vec![None; stations];
        for slot in 0..course.first_senders.len() {
            for station in course.senders(slot) {
                is_holder[station.index()] = true;
                decodes_by[station.index()] = slot.checked_sub(1);
            }
        }
        // The misses are in order of time, so a station's earliest is written last.
        for miss in course.misses.iter().rev() {
            let had_signal = matches!(miss.cause, Cause::Jammed | Cause::Interference);
            if had_signal && removed.contains(&miss.cause) {
                decodes_by[miss.station.index()] = Some(miss.slot);
            }
        }
        Self { course, removed, sensitivity_mw: ctx.sensitivity_mw(), is_holder, decodes_by }
    }

    fn reaches(&self, ctx: &mut MacContext, addressee: Station) -> bool {
        let source = self.course.holders[0];
        let mut waiting = Vec::from_iter(ctx.stations().filter(|&station| station != source));
        let mut senders = vec![source];
        let mut slot = 0;
        while !senders.is_empty() || slot < self.course.first_senders.len() {
            senders = waiting
                .extract_if(.., |&mut station| self.decodes(ctx, slot, &senders, station))
                .collect();
            if senders.contains(&addressee) {
                return true;
            }
            slot += 1;
        }
        false
    }

    /// Whether `station` would decode what `senders` send in `slot`.
    fn decodes(
        &self,
        ctx: &mut MacContext,
        slot: usize,
        senders: &[Station],
        station: Station,
    ) -> bool {
        if self.decodes_by[station.index()].is_some_and(|known| known <= slot) {
            return true;
        }
        let is_up = |ctx: &MacContext, it| ctx.is_on(it) || self.removed.contains(&Cause::NodeDown);
        if !is_up(ctx, station) {
            return false;
        }
        // The power that the station has really been offered, and the power that is new to it.
        let mut tried_mw = 0.0;
        let mut new_mw = 0.0;
        for &sender in senders {
            let is_cut = ctx.is_cut(sender, station);
            if !is_up(ctx, sender) || (is_cut && !self.removed.contains(&Cause::LinkCut)) {
                continue;
            }
            let power_mw = ctx.uncut_mw(sender, station);
            if self.is_holder[sender.index()] && ctx.is_on(sender) && !is_cut {
                tried_mw += power_mw;
            } else {
                new_mw += power_mw;
            }
        }
        new_mw >= self.sensitivity_mw
            || (tried_mw + new_mw >= self.sensitivity_mw && !self.has_had_its_chance(ctx, station))
    }

    /// Whether `station` has really missed a slot whose mean signal was enough, for a reason that
    /// has not been taken away: a fade, an obstacle that remains, or a shortened CB slot.
    fn has_had_its_chance(&self, ctx: &mut MacContext, station: Station) -> bool {
        let course = self.course;
        let missed_slots = self.decodes_by[station.index()].unwrap_or(course.first_senders.len());
        (0..missed_slots).any(|slot| {
            let mut power_mw = 0.0;
            for &sender in course.senders(slot) {
                if ctx.is_on(sender) && !ctx.is_cut(sender, station) {
                    power_mw += ctx.uncut_mw(sender, station);
                }
            }
            let is_explained = |miss: &Miss| {
                miss.station == station && miss.slot == slot && self.removed.contains(&miss.cause)
            };
            power_mw >= self.sensitivity_mw && !course.misses.iter().any(is_explained)
        })
    }
}
