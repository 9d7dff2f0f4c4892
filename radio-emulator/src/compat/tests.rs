//! Tests that the released settings and events convert into working ones without losing anything.

use hoplab_proto::{Dscp, Instant, NetworkId, NodeId};
use serde_json::{Value, json};

use super::*;
use crate::{ChannelModel, MediumEvent, MediumSettings, Priority, Script};

/// A released network of three nodes, in which no setting has its default.
fn network(mac: Value, propagation: Value) -> NetworkConfig {
    let phy = json!({
        "frequency": 3e8, "bandwidth": 2e6, "rate": 1e6, "broadcast_rate": 5e5, "control_rate": 4e5,
        "power": 47, "noise_figure": 9, "implementation_loss": 8, "antenna_height": 3,
        "capacity_threshold": 1.1, "max_capacity": 1.5, "preamble_threshold": 2,
    });
    let network = json!({
        "name": "net", "members": [0, 1, 2], "band": 1, "phy": phy, "mac": mac,
        "hopping": { "channels": 9, "hops_per_slot": 3 }, "propagation": propagation,
    });
    serde_json::from_value(network).unwrap()
}

fn slots() -> Value {
    json!({
        "slot": "3ms", "overhead": "1ms", "schedule": "demand", "queue_packets": 5,
        "queue_bytes": 600, "control_queue_bytes": 700, "reuse_distance": 2, "adaptive": true,
        "offset": "4ms",
    })
}

fn scb() -> NetworkConfig {
    network(json!({ "scb": slots() }), json!({ "free-space": {} }))
}

fn medium(sites: Value, events: Value) -> MediumConfig {
    let jammer =
        json!({ "site": 3, "network": 0, "power": 20, "channels": 4, "start": "1s", "stop": "2s" });
    let medium = json!({
        "seed": 7, "sites": sites, "networks": [scb()], "jammers": [jammer], "events": events,
        "airtime": { "control": "free" }, "tracked": [1], "origin": [58.0, 15.0],
    });
    serde_json::from_value(medium).unwrap()
}

/// Asserts that `working` has every key of `released`, at any depth, with the same value.
fn assert_includes(working: &Value, released: &Value) {
    match released {
        Value::Object(keys) => {
            for (key, value) in keys {
                assert!(working.get(key).is_some(), "{working} lacks `{key}`");
                assert_includes(&working[key], value);
            }
        }
        Value::Array(items) => {
            assert_eq!(working.as_array().map(Vec::len), Some(items.len()));
            for (index, item) in items.iter().enumerate() {
                assert_includes(&working[index], item);
            }
        }
        _ => assert_eq!(working, released),
    }
}

#[test]
fn every_mac_and_propagation_model_keeps_its_settings() {
    let csma = json!({
        "slot": "9us", "sifs": "16us", "preamble": "20us", "symbol": "4us", "cw_min": 15,
        "cw_max": 255, "attempts": 3, "carrier_sense": -80, "access_overhead": "185us",
        "queue_packets": 5, "queue_bytes": 600, "control_queue_bytes": 700,
    });
    let wire = json!({ "delay": "2ms", "queue_packets": 5, "queue_bytes": 600 });
    let macs = json!({ "tdma": slots(), "scb": slots(), "csma": csma, "wire": wire });
    let models = json!({
        "range": { "range": 5 },
        "matrix": { "links": [["a", "b", 1, 2]] },
        "free-space": {},
        "two-ray": {},
        "log-distance": { "exponent": 2.5, "reference_distance": 3, "reference_loss": 4, "shadowing": 5 },
        "egli": { "terrain_loss": 6 },
        "eel": { "file": "a.eel", "ids": ["1"], "start": "7s" },
        "terrain": { "tiles": "t", "clutter": 1, "step": 2, "k_factor": 3, "polarization": "horizontal" },
    });
    for (mac, mac_keys) in macs.as_object().unwrap() {
        for (model, model_keys) in models.as_object().unwrap() {
            let released = network(json!({ mac: mac_keys }), json!({ model: model_keys }));
            let working = released.with_options(&NetworkOptions::default());
            assert_includes(&json!(working), &json!(released));
        }
    }
}

#[test]
fn a_medium_keeps_its_sites_and_jammers() {
    let trace =
        json!({ "file": "f", "ids": ["1"], "start": "2s", "ground": "3m", "dimensions": 2 });
    let sites = ["ns2", "bonnmotion", "eel", "gpx", "sumo", "csv"].map(|model| {
        json!({
            "name": model, "position": [1, 2, 3], "mobility": { model: trace }, "place": 1,
            "group_size": 2, "step": [4, 5], "track": [[0.0, 1.0, 2.0, 3.0]],
        })
    });
    let released = medium(json!(sites), json!([]));
    let working = json!(released.with_options(&MediumOptions::default()));
    assert_includes(&working, &json!(released));
    assert_eq!(json!(serde_json::from_value::<MediumSettings>(working.clone()).unwrap()), working);
}

#[test]
fn options_go_to_the_parts_that_they_belong_to() {
    let options: NetworkOptions = serde_json::from_value(json!({
        "schedule": { "dynamic": { "reuse": false, "epoch_frames": 8 } },
        "queue": "fq-codel",
        "priorities": { "voice": ["ef"] },
        "links": {
            "fading": { "model": "rayleigh" }, "decorrelation_distance": 20, "horizon": true,
            "impairment": { "burst": 2.0 }, "link_impairments": [[[0, 1], { "burst": 3.0 }]],
            "radios": [[2, { "pointing": { "antenna": 1, "azimuth": 5.0, "elevation": 6.0 } }]],
        },
    }))
    .unwrap();
    let released = network(json!({ "tdma": slots() }), json!({ "log-distance": {} }));
    let distance = options.links.decorrelation_distance;
    let expected = json!({
        "mac": { "tdma": {
            "schedule": "dynamic", "reuse": false, "epoch_frames": 8, "queue": "fq-codel",
            "priorities": { "voice": ["ef"] },
        } },
        "propagation": { "log-distance": { "horizon": true, "decorrelation_distance": distance } },
        "fading": { "model": "rayleigh" },
        "impairment": { "burst": 2.0 },
        "link_impairments": [{ "from": 0, "to": 1, "impairment": { "burst": 3.0 } }],
        "radios": options.links.radios,
    });
    assert_includes(&json!(released.with_options(&options)), &expected);
}

#[test]
fn shares_replace_the_demand_policy() {
    let schedule = Some(Schedule::Shares(vec![1, 2, 4]));
    let capacity = scb().capacity(&NetworkOptions { schedule, ..Default::default() });
    // Seven turns and the administrative one, each of two slots of 3 ms, carry 250 bytes each.
    assert_eq!(capacity.frame_length.as_nanos(), 48_000_000);
    assert_eq!(capacity.stations[1].rate.0, 2.0 * 2000.0 / 0.048);
    // Under `demand` alone, one member can use all three turns of a 24 ms frame.
    assert_eq!(scb().station_rate().0, 3.0 * 2000.0 / 0.024);
}

#[test]
fn a_code_point_in_two_classes_belongs_to_the_higher() {
    let dscp = Dscp::from_tos(4);
    let priorities = Priorities::from_iter([(Priority::Background, dscp), (Priority::Video, dscp)]);
    assert_eq!(priorities.class_of(dscp), Priority::Video);
}

#[test]
fn each_effect_keeps_its_values() {
    let fault = json!({ "kind": "Flap", "nodes": [0, 1] });
    for (effect, kind) in [
        (
            json!({ "Action": { "PathLoss": [[0], [1], 2, 3] } }),
            json!({ "path-loss": { "nodes": [0], "peers": [1], "loss": 2, "reverse_loss": 3 } }),
        ),
        (json!({ "Action": { "Power": [[1], false] } }), json!({ "power-off": { "nodes": [1] } })),
        (json!({ "Action": { "Fault": [fault, false] } }), json!({ "fault-end": fault })),
        (
            json!({ "Impair": { "from": [0], "to": [1], "is_two_way": false, "impairment": {} } }),
            json!({ "impair": { "nodes": [0], "peers": [1], "is_two_way": false, "impairment": {} } }),
        ),
        (
            json!({ "Orientation": [1, [2, 3, 4]] }),
            json!({ "orientation": { "node": 1, "pitch": 2, "roll": 3, "yaw": 4 } }),
        ),
        (
            json!({ "Course": [1, [2, 3]] }),
            json!({ "course": { "node": 1, "azimuth": 2, "elevation": 3 } }),
        ),
    ] {
        let released = json!({ "id": 5, "at": "6s", "network": 0, "effect": effect });
        let working = json!({ "id": 5, "at": "6s", "network": 0, "kind": kind });
        let released: Change = serde_json::from_value(released).unwrap();
        let working: MediumEvent = serde_json::from_value(working).unwrap();
        assert_eq!(json!(MediumEvent::from(released)), json!(working));
    }
}

#[test]
fn an_unnumbered_change_follows_an_unnumbered_event_with_the_same_time() {
    let sites = ["a", "b", "c", "jammer"].map(|name| Placement::fixed(name, Default::default()));
    let cut = json!({ "id": Change::UNNUMBERED, "at": 0, "action": { "Cut": [[0], [1, 2]] } });
    let config = medium(json!(sites), json!([cut]));
    let restore = Effect::Action(Action::Restore(vec![NodeId(0)], vec![NodeId(1)]));
    let changes = vec![Change::new(Change::UNNUMBERED, Instant::ZERO, None, restore)];
    let options = MediumOptions { changes, ..Default::default() };

    let mut channel = ChannelModel::with_options(&config, &options);
    channel.apply_script(&mut Script::with_options(&config, &options), Instant::ZERO);
    assert!(!channel.is_cut(NetworkId(0), NodeId(0), NodeId(1)));
    assert!(channel.is_cut(NetworkId(0), NodeId(0), NodeId(2)));
}
