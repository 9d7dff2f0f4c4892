//! Forwards TCP and UDP ports between a node and the host, beside the radios.
//!
//! A forward has two ends, one in the node's agent and one in the orchestrator, which a Unix socket
//! in the lab's socket directory joins. The *entry* listens on an IP port, and opens one Unix
//! connection for each TCP connection or UDP client. The *exit* accepts those, and connects to the
//! one address that it was configured with.

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::io::copy_bidirectional;
use tokio::net::{TcpListener, TcpStream, UdpSocket, UnixListener, UnixStream};
use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio::time::timeout;
use tracing::debug;

use super::side_channel::{self, read_message, write_message};
use crate::settings::{Forward, ForwardDirection};

/// The most TCP connections, or UDP clients, that one forward serves at once.
const MAX_CONNECTIONS: usize = 256;
/// The most datagrams of one UDP client that wait to be forwarded.
const MAX_WAITING_DATAGRAMS: usize = 64;
/// The largest UDP payload.
const MAX_DATAGRAM: usize = u16::MAX as usize;
/// How long a UDP client is remembered after the last datagram in either direction.
const UDP_IDLE_TIMEOUT: Duration = Duration::from_secs(120);
/// The pause after a failure to accept, which usually means that descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// One end of a forward.
#[derive(Clone)]
pub struct ForwardEnd {
    is_udp: bool,
    is_entry: bool,
    /// The address that an entry listens on, or the addresses that an exit tries in order.
    addresses: Vec<SocketAddr>,
    unix_socket: PathBuf,
    key: String,
}

impl ForwardEnd {
    fn new(
        forward: &Forward,
        is_entry: bool,
        addresses: Vec<SocketAddr>,
        sockets: &Path,
        key: &str,
    ) -> Self {
        let unix_socket = sockets.join(format!("port{}.sock", forward.id));
        Self { is_udp: forward.is_udp, is_entry, addresses, unix_socket, key: key.into() }
    }

    /// The end on the host. `sockets` is the lab's socket directory, and `key` is the node's key.
    pub fn on_host(forward: &Forward, sockets: &Path, key: &str) -> Self {
        let is_entry = forward.direction == ForwardDirection::ToNode;
        Self::new(forward, is_entry, vec![forward.host], sockets, key)
    }

    /// The end on a node. A TCP server there may listen on the loopback address or on
    /// `main_address`.
    pub(crate) fn on_node(
        forward: &Forward,
        main_address: Ipv4Addr,
        sockets: &Path,
        key: &str,
    ) -> Self {
        let addresses =
            [Ipv4Addr::LOCALHOST, main_address].map(|ip| (ip, forward.node_port).into());
        Self::new(
            forward,
            forward.direction == ForwardDirection::ToHost,
            addresses.into(),
            sockets,
            key,
        )
    }

    /// Opens the end's listening socket, and serves it in a task of the current runtime.
    async fn start(self) -> Result<()> {
        let end = Arc::new(self.clone());
        let address = self.addresses[0];
        let cannot_listen =
            |protocol| move || format!("cannot listen on {protocol} port {address}");
        if !self.is_entry {
            tokio::spawn(end.serve_exit(side_channel::listen(&self.unix_socket)?));
        } else if self.is_udp {
            tokio::spawn(end.serve_udp_entry(
                UdpSocket::bind(address).await.with_context(cannot_listen("UDP"))?,
            ));
        } else {
            tokio::spawn(end.serve_tcp_entry(
                TcpListener::bind(address).await.with_context(cannot_listen("TCP"))?,
            ));
        }
        Ok(())
    }

    /// Opens a connection from the entry to the exit.
    async fn connect_to_exit(&self) -> io::Result<UnixStream> {
        side_channel::connect(&self.unix_socket, &self.key).await
    }

    async fn serve_tcp_entry(self: Arc<Self>, listener: TcpListener) {
        let slots = Arc::new(Semaphore::new(MAX_CONNECTIONS));
        while let Ok(slot) = slots.clone().acquire_owned().await {
            let Ok((mut client, _)) = listener.accept().await else {
                tokio::time::sleep(ACCEPT_PAUSE).await;
                continue;
            };
            let end = self.clone();
            spawn_connection(slot, async move {
                client.set_nodelay(true)?;
                copy_bidirectional(&mut client, &mut end.connect_to_exit().await?).await.map(drop)
            });
        }
    }

    async fn serve_udp_entry(self: Arc<Self>, socket: UdpSocket) {
        let socket = Arc::new(socket);
        let mut buffer = vec![0; MAX_DATAGRAM];
        let mut clients = HashMap::<SocketAddr, mpsc::Sender<Vec<u8>>>::new();
        loop {
            let Ok((length, client)) = socket.recv_from(&mut buffer).await else { continue };
            if clients.get(&client).is_none_or(mpsc::Sender::is_closed) {
                clients.retain(|_, sender| !sender.is_closed());
                if clients.len() >= MAX_CONNECTIONS {
                    continue;
                }
                let (sender, waiting) = mpsc::channel(MAX_WAITING_DATAGRAMS);
                clients.insert(client, sender);
                let end = self.clone();
                let socket = socket.clone();
                spawn_connection((), async move {
                    relay_datagrams(end.connect_to_exit().await?, Some(waiting), &socket, client)
                        .await
                });
            }
            clients[&client].try_send(buffer[..length].to_vec()).ok();
        }
    }

    async fn serve_exit(self: Arc<Self>, listener: UnixListener) {
        let slots = Arc::new(Semaphore::new(MAX_CONNECTIONS));
        while let Ok(slot) = slots.clone().acquire_owned().await {
            match listener.accept().await {
                Ok((stream, _)) => spawn_connection(slot, self.clone().leave_by_exit(stream)),
                Err(_) => tokio::time::sleep(ACCEPT_PAUSE).await,
            }
        }
    }

    /// Checks the key of a connection from the entry, and joins the connection to the exit's
    /// address.
    async fn leave_by_exit(self: Arc<Self>, mut stream: UnixStream) -> io::Result<()> {
        side_channel::check_key(&mut stream, &self.key).await?;
        if !self.is_udp {
            let mut server = TcpStream::connect(&self.addresses[..]).await?;
            server.set_nodelay(true)?;
            return copy_bidirectional(&mut stream, &mut server).await.map(drop);
        }
        let server = self.addresses[0];
        let any: SocketAddr = match server {
            SocketAddr::V4(_) => (Ipv4Addr::UNSPECIFIED, 0).into(),
            SocketAddr::V6(_) => (Ipv6Addr::UNSPECIFIED, 0).into(),
        };
        let socket = UdpSocket::bind(any).await?;
        socket.connect(server).await?;
        relay_datagrams(stream, None, &socket, server).await
    }
}

/// Serves one connection in a task, and keeps `slot` until the connection ends.
fn spawn_connection(
    slot: impl Send + 'static,
    work: impl Future<Output = io::Result<()>> + Send + 'static,
) {
    tokio::spawn(async move {
        if let Err(error) = work.await {
            debug!(%error, "a forwarded connection ended");
        }
        drop(slot);
    });
}

/// Passes datagrams between `stream` and `peer`, until either fails or both have been idle for too
/// long. If `socket` is shared between peers, this peer's datagrams come through `waiting`.
async fn relay_datagrams(
    mut stream: UnixStream,
    mut waiting: Option<mpsc::Receiver<Vec<u8>>>,
    socket: &UdpSocket,
    peer: SocketAddr,
) -> io::Result<()> {
    let (mut reader, mut writer) = stream.split();
    let activity = tokio::sync::Notify::new();
    let to_stream = async {
        loop {
            let mut datagram = Vec::new();
            match &mut waiting {
                Some(waiting) => datagram = waiting.recv().await.ok_or(ErrorKind::BrokenPipe)?,
                None => {
                    datagram.reserve(MAX_DATAGRAM);
                    socket.recv_buf(&mut datagram).await?;
                }
            }
            write_message(&mut writer, &datagram).await?;
            activity.notify_one();
        }
    };
    let from_stream = async {
        loop {
            socket.send_to(&read_message(&mut reader).await?, peer).await?;
            activity.notify_one();
        }
    };
    let idle = async { while timeout(UDP_IDLE_TIMEOUT, activity.notified()).await.is_ok() {} };
    tokio::select! {
        failed = to_stream => failed,
        failed = from_stream => failed,
        () = idle => Ok(()),
    }
}

/// Serves ends of forwards until it is dropped. It has a thread of its own, so that forwarded
/// traffic does not delay the radios.
pub struct Forwarder {
    _stop: oneshot::Sender<()>,
}

impl Forwarder {
    /// Starts to serve `ends`, in the network namespace of the calling thread. Fails if one cannot
    /// listen.
    pub fn start(ends: Vec<ForwardEnd>) -> Result<Self> {
        let (stop, stopped) = oneshot::channel();
        if !ends.is_empty() {
            let (report, outcome) = std::sync::mpsc::channel();
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            let start_all = async {
                for end in ends {
                    end.start().await?;
                }
                Ok::<_, anyhow::Error>(())
            };
            let serve = async move {
                report.send(start_all.await).ok();
                stopped.await.ok();
            };
            std::thread::Builder::new()
                .name("forward".into())
                .spawn(move || runtime.block_on(serve))?;
            outcome.recv()??;
        }
        Ok(Self { _stop: stop })
    }
}
