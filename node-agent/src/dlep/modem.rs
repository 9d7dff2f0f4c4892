//! A radio as a host of its own on the router's Ethernet device, which answers discovery and
//! accepts one DLEP session. Its frames never go on air. smoltcp provides ARP, neighbour discovery,
//! UDP and TCP without I/O.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bytes::Bytes;
use hoplab_formats::ip::{Headers, UDP};
use hoplab_proto::{Duration, Instant, Station};
use ipnet::Ipv4Net;
use smoltcp::iface::{Config, Interface, SocketHandle, SocketSet};
use smoltcp::phy::Medium;
use smoltcp::socket::{tcp, udp};
use smoltcp::wire::{EthernetAddress, IpAddress, IpCidr};
use tracing::warn;

use super::session::{PEER_TYPE, Session};
use super::wire::{self, item, signal, tlv};
use crate::cable::Cable;
use crate::ethernet;
use crate::link::neighbors::{Metrics, Neighbor, Quality};
use crate::settings::InterfaceSettings;
use crate::settings::StationRates;

// The port and the groups of RFC 8175, sections 15.14 to 15.16.
const PORT: u16 = 854;
const GROUP_V4: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 117);
const GROUP_V6: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 1, 7);
/// The time to live of all DLEP packets, which shows that they have not been forwarded (RFC 5082).
const TTL: u8 = 255;
const ADDRESS_V6: Ipv6Addr = Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 0x854);
/// How often the modem looks at the radio's neighbours during a session.
const NEIGHBOR_INTERVAL: Duration = Duration::from_millis(100);
/// How long a Peer Offer may wait for its router's link address, while it holds up later offers.
const OFFER_TIMEOUT: Duration = Duration::from_secs(3);
/// How long a router has to close its end of an ended session, while it keeps the next router out.
const CLOSE_TIMEOUT: smoltcp::time::Duration = smoltcp::time::Duration::from_secs(5);
const TCP_BUFFER_BYTES: usize = 1 << 14;
/// A session is ended if its router leaves this much unread.
const MAX_UNSENT_BYTES: usize = 1 << 20;

/// The IPv4 address of every modem on a network: the last host address of its subnet.
pub fn modem_address(subnet: Ipv4Net) -> Ipv4Addr {
    (subnet.broadcast().to_bits() - 1).into()
}

fn timestamp(now: Instant) -> smoltcp::time::Instant {
    smoltcp::time::Instant::from_micros((now.as_nanos() / 1_000) as i64)
}

pub(crate) struct Modem {
    mac: [u8; 6],
    address_v4: Ipv4Addr,
    defaults: Metrics,
    has_ipv6: bool,
    cable: Cable,
    host: Interface,
    sockets: SocketSet<'static>,
    discovery: SocketHandle,
    /// The last time at which the queue of Peer Offers was empty.
    offers_sent_at: Instant,
    connection: SocketHandle,
    session: Option<Session>,
    /// When the session is next given the radio's neighbours.
    next_look: Instant,
    next_timeout: Instant,
    has_warned_of_ttl: bool,
}

impl Modem {
    pub fn new(
        now: Instant,
        settings: &InterfaceSettings,
        rates: StationRates,
        has_ipv6: bool,
    ) -> Self {
        // No radio has the number before that of station 0.
        let mac = ethernet::mac_address(settings, Station(u16::MAX));
        let address_v4 = modem_address(settings.subnet);
        let mut cable = Cable::new(Medium::Ethernet, settings.mtu);
        let mut host_settings = Config::new(EthernetAddress(mac).into());
        host_settings.random_seed = now.as_nanos();
        let mut host = Interface::new(host_settings, &mut cable, timestamp(now));
        // A router may have any address, and is always on the cable.
        let addresses = [IpCidr::new(address_v4.into(), 0), IpCidr::new(ADDRESS_V6.into(), 0)];
        host.update_ip_addrs(|own| own.extend(addresses));
        for group in [IpAddress::from(GROUP_V4), GROUP_V6.into()] {
            host.join_multicast_group(group).expect("the table has room for two groups");
        }
        let datagrams =
            || udp::PacketBuffer::new(vec![udp::PacketMetadata::EMPTY; 8], vec![0; settings.mtu]);
        let mut discovery = udp::Socket::new(datagrams(), datagrams());
        discovery.bind(PORT).expect("the socket is new");
        discovery.set_hop_limit(Some(TTL));
        let mut sockets = SocketSet::new(Vec::new());
        let stream = || tcp::SocketBuffer::new(vec![0; TCP_BUFFER_BYTES]);
        Self {
            mac,
            address_v4,
            defaults: Metrics::of_path(rates, rates, Quality::PERFECT, 1),
            has_ipv6,
            discovery: sockets.add(discovery),
            offers_sent_at: now,
            connection: sockets.add(tcp::Socket::new(stream(), stream())),
            cable,
            host,
            sockets,
            session: None,
            next_look: Instant::NEVER,
            next_timeout: now,
            has_warned_of_ttl: false,
        }
    }

    /// Whether a frame from the router is for the modem, and so not for the air.
    pub fn is_addressed_by(&self, frame: &[u8]) -> bool {
        let is_arp_request = frame.get(12..14) == Some(&[8, 6])
            && frame.get(38..42) == Some(&self.address_v4.octets());
        let is_for_group =
            ethernet::untagged_ip(frame).and_then(Headers::parse).is_some_and(|headers| {
                let is_solicitation = headers.is_kernel_signalling()
                    && headers.body.get(8..24) == Some(&ADDRESS_V6.octets());
                is_solicitation
                    || [IpAddr::from(GROUP_V4), GROUP_V6.into()].contains(&headers.destination)
            });
        frame.starts_with(&self.mac) || is_arp_request || is_for_group
    }

    /// Takes a frame that [is addressed](Self::is_addressed_by) to the modem. Call
    /// [`Self::handle_timeout`] next.
    pub fn handle_frame(&mut self, now: Instant, frame: Bytes) {
        self.next_timeout = now;
        let headers = ethernet::untagged_ip(&frame).and_then(Headers::parse);
        // RFC 8175 has a modem discard such packets. It cannot here, because OONF's router sends no
        // others.
        let wrong = headers.filter(|it| {
            // A kernel sends resets, and the last segments of a closed connection, with its default
            // TTL.
            it.ttl != TTL && (it.protocol == UDP || it.tcp().is_some_and(|segment| segment.syn))
        });
        if let Some(wrong) = wrong.filter(|_| !self.has_warned_of_ttl) {
            self.has_warned_of_ttl = true;
            warn!(time = %now, ttl = wrong.ttl, "the DLEP router's packets lack the TTL of 255 that RFC 8175 requires, so a strict modem would ignore them");
        }
        self.cable.incoming.push_back(frame);
    }

    pub fn poll_frame(&mut self) -> Option<Bytes> {
        self.cable.outgoing.pop_front()
    }

    pub fn poll_timeout(&self) -> Instant {
        self.next_timeout
    }

    /// Does whatever is due. `neighbors` returns the radio's present neighbours.
    pub fn handle_timeout(&mut self, now: Instant, neighbors: impl FnOnce() -> Vec<Neighbor>) {
        if now < self.next_timeout {
            return;
        }
        self.drop_stale_offers(now);
        self.host.poll(timestamp(now), &mut self.cable, &mut self.sockets);
        self.answer_discovery();
        self.run_session(now, neighbors);
        self.host.poll(timestamp(now), &mut self.cable, &mut self.sockets);
        let connection = self.sockets.get_mut::<tcp::Socket>(self.connection);
        if !connection.is_open() {
            // A socket that has closed, or only waits for stray segments, takes the next router.
            connection.abort();
            connection.listen(PORT).expect("the socket is closed");
            connection.set_hop_limit(Some(TTL));
            connection.set_nagle_enabled(false);
            connection.set_timeout(Some(smoltcp::time::Duration::from_secs(120)));
            connection.set_keep_alive(Some(smoltcp::time::Duration::from_secs(60)));
            self.session = None;
        }
        let of_host = self.host.poll_delay(timestamp(now), &self.sockets);
        let of_host = of_host.map_or(Instant::NEVER, |delay| {
            now + Duration::from_millis(delay.total_millis().max(1))
        });
        self.next_timeout = self
            .session
            .as_ref()
            .map_or(of_host, |session| of_host.min(session.poll_timeout()).min(self.next_look));
    }

    fn drop_stale_offers(&mut self, now: Instant) {
        let socket = self.sockets.get_mut::<udp::Socket>(self.discovery);
        if socket.send_queue() > 0 && now - self.offers_sent_at > OFFER_TIMEOUT {
            socket.close();
            socket.bind(PORT).expect("the socket is closed");
        }
        if socket.send_queue() == 0 {
            self.offers_sent_at = now;
        }
    }

    fn answer_discovery(&mut self) {
        let connected = self
            .sockets
            .get::<tcp::Socket>(self.connection)
            .remote_endpoint()
            .map(|peer| peer.addr);
        let socket = self.sockets.get_mut::<udp::Socket>(self.discovery);
        while let Ok((datagram, sender)) = socket.recv() {
            let is_discovery =
                match datagram.strip_prefix(wire::SIGNAL_PREFIX).and_then(wire::split_tlv) {
                    Some(((signal::PEER_DISCOVERY, body), [])) => wire::items(body)
                        .is_some_and(|items| wire::has_only(&items, &[], &[item::PEER_TYPE], &[])),
                    _ => false,
                };
            if is_discovery && connected != Some(sender.endpoint.addr) {
                let (kind, address) = match sender.endpoint.addr {
                    IpAddress::Ipv4(_) => {
                        (item::IPV4_CONNECTION_POINT, &self.address_v4.octets()[..])
                    }
                    IpAddress::Ipv6(_) => (item::IPV6_CONNECTION_POINT, &ADDRESS_V6.octets()[..]),
                };
                let items = [
                    tlv(item::PEER_TYPE, PEER_TYPE),
                    tlv(kind, &[&[0], address, &PORT.to_be_bytes()].concat()),
                ];
                let offer =
                    [wire::SIGNAL_PREFIX, &tlv(signal::PEER_OFFER, &items.concat())].concat();
                socket.send_slice(&offer, sender.endpoint).ok();
            }
        }
    }

    fn run_session(&mut self, now: Instant, neighbors: impl FnOnce() -> Vec<Neighbor>) {
        let socket = self.sockets.get_mut::<tcp::Socket>(self.connection);
        if !socket.may_send() {
            self.session = None;
            return;
        }
        let session = self.session.get_or_insert_with(|| {
            self.next_look = now;
            Session::new(now, self.defaults, self.cable.mtu as u16)
        });
        session.has_ipv6 = self.has_ipv6;
        if now >= self.next_look {
            self.next_look = now + NEIGHBOR_INTERVAL;
            session.handle_neighbors(neighbors());
        }
        while socket.can_recv() {
            socket.recv(|bytes| (bytes.len(), session.handle_input(now, bytes))).ok();
        }
        session.handle_timeout(now);
        let sent = socket.send_slice(&session.output).unwrap_or(0);
        session.output.drain(..sent);
        if session.output.len() > MAX_UNSENT_BYTES {
            socket.abort();
        } else if !socket.may_recv() || (session.is_over() && session.output.is_empty()) {
            socket.set_keep_alive(None);
            socket.set_timeout(Some(CLOSE_TIMEOUT));
            socket.close();
        }
    }
}

#[cfg(test)]
mod tests {
    use etherparse::PacketBuilder;

    use super::*;

    #[test]
    fn a_router_on_another_subnet_is_looked_for_and_its_silence_keeps_no_other_router_out() {
        let settings = InterfaceSettings::first_of(3);
        let mut modem = Modem::new(Instant::ZERO, &settings, StationRates::default(), false);
        for (second, router) in [(0, [192, 0, 2, 1]), (5, [10, 1, 0, 1])] {
            let now = Instant::from_secs(second);
            let mut frame = Vec::new();
            PacketBuilder::ethernet2([2, b'h', 0, 1, 0, 1], [1, 0, 0x5e, 0, 0, 117])
                .ipv4(router, GROUP_V4.octets(), TTL)
                .udp(PORT, PORT)
                .write(&mut frame, b"DLEP\0\x01\0\0")
                .unwrap();
            modem.handle_frame(now, frame.into());
            modem.handle_timeout(now, Vec::new);
            let is_arp_request = |frame: Bytes| frame[12..14] == [8, 6] && frame[38..42] == router;
            assert!(std::iter::from_fn(|| modem.poll_frame()).any(is_arp_request), "{router:?}");
        }
    }
}
