//! Forwards TCP and UDP ports between a node and the host, beside the radios.
//!
//! A forward has two ends, one in the node's agent and one in the orchestrator, which a Unix socket
//! in the lab's socket directory joins. The *entry* listens on an IP port, and opens one Unix
//! connection for each TCP connection or UDP client. The *exit* accepts those, and connects to the
//! one address that it was configured with.

mod drops;
mod tcp;
#[cfg(test)]
mod tests;
mod udp;

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::net::{TcpListener, TcpStream, UnixListener, UnixStream};
use tokio::sync::{Semaphore, oneshot};
use tracing::debug;

use super::side_channel;
use crate::settings::{Forward, ForwardDirection};

/// The most TCP connections, or UDP clients, that one forward serves at once.
const MAX_CONNECTIONS: usize = 256;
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
        let udp = self.is_udp.then(|| Arc::new(udp::Relay::new(address)));
        if !self.is_entry {
            tokio::spawn(end.serve_exit(side_channel::listen(&self.unix_socket)?, udp));
        } else if let Some(udp) = udp {
            let socket = udp.bind(address).await.with_context(cannot_listen("UDP"))?;
            tokio::spawn(udp.serve_entry(end, socket));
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
            let Ok((client, _)) = listener.accept().await else {
                tokio::time::sleep(ACCEPT_PAUSE).await;
                continue;
            };
            let end = self.clone();
            spawn_connection(slot, async move {
                let client = tcp::Connection::new(client)?;
                client.relay(end.connect_to_exit().await?).await
            });
        }
    }

    /// Serves an exit's connections. `udp` is `None` for a forward of TCP.
    async fn serve_exit(self: Arc<Self>, listener: UnixListener, udp: Option<Arc<udp::Relay>>) {
        let slots = Arc::new(Semaphore::new(MAX_CONNECTIONS));
        while let Ok(slot) = slots.clone().acquire_owned().await {
            match listener.accept().await {
                Ok((stream, _)) => {
                    spawn_connection(slot, self.clone().leave_by_exit(stream, udp.clone()))
                }
                Err(_) => tokio::time::sleep(ACCEPT_PAUSE).await,
            }
        }
    }

    /// Checks the key of a connection from the entry, and joins the connection to the exit's
    /// address.
    async fn leave_by_exit(
        self: Arc<Self>,
        mut stream: UnixStream,
        udp: Option<Arc<udp::Relay>>,
    ) -> io::Result<()> {
        side_channel::check_key(&mut stream, &self.key).await?;
        if let Some(udp) = udp {
            return udp.serve_exit(stream, self.addresses[0]).await;
        }
        let server = TcpStream::connect(&self.addresses[..]).await?;
        tcp::Connection::new(server)?.relay(stream).await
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
