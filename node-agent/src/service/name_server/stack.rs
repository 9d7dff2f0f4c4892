//! The name server's UDP and TCP, without I/O: IP packets come in, and IP packets go out.

use std::net::Ipv4Addr;
use std::time::Duration;

use smoltcp::iface::{Config, Interface, SocketHandle, SocketSet};
use smoltcp::phy::Medium;
use smoltcp::socket::{tcp, udp};
use smoltcp::wire::{HardwareAddress, IpCidr};

use crate::cable::Cable;

const PORT: u16 = 53;
/// The most TCP connections at once. A further one is refused.
const MAX_CONNECTIONS: usize = 32;
/// How long a TCP connection without a query is kept (RFC 7766, section 6.2.3).
const IDLE_TIMEOUT: Duration = Duration::from_secs(10);
/// The size of a TCP connection's buffer in each direction, which limits the size of a query.
const TCP_BUFFER_BYTES: usize = 2048;
/// The room that a reply may need, with the length that comes before it on TCP.
const MAX_REPLY_BYTES: usize = 1024;

/// A TCP socket that listens, or has accepted a connection.
struct Connection {
    socket: SocketHandle,
    /// When the connection was made, or was last used.
    used_at: Duration,
}

/// A host with one address, which serves DNS on port 53. Times count from any fixed moment.
pub struct Stack {
    cable: Cable,
    host: Interface,
    sockets: SocketSet<'static>,
    datagrams: SocketHandle,
    connections: Vec<Connection>,
}

fn timestamp(now: Duration) -> smoltcp::time::Instant {
    smoltcp::time::Instant::from_micros(now.as_micros() as i64)
}

impl Stack {
    pub fn new(address: Ipv4Addr, mtu: usize) -> Self {
        let mut cable = Cable::new(Medium::Ip, mtu);
        let settings = Config::new(HardwareAddress::Ip);
        let mut host = Interface::new(settings, &mut cable, timestamp(Duration::ZERO));
        // A client may ask from any of the node's addresses.
        host.update_ip_addrs(|own| own.extend([IpCidr::new(address.into(), 0)]));
        // Each query is answered before the next is read, so one datagram is enough.
        let buffer = || udp::PacketBuffer::new(vec![udp::PacketMetadata::EMPTY], vec![0; mtu]);
        let mut socket = udp::Socket::new(buffer(), buffer());
        socket.bind(PORT).expect("the socket is new");
        let mut sockets = SocketSet::new(Vec::new());
        let datagrams = sockets.add(socket);
        Self { cable, host, sockets, datagrams, connections: Vec::new() }
    }

    /// How long after `now` to call [`Self::handle`] even without a packet, if ever.
    pub fn poll_delay(&mut self, now: Duration) -> Option<Duration> {
        let is_open = |connection: &&Connection| {
            !self.sockets.get::<tcp::Socket>(connection.socket).is_listening()
        };
        let oldest = self.connections.iter().filter(is_open).map(|it| it.used_at).min();
        let idle = oldest.map(|used_at| (used_at + IDLE_TIMEOUT).saturating_sub(now));
        let timer = self.host.poll_delay(timestamp(now), &self.sockets).map(Duration::from);
        idle.into_iter().chain(timer).min()
    }

    /// Takes a packet from the kernel, if there is one, and returns the packets for the kernel.
    /// `answer` gives the reply to a DNS message, if it is to get one.
    pub fn handle(
        &mut self,
        now: Duration,
        packet: Option<Vec<u8>>,
        answer: impl Fn(&[u8]) -> Option<Vec<u8>>,
    ) -> Vec<bytes::Bytes> {
        self.keep_a_listener(now);
        self.cable.incoming.extend(packet.map(Into::into));
        self.host.poll(timestamp(now), &mut self.cable, &mut self.sockets);

        let socket = self.sockets.get_mut::<udp::Socket>(self.datagrams);
        if let Ok((query, client)) = socket.recv()
            && let Some(reply) = answer(query)
        {
            // The buffer is empty, and holds any reply.
            socket.send_slice(&reply, client).ok();
        }
        for connection in &mut self.connections {
            connection.serve(self.sockets.get_mut(connection.socket), now, &answer);
        }
        self.host.poll(timestamp(now), &mut self.cable, &mut self.sockets);

        let is_over = |connection: &mut Connection| {
            !self.sockets.get::<tcp::Socket>(connection.socket).is_open()
        };
        for connection in Vec::from_iter(self.connections.extract_if(.., is_over)) {
            self.sockets.remove(connection.socket);
        }
        self.cable.outgoing.drain(..).collect()
    }

    /// Adds a listening socket if there is none, because each accepts only one connection.
    fn keep_a_listener(&mut self, now: Duration) {
        let is_listening =
            |it: &Connection| self.sockets.get::<tcp::Socket>(it.socket).is_listening();
        if let Some(listener) = self.connections.iter_mut().find(|it| is_listening(it)) {
            listener.used_at = now;
        } else if self.connections.len() < MAX_CONNECTIONS {
            let buffer = || tcp::SocketBuffer::new(vec![0; TCP_BUFFER_BYTES]);
            let mut socket = tcp::Socket::new(buffer(), buffer());
            socket.set_nagle_enabled(false);
            // A client that writes a query's length first may wait for its acknowledgement.
            socket.set_ack_delay(None);
            socket.listen(PORT).expect("the socket is new");
            self.connections.push(Connection { socket: self.sockets.add(socket), used_at: now });
        }
    }
}

impl Connection {
    /// Answers the whole queries that have arrived, and ends a connection that is done or idle.
    fn serve(
        &mut self,
        socket: &mut tcp::Socket,
        now: Duration,
        answer: impl Fn(&[u8]) -> Option<Vec<u8>>,
    ) {
        while socket.send_capacity() - socket.send_queue() >= MAX_REPLY_BYTES {
            let Some(query) = take_message(socket) else {
                if socket.state() == tcp::State::CloseWait {
                    socket.close();
                }
                break;
            };
            self.used_at = now;
            if let Some(reply) = answer(&query) {
                // Sending fails only if the client has gone.
                socket.send_slice(&[&(reply.len() as u16).to_be_bytes(), &reply[..]].concat()).ok();
            }
        }
        if !socket.is_listening() && now >= self.used_at + IDLE_TIMEOUT {
            socket.abort();
        }
    }
}

/// Takes the next message, if all of it has arrived. On TCP, a message follows its length (RFC
/// 1035, section 4.2.2).
fn take_message(socket: &mut tcp::Socket) -> Option<Vec<u8>> {
    let mut prefix = [0; 2];
    socket.peek_slice(&mut prefix).ok()?;
    let length = prefix.len() + usize::from(u16::from_be_bytes(prefix));
    if socket.recv_queue() < length {
        return None;
    }
    let mut bytes = vec![0; length];
    socket.recv_slice(&mut bytes).ok()?;
    Some(bytes.split_off(prefix.len()))
}

#[cfg(test)]
mod tests {
    use etherparse::{PacketBuilder, SlicedPacket, TcpHeader, TransportSlice};

    use super::*;

    const SERVER: [u8; 4] = [127, 53, 0, 1];

    /// The headers of the TCP segments that the stack sends, after a SYN from `port` or at a timer.
    fn segments(stack: &mut Stack, now: Duration, port: Option<u16>) -> Vec<TcpHeader> {
        let syn = port.map(|port| {
            let mut bytes = Vec::new();
            let ip = PacketBuilder::ipv4([127, 0, 0, 1], SERVER, 64);
            ip.tcp(port, PORT, 1, 1000).syn().write(&mut bytes, &[]).unwrap();
            bytes
        });
        let header = |packet: &bytes::Bytes| match SlicedPacket::from_ip(packet).unwrap().transport
        {
            Some(TransportSlice::Tcp(segment)) => segment.to_header(),
            other => panic!("{other:?} is not TCP"),
        };
        stack.handle(now, syn, |_| None).iter().map(header).collect()
    }

    #[test]
    fn connections_are_limited_and_idle_ones_make_room_and_then_no_timer_is_left() {
        let mut stack = Stack::new(SERVER.into(), 1200);
        for port in 0..MAX_CONNECTIONS as u16 {
            assert!(segments(&mut stack, Duration::ZERO, Some(2000 + port))[0].syn);
        }
        assert!(segments(&mut stack, Duration::ZERO, Some(3000))[0].rst);

        let resets = segments(&mut stack, IDLE_TIMEOUT, None).into_iter().filter(|it| it.rst);
        assert_eq!(resets.count(), MAX_CONNECTIONS);
        assert_eq!(stack.poll_delay(IDLE_TIMEOUT), None);
        assert!(segments(&mut stack, IDLE_TIMEOUT, Some(3000))[0].syn);
    }
}
