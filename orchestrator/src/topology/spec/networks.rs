//! The keys under `networks` and `graph`.

use std::path::PathBuf;

use hoplab_node_agent::LinkSettings;
use hoplab_proto::units::Size;
use hoplab_proto::{Duration, OneOrMany};
use hoplab_radio_emulator::{
    Fading, FadingModel, HoppingSettings, Impairment, MacSettings, PhySettings, PropagationSettings,
};
use ipnet::Ipv4Net;
use schemars::JsonSchema;
use serde::Deserialize;

/// One network: a waveform preset, and any settings that differ from the preset.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NetworkSpec {
    /// The preset that supplies this network's `phy`, `hopping`, `mac` and `link` settings. In the
    /// names, `wb` is wideband, `mb` is mediumband, and `scb` is Synchronized Cooperative
    /// Broadcast.
    pub waveform: String,
    /// The physical layer's settings, such as frequency, bit rate and transmit power. Keys that are
    /// left out come from the waveform.
    pub phy: PhySettings,
    /// The frequency hopping settings. Keys that are left out come from the waveform.
    pub hopping: HoppingSettings,
    /// The medium access control (MAC) settings, such as slot length and queue limits. Keys that
    /// are left out come from the waveform.
    pub mac: MacSettings,
    /// The link layer, which decides whether this network relays packets below IP. The default
    /// comes from the waveform.
    pub link: LinkSettings,
    /// The model that gives the path loss between two radios. The default is `egli`, except on a
    /// `wire` or a `pipe`, which connects all of its members.
    pub propagation: PropagationSettings,
    /// Small-scale fading, such as `rayleigh` or `{ model: rice, k: 6dB, coherence: 10ms }`. The
    /// default is none.
    #[schemars(with = "Option<NameOrFading>")]
    pub fading: Option<Fading>,
    /// Loss, delay, jitter and duplicates on every link, such as `{ loss: 1%, delay: 270ms }`.
    pub impair: Option<Impairment>,
    /// An EMANE event log with the impairments of the network's links, or the directions of its
    /// antennas.
    pub emane_events: Option<EmaneEventsSpec>,
    /// A name of your choice for the frequency band. Networks that name the same band share its
    /// channels and interfere with each other, and must have the same frequency and bandwidth. By
    /// default each network has a band of its own.
    pub band: Option<String>,
    /// The network's IPv4 subnet, such as `192.168.1.0/24`. Members get addresses from `.1`
    /// upwards, in the order in which they are declared, unless they have `addresses`. The default
    /// is the first free one of 10.1.0.0/16, 10.2.0.0/16 and so on.
    #[schemars(with = "Option<String>")]
    pub subnet: Option<Ipv4Net>,
    /// The largest IP packet that the network carries, from 576 to 1500 bytes. The default is 1500.
    pub mtu: Option<Size>,
    /// The longest random delay before a node relays a flooded packet, as a multiple of the
    /// packet's time on air, from 0 to 100. The delay keeps relays that cannot hear each other from
    /// colliding. The default on 802.11 is 2 for broadcasts at 1Mbit/s, and 8 for faster ones.
    /// Otherwise it is 0.
    pub flood_jitter: Option<f64>,
    /// Whether the radios of the network's `external` nodes are DLEP modems (RFC 8175). All of the
    /// network's radios then exchange hellos, which take airtime. The default is false.
    #[serde(default)]
    pub dlep: bool,
    /// The time between the hellos from which radios learn their neighbours, for `dlep` and
    /// `neighbors`. The default is `1s`, or two of the MAC's frames if that is longer.
    pub neighbor_interval: Option<Duration>,
    /// Who answers an `external` node's ARP requests for the other members' addresses: `proxy` (the
    /// default) or `real`.
    #[serde(default)]
    pub arp: Arp,
    /// The network's level in the hierarchy of the `holsr` routing protocol. The default is 1, and
    /// backbone networks have higher levels.
    pub level: Option<u8>,
}

/// Who answers an `external` node's ARP requests for the addresses that hoplab has given out.
#[derive(Deserialize, Clone, Copy, Default, PartialEq, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Arp {
    /// The node's own agent answers at once, whether or not the other node is in range.
    #[default]
    Proxy,
    /// The request crosses the air, and the other node answers if it hears it.
    Real,
}

/// Small-scale fading: the name of its model alone, or a mapping.
#[derive(JsonSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "it only describes the shorthand in the schema")]
enum NameOrFading {
    Name(FadingModel),
    Fading(Fading),
}

/// An EMANE event log (EEL) whose `commeffect`, `antennaprofile`, `orientation` and `velocity`
/// sentences apply to a network.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct EmaneEventsSpec {
    /// The path of the event log.
    pub file: PathBuf,
    /// The NEM id of each member of the network, in order, with ranges such as `5-9`. The default
    /// is the file's lowest ids.
    pub ids: Option<OneOrMany<String>>,
    /// The time in the file that corresponds to the start of the run. The default is `0s`.
    #[serde(default)]
    pub start: Duration,
    /// The path of the manifest of antenna profiles, which `antennaprofile` sentences need.
    pub profiles: Option<PathBuf>,
}

/// A file of nodes and links. Its nodes are added to `nodes`, and its links to a network's
/// `matrix`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct GraphSpec {
    /// The path of a NetJSON `NetworkGraph`, or of a file of meshnet-lab.
    pub file: PathBuf,
    /// The network that the nodes are on. It can be left out if there is only one.
    pub network: Option<String>,
    /// Whether a link loses the share of frames that its quality in the file gives. The default is
    /// true.
    pub quality: Option<bool>,
    /// The types of link to use, such as `wifi`. The default is all links.
    pub types: Option<OneOrMany<String>>,
    /// Settings for every node of the graph, with the keys of an entry under `nodes`.
    #[serde(rename = "node")]
    #[schemars(with = "Option<serde_json::Map<String, serde_json::Value>>")]
    pub _node: Option<serde::de::IgnoredAny>,
}
