//! Reads users' text files, however their editor saved them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::yaml::Problem;

/// A topology of ten thousand nodes, each written out, is a twentieth of this.
const MAX_BYTES: u64 = 32 << 20;

/// The file's text with `\n` line ends.
pub fn read(path: &Path) -> Result<String, Problem> {
    let name = path.display();
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| Problem::new(format!("cannot read {name}: {error}")))?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(Problem::new(format!("{name} is over the limit of {} MiB", MAX_BYTES >> 20)));
    }
    let encoding = encoding_of(&bytes);
    let (text, is_damaged) = encoding.decode_with_bom_removal(&bytes);
    if is_damaged || text.contains('\0') {
        return Err(Problem::new(format!("{name} is not a text file")).help("save it as UTF-8"));
    }
    if encoding == WINDOWS_1252 {
        eprintln!("warning: {name} is not UTF-8, and is read as Windows-1252");
    }
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

fn encoding_of(bytes: &[u8]) -> &'static Encoding {
    match (Encoding::for_bom(bytes), bytes) {
        (Some((encoding, _)), _) => encoding,
        // Our files start with an ASCII character, which shows UTF-16 even without its mark.
        (_, [1..=127, 0, ..]) => UTF_16LE,
        (_, [0, 1..=127, ..]) => UTF_16BE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    }
}
