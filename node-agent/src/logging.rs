//! The spans that say which node or mesh a log event belongs to, and the event for a dropped
//! packet.

use std::net::{IpAddr, Ipv4Addr};

use etherparse::Ethernet2Header;
use hoplab_formats::flow_header::FlowHeader;
use hoplab_formats::ip::packet::{Addresses, addresses as ip_addresses};
use hoplab_proto::contract::v1::Cause;
use hoplab_proto::{Class, Instant, RadioFrame};
use tracing::span::EnteredSpan;
use tracing::{Level, debug, debug_span};

use crate::settings::{InterfaceSettings, NodeSettings};

/// Enters the span `node`, until the result is dropped.
///
/// The span is made for each call and not stored. It therefore nests in the caller's current span,
/// and costs only a check of the log level when logging is off.
#[inline]
pub fn enter_node(settings: &NodeSettings) -> EnteredSpan {
    // The field cannot be called `name`, because JSON logs use that key for the span's own name.
    debug_span!("node", id = %settings.name).entered()
}

/// Enters the span `mesh`, which tells the events of a link layer's OLSR from those of layer 3.
#[inline]
pub fn enter_mesh(interface: &InterfaceSettings) -> EnteredSpan {
    debug_span!("mesh", network = %interface.name).entered()
}

/// What is known of a dropped packet. It is only parsed if the drop is logged, or is a flow's loss.
#[derive(Clone, Copy)]
pub enum DroppedPacket<'a> {
    /// An IP packet, which may be malformed.
    Ip(&'a [u8]),
    /// An Ethernet frame from a TAP device.
    Ethernet(&'a [u8]),
    /// A radio frame, with the node's interface on the frame's network if it has one.
    Frame(&'a RadioFrame, Option<&'a InterfaceSettings>),
    /// A packet that went into the node's kernel, so that the node no longer has its bytes.
    InKernel { flow_sent_at: Option<Instant> },
}

impl DroppedPacket<'_> {
    /// Returns when the packet was sent, if it belongs to a built-in flow.
    pub fn flow_sent_at(self) -> Option<Instant> {
        match self {
            Self::Ip(packet) => FlowHeader::sent_at(packet),
            Self::Ethernet(frame) => FlowHeader::sent_at(frame.get(Ethernet2Header::LEN..)?),
            Self::Frame(frame, _) => FlowHeader::sent_at(frame.ip_packet()?),
            Self::InKernel { flow_sent_at } => flow_sent_at,
        }
    }

    /// Returns the packet's IP source and destination. For a radio frame with no IP packet in it,
    /// these are the addresses of the stations that the frame went between.
    fn addresses(self) -> Option<Addresses<IpAddr>> {
        match self {
            Self::Ip(packet) => ip_addresses(packet),
            Self::Ethernet(frame) => ip_addresses(frame.get(Ethernet2Header::LEN..)?),
            Self::Frame(frame, interface) => {
                frame.ip_packet().and_then(ip_addresses).or_else(|| {
                    let interface = interface?;
                    let to = frame.to.map_or(Ipv4Addr::BROADCAST, |to| interface.address_of(to));
                    let source = interface.address_of(frame.from).into();
                    Some(Addresses { source, destination: to.into() })
                })
            }
            Self::InKernel { .. } => None,
        }
    }
}

/// Logs a dropped packet. `cause` is spelt as in a run's results, and unknown fields are left out.
pub fn packet_dropped(time: Instant, class: Class, cause: Cause, packet: DroppedPacket) {
    if !tracing::enabled!(Level::DEBUG) {
        return;
    }
    let addresses = packet.addresses();
    let kind = match class {
        Class::Application => "application",
        Class::Traffic(_) => "traffic",
        Class::Routing => "routing",
        Class::LinkControl => "link_control",
    };
    debug!(
        time = %time,
        cause = %cause.key(),
        source = addresses.map(|addresses| display(addresses.source)),
        destination = addresses.map(|addresses| display(addresses.destination)),
        class = %kind,
        flow = class.flow().map(|flow| flow.0),
        "packet dropped"
    );
}

/// Logs a packet that the node discards without counting a drop, because no flow or application
/// has lost anything that the node could have delivered.
pub fn packet_ignored(time: Instant, reason: &'static str, packet: &[u8]) {
    debug!(
        time = %time,
        reason,
        source = ip_addresses(packet).map(|addresses| display(addresses.source)),
        destination = ip_addresses(packet).map(|addresses| display(addresses.destination)),
        "packet ignored"
    );
}
