//! Tracks the path losses between NEMs over time, by reading an EEL file as far as the current
//! time.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::reader::{MAX_IN_MEMORY_BYTES, Reader};
use super::sentence::{FrequencyMatch, Sentence};
use crate::error::{Error, Warnings, ensure};

/// The path losses between a set of NEMs at one point in an EEL file's time. [`Losses::advance`]
/// moves that point forward. A large file is streamed, so memory use does not grow with its length.
pub struct Losses {
    path: PathBuf,
    reader: Reader,
    /// The time of the sentence that has been read but is not due yet.
    pending: Option<f64>,
    matrix: LossMatrix,
    /// The warnings about the part of the file that has been read so far.
    pub warnings: Warnings,
}

struct LossMatrix {
    /// Pairs of a NEM's id and its index in the matrix, sorted by id.
    indexes: Vec<(u32, usize)>,
    /// The frequency in Hz for which losses are wanted.
    frequency: f64,
    /// The losses in dB, with a row for each sender. A loss that the file has not given is
    /// infinite.
    losses: Vec<f64>,
    /// How well the frequency of each loss matches. It is empty until a sentence names a frequency.
    matches: Vec<FrequencyMatch>,
    /// For each index, whether a path loss sentence has named that NEM.
    named: Vec<bool>,
}

impl LossMatrix {
    /// Stores the losses that `sentence` gives between NEMs of the matrix. A loss for one frequency
    /// does not replace a loss whose frequency matches better.
    fn apply(&mut self, sentence: &Sentence) -> Result<(), Error> {
        let Self { indexes, losses, matches, named, frequency } = self;
        let index = |id| Some(indexes[indexes.binary_search_by_key(&id, |pair| pair.0).ok()?].1);
        let Some(from) = index(sentence.id) else { return Ok(()) };
        sentence.for_each_loss(*frequency, |other, both, quality| {
            named[from] = true;
            let Some(to) = index(other) else { return };
            named[to] = true;
            if matches.is_empty() && quality != FrequencyMatch::All {
                matches.resize(losses.len(), FrequencyMatch::All);
            }
            for (cell, loss) in
                [from * named.len() + to, to * named.len() + from].into_iter().zip(both)
            {
                match matches.get_mut(cell) {
                    Some(old)
                        if quality > *old
                            && quality != FrequencyMatch::All
                            && losses[cell].is_finite() =>
                    {
                        continue;
                    }
                    Some(old) => *old = quality,
                    None => {}
                }
                losses[cell] = loss;
            }
        })
    }

    /// Whether every pair of different NEMs has a loss that no earlier sentence could outrank.
    fn is_complete(&self) -> bool {
        let count = self.named.len();
        let is_final = |cell| {
            matches!(
                self.matches.get(cell),
                None | Some(FrequencyMatch::Exact | FrequencyMatch::All)
            )
        };
        let mut cells = self.losses.iter().enumerate();
        cells.all(|(cell, loss)| loss.is_finite() && is_final(cell) || cell / count == cell % count)
    }
}

impl Losses {
    /// Opens an EEL file, and reads the losses between the NEMs `ids` as they are at `time`, in
    /// seconds. The ids must be distinct. Where the file gives losses for several frequencies, that
    /// for `frequency`, in Hz, is used, or else the default, or else the nearest.
    pub fn open(path: &Path, ids: &[u32], frequency: f64, time: f64) -> Result<Self, Error> {
        let mut warnings = Warnings::default();
        let reader = Reader::open(path, &mut warnings).map_err(|error| error.in_file(path))?;
        let mut losses = Self::of(reader, ids, frequency);
        losses.path = path.into();
        losses.warnings = warnings;
        losses.seek(time).map_err(|error| error.in_file(path))?;
        Ok(losses)
    }

    /// Prepares to read the losses between the NEMs `ids` from `reader`. Every loss is infinite
    /// until [`Losses::advance`] is called. `ids` and `frequency` are as for [`Losses::open`].
    pub fn of(reader: Reader, ids: &[u32], frequency: f64) -> Self {
        let mut indexes = Vec::from_iter(ids.iter().copied().zip(0..));
        indexes.sort_unstable();
        let losses = vec![f64::INFINITY; ids.len() * ids.len()];
        let named = vec![false; ids.len()];
        let matrix = LossMatrix { indexes, frequency, losses, matches: Vec::new(), named };
        Self { path: PathBuf::new(), reader, pending: None, matrix, warnings: Warnings::default() }
    }

    /// Moves to `time` without reading the whole of a large file. Later sentences override earlier
    /// ones, so it is enough to start at a point from which every pair gets a loss. The start is
    /// moved further and further back until that is so.
    fn seek(&mut self, time: f64) -> Result<(), Error> {
        let Some(near) = self.reader.find_offset(time)? else { return self.advance(time) };
        for span in (0..).map(|step| 1 << (20 + 3 * step)) {
            self.reader = self.reader.reopen_at(near.saturating_sub(span))?;
            self.pending = None;
            self.matrix.losses.fill(f64::INFINITY);
            self.advance(time)?;
            if span >= near || self.matrix.is_complete() {
                break;
            }
        }
        Ok(())
    }

    /// Applies all sentences up to and including `time`, in seconds.
    pub fn advance(&mut self, time: f64) -> Result<(), Error> {
        // The end of the file counts as a pending sentence at infinity, which must never become
        // due.
        while self.pending.is_none_or(|pending| pending <= time.min(f64::MAX)) {
            let next = match self.pending.take() {
                Some(_) => self.reader.current_sentence(&mut self.warnings).map(Some),
                None => self.reader.next_sentence(&mut self.warnings),
            };
            let outcome = match next.map_err(|error| error.in_file(&self.path))? {
                Some(sentence) if sentence.time <= time => self.matrix.apply(&sentence),
                later => {
                    self.pending = Some(later.map_or(f64::INFINITY, |sentence| sentence.time));
                    break;
                }
            };
            outcome.map_err(|error| self.reader.add_line_number(error).in_file(&self.path))?;
        }
        Ok(())
    }

    /// The path loss in dB from one NEM to another, or infinity if the file has given none. `from`
    /// and `to` are indexes into the `ids` that this value was created with.
    pub fn loss(&self, from: usize, to: usize) -> f64 {
        self.matrix.losses[from * self.matrix.named.len() + to]
    }

    /// Whether any loss is that of the nearest frequency, because the file has none for the wanted
    /// one.
    pub fn uses_other_frequency(&self) -> bool {
        self.matrix.matches.iter().any(|quality| matches!(quality, FrequencyMatch::Other(_)))
    }

    /// The indexes into `ids` of the NEMs that no sentence applied so far has named. Only path loss
    /// sentences from one of the `ids` count.
    pub fn unnamed(&self) -> impl Iterator<Item = usize> {
        (0..self.matrix.named.len()).filter(|&index| !self.matrix.named[index])
    }
}

/// Collects the NEMs that path loss sentences name in the first `limit` bytes of a file.
fn collect_ids(path: &Path, limit: u64, warnings: &mut Warnings) -> Result<Vec<u32>, Error> {
    let mut reader = Reader::open(path, warnings)?;
    let mut ids = BTreeSet::new();
    while reader.bytes_read() <= limit
        && let Some(sentence) = reader.next_sentence(warnings)?
    {
        let mut is_about_loss = false;
        let outcome = sentence.for_each_loss(0.0, |other, _, _| {
            is_about_loss = true;
            ids.insert(other);
        });
        ids.extend(is_about_loss.then_some(sentence.id));
        outcome.map_err(|error| reader.add_line_number(error))?;
    }
    ensure(!ids.is_empty(), || "the file has no `pathloss` sentences".into())?;
    Ok(ids.into_iter().collect())
}

/// Returns the ids of the NEMs that have path losses in an EEL file, in ascending order. Only the
/// first 16 MiB of the file are read.
pub fn ids(path: &Path, warnings: &mut Warnings) -> Result<Vec<u32>, Error> {
    collect_ids(path, MAX_IN_MEMORY_BYTES + 1, warnings).map_err(|error| error.in_file(path))
}

/// Checks every line of an EEL file, and returns the ids of the NEMs that have path losses, in
/// ascending order.
pub fn inspect(path: &Path, warnings: &mut Warnings) -> Result<Vec<u32>, Error> {
    collect_ids(path, u64::MAX, warnings).map_err(|error| error.in_file(path))
}
