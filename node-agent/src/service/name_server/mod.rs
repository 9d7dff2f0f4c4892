//! A node's own name server, which answers from the node's `/etc/hosts`.
//!
//! The server has a loopback address, but no socket: one on port 53 of any address would keep the
//! user's own name server from listening on all addresses. The kernel instead routes that one
//! address to a TUN device, behind which the agent is a host with its own UDP and TCP.

mod answer;
mod stack;

use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use rtnetlink::packet_route::link::{AfSpecInet, AfSpecUnspec, InetDevConf, LinkAttribute};
use rtnetlink::packet_route::route::RouteScope;
use rtnetlink::{Handle, LinkUnspec, RouteMessageBuilder};
use tokio::task::JoinHandle;
use tun_rs::{AsyncDevice, Layer};

use super::device::create_device;
use stack::Stack;

/// The address of every node's name server. It differs from those at which systemd-resolved,
/// dnsmasq and Docker listen, because no program can bind it.
pub const NAME_SERVER_ADDRESS: Ipv4Addr = Ipv4Addr::new(127, 53, 0, 1);

const DEVICE_NAME: &str = "lo-dns";
/// The device's MTU. It is below the 1,280 bytes that IPv6 needs, so that the kernel gives the
/// device no IPv6 address, and programs that look for interfaces pass it over.
const MTU: usize = 1200;
/// The kernel's routing table `local`, which routing daemons and `ip route` leave alone.
const LOCAL_TABLE: u32 = 255;
const HOSTS_FILE: &str = "/etc/hosts";

/// A running name server. Dropping the value stops it.
pub struct NameServer(JoinHandle<()>);

impl NameServer {
    /// Starts the server in the current network namespace, whose loopback device must be up.
    pub async fn start() -> Result<Self> {
        let (connection, netlink, _) = rtnetlink::new_connection()?;
        let connection = tokio::spawn(connection);
        let device = add_device(&netlink).await.context("cannot start the node's name server");
        connection.abort();
        let device = device?;
        Ok(Self(tokio::spawn(async move {
            if let Err(error) = serve(device).await {
                tracing::warn!("the node's name server has stopped: {error}");
            }
        })))
    }
}

impl Drop for NameServer {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// Creates the server's device and its route, or takes over those of an earlier agent.
async fn add_device(netlink: &Handle) -> Result<AsyncDevice> {
    let device = create_device(DEVICE_NAME, Layer::L3)?;
    // While an agent restarts, a persistent device discards queries, which resolvers then repeat.
    // Without the device they would be refused, and fail.
    device.persist()?;
    let index = device.if_index()?;
    let link = || LinkUnspec::new_with_index(index);

    // The kernel otherwise refuses to carry loopback addresses on any device but `lo`.
    let mut settings = InetDevConf::default();
    settings.route_localnet = 1;
    let settings = AfSpecUnspec::Inet(vec![AfSpecInet::DevConfRequest(settings)]);
    let settings = LinkAttribute::AfSpecUnspec(vec![settings]);
    let message = link().mtu(MTU as u32).multicast(false).append_extra_attribute(settings);
    netlink.link().set(message.build()).execute().await?;
    netlink.link().set(link().up().build()).execute().await?;

    let route = RouteMessageBuilder::<Ipv4Addr>::new()
        .destination_prefix(NAME_SERVER_ADDRESS, 32)
        .output_interface(index)
        .pref_source(Ipv4Addr::LOCALHOST)
        .scope(RouteScope::Link)
        .table_id(LOCAL_TABLE);
    netlink.route().add(route.build()).replace().execute().await?;
    Ok(device)
}

/// Answers a query. The file is read each time, so that the agents of a large lab do not each hold
/// all names in memory.
fn answer_from_file(query: &[u8]) -> Option<Vec<u8>> {
    let hosts = std::fs::read(HOSTS_FILE).unwrap_or_default();
    answer::answer(query, &String::from_utf8_lossy(&hosts))
}

/// Serves the packets that the kernel routes to `device`. Returns only if the device fails.
async fn serve(device: AsyncDevice) -> std::io::Result<()> {
    // Most nodes never ask, and so need no buffers.
    device.readable().await?;
    let mut buffer = vec![0; MTU];
    let mut stack = Box::new(Stack::new(NAME_SERVER_ADDRESS, MTU));
    // Resolvers time out by the host's clock, so the server does not use model time.
    let began = Instant::now();
    loop {
        let delay = stack.poll_delay(began.elapsed()).unwrap_or(Duration::MAX);
        let packet = match tokio::time::timeout(delay, device.recv(&mut buffer)).await {
            Ok(length) => Some(buffer[..length?].to_vec()),
            Err(_elapsed) => None,
        };
        for reply in stack.handle(began.elapsed(), packet, answer_from_file) {
            // A reply that the kernel refuses is like any lost datagram.
            nix::unistd::write(&*device, &reply).ok();
        }
        // A program that asks without pause must not hold up the node's frames.
        tokio::task::yield_now().await;
    }
}
