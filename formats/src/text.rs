//! Reads text files however they were saved: gzipped or not, in any common encoding, and with any
//! line endings.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use flate2::bufread::MultiGzDecoder;

use crate::error::{Error, Warnings};
use crate::signature;

/// An open file, which is decompressed as it is read if it is gzipped.
pub(crate) struct OpenFile {
    pub bytes: Box<dyn BufRead + Send>,
    /// The size in bytes. This is `None` for a gzipped file, and for anything that is not a regular
    /// file.
    pub size: Option<u64>,
}

pub(crate) fn open(path: &Path) -> Result<OpenFile, Error> {
    const BUFFER: usize = 1 << 16;
    let file = File::open(path)?;
    let size =
        Some(file.metadata()?).filter(|metadata| metadata.is_file()).map(|metadata| metadata.len());
    let mut file = BufReader::with_capacity(BUFFER, file);
    Ok(match file.fill_buf()?.starts_with(&[0x1f, 0x8b]) {
        true => OpenFile {
            bytes: Box::new(BufReader::with_capacity(BUFFER, MultiGzDecoder::new(file))),
            size: None,
        },
        false => OpenFile { bytes: Box::new(file), size },
    })
}

/// Reads a whole file, and decompresses it if it is gzipped. Returns `None` if the result would be
/// longer than `limit` bytes.
pub(crate) fn read_bytes(path: &Path, limit: u64) -> Result<Option<Vec<u8>>, Error> {
    let opened = open(path)?;
    if opened.size.is_some_and(|size| size > limit) {
        return Ok(None);
    }
    let mut input = opened.bytes;
    let mut bytes = Vec::new();
    input.by_ref().take(limit).read_to_end(&mut bytes)?;
    bytes.shrink_to_fit();
    Ok(input.fill_buf()?.is_empty().then_some(bytes))
}

/// Reads a text file, and returns it with `\n` line endings. Fails if the file is larger than
/// `limit_mib` MiB after decompression.
pub fn read(path: &Path, limit_mib: u64, warnings: &mut Warnings) -> Result<String, Error> {
    read_limited(path, limit_mib)
        .and_then(|bytes| decode_owned(bytes, warnings))
        .map_err(|error| error.in_file(path))
}

/// Reads a whole file as [`read_bytes`] does, but fails if it is larger than `limit_mib` MiB.
pub(crate) fn read_limited(path: &Path, limit_mib: u64) -> Result<Vec<u8>, Error> {
    read_bytes(path, limit_mib << 20)?
        .ok_or_else(|| Error::new(format!("the file is over the limit of {limit_mib} MiB")))
}

/// Decodes bytes as text, and returns it with `\n` line endings. If the encoding has to be
/// guessed, a warning names the guess.
pub fn decode(bytes: &[u8], warnings: &mut Warnings) -> Result<String, Error> {
    decode_owned(bytes.into(), warnings)
}

/// Decodes as [`decode`] does. UTF-8 stays in the memory that it has, because a file may be very
/// large.
pub(crate) fn decode_owned(bytes: Vec<u8>, warnings: &mut Warnings) -> Result<String, Error> {
    let (encoding, is_guess) = certain_encoding(&bytes)
        .map_or_else(|| (guess_encoding(&bytes), true), |encoding| (encoding, false));
    let mut text = if encoding == UTF_8 {
        String::from_utf8(bytes).map_err(|error| not_text(error.as_bytes()))?
    } else {
        let (text, is_damaged) = encoding.decode_with_bom_removal(&bytes);
        if is_damaged || text.contains('\0') {
            return Err(not_text(&bytes));
        }
        text.into_owned()
    };
    if encoding == UTF_8 && text.contains('\0') {
        return Err(not_text(text.as_bytes()));
    }
    if text.starts_with('\u{feff}') {
        text.remove(0);
    }
    // DOS programs end a file with Ctrl-Z.
    text.truncate(text.trim_end_matches('\x1a').len());
    if is_guess {
        warnings.add(format!("the file is not UTF-8, and is read as {}", encoding.name()));
    }
    Ok(if text.contains('\r') { with_line_feeds(text) } else { text })
}

/// The error for bytes that are not text, which names their format if that is a known one.
fn not_text(bytes: &[u8]) -> Error {
    match signature::foreign_format(bytes) {
        Some(format) => {
            Error::new(format!("the file is not text, but {format}, which is not read"))
        }
        None => Error::new("the file is not text; save it as UTF-8"),
    }
}

/// Replaces each CR and each CR LF by an LF.
fn with_line_feeds(text: String) -> String {
    let mut bytes = text.into_bytes();
    let mut previous = 0;
    bytes.retain_mut(|byte| {
        let is_kept = (std::mem::replace(&mut previous, *byte), *byte) != (b'\r', b'\n');
        if *byte == b'\r' {
            *byte = b'\n';
        }
        is_kept
    });
    String::from_utf8(bytes).expect("only ASCII bytes have changed")
}

/// The encoding, if a byte order mark, the bytes themselves or an XML declaration make it certain.
fn certain_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    match (Encoding::for_bom(bytes), bytes) {
        (Some((encoding, _)), _) => Some(encoding),
        // Nearly every file starts with an ASCII character, whose zero byte reveals UTF-16 even
        // without a byte order mark.
        (_, [1..=127, 0, ..]) => Some(UTF_16LE),
        (_, [0, 1..=127, ..]) => Some(UTF_16BE),
        _ if str::from_utf8(bytes).is_ok() => Some(UTF_8),
        _ => {
            let head = String::from_utf8_lossy(&bytes[..bytes.len().min(100)]);
            let label =
                head.strip_prefix("<?xml")?.split_once("encoding=")?.1.split(['"', '\'']).nth(1)?;
            Encoding::for_label(label.as_bytes())
                .filter(|&encoding| encoding != UTF_8 && encoding.is_ascii_compatible())
        }
    }
}

fn guess_encoding(bytes: &[u8]) -> &'static Encoding {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    // The detector is slow, and only the text from the first byte that is not ASCII tells it
    // anything.
    let start = Encoding::ascii_valid_up_to(bytes).saturating_sub(16);
    let end = bytes.len().min(start + (1 << 20));
    detector.feed(&bytes[start..end], end == bytes.len());
    detector.guess(None, Utf8Detection::Deny)
}
