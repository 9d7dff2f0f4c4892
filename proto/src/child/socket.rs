//! A Unix socket that wakes its process only for input.
//!
//! tokio's own socket type also waits for writability, so each time that the peer reads, the kernel
//! wakes the writer for nothing. That doubles the number of wake-ups for each frame, and wake-ups
//! are most of a frame's cost.

use std::io::{self, ErrorKind, IoSlice, Write};
use std::os::unix::net::UnixStream;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::unix::pipe;

pub struct Socket {
    stream: UnixStream,
    /// Duplicates of the stream's descriptor, in tokio's pipe types, each of which waits for one
    /// direction only.
    input: pipe::Receiver,
    /// This one exists only while the socket is full.
    output: Option<pipe::Sender>,
}

impl Socket {
    /// Wraps a connected socket. It must be called inside a tokio runtime.
    pub fn new(stream: UnixStream) -> io::Result<Self> {
        stream.set_nonblocking(true)?;
        let input = pipe::Receiver::from_owned_fd_unchecked(stream.try_clone()?.into())?;
        Ok(Self { stream, input, output: None })
    }

    pub fn into_std(self) -> UnixStream {
        self.stream
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.input).poll_read(context, buffer)
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        slices: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        let Self { stream, output, .. } = &mut *self;
        let waiting = match output {
            Some(waiting) => waiting,
            None => match stream.write_vectored(slices) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => output
                    .insert(pipe::Sender::from_owned_fd_unchecked(stream.try_clone()?.into())?),
                outcome => return Poll::Ready(outcome),
            },
        };
        let outcome = ready!(Pin::new(waiting).poll_write_vectored(context, slices));
        *output = None;
        Poll::Ready(outcome)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(self.stream.shutdown(std::net::Shutdown::Write))
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    #[tokio::test]
    async fn a_writer_waits_for_a_slow_reader_and_loses_nothing() {
        let (ours, theirs) = UnixStream::pair().unwrap();
        let [mut writer, mut reader] = [ours, theirs].map(|stream| Socket::new(stream).unwrap());
        let sent = Vec::from_iter((0..3_000_000).map(|index| (index % 251) as u8));
        let mut received = Vec::new();
        let write = async {
            writer.write_all(&sent).await?;
            writer.shutdown().await
        };
        tokio::try_join!(write, reader.read_to_end(&mut received)).unwrap();
        assert!(received == sent && writer.output.is_none());
    }
}
