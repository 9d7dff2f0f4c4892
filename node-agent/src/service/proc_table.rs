//! The text files in `/proc/net`.

use std::fs::File;
use std::io::{Read, Seek};

/// The tables of counters fit in this many bytes, so that one system call reads them.
const USUAL_BYTES: usize = 8192;

/// A table in `/proc/net`, which shows the network namespace in which it was opened. A table that
/// the kernel does not have, for example without IPv6, reads as empty.
#[derive(Default)]
pub struct ProcTable(Option<File>);

impl ProcTable {
    pub fn open(name: &str) -> Self {
        Self::at(&format!("/proc/thread-self/net/{name}"))
    }

    /// Opens a file elsewhere in `/proc` that belongs to this thread's network namespace.
    pub fn at(path: &str) -> Self {
        Self(File::open(path).ok())
    }

    pub fn read(&self) -> String {
        let Some(mut file) = self.0.as_ref() else { return String::new() };
        let mut text = String::with_capacity(USUAL_BYTES);
        // `take` hides that this is a file, whose size would be asked for in vain.
        file.rewind().and_then(|()| file.take(u64::MAX).read_to_string(&mut text)).ok();
        text
    }
}
