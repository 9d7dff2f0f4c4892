//! The `unix` transport: the messages of `Radio.Attach` over a bare Unix socket, without gRPC.
//!
//! gRPC is the default transport, and `--transport unix` selects this one for the agents on the
//! emulator's host. Its reader and writer also carry a [single gRPC call](crate::single_call).
//!
//! Each message is preceded by its length, as a four-byte big-endian number. The first message in
//! each direction is a `Greeting`, which `radio.proto` describes.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use bytes::{Buf, BytesMut};
use prost::Message;
use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe;
use tokio::runtime::{Handle, RuntimeFlavor};
use tonic::Status;

use super::codec::decode_error_status;
use super::http2;

const LENGTH_BYTES: usize = 4;
/// The size of the flag that says whether a gRPC message is compressed, which none here is.
const GRPC_FLAG_BYTES: usize = 1;
/// A peer that asks for answers to HTTP/2's own frames gets none while this many bytes wait for it.
const MAX_REPLY_BACKLOG: usize = 64 << 20;
const READ_BYTES: usize = 4 << 10;

/// Returns the path of the emulator's socket for this transport, given the path of its gRPC socket.
/// The extension, `lane`, is part of the contract in `radio.proto`.
pub fn path(radio_socket: &Path) -> PathBuf {
    radio_socket.with_extension("lane")
}

/// Splits a connected socket into a reader and a writer. The reader rejects any message that is
/// longer than `max_message_bytes`. This function must be called inside a tokio runtime.
pub fn open(stream: UnixStream, max_message_bytes: usize) -> io::Result<(Reader, Writer)> {
    stream.set_nonblocking(true)?;
    // Wrap the socket in tokio's pipe type. tokio's own socket type also waits for writability, and
    // so would wake this process whenever the peer has read.
    let input = pipe::Receiver::from_owned_fd_unchecked(stream.try_clone()?.into())?;
    let shared = Arc::new(Shared { stream, backlog: Mutex::default() });
    let reader = Reader { input, buffer: BytesMut::new(), max_message_bytes, http2: None };
    Ok((reader, Writer { shared, encoded: Vec::new(), is_http2: false, closing_frame: Vec::new() }))
}

/// Splits a socket as [`open`] does, for messages in the frames of HTTP/2.
pub(super) fn open_http2(
    stream: UnixStream,
    max_message_bytes: usize,
) -> io::Result<(Reader, Writer)> {
    let (mut reader, mut writer) = open(stream, max_message_bytes)?;
    reader.http2 = Some(Http2 { input: http2::Input::default(), socket: writer.shared.clone() });
    writer.is_http2 = true;
    Ok((reader, writer))
}

/// The receiving half of a connection.
pub struct Reader {
    input: pipe::Receiver,
    buffer: BytesMut,
    max_message_bytes: usize,
    /// Present if the messages are those of a gRPC call.
    http2: Option<Http2>,
}

/// What a [`Reader`] needs in order to take messages out of HTTP/2's frames.
struct Http2 {
    input: http2::Input,
    /// The socket on which HTTP/2's own frames are answered.
    socket: Arc<Shared>,
}

/// Removes the first message from `buffer` and decodes it. Returns `None` if the message is not
/// complete yet.
///
/// An oversized or undecodable message gives the same status as on a gRPC stream, so that
/// `refusal_reason` works for both transports.
pub fn split<M: Message + Default>(
    buffer: &mut BytesMut,
    max_message_bytes: usize,
) -> Result<Option<M>, Status> {
    split_after(0, buffer, max_message_bytes)
}

/// Splits as [`split`] does, for a message that has `flag_bytes` before its length.
fn split_after<M: Message + Default>(
    flag_bytes: usize,
    buffer: &mut BytesMut,
    max_message_bytes: usize,
) -> Result<Option<M>, Status> {
    let Some(&length) = buffer.get(flag_bytes..).and_then(<[u8]>::first_chunk) else {
        return Ok(None);
    };
    let start = flag_bytes + LENGTH_BYTES;
    let length = u32::from_be_bytes(length) as usize;
    if length > max_message_bytes {
        return Err(Status::out_of_range(format!(
            "the message is too large: it has {length} bytes, and the limit is {max_message_bytes}"
        )));
    }
    if buffer.len() < start + length {
        return Ok(None);
    }
    // Decoding from a slice copies each payload. A queued payload therefore does not keep the whole
    // read buffer allocated.
    let message = M::decode(&buffer[start..start + length]);
    buffer.advance(start + length);
    message.map(Some).map_err(decode_error_status)
}

impl Reader {
    /// Receives the next message, or `None` once the peer has closed its side. It is cancel safe.
    pub async fn message<M: Message + Default>(&mut self) -> Result<Option<M>, Status> {
        loop {
            let (message, has_ended) = match &mut self.http2 {
                Some(Http2 { input, .. }) => (
                    split_after(GRPC_FLAG_BYTES, &mut input.data, self.max_message_bytes)?,
                    input.has_ended,
                ),
                None => (split(&mut self.buffer, self.max_message_bytes)?, false),
            };
            if message.is_some() || has_ended || !self.read().await? {
                return Ok(message);
            }
        }
    }

    /// Under gRPC, waits for the peer's headers.
    pub(super) async fn headers(&mut self) -> Result<http2::Fields, Status> {
        loop {
            let input = self.http2.as_ref().map(|http2| &http2.input);
            if let Some(fields) = input.and_then(|input| input.fields.clone()) {
                return Ok(fields);
            }
            if input.is_none_or(|input| input.has_ended || !input.data.is_empty())
                || !self.read().await?
            {
                return Err(Status::unavailable("the peer has sent no headers"));
            }
        }
    }

    /// Puts back bytes that were read from the socket before this reader existed.
    pub(super) fn unread(&mut self, bytes: &[u8]) {
        self.buffer.extend_from_slice(bytes);
    }

    /// Reads once from the socket. Returns `false` at its end.
    async fn read(&mut self) -> Result<bool, Status> {
        // Replace a buffer that has grown large, because reusing a small one keeps it in the CPU's
        // cache.
        for buffer in [&mut self.buffer]
            .into_iter()
            .chain(self.http2.as_mut().map(|http2| &mut http2.input.data))
        {
            if buffer.is_empty() && buffer.capacity() > 4 * READ_BYTES {
                *buffer = BytesMut::new();
            }
        }
        self.buffer.reserve(READ_BYTES.max(self.buffer.len()));
        let count = self.input.read_buf(&mut self.buffer).await?;
        if let Some(Http2 { input, socket }) = &mut self.http2 {
            input.take(&mut self.buffer)?;
            let replies = std::mem::take(&mut input.replies);
            if !replies.is_empty() && socket.backlog().len() < MAX_REPLY_BACKLOG {
                socket.write(&replies);
            }
        }
        Ok(count > 0)
    }
}

/// The state that a [`Writer`] shares with the task that drains its backlog. When both have dropped
/// it, the peer sees the end of the stream.
struct Shared {
    stream: UnixStream,
    /// The bytes that the socket has had no room for. Whenever there are any, a task is running
    /// [`Shared::flush`] or [`Shared::drain`].
    backlog: Mutex<VecDeque<u8>>,
}

impl Drop for Shared {
    fn drop(&mut self) {
        self.stream.shutdown(std::net::Shutdown::Write).ok();
    }
}

impl Shared {
    fn backlog(&self) -> std::sync::MutexGuard<'_, VecDeque<u8>> {
        self.backlog.lock().expect("a panic ends the program")
    }

    /// Sends or queues bytes. Returns `false` if the peer is found to have gone.
    fn write(self: &Arc<Self>, mut rest: &[u8]) -> bool {
        let mut backlog = self.backlog();
        let has_workers = || {
            Handle::try_current().is_ok_and(|it| it.runtime_flavor() == RuntimeFlavor::MultiThread)
        };
        if backlog.is_empty() && has_workers() {
            // The system call wakes the peer, which is most of the emulator's work. So leave it to
            // a worker thread.
            let shared = self.clone();
            tokio::spawn(async move { shared.flush() });
        } else if backlog.is_empty() {
            let Ok(written) = self.write_what_fits(rest) else { return false };
            rest = &rest[written..];
        }
        backlog.extend(rest);
        true
    }

    /// Writes as much of `bytes` as the socket has room for, with one system call, and returns how
    /// many that was. If some are left, it starts the task that drains the backlog. The caller must
    /// hold the backlog's lock, and leave those bytes in the backlog.
    fn write_what_fits(self: &Arc<Self>, bytes: &[u8]) -> io::Result<usize> {
        let written = match (&self.stream).write(bytes) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => 0,
            outcome => outcome?,
        };
        if written < bytes.len() {
            tokio::spawn(self.clone().drain());
        }
        Ok(written)
    }

    /// Starts writing the backlog. If the peer has gone, the backlog is discarded.
    fn flush(self: &Arc<Self>) {
        let mut backlog = self.backlog();
        match self.write_what_fits(backlog.make_contiguous()) {
            Ok(written) => drop(backlog.drain(..written)),
            Err(_) => backlog.clear(),
        }
        if backlog.is_empty() {
            backlog.shrink_to(READ_BYTES);
        }
    }

    /// Writes the backlog to the socket as room appears, until it is empty or a write fails.
    async fn drain(self: Arc<Self>) -> io::Result<()> {
        let output = pipe::Sender::from_owned_fd_unchecked(self.stream.try_clone()?.into())?;
        loop {
            output.writable().await?;
            let mut backlog = self.backlog();
            match output.try_write(backlog.as_slices().0) {
                Ok(written) if written < backlog.len() => drop(backlog.drain(..written)),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                outcome => {
                    *backlog = VecDeque::new();
                    return outcome.map(drop);
                }
            }
        }
    }
}

/// The sending half of a connection. It never blocks: what does not fit in the socket is queued.
pub struct Writer {
    shared: Arc<Shared>,
    encoded: Vec<u8>,
    is_http2: bool,
    /// The frame that ends the stream under gRPC, which is sent when the writer is dropped.
    pub(super) closing_frame: Vec<u8>,
}

impl Writer {
    /// Returns how many bytes are queued because the peer has not read enough. The queue has no
    /// limit of its own, so a caller should check this before it sends more.
    pub fn backlog(&self) -> usize {
        self.shared.backlog().len()
    }

    /// Sends or queues a message. Returns `false` if the peer is found to have gone.
    pub fn send(&mut self, message: &impl Message) -> bool {
        self.encoded.clear();
        self.encoded.shrink_to(READ_BYTES);
        let start = LENGTH_BYTES
            + if self.is_http2 { http2::FRAME_HEADER_BYTES + GRPC_FLAG_BYTES } else { 0 };
        self.encoded.resize(start, 0);
        message.encode(&mut self.encoded).expect("a vector grows as needed");
        let length = (self.encoded.len() - start) as u32;
        self.encoded[start - LENGTH_BYTES..start].copy_from_slice(&length.to_be_bytes());
        if self.is_http2 {
            http2::frame_data(&mut self.encoded);
        }
        self.shared.write(&self.encoded)
    }

    /// The name of the transport: `grpc` or `unix`.
    pub fn transport(&self) -> &'static str {
        if self.is_http2 { "grpc" } else { "unix" }
    }

    /// Sends or queues bytes as they are.
    pub(super) fn write(&mut self, bytes: &[u8]) -> bool {
        self.shared.write(bytes)
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        // Without a runtime, which is so while it shuts down, nothing could drain the backlog.
        if !self.closing_frame.is_empty() && Handle::try_current().is_ok() {
            self.shared.write(&self.closing_frame);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::contract::v1::Text;

    #[tokio::test]
    async fn messages_sent_to_a_full_socket_arrive_in_order_before_the_end_of_the_stream() {
        overfill_a_socket_and_read_it().await;
    }

    #[tokio::test(flavor = "multi_thread", worker_threads = 1)]
    async fn messages_that_a_worker_thread_writes_arrive_in_order_too() {
        overfill_a_socket_and_read_it().await;
    }

    async fn overfill_a_socket_and_read_it() {
        let (ours, theirs) = UnixStream::pair().unwrap();
        let (_, mut writer) = open(ours, 0).unwrap();
        let (mut reader, _) = open(theirs, 5_000).unwrap();
        let text = |number: usize| Text { text: "x".repeat(number) };
        assert!((0..3_000).all(|number| writer.send(&text(number))) && writer.backlog() > 0);
        drop(writer);
        for number in 0..3_000 {
            assert_eq!(reader.message().await.unwrap(), Some(text(number)));
        }
        assert_eq!(reader.message::<Text>().await.unwrap(), None);
    }
}
