//! The keys under `traffic` and `measure`.

use std::path::PathBuf;

use hoplab_node_agent::{Arrivals, Bursts};
use hoplab_proto::units::{Rate, Size};
use hoplab_proto::{Dscp, Instant, OneOrMany};
use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use super::values::{Selector, Start};

/// A flow of UDP packets that hoplab generates and measures itself. A flow has exactly one of
/// `rate`, `mgen` and `replay`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FlowSpec {
    /// The senders: a node, a group, a network, `all`, or a list of those. Each sender sends at
    /// `rate`, or runs the `mgen` script. A `replay` plays only these senders' packets, by default
    /// all.
    pub from: Option<Selector>,
    /// The receivers: a node, a group, a network, `all`, or a list of those. A sender never sends
    /// to itself. With `rate`, this key is required, except for a broadcast, where the default is
    /// `all`. With `mgen` or `replay`, these nodes are members of every multicast group.
    pub to: Option<Selector>,
    /// How each packet is addressed: `unicast` (the default), `multicast` or `broadcast`.
    pub mode: Option<Mode>,
    /// How many packets each sender sends, such as `10/s` or `2/min`.
    pub rate: Option<Rate>,
    /// The UDP payload of each packet, from 16 to 1472 bytes. The default is 64 bytes.
    pub size: Option<Size>,
    /// How each sender spaces its packets: `periodic` (the default), starting at a random phase, or
    /// `poisson`.
    pub arrivals: Option<Arrivals>,
    /// Makes each sender alternate between sending at `rate` and being silent, such as
    /// `{ on: 3s, off: 12s }`. Each sender starts at a random point of that cycle.
    pub bursts: Option<Bursts>,
    /// The Differentiated Services code point of the packets, such as `ef`. The default is 0.
    pub dscp: Option<Dscp>,
    /// Whether the packets are IPv6. That needs the top-level `ipv6: true`. The default is false.
    pub ipv6: Option<bool>,
    /// The path of an MGEN script, whose UDP flows each sender plays.
    pub mgen: Option<PathBuf>,
    /// The path of a run directory, or of a pcap or pcapng file, whose applications' packets are
    /// played.
    pub replay: Option<PathBuf>,
    /// The node that stands for each address in a capture or an MGEN script, or for each node of a
    /// replayed run, such as `{ 192.168.1.5: alpha-1 }`. By default, the topology's own are used.
    #[serde(default)]
    pub map: IndexMap<String, String>,
    /// When the senders start sending, in model time from the start of the run, or `routed`. The
    /// default is `0s`.
    #[serde(default)]
    pub start: Start,
    /// When the senders stop sending, in model time from the start of the run. The default is the
    /// end of the run. Packets that are still on their way at the end count as lost, so it is best
    /// to stop a little earlier.
    pub stop: Option<Instant>,
}

/// How the packets of a flow are addressed.
#[derive(Deserialize, Clone, Copy, Default, PartialEq, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    /// Each packet is routed to one of the flow's receivers, picked at random.
    #[default]
    Unicast,
    /// Each packet is flooded, across networks, to all of the flow's receivers.
    Multicast,
    /// Each packet is one link-layer broadcast on the sender's first network.
    Broadcast,
}

/// A part of the applications' traffic: the packets that match every key that is given.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MeasureSpec {
    /// The IP protocol: `tcp`, `udp`, `icmp`, `icmpv6`, `sctp`, `gre`, `esp` or a number.
    pub protocol: Option<String>,
    /// The service's port, which matches the packets of both directions: a number, a range such as
    /// `5000-5010`, or a list of those.
    pub port: Option<OneOrMany<String>>,
    /// The nodes that sent the packets: a node, a group, a network, `all`, or a list of those.
    pub from: Option<Selector>,
    /// Where the packets are addressed: a node, a group, a network, `all`, an IP address such as a
    /// multicast group's, or a list of those.
    pub to: Option<Selector>,
    /// The Differentiated Services code point of the packets, such as `ef`, or a list of code
    /// points.
    pub dscp: Option<OneOrMany<Dscp>>,
}
