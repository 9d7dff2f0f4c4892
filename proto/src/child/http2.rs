//! The frames of an HTTP/2 connection (RFC 9113) that carries a single gRPC call.
//!
//! A general HTTP/2 library takes as much CPU time for a radio frame as all the rest of an agent.
//! An agent on the emulator's host needs only one stream, so the two write that stream's frames
//! themselves. The bytes are ordinary gRPC. A client that does not open with [`opening`] is served
//! by tonic instead.
//!
//! Both ends grant the largest flow-control window, and renew it as they read. A socket holds far
//! less than that window, so a sender can never exceed it, and need not count.

use bytes::{Buf, BufMut, BytesMut};
use tonic::Status;

// The sizes, frame types, flags and settings of sections 3.4, 4.1, 4.2 and 6.
pub const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
pub const FRAME_HEADER_BYTES: usize = 9;
const MAX_FRAME_BYTES: usize = 1 << 14;
const DATA: u8 = 0x0;
pub const HEADERS: u8 = 0x1;
const RST_STREAM: u8 = 0x3;
const SETTINGS: u8 = 0x4;
const PING: u8 = 0x6;
const WINDOW_UPDATE: u8 = 0x8;
pub const CONTINUATION: u8 = 0x9;
pub const END_STREAM: u8 = 0x1;
const ACK: u8 = 0x1;
pub const END_HEADERS: u8 = 0x4;
pub const PADDED: u8 = 0x8;
pub const PRIORITY: u8 = 0x20;
const ENABLE_PUSH: u16 = 0x2;
const INITIAL_WINDOW_SIZE: u16 = 0x4;
const DEFAULT_WINDOW: u32 = 65_535;
const MAX_WINDOW: u32 = (1 << 31) - 1;

/// A setting from the range for experiments, which other servers ignore. It says that the client
/// opens one stream.
const SINGLE_STREAM: u16 = 0xf068;
/// The id of that stream. The id 0 stands for the connection.
const STREAM: u32 = 1;
/// A window is renewed once this many of its bytes have been used.
const RENEWAL_BYTES: u32 = 1 << 20;

/// The names and values in a HEADERS frame.
pub type Fields = Vec<(Vec<u8>, Vec<u8>)>;

pub fn payload_length(header: &[u8; FRAME_HEADER_BYTES]) -> usize {
    u32::from_be_bytes([0, header[0], header[1], header[2]]) as usize
}

fn put_frame(out: &mut Vec<u8>, kind: u8, flags: u8, stream: u32, payload: &[u8]) {
    out.put_uint(payload.len() as u64, 3);
    out.extend([kind, flags]);
    out.put_u32(stream);
    out.extend_from_slice(payload);
}

/// The frames with which either end starts.
pub fn settings() -> Vec<u8> {
    let mut payload = Vec::new();
    let mut out = Vec::new();
    for (id, value) in [(SINGLE_STREAM, 1), (ENABLE_PUSH, 0), (INITIAL_WINDOW_SIZE, MAX_WINDOW)] {
        payload.put_u16(id);
        payload.put_u32(value);
    }
    put_frame(&mut out, SETTINGS, 0, 0, &payload);
    put_frame(&mut out, WINDOW_UPDATE, 0, 0, &(MAX_WINDOW - DEFAULT_WINDOW).to_be_bytes());
    out
}

/// The first bytes that a client sends.
pub fn opening() -> Vec<u8> {
    [PREFACE, &settings()].concat()
}

/// A HEADERS frame. The fields are literals that enter no table (RFC 7541, section 6.2.2), so
/// frames are independent.
pub fn headers<'a>(
    fields: impl IntoIterator<Item = (&'a str, &'a str)>,
    ends_stream: bool,
) -> Vec<u8> {
    let mut block = Vec::new();
    let mut out = Vec::new();
    for (name, value) in fields {
        block.push(0);
        for text in [name, value] {
            block.extend(loona_hpack::encoder::encode_integer(text.len(), 7));
            block.extend_from_slice(text.as_bytes());
        }
    }
    put_frame(
        &mut out,
        HEADERS,
        END_HEADERS | if ends_stream { END_STREAM } else { 0 },
        STREAM,
        &block,
    );
    out
}

/// The frame with which a client ends its side of the stream.
pub fn end_of_request() -> Vec<u8> {
    let mut out = Vec::new();
    put_frame(&mut out, DATA, END_STREAM, STREAM, &[]);
    out
}

/// Turns `bytes` into DATA frames. Its first [`FRAME_HEADER_BYTES`] are room for a header, and the
/// rest is the data.
pub fn frame_data(bytes: &mut Vec<u8>) {
    let length = bytes.len() - FRAME_HEADER_BYTES;
    if length <= MAX_FRAME_BYTES {
        let [_, high, middle, low] = (length as u32).to_be_bytes();
        return bytes[..FRAME_HEADER_BYTES].copy_from_slice(&[
            high,
            middle,
            low,
            DATA,
            0,
            0,
            0,
            0,
            STREAM as u8,
        ]);
    }
    let whole = std::mem::take(bytes);
    for part in whole[FRAME_HEADER_BYTES..].chunks(MAX_FRAME_BYTES) {
        put_frame(bytes, DATA, 0, STREAM, part);
    }
}

/// The receiving side of a connection, after the preface.
#[derive(Default)]
pub struct Input {
    /// The stream's bytes that have not been taken yet.
    pub data: BytesMut,
    /// The peer's first headers.
    pub fields: Option<Fields>,
    pub has_ended: bool,
    /// The frames that are owed to the peer.
    pub replies: Vec<u8>,
    /// How much of the windows has been used since they were renewed.
    used: u32,
}

impl Input {
    /// Takes the complete frames from the start of `bytes`.
    pub fn take(&mut self, bytes: &mut BytesMut) -> Result<(), Status> {
        while let Some(header @ &[_, _, _, kind, flags, ..]) =
            bytes.first_chunk::<FRAME_HEADER_BYTES>()
        {
            let length = payload_length(header);
            if length > MAX_FRAME_BYTES {
                return Err(Status::out_of_range("an HTTP/2 frame is too large"));
            }
            let Some(payload) = bytes.get(FRAME_HEADER_BYTES..FRAME_HEADER_BYTES + length) else {
                break;
            };
            self.take_frame(kind, flags, payload)
                .ok_or_else(|| Status::internal("an HTTP/2 frame is not understood"))?;
            bytes.advance(FRAME_HEADER_BYTES + length);
        }
        Ok(())
    }

    fn take_frame(&mut self, kind: u8, flags: u8, payload: &[u8]) -> Option<()> {
        match kind {
            DATA if flags & PADDED == 0 => {
                self.data.extend_from_slice(payload);
                self.used += payload.len() as u32;
                if self.used >= RENEWAL_BYTES {
                    let increment = std::mem::take(&mut self.used).to_be_bytes();
                    // Stream 0 stands for the whole connection (RFC 9113, section 6.9).
                    for stream in [0, STREAM] {
                        put_frame(&mut self.replies, WINDOW_UPDATE, 0, stream, &increment);
                    }
                }
            }
            // Trailers say nothing that the end of the stream does not.
            HEADERS if self.fields.is_some() => {}
            HEADERS if flags & (PADDED | PRIORITY | END_HEADERS) == END_HEADERS => {
                self.fields = Some(HeaderDecoder::new().decode(payload)?);
            }
            DATA | HEADERS => return None,
            SETTINGS if flags & ACK == 0 => put_frame(&mut self.replies, SETTINGS, ACK, 0, &[]),
            PING if flags & ACK == 0 => put_frame(&mut self.replies, PING, ACK, 0, payload),
            _ => {}
        }
        self.has_ended |=
            kind == RST_STREAM || [DATA, HEADERS].contains(&kind) && flags & END_STREAM != 0;
        Some(())
    }
}

/// The size of HPACK's dynamic table, which hoplab's servers do not change.
const TABLE_BYTES: usize = 4096;
/// The limit on a request's headers, encoded or not. It is the largest frame that every server
/// accepts.
pub const MAX_HEADER_BYTES: usize = 1 << 14;

/// Decodes the field blocks of one connection (RFC 7541).
pub struct HeaderDecoder(loona_hpack::Decoder<'static>);

impl HeaderDecoder {
    pub fn new() -> Self {
        let mut decoder = loona_hpack::Decoder::new();
        decoder.set_max_allowed_table_size(TABLE_BYTES);
        Self(decoder)
    }

    /// Returns the names and values, or `None` if the block is invalid or expands beyond
    /// [`MAX_HEADER_BYTES`].
    pub fn decode(&mut self, block: &[u8]) -> Option<Vec<(Vec<u8>, Vec<u8>)>> {
        let mut fields = Vec::new();
        let mut size = 0;
        let decoded = self.0.decode_with_cb(block, |name, value| {
            size += name.len() + value.len();
            if size <= MAX_HEADER_BYTES {
                fields.push((name.to_vec(), value.to_vec()));
            }
        });
        (decoded.is_ok() && size <= MAX_HEADER_BYTES).then_some(fields)
    }
}
