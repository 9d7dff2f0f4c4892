//! The format of an app's file of times, and how to read it.
//!
//! The file is a sequence of records in the order of their times. A record is two little-endian
//! 64-bit words: a model time in nanoseconds, and a value whose highest byte is the [`Kind`]. The
//! file is rotated together with the app's log. Each such pair of files is a *generation*.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::Path;

use hoplab_proto::Instant;

/// The folder of these files in the run directory.
pub const FOLDER: &str = "log-times";
pub const RECORD_BYTES: usize = 16;
const KIND_SHIFT: u32 = 56;
const RECORDS_PER_READ: usize = 128;

/// The path of the times of the app `NODE.NAME`, relative to the run directory.
pub fn path(app: &str) -> String {
    format!("{FOLDER}/{app}.bin")
}

#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Kind {
    /// Bytes that hoplab has not written, such as the zeros that a loss of power can leave.
    Damaged = 0,
    /// The first record of a file. Its time is that of the latest output in earlier generations.
    Begin = 1,
    /// The runner has read a piece of output.
    Output = 2,
    /// The line that the app has begun will never be continued.
    Cut = 3,
    /// The last record of a file, which is written before either file is renamed.
    Rotated = 4,
}

#[derive(Clone, Copy, Debug)]
pub struct Record {
    pub at: Instant,
    pub kind: Kind,
    /// The length of the generation's log so far. In `Begin`, the generation's number, from zero.
    pub value: u64,
}

impl Record {
    pub fn encode(self) -> [u8; RECORD_BYTES] {
        let second_word = (self.kind as u64) << KIND_SHIFT | self.value;
        (u128::from(second_word) << 64 | u128::from(self.at.as_nanos())).to_le_bytes()
    }

    fn decode(bytes: [u8; RECORD_BYTES]) -> Self {
        let words = u128::from_le_bytes(bytes);
        let second_word = (words >> 64) as u64;
        let kind = [Kind::Begin, Kind::Output, Kind::Cut, Kind::Rotated]
            .into_iter()
            .find(|&kind| kind as u64 == second_word >> KIND_SHIFT);
        Self {
            at: Instant::from_nanos(words as u64),
            kind: kind.unwrap_or(Kind::Damaged),
            value: second_word & ((1 << KIND_SHIFT) - 1),
        }
    }
}

/// Opens a file that may be missing, for example because it is just being rotated.
pub fn open_if_present(path: &Path) -> io::Result<Option<File>> {
    match File::open(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        file => file.map(Some),
    }
}

/// Reads one file of times, which may still be growing.
pub struct Times {
    file: File,
    pub begin: Record,
    /// The records that have been read from the file, and not yet returned.
    ahead: VecDeque<Record>,
    /// The index in the file of the first record after those.
    unread: u64,
}

impl Times {
    /// Opens the file, if it exists and has its first record.
    pub fn open(path: &Path) -> io::Result<Option<Self>> {
        let Some(file) = open_if_present(path)? else { return Ok(None) };
        let mut bytes = [0; RECORD_BYTES];
        let is_whole = file.read_at(&mut bytes, 0)? == RECORD_BYTES;
        let begin = Record::decode(bytes);
        let times = Self { file, begin, ahead: VecDeque::new(), unread: 1 };
        Ok((is_whole && begin.kind == Kind::Begin).then_some(times))
    }

    pub fn generation(&self) -> u64 {
        self.begin.value
    }

    /// The next record, or `None` if the file has no more for now.
    pub fn next(&mut self) -> io::Result<Option<Record>> {
        if self.ahead.is_empty() {
            let mut bytes = [0; RECORDS_PER_READ * RECORD_BYTES];
            let length = self.file.read_at(&mut bytes, self.unread * RECORD_BYTES as u64)?;
            let (records, _) = bytes[..length].as_chunks();
            self.ahead.extend(records.iter().copied().map(Record::decode));
            self.unread += records.len() as u64;
        }
        Ok(self.ahead.pop_front())
    }

    /// Makes the record with this index the next.
    pub fn seek(&mut self, index: u64) {
        self.ahead.clear();
        self.unread = index;
    }

    pub fn get(&self, index: u64) -> io::Result<Record> {
        let mut bytes = [0; RECORD_BYTES];
        self.file.read_exact_at(&mut bytes, index * RECORD_BYTES as u64)?;
        Ok(Record::decode(bytes))
    }

    fn count(&self) -> io::Result<u64> {
        Ok(self.file.metadata()?.len() / RECORD_BYTES as u64)
    }

    pub fn last(&self) -> io::Result<Record> {
        self.get(self.count()?.saturating_sub(1))
    }

    /// The index of the first record after `Begin` for which `is_before` is false, by bisection.
    pub fn partition_point(&self, is_before: impl Fn(Record) -> bool) -> io::Result<u64> {
        let mut low = 1;
        let mut high = self.count()?;
        while low < high {
            let middle = low.midpoint(high);
            let record = self.get(middle)?;
            if record.kind != Kind::Damaged && is_before(record) {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        Ok(low)
    }
}
