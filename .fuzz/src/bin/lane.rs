#![no_main]

use bytes::BytesMut;
use hoplab_proto::{lane, v1};

/// The messages up to the first fault, when the bytes come `piece` at a time.
fn messages(bytes: &[u8], piece: usize) -> Vec<v1::Uplink> {
    let (mut buffer, mut messages) = (BytesMut::new(), Vec::new());
    for piece in bytes.chunks(piece) {
        buffer.extend_from_slice(piece);
        loop {
            match lane::split(&mut buffer, 200) {
                Ok(Some(message)) => messages.push(message),
                Ok(None) => break,
                Err(_) => return messages,
            }
        }
    }
    messages
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| assert_eq!(
    messages(bytes, 3),
    messages(bytes, usize::MAX)
));
