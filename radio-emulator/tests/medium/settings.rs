//! Tests of how settings are read and checked, and of their JSON Schema.

use hoplab_radio_emulator::{
    MacSettings, MatrixLink, NetworkSettings, Point, PropagationSettings, ScheduleSettings,
    SiteSettings, TerrainSettings,
};
use schemars::schema_for;
use serde_json::{Value, json};

use crate::util::*;

/// Reads a wideband network of three nodes, whose MAC is `model` and has these further `keys`.
fn network_with(model: &str, keys: Value) -> Result<NetworkSettings, serde_json::Error> {
    let mut network = json!(wideband("net", 0..3, PropagationSettings::free_space()));
    let mut mac = network["mac"]["tdma"].take();
    for (key, value) in keys.as_object().unwrap() {
        mac[key] = value.clone();
    }
    network["mac"] = json!({ model: mac });
    serde_json::from_value(network)
}

#[test]
fn keys_that_are_a_name_or_a_mapping_survive_json() {
    for keys in [
        json!({ "schedule": "dynamic", "priorities": "emane" }),
        json!({ "schedule": "demand", "priorities": "none" }),
        json!({ "schedule": { "file": "a.xml", "ids": ["1-3"] }, "priorities": { "video": ["ef"] } }),
    ] {
        let mac = &json!(network_with("tdma", keys.clone()).unwrap().mac)["tdma"];
        assert_eq!(mac["schedule"], keys["schedule"]);
        assert_eq!(mac["priorities"], keys["priorities"]);
    }
}

#[test]
fn a_misspelt_name_or_key_is_refused_with_the_right_ones() {
    let error = |keys| network_with("tdma", keys).unwrap_err().to_string();
    assert!(error(json!({ "schedule": "dynamik" })).contains("`static`, `dynamic`, `demand`"));
    assert!(error(json!({ "schedule": { "fil": "a" } })).contains("`file` or `ids`"));
    assert!(error(json!({ "priorities": { "voic": "ef" } })).contains("`voice`"));
    let egli = serde_json::from_value::<PropagationSettings>(json!({ "egli": { "horizn": true } }));
    assert!(egli.unwrap_err().to_string().contains("`horizon`"));
}

#[test]
fn settings_that_do_not_go_together_are_refused_by_their_key() {
    for (model, keys, message) in [
        (
            "tdma",
            json!({ "priorities": { "voice": "ef", "video": ["cs1", "ef"] } }),
            "`mac.priorities` names `ef` twice",
        ),
        (
            "tdma",
            json!({ "schedule": "demand", "shares": { "a": 2 } }),
            "`mac.shares` applies only to `schedule: static`",
        ),
        (
            "scb",
            json!({ "reuse": false }),
            "`mac.reuse` applies only to TDMA, and this network uses SCB",
        ),
        (
            "scb",
            json!({ "schedule": { "file": "a.xml" } }),
            "`mac.schedule` can be a file only under TDMA",
        ),
        (
            "tdma",
            json!({ "schedule": "dynamic", "epoch_frames": 1 }),
            "`mac.epoch_frames` must be from 2 to 16",
        ),
        // The caller has not filled in `turns` or `planned_slots`.
        ("tdma", json!({ "shares": { "a": 2 } }), "`mac.shares` must have one entry for each node"),
        ("tdma", json!({ "schedule": { "file": "a.xml" } }), "`mac.schedule` has no slots"),
    ] {
        let error = network_with(model, keys).unwrap().validate().unwrap_err();
        assert_eq!(error.to_string(), message);
    }
}

#[test]
fn only_802_11_has_several_rates_and_it_cannot_hop() {
    let mut network = wideband("net", 0..3, PropagationSettings::free_space());
    network.phy.control_rate = Some(network.phy.rate);
    assert_eq!(network.validate().unwrap_err().key, "phy.control_rate");
    network.mac = MacSettings::Csma(Default::default());
    assert_eq!(network.validate().unwrap_err().key, "hopping");
    network.hopping = Default::default();
    assert_eq!(network.validate(), Ok(()));
}

#[test]
fn a_movement_file_keeps_the_keys_of_its_reader_only_where_they_apply() {
    let site = |model: &str| {
        let keys = json!({ "file": "f", "dates": "day-first", "powered": "while-traced" });
        let mut site = SiteSettings::new("a");
        site.mobility = serde_json::from_value(json!({ model: keys })).unwrap();
        site
    };
    assert_eq!(site("kmz").validate().unwrap_err().key, "dates");
    assert_eq!(site("csv").validate(), Ok(()));
    let mobility = site("csv").mobility.unwrap();
    let (_, trace) = mobility.trace().unwrap();
    assert!(trace.read_options().dates.is_some());
    assert_eq!(json!(trace)["dates"], "day-first");
}

#[test]
fn the_stated_defaults_depend_on_the_model_and_the_schedule() {
    let defaults = |mac: Value| json!(MacSettings::defaults(|key| mac[key].as_str())).to_string();
    assert_eq!(defaults(json!({ "model": "csma" })), r#"{"queue":"fifo","priorities":"rfc4594"}"#);
    assert_eq!(
        defaults(json!({ "model": "scb", "schedule": "dynamic" })),
        r#"{"queue":"fifo","priorities":"rfc4594","epoch_frames":4}"#
    );
    assert_eq!(
        defaults(json!({ "model": "tdma", "schedule": "dynamic" })),
        r#"{"queue":"fifo","priorities":"rfc4594","epoch_frames":4,"reuse":true}"#
    );
}

#[test]
fn the_schema_allows_what_serde_accepts() {
    let point = schema_for!(Point).to_value();
    assert_eq!([&point["minItems"], &point["maxItems"]], [2, 3]);
    let link = schema_for!(MatrixLink).to_value();
    assert_eq!([&link["minItems"], &link["maxItems"]], [3, 4]);

    let terrain = schema_for!(TerrainSettings).to_value();
    assert_eq!(terrain["properties"]["directory"]["type"], "string");
    assert_eq!(terrain.get("required"), None);

    let schedule = schema_for!(ScheduleSettings).to_value();
    assert_eq!(schedule["anyOf"][1]["const"], "dynamic");
    assert_eq!(schedule["anyOf"][3]["$ref"], "#/$defs/ScheduleFile");
}
