//! Carries a TCP connection over a forward's Unix connection, together with the way that it ends.
//!
//! A Unix socket has no reset. So the bytes travel in messages, and an empty message stands for a
//! FIN. A Unix connection that ends before a FIN has passed in each direction stands for a reset,
//! which also covers the death of the process at its other end.

use std::io::{self, ErrorKind};
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use socket2::SockRef;
use tokio::io::{AsyncReadExt, AsyncWriteExt, Interest};
use tokio::net::{TcpStream, UnixStream, tcp, unix};

use crate::service::side_channel::{read_message, write_message};

/// The most bytes in one message.
const CHUNK_BYTES: usize = 32 << 10;
/// How long the bytes that came before a reset have to get through, once a write has failed.
const DRAIN_TIME: Duration = Duration::from_secs(1);

/// A TCP connection whose peer gets a reset, unless both directions are relayed to their ends.
pub struct Connection(TcpStream);

impl Connection {
    pub fn new(stream: TcpStream) -> io::Result<Self> {
        stream.set_nodelay(true)?;
        // With a linger time of zero, the kernel sends a reset however the socket comes to close.
        SockRef::from(&stream).set_linger(Some(Duration::ZERO))?;
        Ok(Self(stream))
    }

    /// Passes bytes between the connection and `other_end`, until both directions have ended or
    /// either has failed.
    pub async fn relay(mut self, mut other_end: UnixStream) -> io::Result<()> {
        relay_both_ways(&mut self.0, &mut other_end).await?;
        SockRef::from(&self.0).set_linger(None)
    }
}

async fn relay_both_ways(peer: &mut TcpStream, other_end: &mut UnixStream) -> io::Result<()> {
    let (from_peer, to_peer) = peer.split();
    let (from_other_end, to_other_end) = other_end.split();
    let was_reset = AtomicBool::new(false);
    let mut inward = pin!(relay_inward(from_peer, to_other_end, &was_reset));
    let mut outward = pin!(relay_outward(from_other_end, to_peer, &was_reset));
    // A side that has sent its FIN can still reset the connection, so it is watched until the other
    // direction has ended too.
    tokio::select! {
        ended = &mut inward => {
            let from_peer = ended?;
            tokio::select! {
                biased;
                ended = outward => ended.map(drop),
                _ = from_peer.ready(Interest::ERROR) => Err(ErrorKind::ConnectionReset.into()),
            }
        }
        ended = &mut outward => {
            let mut from_other_end = ended?;
            tokio::select! {
                biased;
                ended = inward => ended.map(drop),
                _ = from_other_end.read_u8() => Err(ErrorKind::ConnectionReset.into()),
            }
        }
    }
}

/// Passes the TCP peer's bytes and its FIN to the forward's other end. Returns the reader.
async fn relay_inward<'a>(
    mut reader: tcp::ReadHalf<'a>,
    mut writer: unix::WriteHalf<'_>,
    was_reset: &AtomicBool,
) -> io::Result<tcp::ReadHalf<'a>> {
    let mut buffer = vec![0; CHUNK_BYTES];
    loop {
        let length = reader.read(&mut buffer).await?;
        if length == 0 && was_reset.load(Ordering::Relaxed) {
            return Err(ErrorKind::ConnectionReset.into());
        }
        if let Err(error) = write_message(&mut writer, &buffer[..length]).await {
            return fail_after_draining(error).await;
        }
        if length == 0 {
            return Ok(reader);
        }
    }
}

/// Passes the other end's bytes and its FIN to the TCP peer. Returns the reader.
async fn relay_outward<'a>(
    mut reader: unix::ReadHalf<'a>,
    mut writer: tcp::WriteHalf<'_>,
    was_reset: &AtomicBool,
) -> io::Result<unix::ReadHalf<'a>> {
    loop {
        let bytes = read_message(&mut reader).await?;
        let written = match bytes.is_empty() {
            true => writer.shutdown().await,
            false => writer.write_all(&bytes).await,
        };
        if let Err(error) = written {
            // The kernel reports a reset only once. After this write, a read finds an end of file.
            was_reset.store(error.kind() == ErrorKind::ConnectionReset, Ordering::Relaxed);
            return fail_after_draining(error).await;
        }
        if bytes.is_empty() {
            return Ok(reader);
        }
    }
}

/// Fails with a write's error, after giving the opposite direction time to pass on what is still
/// unread, such as a server's reason for hanging up. That direction normally fails much sooner.
async fn fail_after_draining<T>(error: io::Error) -> io::Result<T> {
    tokio::time::sleep(DRAIN_TIME).await;
    Err(error)
}
