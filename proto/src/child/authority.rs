//! Lets any gRPC client connect over a Unix socket, whatever `:authority` it sends.
//!
//! Some clients, such as Python's `grpcio`, make that header from the socket's path. The result is
//! no valid host name, and the HTTP/2 library resets the stream before a service sees it. The
//! server has no use for the header, so it is replaced in the incoming bytes. Frames other than
//! headers pass unchanged.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use loona_hpack::Encoder;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::http2::{
    CONTINUATION, END_HEADERS, END_STREAM, FRAME_HEADER_BYTES, HEADERS, HeaderDecoder,
    MAX_HEADER_BYTES, PADDED, PREFACE, PRIORITY, payload_length,
};
use super::socket::Socket;

const PREFACE_BYTES: usize = PREFACE.len();
/// The size of the fields that the PRIORITY flag adds (RFC 9113, section 6.2).
const PRIORITY_BYTES: usize = 5;

/// Rewrites the bytes that a client sends.
struct Rewriter {
    /// How many of the next bytes pass unchanged, because they belong to a frame that has begun.
    passing: usize,
    /// Input that cannot be passed on until more has arrived.
    held: Vec<u8>,
    /// The header of the HEADERS frame whose field block is being collected, and the block so far.
    block: Option<([u8; FRAME_HEADER_BYTES], Vec<u8>)>,
    decoder: HeaderDecoder,
    encoder: Encoder<'static>,
    /// Bytes that are ready for the server.
    output: Vec<u8>,
}

impl Rewriter {
    fn new() -> Self {
        let decoder = HeaderDecoder::new();
        let (held, output) = Default::default();
        Self { passing: PREFACE_BYTES, held, block: None, decoder, encoder: Encoder::new(), output }
    }

    /// Returns how many of `bytes` pass unchanged, from their start.
    fn pass(passing: &mut usize, bytes: &[u8]) -> usize {
        let mut passed = 0;
        loop {
            let step = (bytes.len() - passed).min(*passing);
            passed += step;
            *passing -= step;
            match bytes[passed..].first_chunk::<FRAME_HEADER_BYTES>() {
                Some(header @ [_, _, _, kind, ..]) if ![HEADERS, CONTINUATION].contains(kind) => {
                    *passing = FRAME_HEADER_BYTES + payload_length(header)
                }
                _ => return passed,
            }
        }
    }

    /// Takes the next input. Returns how many of its first bytes the server can have as they are;
    /// the rest comes out of `output`. Returns `None` if the input is not valid HTTP/2.
    fn take(&mut self, bytes: &[u8]) -> Option<usize> {
        let unchanged = if self.held.is_empty() { Self::pass(&mut self.passing, bytes) } else { 0 };
        self.held.extend(&bytes[unchanged..]);
        while !self.held.is_empty() {
            let passed = Self::pass(&mut self.passing, &self.held);
            self.output.extend(self.held.drain(..passed));
            let Some(&header) = self.held.first_chunk() else { break };
            let length =
                Some(payload_length(&header)).filter(|&length| length <= MAX_HEADER_BYTES)?;
            if self.held.len() < FRAME_HEADER_BYTES + length {
                break;
            }
            let frame = Vec::from_iter(self.held.drain(..FRAME_HEADER_BYTES + length));
            self.take_header_frame(header, &frame[FRAME_HEADER_BYTES..])?;
        }
        Some(unchanged)
    }

    fn take_header_frame(
        &mut self,
        header: [u8; FRAME_HEADER_BYTES],
        mut payload: &[u8],
    ) -> Option<()> {
        let [_, _, _, kind, flags, ..] = header;
        if kind == HEADERS {
            if flags & PADDED != 0 {
                let (&padding, rest) = payload.split_first()?;
                payload = &rest[..rest.len().checked_sub(padding.into())?];
            }
            payload = payload.get(if flags & PRIORITY != 0 { PRIORITY_BYTES } else { 0 }..)?;
            self.block = Some((header, Vec::new()));
        }
        let (_, block) =
            self.block.as_mut().filter(|(_, block)| block.len() <= MAX_HEADER_BYTES)?;
        block.extend(payload);
        if flags & END_HEADERS != 0 {
            let (mut first, block) = self.block.take()?;
            let block = self.replace_authority(&block)?;
            first[..3].copy_from_slice(&(block.len() as u32).to_be_bytes()[1..]);
            first[4] = first[4] & END_STREAM | END_HEADERS;
            self.output.extend(first.into_iter().chain(block));
        }
        Some(())
    }

    fn replace_authority(&mut self, block: &[u8]) -> Option<Vec<u8>> {
        let fields = self.decoder.decode(block)?;
        Some(self.encoder.encode(fields.iter().map(|(name, value)| {
            (&name[..], if name == b":authority" { b"localhost" } else { &value[..] })
        })))
    }
}

/// A client's connection to a gRPC server on a Unix socket.
pub struct GrpcConnection {
    stream: Socket,
    rewriter: Box<Rewriter>,
}

impl GrpcConnection {
    pub(super) fn new(stream: Socket) -> Self {
        Self { stream, rewriter: Box::new(Rewriter::new()) }
    }

    /// Wraps a connection from which the bytes `first` have been read already.
    pub(super) fn after(stream: Socket, first: &[u8]) -> io::Result<Self> {
        let mut connection = Self::new(stream);
        let unchanged = connection.rewriter.take(first).ok_or(io::ErrorKind::InvalidData)?;
        connection.rewriter.output.splice(..0, first[..unchanged].iter().copied());
        Ok(connection)
    }
}

impl AsyncRead for GrpcConnection {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        let Self { stream, rewriter } = self.get_mut();
        let before = buffer.filled().len();
        while rewriter.output.is_empty() {
            ready!(Pin::new(&mut *stream).poll_read(context, buffer))?;
            let input = &buffer.filled()[before..];
            let has_ended = input.is_empty();
            let unchanged = rewriter.take(input).ok_or(io::ErrorKind::InvalidData)?;
            buffer.set_filled(before + unchanged);
            if has_ended || unchanged > 0 {
                return Poll::Ready(Ok(()));
            }
        }
        let length = rewriter.output.len().min(buffer.remaining());
        buffer.put_slice(rewriter.output.drain(..length).as_slice());
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for GrpcConnection {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        slices: &[io::IoSlice],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write_vectored(context, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}

impl tonic::transport::server::Connected for GrpcConnection {
    type ConnectInfo = ();

    fn connect_info(&self) {}
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frame(kind: u8, flags: u8, payload: &[u8]) -> Vec<u8> {
        [&(payload.len() as u32).to_be_bytes()[1..], &[kind, flags, 0, 0, 0, 1], payload].concat()
    }

    /// The bytes of two requests, each with headers and data. `split` makes the frames of a header
    /// block.
    fn requests(authority: &str, split: impl Fn(&[u8]) -> Vec<u8>) -> Vec<u8> {
        let mut encoder = Encoder::new();
        let mut bytes = vec![b'P'; PREFACE_BYTES];
        for _ in 0..2 {
            let fields = [(":authority", authority), ("hoplab-key", "secret")];
            bytes.extend(split(
                &encoder.encode(fields.map(|(name, value)| (name.as_bytes(), value.as_bytes()))),
            ));
            // The data looks like a HEADERS frame, and must not be taken for one.
            bytes.extend(frame(0, 0, &frame(HEADERS, END_HEADERS, b"x")));
        }
        bytes
    }

    #[test]
    fn the_authority_is_replaced_however_the_input_is_divided() {
        let input = requests("tmp%2Fcontrol.sock", |block| {
            let first = [&[2][..], &[0; PRIORITY_BYTES], &block[..1], &[0; 2]].concat();
            [
                frame(HEADERS, PADDED | PRIORITY, &first),
                frame(CONTINUATION, END_HEADERS, &block[1..]),
            ]
            .concat()
        });
        let expected = requests("localhost", |block| frame(HEADERS, END_HEADERS, block));
        for size in 1..=input.len() {
            let mut rewriter = Rewriter::new();
            let mut output = Vec::new();
            for chunk in input.chunks(size) {
                output.extend(&chunk[..rewriter.take(chunk).unwrap()]);
                output.append(&mut rewriter.output);
            }
            assert_eq!(output, expected, "in chunks of {size}");
        }
    }

    #[test]
    fn headers_that_are_invalid_or_too_large_end_the_connection() {
        let wrong = [
            frame(CONTINUATION, END_HEADERS, &[]),
            frame(HEADERS, END_HEADERS | PADDED, &[9]),
            frame(HEADERS, END_HEADERS, &[0xff, 0x7f]),
            frame(HEADERS, END_HEADERS, &[0x81; MAX_HEADER_BYTES]),
        ];
        for frame in wrong {
            assert_eq!(Rewriter::new().take(&[&[b'P'; PREFACE_BYTES], &frame[..]].concat()), None);
        }
    }
}
