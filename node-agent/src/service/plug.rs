//! Carries Ethernet frames between real equipment and the agent of the node at which it is plugged
//! in.
//!
//! The orchestrator holds a TAP device, and relays its frames over a Unix socket. For a network
//! namespace, the TAP device is in that namespace. For an interface of the host, it is in a private
//! namespace, bridged to a macvlan device that takes the interface over. The kernel removes all of
//! these when the orchestrator ends, however it ends, so the interface's own settings are never
//! changed.

use std::fs::File;
use std::net::Ipv4Addr;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::thread::JoinHandle;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use hoplab_proto::NetworkId;
use ipnet::Ipv4Net;
use nix::net::if_::{InterfaceFlags, if_nametoindex};
use nix::sched::{CloneFlags, setns, unshare};
use rtnetlink::packet_route::link::MacVlanMode;
use rtnetlink::{Handle, LinkBridge, LinkMacVlan, LinkUnspec, RouteMessageBuilder};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::{mpsc, oneshot};
use tun_rs::{AsyncDevice, Layer};

use super::device::create_device;
use super::kernel_tables::has_default_route;
use super::side_channel::{self, read_message, write_message};

/// The most frames that wait in an agent, in each direction.
const MAX_WAITING_FRAMES: usize = 1024;
/// The name of the macvlan device in the private namespace.
const MACVLAN: &str = "equipment";

/// What is plugged into a wire.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum PlugTarget {
    /// The Ethernet interface of the host with this name.
    Interface(String),
    /// An existing network namespace, which gets a new device.
    Namespace {
        /// The namespace's file, such as `/run/netns/NAME`.
        path: PathBuf,
        /// The name of the new device.
        device: String,
        /// The device's address. Without one, the device is left for the user to configure.
        address: Option<Ipv4Net>,
        /// The prefixes that the namespace then gets routes to, each with its gateway.
        routes: Vec<(Ipv4Net, Ipv4Addr)>,
    },
}

fn socket_path(sockets: &Path, network: NetworkId) -> PathBuf {
    sockets.join(format!("plug{}.sock", network.0))
}

/// The host's end of a plug. It relays frames in a thread of its own until it is dropped.
pub struct Plug {
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Plug {
    /// Plugs `target` into `network`, whose MTU is `mtu`. `sockets` is the lab's socket directory,
    /// and `key` is the key of the node with the plug.
    pub fn start(
        target: PlugTarget,
        network: NetworkId,
        mtu: usize,
        sockets: &Path,
        key: &str,
    ) -> Result<Self> {
        let socket = socket_path(sockets, network);
        let key = key.to_owned();
        let (stop, stopped) = oneshot::channel();
        let (report, outcome) = std::sync::mpsc::channel();
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let serve = async move || {
            let opened =
                async { anyhow::Ok((target.open(mtu).await?, side_channel::listen(&socket)?)) };
            let ((tap, netlink), listener) = match opened.await {
                Ok(opened) => opened,
                Err(error) => return drop(report.send(Err(error))),
            };
            report.send(Ok(())).ok();
            tokio::select! {
                _ = stopped => {}
                error = relay(&tap, listener, &key) => tracing::warn!("a plug has stopped working: {error}"),
            }
            // The kernel would release the interface too, but only a moment after the lab has
            // ended.
            if let (PlugTarget::Interface(_), Ok(index)) = (&target, if_nametoindex(MACVLAN)) {
                netlink.link().del(index).execute().await.ok();
            }
        };
        let thread = std::thread::Builder::new()
            .name("plug".into())
            .spawn(move || runtime.block_on(serve()))?;
        outcome.recv()?.map(|()| Self { running: Some((stop, thread)) })
    }
}

impl Drop for Plug {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            thread.join().ok();
        }
    }
}

/// Connects to the netlink of the calling thread's network namespace.
fn connect_netlink() -> Result<Handle> {
    let (connection, netlink, _) = rtnetlink::new_connection()?;
    tokio::spawn(connection);
    Ok(netlink)
}

impl PlugTarget {
    /// Moves this thread to the namespace of the TAP device, and creates that device.
    async fn open(&self, mtu: usize) -> Result<(AsyncDevice, Handle)> {
        let (path, device, address, routes) = match self {
            Self::Interface(name) => return take_over(name).await,
            Self::Namespace { path, device, address, routes } => (path, device, address, routes),
        };
        let namespace = File::open(path)
            .with_context(|| format!("there is no network namespace {}", path.display()))?;
        setns(namespace, CloneFlags::CLONE_NEWNET)
            .with_context(|| format!("cannot enter {}; that needs root", path.display()))?;
        ensure!(
            if_nametoindex(&device[..]).is_err(),
            "the namespace already has a device `{device}`"
        );
        let tap = create_device(device, Layer::L2)?;
        let netlink = connect_netlink()?;
        let index = tap.if_index()?;
        netlink
            .link()
            .set(LinkUnspec::new_with_index(index).mtu(mtu as u32).up().build())
            .execute()
            .await?;
        if let Some(address) = address {
            netlink
                .address()
                .add(index, address.addr().into(), address.prefix_len())
                .execute()
                .await?;
            for &(prefix, gateway) in routes {
                let route = RouteMessageBuilder::<Ipv4Addr>::new()
                    .destination_prefix(prefix.addr(), prefix.prefix_len());
                (netlink
                    .route()
                    .add(route.gateway(gateway).output_interface(index).build())
                    .execute()
                    .await)
                    .with_context(|| format!("cannot give the namespace a route to {prefix}"))?;
            }
        }
        Ok((tap, netlink))
    }
}

/// Bridges the host's interface `name` to a new TAP device, in a private namespace that this thread
/// moves to.
async fn take_over(name: &str) -> Result<(AsyncDevice, Handle)> {
    let mut entries = nix::ifaddrs::getifaddrs()?;
    let entry = entries
        .find(|entry| entry.interface_name == name)
        .with_context(|| format!("the host has no interface `{name}`"))?;
    ensure!(
        entry.flags.contains(InterfaceFlags::IFF_UP),
        "`{name}` is down: run `ip link set {name} up`"
    );
    let lower = if_nametoindex(name)?;
    ensure!(
        !has_default_route(lower).context("cannot read the host's routes")?,
        "`{name}` has the host's default route, and the host cannot use an interface while it is plugged into a lab"
    );
    let on_host = connect_netlink()?;
    unshare(CloneFlags::CLONE_NEWNET)
        .context("cannot create a network namespace; that needs root")?;
    // The devices below must send nothing of their own.
    std::fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1").ok();
    let private = File::open("/proc/thread-self/ns/net")?;
    let netlink = connect_netlink()?;
    let macvlan =
        LinkMacVlan::new(MACVLAN, lower, MacVlanMode::Passthrough).setns_by_fd(private.as_raw_fd());
    // If the bridge changed these two flags later, the kernel would pass each change on to the
    // interface, and not always undo it.
    let macvlan = macvlan.down().allmulticast(true).promiscuous(true);
    (on_host.link().add(macvlan.build()).execute().await)
        .with_context(|| format!("cannot take `{name}` over; it must be an Ethernet interface that no bridge or other lab uses"))?;
    netlink
        .link()
        .add(LinkBridge::new("bridge").mcast_snooping(false).up().build())
        .execute()
        .await?;
    let tap = create_device("lab", Layer::L2)?;
    let bridge = if_nametoindex("bridge")?;
    for index in [if_nametoindex(MACVLAN)?, tap.if_index()?] {
        netlink
            .link()
            .set(LinkUnspec::new_with_index(index).controller(bridge).up().build())
            .execute()
            .await?;
    }
    Ok((tap, netlink))
}

/// Relays frames between `tap` and the node's agent, and after a restart its replacement. Returns
/// only if the device or the socket fails.
async fn relay(tap: &AsyncDevice, listener: UnixListener, key: &str) -> std::io::Error {
    loop {
        let mut stream = match listener.accept().await {
            Ok((stream, _)) => stream,
            Err(error) => return error,
        };
        if side_channel::check_key(&mut stream, key).await.is_err() {
            continue;
        }
        let (mut reader, mut writer) = stream.split();
        let to_agent = async {
            let mut frame = vec![0; u16::MAX.into()];
            loop {
                let length = tap.recv(&mut frame).await?;
                if write_message(&mut writer, &frame[..length]).await.is_err() {
                    return Ok(());
                }
            }
        };
        let from_agent = async {
            while let Ok(frame) = read_message(&mut reader).await {
                // A device that the user has set down refuses frames, as an unplugged cable would.
                tap.send(&frame).await.ok();
            }
        };
        tokio::select! {
            Err(error) = to_agent => return error,
            () = from_agent => {}
        }
    }
}

/// An agent's end of a plug.
pub struct PlugConnection {
    /// The index by which the node knows the plug's device.
    pub device: usize,
    pub incoming: mpsc::Receiver<Bytes>,
    pub outgoing: mpsc::Sender<Bytes>,
}

impl PlugConnection {
    /// Connects to the host's end of the plug on `network`.
    pub async fn open(
        device: usize,
        network: NetworkId,
        sockets: &Path,
        key: &str,
    ) -> Result<Self> {
        let stream = side_channel::connect(&socket_path(sockets, network), key).await;
        let (mut reader, mut writer) =
            stream.map(UnixStream::into_split).context("cannot reach the node's plug")?;
        let (sender, incoming) = mpsc::channel(MAX_WAITING_FRAMES);
        let (outgoing, mut receiver) = mpsc::channel::<Bytes>(MAX_WAITING_FRAMES);
        tokio::spawn(async move {
            while let Ok(frame) = read_message(&mut reader).await
                && sender.send(frame.into()).await.is_ok()
            {}
        });
        tokio::spawn(async move {
            while let Some(frame) = receiver.recv().await
                && write_message(&mut writer, &frame).await.is_ok()
            {}
        });
        Ok(Self { device, incoming, outgoing })
    }
}
