//! Fuzzes the `unix` transport's framing, which must not depend on how the bytes are split.

#![no_main]

use bytes::BytesMut;
use hoplab_proto::contract::v1;
use hoplab_proto::unix;

/// Returns the messages before the first error, when the bytes arrive `chunk_size` at a time.
fn messages(bytes: &[u8], chunk_size: usize) -> Vec<v1::Uplink> {
    let mut buffer = BytesMut::new();
    let mut messages = Vec::new();
    for chunk in bytes.chunks(chunk_size) {
        buffer.extend_from_slice(chunk);
        loop {
            match unix::split(&mut buffer, 200) {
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
