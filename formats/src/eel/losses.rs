//! The path losses among some NEMs, kept up with the time by reading on.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::reader::{Reader, SMALL_BYTES};
use super::sentence::Sentence;
use crate::error::{Error, Warnings, ensure};

/// A matrix of losses at one time. Its memory does not depend on the length of the file.
pub struct Losses {
    path: PathBuf,
    reader: Reader,
    /// The time of the sentence that has been read and is not yet due.
    pending: Option<f64>,
    table: Table,
    /// What has been left out so far.
    pub warnings: Warnings,
}

struct Table {
    /// Each NEM and its place, in order of NEM.
    places: Vec<(u32, usize)>,
    frequency: f64,
    /// In dB, row by row; infinite where the file has said nothing.
    losses: Vec<f64>,
    /// Whether the file has named each NEM, by place.
    named: Vec<bool>,
}

impl Table {
    fn take(&mut self, sentence: &Sentence) -> Result<(), Error> {
        let Self { places, losses, named, frequency } = self;
        let place = |id| Some(places[places.binary_search_by_key(&id, |place| place.0).ok()?].1);
        let Some(from) = place(sentence.id) else { return Ok(()) };
        sentence.losses(*frequency, |other, [there, back]| {
            named[from] = true;
            if let Some(to) = place(other) {
                (losses[from * named.len() + to], losses[to * named.len() + from]) = (there, back);
                named[to] = true;
            }
        })
    }

    fn is_full(&self) -> bool {
        let count = self.named.len();
        self.losses
            .iter()
            .enumerate()
            .all(|(cell, loss)| loss.is_finite() || cell / count == cell % count)
    }
}

impl Losses {
    /// The losses among `ids`, which must differ, as they are at `time` on the frequency nearest this.
    pub fn open(path: &Path, ids: &[u32], frequency: f64, time: f64) -> Result<Self, Error> {
        let mut warnings = Warnings::default();
        let reader = Reader::open(path, &mut warnings).map_err(|error| error.in_file(path))?;
        let mut losses = Self::of(reader, ids, frequency);
        (losses.path, losses.warnings) = (path.into(), warnings);
        losses.skip(time).map_err(|error| error.in_file(path))?;
        Ok(losses)
    }

    /// The same before anything that `reader` has to say.
    pub fn of(reader: Reader, ids: &[u32], frequency: f64) -> Self {
        let mut places = Vec::from_iter(ids.iter().copied().zip(0..));
        places.sort_unstable();
        let (losses, named) = (vec![f64::INFINITY; ids.len() * ids.len()], vec![false; ids.len()]);
        let table = Table { places, frequency, losses, named };
        Self { path: PathBuf::new(), reader, pending: None, table, warnings: Warnings::default() }
    }

    /// Later lines win, so only as much need be read before `time` as names every pair.
    fn skip(&mut self, time: f64) -> Result<(), Error> {
        let Some(near) = self.reader.search(time)? else { return self.advance(time) };
        for span in (0..).map(|step| 1 << (20 + 3 * step)) {
            (self.reader, self.pending) = (self.reader.reopened(near.saturating_sub(span))?, None);
            self.advance(time)?;
            if span >= near || self.table.is_full() {
                break;
            }
        }
        Ok(())
    }

    /// Takes in all sentences up to and including `time`.
    pub fn advance(&mut self, time: f64) -> Result<(), Error> {
        // The end of the file is pending for ever.
        while self.pending.is_none_or(|pending| pending <= time.min(f64::MAX)) {
            let next = match self.pending.take() {
                Some(_) => self.reader.again(&mut self.warnings).map(Some),
                None => self.reader.sentence(&mut self.warnings),
            };
            let outcome = match next.map_err(|error| error.in_file(&self.path))? {
                Some(sentence) if sentence.time <= time => self.table.take(&sentence),
                later => {
                    self.pending = Some(later.map_or(f64::INFINITY, |sentence| sentence.time));
                    break;
                }
            };
            outcome.map_err(|error| self.reader.blame(error).in_file(&self.path))?;
        }
        Ok(())
    }

    /// In dB, between two NEMs by their places in `ids`; infinite if there is no link.
    pub fn loss(&self, from: usize, to: usize) -> f64 {
        self.table.losses[from * self.table.named.len() + to]
    }

    /// The places of the NEMs that no sentence about these has named so far.
    pub fn unnamed(&self) -> impl Iterator<Item = usize> {
        (0..self.table.named.len()).filter(|&place| !self.table.named[place])
    }
}

/// The NEMs that sentences on path loss name, within `limit` bytes of the top.
fn survey(path: &Path, limit: u64, warnings: &mut Warnings) -> Result<Vec<u32>, Error> {
    let (mut reader, mut ids) = (Reader::open(path, warnings)?, BTreeSet::new());
    while reader.bytes_read() <= limit
        && let Some(sentence) = reader.sentence(warnings)?
    {
        let mut is_about_loss = false;
        let outcome = sentence.losses(0.0, |other, _| {
            is_about_loss = true;
            ids.insert(other);
        });
        ids.extend(is_about_loss.then_some(sentence.id));
        outcome.map_err(|error| reader.blame(error))?;
    }
    ensure(!ids.is_empty(), || "it has no `pathloss` sentences".into())?;
    Ok(ids.into_iter().collect())
}

/// The NEMs that have path losses, in order. Of a large file, only the top is read.
pub fn ids(path: &Path, warnings: &mut Warnings) -> Result<Vec<u32>, Error> {
    survey(path, SMALL_BYTES + 1, warnings).map_err(|error| error.in_file(path))
}

/// Reads every line of a file of path losses, and gives its NEMs.
pub fn inspect(path: &Path, warnings: &mut Warnings) -> Result<Vec<u32>, Error> {
    survey(path, u64::MAX, warnings).map_err(|error| error.in_file(path))
}
