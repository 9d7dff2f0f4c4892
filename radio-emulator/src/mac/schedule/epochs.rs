//! The calendar of the [`Election`](super::Election): which turns are reserved, and when promises
//! end.
//!
//! A *frame* has one turn for each station, in order, and an *epoch* is a few frames. In each epoch
//! one of a station's turns is *reserved*: nobody else ever uses it, so the station can always be
//! heard. With three stations and two frames in an epoch, the reserved turns are those in brackets:
//!
//! ```text
//! turn    [0]  1  [2]   3  [4]  5    [6]  7  [8]   9  [10]  11
//! owner    0   1   2    0   1   2     0   1   2    0    1    2
//!         |------- epoch 0 ------|   |-------- epoch 1 -------|
//! ```
//!
//! Every station can work all of this out from a turn's number, so no header carries a time.

use hoplab_proto::Station;

/// For how many epochs a promise binds. The second epoch gives neighbours the time to pass it on.
const PROMISE_EPOCHS: u64 = 2;

/// The size of a network's epochs.
#[derive(Clone, Copy)]
pub struct Epochs {
    /// The number of stations, which is also the number of turns in a frame.
    pub stations: u64,
    /// The number of frames in an epoch.
    pub frames: u64,
}

impl Epochs {
    /// The number of turns in `count` epochs.
    pub fn turns(self, count: u64) -> u64 {
        count * self.frames * self.stations
    }

    /// Whether `turn` is reserved for its owner.
    pub fn is_reserved(self, turn: u64) -> bool {
        let frame = turn / self.stations;
        let owner = turn % self.stations;
        // Adding the owner's number spreads the reserved turns over the epoch's frames.
        (frame + owner).is_multiple_of(self.frames)
    }

    /// The first turn of the run that is reserved for `station`. The others follow an epoch apart.
    fn first_reserved(self, station: Station) -> u64 {
        let owner = u64::from(station.0);
        let frame = (self.frames - owner % self.frames) % self.frames;
        frame * self.stations + owner
    }

    /// The turn at which a promise of `station` ends, if the promise is made or heard of in `turn`.
    ///
    /// A station promises only in its reserved turns, so the promise counts from the latest of
    /// those. The station and those who hear of its promise second-hand thus agree on the end.
    pub fn promise_end(self, station: Station, turn: u64) -> u64 {
        let epoch = self.turns(1);
        let since_reserved = (turn + epoch - self.first_reserved(station)) % epoch;
        turn + self.turns(PROMISE_EPOCHS) - since_reserved
    }

    /// A turn by which every promise that was made before `turn` has ended.
    pub fn after_all_promises(self, turn: u64) -> u64 {
        turn + self.turns(PROMISE_EPOCHS)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const EPOCHS: Epochs = Epochs { stations: 3, frames: 2 };

    #[test]
    fn each_station_has_one_reserved_turn_in_an_epoch() {
        let reserved = Vec::from_iter((0..12).filter(|&turn| EPOCHS.is_reserved(turn)));
        assert_eq!(reserved, [0, 2, 4, 6, 8, 10]);
    }

    #[test]
    fn a_promise_ends_two_epochs_after_the_reserved_turn_however_late_it_is_passed_on() {
        // Station 1 promises in turn 4, and next in turn 10.
        for heard in 4..10 {
            assert_eq!(EPOCHS.promise_end(Station(1), heard), 16);
        }
        assert_eq!(EPOCHS.promise_end(Station(1), 10), 22);
    }
}
