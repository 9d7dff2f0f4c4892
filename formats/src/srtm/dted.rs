//! Reads DTED, the Digital Terrain Elevation Data of MIL-PRF-89020, at any level.

use super::tile::{Bounds, Tile, VOID};
use crate::error::{Error, ensure};

/// The size of the User Header Label, which starts the file.
const LABEL_BYTES: usize = 80;
/// The size of that label and of the two records of metadata that follow it.
const HEADER_BYTES: usize = LABEL_BYTES + 648 + 2700;
/// The bytes of a data record before its heights, and after them.
const RECORD_HEAD: usize = 8;
const CHECKSUM_BYTES: usize = 4;
const RECORD_MARK: u8 = 0xaa;
/// The height that marks a void.
const NULL: i16 = -32_767;

pub fn is_dted(bytes: &[u8]) -> bool {
    bytes.starts_with(b"UHL1")
}

/// Reads the grid's place, and its numbers of rows and columns, from the start of a file.
pub fn label(bytes: &[u8]) -> Result<(Bounds, [usize; 2]), Error> {
    let number = |start: usize, digits: usize| {
        str::from_utf8(bytes.get(start..start + digits)?).ok()?.parse::<u16>().ok()
    };
    // An angle is written DDDMMSSH, where H is the hemisphere.
    let angle = |start: usize| {
        let [degrees, minutes, seconds] =
            [number(start, 3)?, number(start + 3, 2)?, number(start + 5, 2)?].map(f64::from);
        let sign = if b"SW".contains(bytes.get(start + 7)?) { -1.0 } else { 1.0 };
        Some(sign * (degrees + minutes / 60.0 + seconds / 3600.0))
    };
    let fields = || {
        let counts = [number(51, 4)?, number(47, 4)?];
        // The intervals are in tenths of an arcsecond.
        let steps = [number(24, 4)?, number(20, 4)?];
        let size =
            [0, 1].map(|axis| (f64::from(counts[axis]) - 1.0) * f64::from(steps[axis]) / 36_000.0);
        let bounds = Bounds { size, ..Bounds::of_degree(angle(12)?, angle(4)?) };
        size.iter().all(|&degrees| degrees > 0.0).then_some((bounds, counts.map(usize::from)))
    };
    fields().ok_or_else(|| Error::new("the file is DTED, but its header is incomplete"))
}

/// Decodes a whole file. Each data record is one column, from south to north.
pub fn decode(bytes: &[u8]) -> Result<Tile, Error> {
    let (_, [rows, columns]) = label(bytes)?;
    let record_bytes = RECORD_HEAD + 2 * rows + CHECKSUM_BYTES;
    let records = bytes.get(HEADER_BYTES..HEADER_BYTES + columns * record_bytes);
    let records = records.ok_or_else(|| Error::new("the file is DTED, but it is cut off"))?;
    let mut heights = vec![VOID; rows * columns];
    for (column, record) in records.chunks(record_bytes).enumerate() {
        let (content, checksum) =
            record.split_last_chunk::<CHECKSUM_BYTES>().expect("a record is longer");
        let sum: u32 = content.iter().map(|&byte| u32::from(byte)).sum();
        ensure(content[0] == RECORD_MARK && sum == u32::from_be_bytes(*checksum), || {
            format!("the DTED record of column {column} is damaged")
        })?;
        for (row, &[high, low]) in (0..rows).rev().zip(content[RECORD_HEAD..].as_chunks().0) {
            // Heights have a sign bit and a magnitude, and are not in two's complement.
            let magnitude = i16::from_be_bytes([high & 0x7f, low]);
            let height = if high & 0x80 == 0 { magnitude } else { -magnitude };
            heights[row * columns + column] = if height == NULL { VOID } else { height };
        }
    }
    Tile::new(rows, columns, heights)
}
