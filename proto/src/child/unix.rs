//! The `unix` transport: the messages of `Radio.Attach` over a bare Unix socket, without gRPC.
//!
//! gRPC is the default transport, and `--transport unix` selects this one for the agents on the
//! emulator's host. On one host nearly all of a frame's cost is in waking its receiver, and HTTP/2
//! more than doubles that cost.
//!
//! Each message is preceded by its length, as a four-byte big-endian number. The first message in
//! each direction is a [`Greeting`](crate::v1::Greeting).

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use bytes::{Buf, BufMut, BytesMut};
use prost::Message;
use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe;
use tonic::Status;

use super::codec::decode_error_status;

const LENGTH_BYTES: usize = 4;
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
    let reader = Reader { input, buffer: BytesMut::new(), max_message_bytes };
    Ok((
        reader,
        Writer {
            shared: Arc::new(Shared { stream, backlog: Mutex::default() }),
            encoded: Vec::new(),
        },
    ))
}

/// The receiving half of a connection.
pub struct Reader {
    input: pipe::Receiver,
    buffer: BytesMut,
    max_message_bytes: usize,
}

/// Removes the first message from `buffer` and decodes it. Returns `None` if the message is not
/// complete yet.
///
/// An oversized or undecodable message gives the same status as on a gRPC stream, so that
/// [`refusal_reason`](crate::admission::refusal_reason) works for both transports.
pub fn split<M: Message + Default>(
    buffer: &mut BytesMut,
    max_message_bytes: usize,
) -> Result<Option<M>, Status> {
    let Some(length) = buffer.first_chunk().map(|&bytes| u32::from_be_bytes(bytes) as usize) else {
        return Ok(None);
    };
    if length > max_message_bytes {
        return Err(Status::out_of_range(format!(
            "the message is too large: it has {length} bytes, and the limit is {max_message_bytes}"
        )));
    }
    if buffer.len() < LENGTH_BYTES + length {
        return Ok(None);
    }
    // Decoding from a slice copies each payload. A queued payload therefore does not keep the whole
    // read buffer allocated.
    let message = M::decode(&buffer[LENGTH_BYTES..LENGTH_BYTES + length]);
    buffer.advance(LENGTH_BYTES + length);
    message.map(Some).map_err(decode_error_status)
}

impl Reader {
    /// Receives the next message, or `None` once the peer has closed its side. It is cancel safe.
    pub async fn message<M: Message + Default>(&mut self) -> Result<Option<M>, Status> {
        loop {
            if let Some(message) = split(&mut self.buffer, self.max_message_bytes)? {
                return Ok(Some(message));
            }
            // Replace a buffer that has grown large, because reusing a small one keeps it in the
            // CPU's cache.
            if self.buffer.is_empty() && self.buffer.capacity() > 4 * READ_BYTES {
                self.buffer = BytesMut::new();
            }
            self.buffer.reserve(READ_BYTES.max(self.buffer.len()));
            if self.input.read_buf(&mut self.buffer).await? == 0 {
                return Ok(None);
            }
        }
    }
}

/// The state that a [`Writer`] shares with the task that drains its backlog. When both have dropped
/// it, the peer sees the end of the stream.
struct Shared {
    stream: UnixStream,
    /// The bytes that the socket has had no room for. Whenever there are any, a task is running
    /// [`Shared::drain`].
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
        self.encoded.put_u32(0);
        message.encode(&mut self.encoded).expect("a vector grows as needed");
        let length = (self.encoded.len() - LENGTH_BYTES) as u32;
        self.encoded[..LENGTH_BYTES].copy_from_slice(&length.to_be_bytes());
        let mut backlog = self.shared.backlog();
        let mut rest = &self.encoded[..];
        if backlog.is_empty() {
            match (&self.shared.stream).write(rest) {
                Ok(written) => rest = &rest[written..],
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Err(_) => return false,
            }
            if !rest.is_empty() {
                tokio::spawn(self.shared.clone().drain());
            }
        }
        backlog.extend(rest);
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::v1::Text;

    #[tokio::test]
    async fn messages_sent_to_a_full_socket_arrive_in_order_before_the_end_of_the_stream() {
        let (ours, theirs) = UnixStream::pair().unwrap();
        let ((_, mut writer), (mut reader, _)) =
            (open(ours, 0).unwrap(), open(theirs, 5_000).unwrap());
        let text = |number: usize| Text { text: "x".repeat(number) };
        assert!((0..3_000).all(|number| writer.send(&text(number))) && writer.backlog() > 0);
        drop(writer);
        for number in 0..3_000 {
            assert_eq!(reader.message().await.unwrap(), Some(text(number)));
        }
        assert_eq!(reader.message::<Text>().await.unwrap(), None);
    }
}
