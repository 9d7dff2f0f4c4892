//! Append-only files, and their rotation.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::topology::Rotation;

/// An append-only file, which may be rotated when it reaches a size limit.
pub struct Log {
    /// The open file. After [`Log::close`], the next write opens it again.
    file: Option<File>,
    path: PathBuf,
    /// The size of the current file, in bytes.
    length: u64,
    /// The bytes that the current file repeats from earlier ones, which its limit does not count.
    repeated: u64,
    /// The rows at the end of the file that the next write replaces. `length` leaves them out.
    provisional: Vec<u8>,
    /// The rotation settings, and the header that each new file starts with.
    rotation: Option<(Rotation, Vec<u8>)>,
}

fn open(path: &Path) -> Result<File> {
    File::options()
        .append(true)
        .create_new(true)
        .open(path)
        .with_context(|| format!("cannot create {}", path.display()))
}

/// The path of `FILE` after it has been rotated `number` times.
pub fn numbered(path: &Path, number: u16) -> PathBuf {
    if number == 0 { path.into() } else { path.with_added_extension(number.to_string()) }
}

/// Renames `FILE` to `FILE.1`, the previous `FILE.1` to `FILE.2`, and so on. At most `keep` old
/// files remain.
pub fn rotate(path: &Path, Rotation { keep, .. }: Rotation) -> Result<()> {
    let numbered = |number: u16| numbered(path, number);
    let last = (1..keep).find(|&number| !numbered(number).exists()).unwrap_or(keep);
    let problem = || format!("cannot rotate {}", path.display());
    for number in (1..last).rev() {
        fs::rename(numbered(number), numbered(number + 1)).with_context(problem)?;
    }
    if keep == 0 {
        fs::remove_file(path).with_context(problem)
    } else {
        fs::rename(path, numbered(1)).with_context(problem)
    }
}

/// Reads the rows of a CSV file. A missing file has none, and a damaged row is skipped.
pub fn read_table<T: serde::de::DeserializeOwned>(file: &Path) -> impl Iterator<Item = T> + use<T> {
    csv::Reader::from_path(file).into_iter().flat_map(|reader| reader.into_deserialize().flatten())
}

fn to_csv<T: serde::Serialize>(rows: &[T]) -> Result<Vec<u8>> {
    let mut writer = csv::WriterBuilder::new().has_headers(false).from_writer(Vec::new());
    for row in rows {
        writer.serialize(row)?;
    }
    Ok(writer.into_inner()?)
}

impl Log {
    /// Creates the file. Fails if it exists already.
    pub fn create(path: PathBuf) -> Result<Self> {
        Ok(Self {
            file: Some(open(&path)?),
            path,
            length: 0,
            repeated: 0,
            provisional: Vec::new(),
            rotation: None,
        })
    }

    /// Writes `header`, and turns rotation on if `rotation` is given. Each new file after a
    /// rotation starts with the same header.
    pub fn rotating(mut self, rotation: Option<Rotation>, header: Vec<u8>) -> Result<Self> {
        self.append(&header)?;
        Ok(Self { rotation: rotation.zip(Some(header)), ..self })
    }

    pub fn line(&mut self, line: impl std::fmt::Display) -> Result<()> {
        self.append(format!("{line}\n").as_bytes())
    }

    /// Appends the fields of `row` as one row of CSV.
    pub fn row(&mut self, row: &impl serde::Serialize) -> Result<()> {
        self.append(&to_csv(std::slice::from_ref(row))?)
    }

    /// Puts rows at the end of the file that stay there only until the next write.
    pub fn set_provisional_rows<T: serde::Serialize>(&mut self, rows: &[T]) -> Result<()> {
        let bytes = to_csv(rows)?;
        if bytes != self.provisional {
            self.write(&bytes)?;
            self.length -= bytes.len() as u64;
            self.provisional = bytes;
        }
        Ok(())
    }

    /// Appends `bytes`, after rotating the file if they would take it past the size limit. If the
    /// write fails, for example on a full disk, no part of `bytes` stays in the file.
    pub fn append(&mut self, bytes: &[u8]) -> Result<()> {
        if self.is_full_for(bytes.len()) {
            self.start_new_file(&[])?;
        }
        self.write(bytes)
    }

    /// Whether appending this many bytes would rotate the file.
    pub fn is_full_for(&self, bytes: usize) -> bool {
        let length = self.length - self.repeated;
        self.rotation.as_ref().is_some_and(|(rotation, header)| {
            length > header.len() as u64 && length + bytes as u64 > rotation.size.0 as u64
        })
    }

    /// Rotates the file, if it is one that rotates. After its header, the new file starts with
    /// `repeated`: whatever a reader needs from the earlier files.
    pub fn start_new_file(&mut self, repeated: &[u8]) -> Result<()> {
        let Some((rotation, header)) = &self.rotation else { return Ok(()) };
        let start = [header, repeated].concat();
        rotate(&self.path, *rotation)?;
        self.file = Some(open(&self.path)?);
        self.length = 0;
        self.repeated = 0;
        self.write(&start)?;
        self.repeated = repeated.len() as u64;
        Ok(())
    }

    /// Locks the open file, which shows other processes that it is still being written.
    pub fn lock(&self) {
        if let Some(file) = &self.file {
            // Some file systems have no locks, and readers then do without.
            file.lock().ok();
        }
    }

    /// Gives the file's descriptor back until the next write.
    pub fn close(&mut self) {
        self.file = None;
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        let file =
            self.file.take().map_or_else(|| File::options().append(true).open(&self.path), Ok);
        let written = file.and_then(|file| {
            let file = self.file.insert(file);
            if !std::mem::take(&mut self.provisional).is_empty() {
                file.set_len(self.length)?;
            }
            file.write_all(bytes).inspect_err(|_| drop(file.set_len(self.length)))
        });
        written.with_context(|| format!("cannot write {}", self.path.display()))?;
        self.length += bytes.len() as u64;
        Ok(())
    }
}
