//! Text that is taken a line at a time, because it is still being written or is too large to hold.
//!
//! This module is for hoplab's other crates. It is not promised, and may change in any release.

use crate::error::{Error, Warnings};
use crate::text;

/// Decodes whole lines that were cut from a stream at its line feeds, as [`text::decode`] decodes a
/// file. UTF-16 is refused, because a cut after the byte of a line feed splits its characters.
pub fn decode(bytes: Vec<u8>, warnings: &mut Warnings) -> Result<String, Error> {
    // Every ASCII character of UTF-16 has a zero byte, and no text in another encoding has one.
    if bytes.contains(&0) {
        return Err(Error::new(
            "this has a NUL byte, so it is UTF-16 or not text; save it as UTF-8",
        ));
    }
    text::decode_owned(bytes, warnings)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_is_decoded_as_a_file_is() {
        let mut warnings = Warnings::default();
        assert_eq!(decode(b"\xef\xbb\xbfa,1\r\n".into(), &mut warnings).unwrap(), "a,1\n");
        assert!(warnings.0.is_empty());
        assert_eq!(decode(b"# M\xfcnchen\n".into(), &mut warnings).unwrap(), "# München\n");
        assert_eq!(warnings.0.len(), 1);
    }

    #[test]
    fn no_piece_of_utf_16_is_taken_for_a_line() {
        // The second piece alone is valid big-endian UTF-16, but the header before it is lost.
        let stream = Vec::from_iter("node,y,x\na,1,2\n".encode_utf16().flat_map(u16::to_le_bytes));
        for piece in stream.split_inclusive(|&byte| byte == b'\n') {
            assert!(decode(piece.into(), &mut Warnings::default()).is_err());
        }
    }
}
