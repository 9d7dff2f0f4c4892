//! Text, however an editor saved it: gzipped or not, in any encoding, with any line ends.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use flate2::bufread::MultiGzDecoder;

use crate::error::{Error, Warnings, ensure};

/// A file's bytes, unpacked if they are gzipped.
pub(crate) struct Opened {
    pub bytes: Box<dyn BufRead + Send>,
    /// Their number, if they are the file's own.
    pub size: Option<u64>,
}

pub(crate) fn open(path: &Path) -> Result<Opened, Error> {
    const BUFFER: usize = 1 << 16;
    let file = File::open(path)?;
    let size = Some(file.metadata()?).filter(|about| about.is_file()).map(|about| about.len());
    let mut file = BufReader::with_capacity(BUFFER, file);
    Ok(match file.fill_buf()?.starts_with(&[0x1f, 0x8b]) {
        true => Opened {
            bytes: Box::new(BufReader::with_capacity(BUFFER, MultiGzDecoder::new(file))),
            size: None,
        },
        false => Opened { bytes: Box::new(file), size },
    })
}

/// All of a file's bytes, unless there are more than `limit`.
pub(crate) fn bytes_within(path: &Path, limit: u64) -> Result<Option<Vec<u8>>, Error> {
    let (opened, mut bytes) = (open(path)?, Vec::new());
    if opened.size.is_some_and(|size| size > limit) {
        return Ok(None);
    }
    opened.bytes.take(limit + 1).read_to_end(&mut bytes)?;
    Ok((bytes.len() as u64 <= limit).then_some(bytes))
}

/// The text of a file of at most `limit_mib`, with `\n` line ends.
pub fn read(path: &Path, limit_mib: u64, warnings: &mut Warnings) -> Result<String, Error> {
    let over = || Error::new(format!("it is over the limit of {limit_mib} MiB"));
    bytes_within(path, limit_mib << 20)
        .and_then(|bytes| decode(&bytes.ok_or_else(over)?, warnings))
        .map_err(|error| error.in_file(path))
}

/// The text of these bytes, with `\n` line ends.
pub fn decode(bytes: &[u8], warnings: &mut Warnings) -> Result<String, Error> {
    let (encoding, is_guess) =
        evident(bytes).map_or_else(|| (guess(bytes), true), |it| (it, false));
    let (text, is_damaged) = encoding.decode_with_bom_removal(bytes);
    // DOS marks the end of a file.
    let text = text.trim_end_matches('\x1a');
    ensure(!is_damaged && !text.contains('\0'), || {
        "it is not a text file; save it as UTF-8".into()
    })?;
    if is_guess {
        warnings.add(format!("it is not UTF-8, and is read as {}", encoding.name()));
    }
    Ok(if text.contains('\r') {
        text.replace("\r\n", "\n").replace('\r', "\n")
    } else {
        text.into()
    })
}

fn evident(bytes: &[u8]) -> Option<&'static Encoding> {
    match (Encoding::for_bom(bytes), bytes) {
        (Some((encoding, _)), _) => Some(encoding),
        // Nearly every file starts with an ASCII character, which shows UTF-16 without its mark.
        (_, [1..=127, 0, ..]) => Some(UTF_16LE),
        (_, [0, 1..=127, ..]) => Some(UTF_16BE),
        _ if str::from_utf8(bytes).is_ok() => Some(UTF_8),
        _ => {
            let head = String::from_utf8_lossy(&bytes[..bytes.len().min(100)]);
            let label =
                head.strip_prefix("<?xml")?.split_once("encoding=")?.1.split(['"', '\'']).nth(1)?;
            Encoding::for_label(label.as_bytes())
                .filter(|&it| it != UTF_8 && it.is_ascii_compatible())
        }
    }
}

fn guess(bytes: &[u8]) -> &'static Encoding {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(bytes, true);
    detector.guess(None, Utf8Detection::Deny)
}
