//! Asks the kernel over netlink for whole tables, for their changes, or to remove an entry, without
//! waiting.
//!
//! The kernel writes each part of a dump while the socket is being read. So a dump needs no task to
//! drive a connection, and the agent can take one in the middle of handling a command.

use std::io;

use rtnetlink::packet_core::{
    NLM_F_ACK, NLM_F_DUMP, NLM_F_REQUEST, NetlinkDeserializable, NetlinkHeader, NetlinkMessage,
    NetlinkPayload, NetlinkSerializable,
};
use rtnetlink::packet_route::RouteNetlinkMessage;
use rtnetlink::sys::protocols::NETLINK_ROUTE;
use rtnetlink::sys::{Socket, SocketAddr};

/// Each message of a datagram starts at a multiple of this many bytes (`NLMSG_ALIGNTO`).
const ALIGNMENT: usize = 4;

/// A socket that shows the network namespace in which it was opened.
pub struct DumpSocket(Socket);

impl DumpSocket {
    /// Opens a socket for rtnetlink.
    pub fn open() -> io::Result<Self> {
        Self::open_for(NETLINK_ROUTE)
    }

    /// Opens a socket for any protocol of netlink.
    pub fn open_for(protocol: isize) -> io::Result<Self> {
        let socket = Socket::new(protocol)?;
        let kernel = SocketAddr::new(0, 0);
        socket.connect(&kernel)?;
        // An answer without an end is then an error, and cannot hang the agent.
        socket.set_non_blocking(true)?;
        Ok(Self(socket))
    }

    /// Opens a socket on which the kernel announces the changes of these multicast `groups`.
    pub fn subscribed_to(groups: u32) -> io::Result<Self> {
        let mut socket = Socket::new(NETLINK_ROUTE)?;
        socket.bind(&SocketAddr::new(0, groups))?;
        socket.set_non_blocking(true)?;
        Ok(Self(socket))
    }

    /// Returns the changes that have been announced since the last call. If more have come than the
    /// socket holds, some are missing, and the rest follow in the next call.
    pub fn take_notifications(&self) -> Vec<RouteNetlinkMessage> {
        let mut changes = Vec::new();
        while let Ok((datagram, _)) = self.0.recv_from_full() {
            for message in split_messages(&datagram).flat_map(NetlinkMessage::deserialize) {
                if let NetlinkPayload::InnerMessage(change) = message.payload {
                    changes.push(change);
                }
            }
        }
        changes
    }

    /// Returns every entry of the table that `request` asks for, in the kernel's order.
    pub fn dump<M: NetlinkSerializable + NetlinkDeserializable>(
        &self,
        request: M,
    ) -> io::Result<Vec<M>> {
        self.exchange(request, NLM_F_DUMP)
    }

    /// Has the kernel carry out `request`.
    pub fn change<M: NetlinkSerializable + NetlinkDeserializable>(
        &self,
        request: M,
    ) -> io::Result<()> {
        self.exchange(request, NLM_F_ACK).map(drop)
    }

    /// Sends a request with these `flags`, and returns the entries of the answer.
    fn exchange<M: NetlinkSerializable + NetlinkDeserializable>(
        &self,
        request: M,
        flags: u16,
    ) -> io::Result<Vec<M>> {
        let mut request =
            NetlinkMessage::new(NetlinkHeader::default(), NetlinkPayload::InnerMessage(request));
        request.header.flags = NLM_F_REQUEST | flags;
        request.finalize();
        let mut bytes = vec![0; request.buffer_len()];
        request.serialize(&mut bytes);
        self.0.send(&bytes, 0)?;

        let mut entries = Vec::new();
        loop {
            let (datagram, _) = self.0.recv_from_full()?;
            for message in split_messages(&datagram) {
                match NetlinkMessage::deserialize(message).map(|message| message.payload) {
                    Ok(NetlinkPayload::InnerMessage(entry)) => entries.push(entry),
                    Ok(NetlinkPayload::Done(_)) => return Ok(entries),
                    // An acknowledgement has the form of an error without a code.
                    Ok(NetlinkPayload::Error(error)) if error.code.is_none() => return Ok(entries),
                    Ok(NetlinkPayload::Error(error)) => return Err(error.to_io()),
                    Ok(_) => {}
                    // One entry in a form that the library does not know must not hide the others.
                    Err(error) => tracing::debug!(%error, "skipped an entry of a kernel's table"),
                }
            }
        }
    }
}

/// Splits a datagram into its messages, each of which begins with its own length.
fn split_messages(mut datagram: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let length = u32::from_ne_bytes(*datagram.first_chunk()?) as usize;
        let message = datagram.get(..length).filter(|message| !message.is_empty())?;
        datagram = datagram.get(length.next_multiple_of(ALIGNMENT)..).unwrap_or_default();
        Some(message)
    })
}
