//! The benchmarks' topologies that are too regular to be built-in examples.

use serde_json::{Value, json};

/// `nodes` nodes of 802.11a that all hear each other, under OLSR and without traffic.
pub fn full_mesh(nodes: u32) -> Value {
    json!({
        "duration": "40s",
        "networks": { "air": { "waveform": "802.11a", "propagation": { "model": "range", "range": "250m" } } },
        "nodes": { "n": { "count": nodes, "networks": "air", "step": [0.5, 0] } },
    })
}

/// Battalions of 96 nodes like those of `brigade-960`, five abreast. The trunks have the schedule `trunk`. The
/// companies have static schedules, which start at different times in each battalion.
pub fn battalions(count: u32, trunk: &str) -> Value {
    let mut topology = json!({
        "duration": "120s",
        "networks": { "brigade": { "waveform": "wb-scb", "mac": { "schedule": trunk }, "phy": { "antenna_height": 20 } } },
        "routing": "olsr-xl2",
        "traffic": {
            "reports": { "from": "all", "to": "all", "rate": "0.01/s", "size": 64, "arrivals": "poisson", "start": "60s", "stop": "118s" },
            "positions": { "from": "all", "mode": "broadcast", "rate": "0.2/s", "size": 32, "start": "60s", "stop": "118s" },
        },
    });
    let ground = |loss: u32| json!({ "model": "egli", "terrain_loss": loss });
    for battalion in 0..count {
        let trunk_name = format!("trunk-{battalion}");
        topology["networks"][&trunk_name] =
            json!({ "waveform": "mb-scb", "mac": { "schedule": trunk }, "propagation": ground(6) });
        for (company, letter) in (0..).zip(["a", "b", "c", "d"]) {
            let (network, offset) =
                (format!("wb-{letter}{battalion}"), format!("{}ms", 2970 * battalion / count));
            topology["networks"][&network] = json!({ "waveform": "wb-scb", "mac": { "offset": offset }, "propagation": ground(18) });
            let origin = [
                battalion % 5 * 5000 + company % 2 * 2000,
                battalion / 5 * 5000 + company / 2 * 2000,
            ];
            let patrol = json!({ "model": "random-waypoint", "origin": origin, "area": [1000, 1000], "speed": ["5km/h", "25km/h"], "pause": "20s" });
            let mut group = json!({ "count": 24, "networks": network, "gateways": { &trunk_name: [1, 2] }, "mobility": patrol });
            if company == 0 && count > 1 {
                group["gateways"]["brigade"] = json!([1]);
            }
            topology["nodes"][format!("{letter}{battalion}")] = group;
        }
    }
    topology
}

/// The 2,400 nodes of 25 [`battalions`], each of which routes and reports only within itself. OLSR's messages about
/// all of them together would overload the trunks.
pub fn division() -> Value {
    let mut topology = battalions(25, "dynamic");
    let remove = |map: &mut Value, key: &str| map.as_object_mut()?.shift_remove(key);
    remove(&mut topology["networks"], "brigade");
    let reports = remove(&mut topology["traffic"], "reports").unwrap_or_default();
    for battalion in 0..25 {
        remove(&mut topology["nodes"][format!("a{battalion}")]["gateways"], "brigade");
        let companies = json!(["a", "b", "c", "d"].map(|letter| format!("{letter}{battalion}")));
        let mut flow = reports.clone();
        (flow["from"], flow["to"]) = (companies.clone(), companies);
        topology["traffic"][format!("reports-{battalion}")] = flow;
    }
    topology
}
