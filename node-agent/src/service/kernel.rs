//! The network devices through which a node's kernel reaches its radios.
//!
//! A node normally has one TUN device, which carries all the node's addresses. Under `protocol:
//! external` it has a TAP device for each radio instead.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::net::{Ipv4Addr, Ipv6Addr, UdpSocket};
use std::task::Poll;

use anyhow::{Context, Result};
use bytes::Bytes;
use hoplab_formats::flow_header::FlowHeader;
use hoplab_proto::{Dscp, FlowId};
use rtnetlink::packet_route::route::RouteScope;
use rtnetlink::{Handle, LinkUnspec, RouteMessageBuilder};
use tun_rs::{AsyncDevice, Layer};

use super::device::create_device;
use super::plug::PlugConnection;
use crate::context::ToKernel;
use crate::ethernet;
use crate::settings::NodeSettings;
use crate::traffic;
use crate::twin;

const TUN_NAME: &str = "hop0";
/// A TAP device's name is this, followed by the radio's number.
const TAP_PREFIX: &str = "radio";
/// How many packets a device holds until the agent reads them. A program can send faster than the
/// agent reads, and the kernel's default of 500 would lose most of a burst that the radio's own
/// queue has room for.
const DEVICE_QUEUE_PACKETS: u32 = 8192;
const LOOPBACK_INDEX: u32 = 1;
/// The size of the read buffer. It fits the longest IP packet and an Ethernet header, in case an
/// application raises a device's MTU.
const BUFFER_BYTES: usize = 65_535 + 14;

/// The node's TUN or TAP devices. A node without a network namespace has none, and `read` then
/// never returns.
#[derive(Default)]
pub struct KernelDevices {
    devices: Vec<AsyncDevice>,
    /// The connections to the real equipment that is plugged in at the node.
    pub plugs: Vec<PlugConnection>,
    /// The socket that an `external` node sends its built-in flows from, so that the kernel routes
    /// them.
    socket: Option<UdpSocket>,
    /// The socket that an `external` node sends its built-in IPv6 flows from.
    socket_v6: Option<UdpSocket>,
    /// The built-in flows that the node sends.
    flows: BTreeMap<FlowId, FlowMarking>,
    buffer: Vec<u8>,
    /// The device that the next read tries first. It rotates, so that a busy device cannot starve
    /// the others.
    next_device: usize,
}

/// What the kernel must put in the IP headers of a built-in flow.
#[derive(Clone, Copy, Default)]
struct FlowMarking {
    dscp: Dscp,
    is_ipv6: bool,
}

/// Whether an agent gives this name to a device.
pub fn is_own_device(name: &str) -> bool {
    name == TUN_NAME
        || name.strip_prefix(TAP_PREFIX).is_some_and(|rest| rest.parse::<u16>().is_ok())
}

/// Checks that this process can create a TUN device. The error says what the user can do about it.
pub async fn probe_tun() -> Result<()> {
    create_device(TUN_NAME, Layer::L3).map(drop)
}

impl KernelDevices {
    /// Creates the node's devices, addresses and default route in the current network namespace. A
    /// restarted agent finds them already there, and takes the devices over.
    pub async fn open(settings: &NodeSettings) -> Result<Self> {
        let flows = settings
            .sources
            .iter()
            .map(|source| (source.flow, FlowMarking { dscp: source.dscp, is_ipv6: source.ipv6 }));
        let mut kernel = Self { flows: flows.collect(), ..Self::default() };
        if settings.has_kernel {
            let (connection, netlink, _) = rtnetlink::new_connection()?;
            let connection = tokio::spawn(connection);
            kernel.configure(settings, &netlink).await?;
            if settings.ipv6 {
                kernel.add_ipv6(settings, &netlink).await.context(
                    "cannot give the node IPv6 addresses; is IPv6 disabled in the host's kernel?",
                )?;
            }
            connection.abort();
            kernel.buffer = vec![0; BUFFER_BYTES];
        }
        Ok(kernel)
    }

    /// Creates a device and returns its interface index. The device is persistent, so that its
    /// addresses and the applications' sockets survive a restart of the agent.
    async fn add_device(&mut self, name: &str, layer: Layer, netlink: &Handle) -> Result<u32> {
        let device = create_device(name, layer)?;
        device.persist()?;
        let index = device.if_index()?;
        self.devices.push(device);
        // A device that is up would drop the kernel's first packets while its queue is replaced.
        let message = LinkUnspec::new_with_index(index).txqueuelen(DEVICE_QUEUE_PACKETS).build();
        let request = netlink.link().set(message).execute();
        request.await.with_context(|| format!("cannot lengthen the queue of the device {name}"))?;
        Ok(index)
    }

    async fn configure(&mut self, settings: &NodeSettings, netlink: &Handle) -> Result<()> {
        let link = |index| LinkUnspec::new_with_index(index).up();
        netlink
            .link()
            .set(link(LOOPBACK_INDEX).build())
            .execute()
            .await
            .context("cannot bring up the node's loopback device `lo`")?;
        let tun = if settings.routing.is_external() {
            None
        } else {
            Some(self.add_device(TUN_NAME, Layer::L3, netlink).await?)
        };
        for (number, interface) in settings.interfaces.iter().enumerate() {
            let message = match tun {
                Some(index) => link(index)
                    .mtu(settings.interfaces.iter().map(|each| each.mtu).max().unwrap_or_default()
                        as u32),
                None => {
                    let name = format!("{TAP_PREFIX}{number}");
                    link(self.add_device(&name, Layer::L2, netlink).await?)
                        .address(ethernet::mac_address(interface, interface.station).into())
                        .mtu(interface.mtu as u32)
                }
            };
            let message = message.build();
            let address = interface.address();
            let index = message.header.index;
            netlink.link().set(message).execute().await.with_context(|| {
                format!("cannot bring up the device for the network `{}`", interface.name)
            })?;
            let request = netlink.address().add(index, address.addr().into(), address.prefix_len());
            request.replace().execute().await.with_context(|| {
                format!("cannot add the address {address} to the node's device")
            })?;
        }
        if let Some(index) = tun {
            let route = RouteMessageBuilder::<Ipv4Addr>::new()
                .output_interface(index)
                .pref_source(settings.main_address())
                .scope(RouteScope::Link);
            netlink
                .route()
                .add(route.build())
                .replace()
                .execute()
                .await
                .context("cannot add the node's default route")?;
        } else {
            let socket = UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0))?;
            socket.set_broadcast(true).and(socket.set_nonblocking(true))?;
            self.socket = Some(socket);
        }
        Ok(())
    }

    /// Gives the devices the twins of their addresses, and the TUN device the default route.
    async fn add_ipv6(&mut self, settings: &NodeSettings, netlink: &Handle) -> Result<()> {
        let is_external = settings.routing.is_external();
        for (number, address) in settings.addresses().enumerate() {
            let index = self.devices[if is_external { number } else { 0 }].if_index()?;
            // A TAP device has a link-local address already, and daemons expect it to have only
            // one.
            for twin in &twin::of_interface(address)[..if is_external { 1 } else { 2 }] {
                netlink
                    .address()
                    .add(index, twin.addr().into(), twin.prefix_len())
                    .replace()
                    .execute()
                    .await?;
            }
        }
        if is_external {
            self.socket_v6
                .insert(UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0))?)
                .set_nonblocking(true)?;
            return Ok(());
        }
        let route =
            RouteMessageBuilder::<Ipv6Addr>::new().output_interface(self.devices[0].if_index()?);
        Ok(netlink.route().add(route.build()).replace().execute().await?)
    }

    /// Sends a packet of an `external` node's built-in flow through the kernel.
    fn send_datagram(&self, to: Ipv4Addr, payload: &[u8]) -> std::io::Result<usize> {
        let flow = FlowHeader::of_payload(payload).map(|header| header.flow);
        let marking = flow.and_then(|flow| self.flows.get(&flow)).copied().unwrap_or_default();
        let socket = if marking.is_ipv6 { &self.socket_v6 } else { &self.socket };
        let socket = socket.as_ref().ok_or(ErrorKind::Unsupported)?;
        let tos = marking.dscp.to_tos().into();
        if marking.is_ipv6 {
            socket2::SockRef::from(socket).set_tclass_v6(tos)?;
            return socket.send_to(payload, (twin::ipv6_twin(to), traffic::PORT));
        }
        socket2::SockRef::from(socket).set_tos_v4(tos)?;
        socket.send_to(payload, (to, traffic::PORT))
    }

    /// Waits for the next packet or Ethernet frame that the kernel sends, and returns it with the
    /// index of its device. Safe to cancel.
    pub async fn read(&mut self) -> Result<(usize, Bytes)> {
        std::future::poll_fn(|context| {
            for step in 0..self.devices.len() {
                let device = (self.next_device + step) % self.devices.len();
                if let Poll::Ready(read) = self.devices[device].poll_recv(context, &mut self.buffer)
                {
                    self.next_device = device + 1;
                    let length = read.context("cannot read from the node's TUN or TAP device")?;
                    return Poll::Ready(Ok((
                        device,
                        Bytes::copy_from_slice(&self.buffer[..length]),
                    )));
                }
            }
            for plug in &mut self.plugs {
                if let Poll::Ready(Some(frame)) = plug.incoming.poll_recv(context) {
                    return Poll::Ready(Ok((plug.device, frame)));
                }
            }
            Poll::Pending
        })
        .await
    }

    /// Discards the packets that are waiting in the devices, and returns how many there were.
    pub fn discard_waiting(&mut self) -> usize {
        let mut count = 0;
        for device in &self.devices {
            // The limit is for a program that goes on sending.
            for _ in 0..DEVICE_QUEUE_PACKETS {
                if nix::unistd::read(&**device, &mut self.buffer).is_err() {
                    break;
                }
                count += 1;
            }
        }
        count
    }

    /// Whether the device with this index is a TUN or TAP device, and not a plug.
    pub fn is_tun_or_tap(&self, device: usize) -> bool {
        device < self.devices.len()
    }

    /// Passes a packet to the kernel without blocking. The kernel may refuse it, for example when a
    /// device is down or there is no route.
    pub fn write(&self, item: ToKernel) -> std::io::Result<()> {
        match item {
            ToKernel::Device(device, bytes) => {
                match self.plugs.iter().find(|plug| plug.device == device) {
                    Some(plug) => plug.outgoing.try_send(bytes).map_err(std::io::Error::other)?,
                    None => _ = nix::unistd::write(&*self.devices[device], &bytes)?,
                }
            }
            ToKernel::Datagram(to, payload) => _ = self.send_datagram(to, &payload)?,
        }
        Ok(())
    }
}
