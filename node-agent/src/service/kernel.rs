//! The devices through which a node's kernel reaches its radios: one TUN with all the node's
//! addresses, or under `protocol: external` a TAP for each radio.

use std::io::ErrorKind;
use std::net::{Ipv4Addr, UdpSocket};
use std::task::Poll;

use anyhow::{Context, Result, anyhow};
use bytes::Bytes;
use rtnetlink::packet_route::route::RouteScope;
use rtnetlink::{Handle, LinkUnspec, RouteMessageBuilder};
use tun_rs::{AsyncDevice, DeviceBuilder, Layer};

use crate::config::NodeConfig;
use crate::ethernet;
use crate::outlet::ToKernel;
use crate::traffic;

const TUN_NAME: &str = "hop0";
const LOOPBACK_INDEX: u32 = 1;
/// The longest IP packet and an Ethernet header, in case somebody raises a device's MTU.
const BUFFER_BYTES: usize = 65_535 + 14;

/// With no devices, it never has anything to read.
#[derive(Default)]
pub struct Kernel {
    devices: Vec<AsyncDevice>,
    /// For the built-in flows of an external node.
    socket: Option<UdpSocket>,
    buffer: Vec<u8>,
    /// The device that is read first, so that a busy one cannot starve the others.
    turn: usize,
}

fn create(name: &str, layer: Layer) -> Result<AsyncDevice> {
    // Opening it would make the device file, which is not ours to make.
    let built = std::fs::metadata("/dev/net/tun")
        .and_then(|_| DeviceBuilder::new().name(name).layer(layer).build_async());
    built.map_err(|error| match error.kind() {
        ErrorKind::NotFound => anyhow!("there is no /dev/net/tun: run `modprobe tun`, or give the container that device"),
        ErrorKind::PermissionDenied => {
            anyhow!("cannot open a TUN device ({error}): run as root, or let users open it with `chmod 666 /dev/net/tun`")
        }
        _ => anyhow!("cannot create the device {name}: {error}"),
    })
}

/// Fails, with what to do about it, unless this process can make a TUN device.
pub async fn probe_tun() -> Result<()> {
    create(TUN_NAME, Layer::L3).map(drop)
}

impl Kernel {
    /// Sets the node's namespace up. A restarted agent finds that done, and takes the devices over.
    pub async fn open(config: &NodeConfig) -> Result<Self> {
        let mut kernel = Self::default();
        if config.has_kernel {
            let (connection, netlink, _) = rtnetlink::new_connection()?;
            let connection = tokio::spawn(connection);
            kernel.configure(config, &netlink).await?;
            connection.abort();
            kernel.buffer = vec![0; BUFFER_BYTES];
        }
        Ok(kernel)
    }

    /// Makes a device that outlives the agent, with its addresses and its applications' sockets.
    fn add(&mut self, name: &str, layer: Layer) -> Result<u32> {
        let device = create(name, layer)?;
        device.persist()?;
        let index = device.if_index()?;
        self.devices.push(device);
        Ok(index)
    }

    async fn configure(&mut self, config: &NodeConfig, netlink: &Handle) -> Result<()> {
        let link = |index| LinkUnspec::new_with_index(index).up();
        netlink
            .link()
            .set(link(LOOPBACK_INDEX).build())
            .execute()
            .await
            .context("cannot bring up `lo`")?;
        let tun =
            if config.routing.is_external() { None } else { Some(self.add(TUN_NAME, Layer::L3)?) };
        for (number, interface) in config.interfaces.iter().enumerate() {
            let settings = match tun {
                Some(index) => link(index)
                    .mtu(config.interfaces.iter().map(|each| each.mtu).max().unwrap_or_default()
                        as u32),
                None => link(self.add(&format!("radio{number}"), Layer::L2)?)
                    .address(ethernet::mac(interface, interface.station).into())
                    .mtu(interface.mtu as u32),
            };
            let (settings, address) = (settings.build(), interface.address());
            let index = settings.header.index;
            netlink.link().set(settings).execute().await.context("cannot bring up a device")?;
            let request = netlink.address().add(index, address.addr().into(), address.prefix_len());
            request
                .replace()
                .execute()
                .await
                .with_context(|| format!("cannot add the address {address}"))?;
        }
        if let Some(index) = tun {
            let main = config.interfaces[0].address().addr();
            let route = RouteMessageBuilder::<Ipv4Addr>::new()
                .output_interface(index)
                .pref_source(main)
                .scope(RouteScope::Link);
            netlink
                .route()
                .add(route.build())
                .replace()
                .execute()
                .await
                .context("cannot add the default route")?;
        } else {
            let socket = UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0))?;
            socket.set_broadcast(true).and(socket.set_nonblocking(true))?;
            self.socket = Some(socket);
        }
        Ok(())
    }

    /// The next packet or frame that the kernel sends, and its device. Safe to cancel.
    pub async fn read(&mut self) -> Result<(usize, Bytes)> {
        std::future::poll_fn(|context| {
            for step in 0..self.devices.len() {
                let device = (self.turn + step) % self.devices.len();
                if let Poll::Ready(read) = self.devices[device].poll_recv(context, &mut self.buffer)
                {
                    self.turn = device + 1;
                    let length = read.context("cannot read from a device")?;
                    return Poll::Ready(Ok((
                        device,
                        Bytes::copy_from_slice(&self.buffer[..length]),
                    )));
                }
            }
            Poll::Pending
        })
        .await
    }

    /// The kernel may refuse it, as when a device is down or there is no route. That is the
    /// emulated node's own behaviour, and no error of the agent's.
    pub fn write(&self, item: ToKernel) {
        let _refused = match (item, &self.socket) {
            (ToKernel::Device(device, bytes), _) => {
                nix::unistd::write(&*self.devices[device], &bytes).map_err(Into::into)
            }
            (ToKernel::Datagram(to, payload), Some(socket)) => {
                socket.send_to(&payload, (to, traffic::PORT))
            }
            (ToKernel::Datagram(..), None) => return,
        };
    }
}
