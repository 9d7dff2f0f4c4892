use std::net::Ipv4Addr;

use hoplab_proto::{FlowId, Instant, NodeId, Seed};
use serde_json::json;

use super::*;
use crate::link::settings::LinkSettings;
use crate::settings::InterfaceSettings;

/// An agent's configuration in the shape of 0.1.1, in which no option has its default.
fn released_agent() -> Value {
    let olsr = json!({ "summary_interval": "20s", "tie_break": "lowest-address" });
    json!({
        "id": 1, "name": "bob", "seed": 7,
        "interfaces": [{
            "node": 1, "network": 2, "name": "field", "subnet": "10.1.0.0/16",
            "stations": 2, "station": 1, "frame_length": "50ms", "frame_offset": "1ms", "mtu": 600,
            "radio": hoplab_routing::Radio::default(), "link": { "nhd": { "confirmations": 3 } },
        }],
        "routing": { "external": {} },
        "aliases": [["10.2.0.1", "10.1.0.1"]],
        "sources": [{
            "flow": 0, "name": "voice", "target": { "Broadcast": 1 }, "arrivals": "poisson",
            "rate": hoplab_proto::units::Rate(2.0), "size": hoplab_proto::units::Size(100),
            "start": Instant::from_secs(1), "stop": Instant::from_secs(9),
        }],
        "sinks": [3], "has_kernel": true, "pcap": true,
        "gps": serde_json::from_str::<hoplab_formats::geo::LatLon>("[58, 15]").unwrap(),
        "options": {
            "routing": {
                "olsr": olsr, "aodv": { "local_repair": false },
                "static_routes": [["0.0.0.0/0", "10.1.0.50"]],
            },
            "smallest_mtu": 576,
            "interfaces": [{
                "mesh": olsr, "flood_jitter_per_byte": "8ms", "plug": 0, "has_real_arp": true,
                "addresses": ["10.1.0.50", "10.1.0.2"],
                "neighbors": {
                    "hello_interval": "1s", "dlep": true,
                    "rates": [{ "highest_bps": 9, "assured_bps": 4, "latency": "2ms" }],
                },
            }],
            "sources": [{
                "bursts": { "on": "3s", "off": "12s" }, "ipv6": true,
                "dscp": hoplab_proto::Dscp::from_tos(0xb8),
            }],
            "scripts": [{
                "flow": 1, "seed": 5, "offset": "2s",
                "script": { "Packets": [[0, "10.1.0.50", 9, 40, 12, 0, 64, false]] },
                "period": Instant::ZERO..Instant::from_secs(9),
            }],
            "awaiting_routed": [[0, Instant::from_secs(9)]],
            "ipv6": true, "serves_neighbors": true,
            "forwards": [{
                "id": 0, "direction": "ToNode", "host": "127.0.0.1:8080", "node_port": 80,
                "is_udp": true,
            }],
        },
    })
}

fn plain_node(protocol: &str) -> NodeSettings {
    let routing = RoutingSettings::preset(protocol).unwrap();
    NodeSettings::new(NodeId(0), "a".into(), Seed(1), vec![InterfaceSettings::first_of(2)], routing)
}

fn parsed(config: &ConfigJson) -> Value {
    serde_json::from_str(&config.json).unwrap()
}

#[test]
fn an_agents_released_configuration_passes_through_the_working_settings_unchanged() {
    let settings = NodeSettings::from_config_json(&released_agent().to_string()).unwrap();
    assert_eq!(settings.awaiting_routed[&FlowId(0)], Instant::from_secs(9));
    let settings_json = serde_json::to_string(&settings).unwrap();
    let settings: NodeSettings = serde_json::from_str(&settings_json).unwrap();

    let config = settings.to_config_json().unwrap();
    assert_eq!(parsed(&config), released_agent());
    assert_eq!(config.beyond_0_1_1, [""; 0]);
}

#[test]
fn what_0_1_0_would_ignore_is_named_in_a_topologys_words() {
    let settings = NodeSettings::from_config_json(&released_agent().to_string()).unwrap();
    assert_eq!(
        settings.to_config_json().unwrap().beyond_0_1_0,
        [
            "addresses",
            "arp: real",
            "bursts",
            "dscp",
            "ipv6",
            "mgen or replay",
            "neighbors or dlep",
            "plug",
            "ports or host_ports",
            "start: routed",
            "static routes",
        ]
    );
}

#[test]
fn the_options_of_routers_and_meshes_reach_0_1_1_but_not_0_1_0() {
    let mut settings = plain_node("aodv");
    if let RoutingSettings::Aodv(aodv) = &mut settings.routing {
        aodv.local_repair = true;
    }
    let mut mesh = hoplab_routing::olsr::OlsrSettings::default();
    mesh.summary_interval = Duration::from_secs(3);
    settings.interfaces[0].link = LinkSettings::Olsr(mesh);

    let config = settings.to_config_json().unwrap();
    assert_eq!(parsed(&config)["options"]["routing"]["aodv"]["local_repair"], true);
    assert_eq!(parsed(&config)["options"]["interfaces"][0]["mesh"]["summary_interval"], "3s");
    assert_eq!(config.beyond_0_1_1, [""; 0]);
    assert_eq!(config.beyond_0_1_0, ["local_repair", "summary_interval"]);
}

#[test]
fn a_plain_node_with_the_orchestrators_hints_suits_0_1_0() {
    let olsr = ["olsr", "olsr-xl1", "olsr-xl2", "holsr", "fast-olsr", "stable-olsr"];
    for protocol in olsr.into_iter().chain(["none", "static", "external", "aodv", "dual-path"]) {
        let mut settings = plain_node(protocol);
        settings.smallest_mtu = Some(600);
        let interface = &mut settings.interfaces[0];
        interface.flood_jitter_per_byte = Duration::from_nanos(5_818);
        interface.addresses = [1, 2].map(|host| Ipv4Addr::new(10, 1, 0, host)).into();

        let config = settings.to_config_json().unwrap();
        assert_eq!(config.beyond_0_1_0, [""; 0], "{protocol}");
        assert_eq!(parsed(&config)["options"]["interfaces"][0]["addresses"], json!([]));
    }
}

#[test]
fn a_static_node_has_no_protocol_and_only_its_resolved_routes() {
    let mut settings = plain_node("none");
    settings.routing = serde_json::from_value(json!({ "static": { "gateway": "b" } })).unwrap();
    settings.static_routes = vec![(Default::default(), Ipv4Addr::new(10, 1, 0, 2))];

    let config = settings.to_config_json().unwrap();
    let json = parsed(&config);
    assert_eq!(json["routing"], json!({ "none": {} }));
    assert_eq!(json["options"]["routing"]["static_routes"], json!([["0.0.0.0/0", "10.1.0.2"]]));
    assert_eq!(config.beyond_0_1_1, [""; 0]);
    assert_eq!(config.beyond_0_1_0, ["static routes"]);
}

#[test]
fn the_configuration_from_0_1_0_has_no_options() {
    let mut json = released_agent();
    json.as_object_mut().unwrap().remove("options");
    let settings = NodeSettings::from_config_json(&json.to_string()).unwrap();
    assert_eq!(settings.main_address(), Ipv4Addr::new(10, 1, 0, 2));
    assert_eq!((settings.sources.len(), settings.ipv6), (1, false));
}

#[test]
fn a_runners_released_configuration_passes_through_the_working_settings_unchanged() {
    let released = json!({
        "command": ["ping", "${HOPLAB_NODE}"], "environment": { "A": "b" }, "directory": "/srv",
        "start": Instant::from_secs(1), "stop": Instant::from_secs(9), "restart": "on-failure",
        "options": {
            "stop_timeout": { "secs": 5, "nanos": 0 }, "awaits_routed": true,
            "fills_command": true, "templates": [["a.conf", "text"]],
        },
    });
    let settings = AppSettings::from_config_json(&released.to_string()).unwrap();
    let config = settings.to_config_json().unwrap();
    assert_eq!(parsed(&config), released);
    assert_eq!(config.beyond_0_1_1, [""; 0]);
    assert_eq!(
        config.beyond_0_1_0,
        ["${HOPLAB_...} in command", "start: routed", "stop_timeout", "templates"]
    );
}

#[test]
fn a_command_with_nothing_to_fill_in_suits_0_1_0() {
    let settings =
        AppSettings { command: vec!["true".into()], fills_command: true, ..AppSettings::default() };
    assert_eq!(settings.to_config_json().unwrap().beyond_0_1_0, [""; 0]);
}

/// The settings of a later version: one that no conversion knows, and one inside a shared type.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Later {
    metric: Option<String>,
    forwards: Vec<LaterForward>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct LaterForward {
    id: usize,
    is_sctp: bool,
}

impl Releasable for Later {
    fn to_released_json(&self) -> Result<Value> {
        Ok(json!({ "options": { "forwards": self.forwards } }))
    }

    fn from_released_json(json: &Value) -> Result<Self> {
        json.get("options").map_or(Ok(Self::default()), Self::deserialize)
    }

    fn reset_hints(&mut self) {}
}

#[test]
fn a_later_setting_is_left_out_and_named_unless_it_has_its_default() {
    let forwards = vec![LaterForward { id: 4, is_sctp: false }];
    let mut settings = Later { metric: None, forwards };
    assert_eq!(ConfigJson::new(&settings).unwrap().beyond_0_1_1, [""; 0]);

    settings.metric = Some("etx".into());
    settings.forwards[0].is_sctp = true;
    let config = ConfigJson::new(&settings).unwrap();
    assert_eq!(parsed(&config), json!({ "options": { "forwards": [{ "id": 4 }] } }));
    assert_eq!(config.beyond_0_1_1, ["forwards.is_sctp", "metric"]);
    assert_eq!(config.beyond_0_1_0, ["metric", "ports or host_ports"]);
}
