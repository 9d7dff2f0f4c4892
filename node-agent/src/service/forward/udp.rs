//! Carries the datagrams of one UDP client over a forward's Unix connection, one in each message.
//!
//! UDP cannot slow its sender down. So each socket is read as fast as possible into a queue, from
//! which the Unix connection takes a burst at its own pace.

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use nix::sys::socket::{setsockopt, sockopt};
use tokio::io::{AsyncWriteExt, BufReader, BufWriter};
use tokio::net::{UdpSocket, UnixStream};
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::time::timeout;

use super::drops::{DropCounter, DropReason};
use super::{ForwardEnd, MAX_CONNECTIONS, spawn_connection};
use crate::service::side_channel::{read_message, write_message};

/// The most memory that the waiting datagrams of one end of a forward take.
const MAX_WAITING_BYTES: usize = 16 << 20;
/// What a waiting datagram takes beyond its payload, so that empty datagrams are bounded too.
const DATAGRAM_OVERHEAD_BYTES: usize = 64;
/// The receive buffer that is asked of the kernel, to hold a burst until the forward's thread runs.
const SOCKET_BUFFER_BYTES: usize = 8 << 20;
/// The largest UDP payload.
const MAX_DATAGRAM: usize = u16::MAX as usize;
/// How long a UDP client is remembered after the last datagram in either direction.
const IDLE_TIMEOUT: Duration = Duration::from_secs(120);

/// A datagram that waits for the Unix connection, and its share of [`MAX_WAITING_BYTES`].
type Waiting = (Vec<u8>, OwnedSemaphorePermit);

/// What the clients of one end of a UDP forward share.
pub struct Relay {
    /// The free part of [`MAX_WAITING_BYTES`].
    room: Arc<Semaphore>,
    pub drops: Arc<DropCounter>,
}

impl Relay {
    /// `address` is the port that the end listens on or sends to, by which its warnings name it.
    pub fn new(address: SocketAddr) -> Self {
        Self {
            room: Arc::new(Semaphore::new(MAX_WAITING_BYTES)),
            drops: DropCounter::start(address),
        }
    }

    /// Opens a socket with a large receive buffer, whose overflows are counted.
    pub async fn bind(&self, address: SocketAddr) -> io::Result<UdpSocket> {
        let socket = UdpSocket::bind(address).await?;
        // Only root may exceed `net.core.rmem_max`. Anybody else gets as much as that allows.
        if setsockopt(&socket, sockopt::RcvBufForce, &SOCKET_BUFFER_BYTES).is_err() {
            setsockopt(&socket, sockopt::RcvBuf, &SOCKET_BUFFER_BYTES)?;
        }
        self.drops.watch(&socket)?;
        Ok(socket)
    }

    /// Serves an entry's socket, with one Unix connection for each client.
    pub async fn serve_entry(self: Arc<Self>, end: Arc<ForwardEnd>, socket: UdpSocket) {
        let socket = Arc::new(socket);
        let mut buffer = vec![0; MAX_DATAGRAM];
        let mut clients = HashMap::<SocketAddr, mpsc::UnboundedSender<Waiting>>::new();
        loop {
            let Ok((length, client)) = socket.recv_from(&mut buffer).await else { continue };
            if clients.get(&client).is_none_or(mpsc::UnboundedSender::is_closed) {
                clients.retain(|_, sender| !sender.is_closed());
                if clients.len() >= MAX_CONNECTIONS {
                    self.drops.add(DropReason::TooManyClients, 1);
                    continue;
                }
                let (sender, mut queue) = self.queue();
                clients.insert(client, sender);
                let end = end.clone();
                let socket = socket.clone();
                let relay = self.clone();
                spawn_connection((), async move {
                    let stream = end.connect_to_exit().await?;
                    relay.pass_datagrams(stream, &mut queue, &socket, client).await
                });
            }
            self.enqueue(&clients[&client], &buffer[..length]);
        }
    }

    /// Joins a connection from the entry to `server`, through a socket of its own.
    pub async fn serve_exit(&self, stream: UnixStream, server: SocketAddr) -> io::Result<()> {
        let any: SocketAddr = match server {
            SocketAddr::V4(_) => (Ipv4Addr::UNSPECIFIED, 0).into(),
            SocketAddr::V6(_) => (Ipv6Addr::UNSPECIFIED, 0).into(),
        };
        let socket = self.bind(any).await?;
        socket.connect(server).await?;
        let (sender, mut queue) = self.queue();
        let receive = async {
            let mut buffer = vec![0; MAX_DATAGRAM];
            loop {
                // An error only says that an earlier datagram found no server.
                if let Ok(length) = socket.recv(&mut buffer).await {
                    self.enqueue(&sender, &buffer[..length]);
                }
            }
        };
        tokio::select! {
            ended = self.pass_datagrams(stream, &mut queue, &socket, server) => ended,
            ended = receive => ended,
        }
    }

    fn queue(&self) -> (mpsc::UnboundedSender<Waiting>, Queue) {
        let (sender, waiting) = mpsc::unbounded_channel();
        (sender, Queue { waiting, drops: self.drops.clone() })
    }

    fn enqueue(&self, queue: &mpsc::UnboundedSender<Waiting>, datagram: &[u8]) {
        self.drops.expect_overflows();
        let bytes = (datagram.len() + DATAGRAM_OVERHEAD_BYTES) as u32;
        let Ok(share) = self.room.clone().try_acquire_many_owned(bytes) else {
            return self.drops.add(DropReason::QueueFull, 1);
        };
        if queue.send((datagram.to_vec(), share)).is_err() {
            self.drops.add(DropReason::OtherEndDown, 1);
        }
    }

    /// Passes the datagrams of `queue` to `stream`, and those of `stream` to `peer`, until the
    /// stream fails or both directions have been idle for too long.
    async fn pass_datagrams(
        &self,
        mut stream: UnixStream,
        queue: &mut Queue,
        socket: &UdpSocket,
        peer: SocketAddr,
    ) -> io::Result<()> {
        let (reader, writer) = stream.split();
        let activity = Notify::new();
        let to_stream = async {
            let mut writer = BufWriter::new(writer);
            loop {
                let (datagram, _share) = queue.waiting.recv().await.ok_or(ErrorKind::BrokenPipe)?;
                write_message(&mut writer, &datagram).await?;
                if queue.waiting.is_empty() {
                    writer.flush().await?;
                }
                activity.notify_one();
            }
        };
        let from_stream = async {
            let mut reader = BufReader::new(reader);
            loop {
                let datagram = read_message(&mut reader).await?;
                // A send also fails, once, if an earlier datagram found no server.
                if socket.send_to(&datagram, peer).await.is_err()
                    && socket.send_to(&datagram, peer).await.is_err()
                {
                    self.drops.add(DropReason::Unsendable, 1);
                }
                activity.notify_one();
            }
        };
        let idle = async { while timeout(IDLE_TIMEOUT, activity.notified()).await.is_ok() {} };
        tokio::select! {
            failed = to_stream => failed,
            failed = from_stream => failed,
            () = idle => Ok(()),
        }
    }
}

/// The datagrams that wait for one Unix connection. Those that outlast it count as dropped.
struct Queue {
    waiting: mpsc::UnboundedReceiver<Waiting>,
    drops: Arc<DropCounter>,
}

impl Drop for Queue {
    fn drop(&mut self) {
        self.drops.add(DropReason::OtherEndDown, self.waiting.len() as u64);
    }
}
