//! Makes a node's kernel forget what a loss of power would take from it.
//!
//! The kernel outlives the node's applications. Left alone, it would go on sending their unsent
//! data and their FINs once the radios are back, and keep the routes of a dead routing daemon.

use std::io;

use anyhow::{Context, Result};
use netlink_packet_sock_diag::constants::{
    AF_INET, AF_INET6, IPPROTO_TCP, TCP_FIN_WAIT2, TCP_TIME_WAIT,
};
use netlink_packet_sock_diag::inet::{ExtensionFlags, InetRequest, SocketId, StateFlags};
use netlink_packet_sock_diag::{SockDiagDestroy, SockDiagMessage};
use nix::errno::Errno;
use rtnetlink::packet_route::RouteNetlinkMessage;
use rtnetlink::packet_route::neighbour::{NeighbourMessage, NeighbourState};
use rtnetlink::packet_route::route::{RouteMessage, RouteProtocol};
use rtnetlink::sys::protocols::NETLINK_SOCK_DIAG;

use super::netlink_dump::DumpSocket;

/// Resets the kernel of this thread's network namespace. The kernel then sends a reset on each
/// connection, which the caller must discard.
pub fn reset_kernel(is_external: bool) -> Result<()> {
    destroy_connections().context(
        "cannot end the node's TCP connections; a reboot needs a host whose kernel has \
         CONFIG_INET_DIAG_DESTROY",
    )?;
    // Only an `external` node's kernel learns routes and neighbours.
    if is_external {
        let socket = DumpSocket::open()?;
        forget_routes(&socket).context("cannot remove the node's routes")?;
        // Neighbours go last, because an unresolved one holds on to the resets.
        forget_neighbors(&socket).context("cannot remove the node's neighbours")?;
    }
    Ok(())
}

/// Destroys every TCP socket but the listeners. Those that are left are the agent's own, or
/// belong to `hoplab exec`.
fn destroy_connections() -> io::Result<()> {
    let netlink = DumpSocket::open_for(NETLINK_SOCK_DIAG)?;
    for (family, any) in [(AF_INET, SocketId::new_v4()), (AF_INET6, SocketId::new_v6())] {
        let request = |states, socket_id| {
            let extensions = ExtensionFlags::empty();
            let protocol = IPPROTO_TCP;
            SockDiagMessage::InetRequest(InetRequest {
                family,
                protocol,
                extensions,
                states,
                socket_id,
            })
        };
        let connected = StateFlags::all() - StateFlags::LISTEN - StateFlags::CLOSE;
        for entry in netlink.dump(request(connected, any))? {
            let SockDiagMessage::InetResponse(socket) = entry else { continue };
            // A socket that only waits out its last timer has no buffers or owner, and sends
            // nothing by itself. Older kernels cannot destroy one.
            let is_closed =
                socket.header.state == TCP_TIME_WAIT || socket.header.state == TCP_FIN_WAIT2;
            let destroy = request(StateFlags::all(), socket.header.socket_id);
            let outcome = netlink.change(SockDiagDestroy::new(destroy));
            if !is_closed {
                unless_gone(outcome)?;
            }
        }
    }
    Ok(())
}

/// Removes the routes of routing daemons. Those of the kernel and of `ip route` are configuration,
/// which a real host would restore as it boots.
fn forget_routes(socket: &DumpSocket) -> io::Result<()> {
    for entry in socket.dump(RouteNetlinkMessage::GetRoute(RouteMessage::default()))? {
        let RouteNetlinkMessage::NewRoute(route) = entry else { continue };
        if u8::from(route.header.protocol) > u8::from(RouteProtocol::Static) {
            unless_gone(socket.change(RouteNetlinkMessage::DelRoute(route)))?;
        }
    }
    Ok(())
}

/// Removes the neighbours that ARP and neighbour discovery have found or are looking for.
fn forget_neighbors(socket: &DumpSocket) -> io::Result<()> {
    for entry in socket.dump(RouteNetlinkMessage::GetNeighbour(NeighbourMessage::default()))? {
        let RouteNetlinkMessage::NewNeighbour(neighbor) = entry else { continue };
        if !matches!(neighbor.header.state, NeighbourState::Permanent | NeighbourState::Noarp) {
            unless_gone(socket.change(RouteNetlinkMessage::DelNeighbour(neighbor)))?;
        }
    }
    Ok(())
}

/// Passes on the error of a removal, unless the entry had gone since it was listed.
fn unless_gone(outcome: io::Result<()>) -> io::Result<()> {
    match outcome.as_ref().map_err(|error| error.raw_os_error().map(Errno::from_raw)) {
        Err(Some(Errno::ENOENT | Errno::ESRCH | Errno::ESTALE)) => Ok(()),
        _ => outcome,
    }
}
