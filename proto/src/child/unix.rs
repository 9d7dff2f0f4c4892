//! The messages of `Radio.Attach` over a bare Unix socket, each after its length in four bytes.
//!
//! On one host nearly all that a frame costs is waking its receiver, and HTTP/2 more than doubles
//! that. The first message each way is a [`v1::Greeting`](crate::v1::Greeting).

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

const LENGTH_BYTES: usize = 4;
const READ_BYTES: usize = 4 << 10;

/// Where the emulator has its lanes, from where it serves gRPC.
pub fn path(radio_socket: &Path) -> PathBuf {
    radio_socket.with_extension("lane")
}

/// Both halves of a connection.
pub fn open(stream: UnixStream, max_message_bytes: usize) -> io::Result<(Reader, Writer)> {
    stream.set_nonblocking(true)?;
    // Unlike tokio's own socket, this does not wake its process whenever the peer has read.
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

/// The way in.
pub struct Reader {
    input: pipe::Receiver,
    buffer: BytesMut,
    max_message_bytes: usize,
}

/// Takes the first message off `buffer`, if it is all there. It fails as a gRPC stream would.
pub fn split<M: Message + Default>(
    buffer: &mut BytesMut,
    max_message_bytes: usize,
) -> Result<Option<M>, Status> {
    let Some(length) = buffer.first_chunk().map(|&bytes| u32::from_be_bytes(bytes) as usize) else {
        return Ok(None);
    };
    if length > max_message_bytes {
        return Err(Status::out_of_range("the message is too large"));
    }
    if buffer.len() < LENGTH_BYTES + length {
        return Ok(None);
    }
    // Decoding copies each payload, so that one in a queue does not keep a whole buffer alive.
    let message = M::decode(&buffer[LENGTH_BYTES..LENGTH_BYTES + length]);
    buffer.advance(LENGTH_BYTES + length);
    message.map(Some).map_err(|error| Status::internal(error.to_string()))
}

impl Reader {
    /// The next message, or `None` once the peer has closed its side. Safe to cancel.
    pub async fn message<M: Message + Default>(&mut self) -> Result<Option<M>, Status> {
        loop {
            if let Some(message) = split(&mut self.buffer, self.max_message_bytes)? {
                return Ok(Some(message));
            }
            // Using the same few bytes again and again keeps them in the cache.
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

/// Dropping the last of it tells the peer that no more will come.
struct Shared {
    stream: UnixStream,
    /// What the socket has had no room for. While there is any, a task is at work on it.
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

/// The way out. It never waits.
pub struct Writer {
    shared: Arc<Shared>,
    encoded: Vec<u8>,
}

impl Writer {
    /// The bytes that wait for the peer to read on.
    pub fn backlog(&self) -> usize {
        self.shared.backlog().len()
    }

    /// Sends a message, and says whether the peer is still there.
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
    async fn messages_outlast_a_full_socket_and_come_in_order_before_the_end() {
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
