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

/// The companies of each battalion. The first has the battalion's gateway to the brigade.
const COMPANIES: [&str; 4] = ["a", "b", "c", "d"];
const BATTALIONS_ABREAST: u32 = 5;
const DIVISION_BATTALIONS: u32 = 25;
/// The time over which the starts of the battalions' company schedules are spread.
const SCHEDULE_SPREAD_MS: u32 = 2970;

/// Battalions of 96 nodes like those of `brigade-960`, joined by a brigade network. The trunks and
/// the brigade network have the slot schedule `schedule`.
pub fn battalions(count: u32, schedule: &str) -> Value {
    let mut topology = without_nodes();
    topology["networks"]["brigade"] = json!({
        "waveform": "wb-scb",
        "mac": { "schedule": schedule },
        "phy": { "antenna_height": 20 },
    });
    add_battalions(&mut topology, count, schedule);
    if count > 1 {
        for battalion in 0..count {
            let first_company = group_name(COMPANIES[0], battalion);
            topology["nodes"][first_company]["gateways"]["brigade"] = json!([1]);
        }
    }
    topology["traffic"]["reports"] = reports(json!("all"));
    topology["traffic"]["positions"] = positions();
    topology
}

/// The 2,400 nodes of 25 battalions, each of which routes and reports only within itself. OLSR's
/// messages about all of them together would overload the trunks.
pub fn division() -> Value {
    let mut topology = without_nodes();
    add_battalions(&mut topology, DIVISION_BATTALIONS, "dynamic");
    topology["traffic"]["positions"] = positions();
    for battalion in 0..DIVISION_BATTALIONS {
        let companies = COMPANIES.map(|company| group_name(company, battalion));
        topology["traffic"][format!("reports-{battalion}")] = reports(json!(companies));
    }
    topology
}

/// The settings that all topologies of battalions share.
fn without_nodes() -> Value {
    json!({ "duration": "120s", "networks": {}, "routing": "olsr-xl2", "traffic": {} })
}

/// Adds `count` battalions that are not joined to each other. Each has a network for each company,
/// and a trunk between its companies that has the slot schedule `trunk_schedule`.
fn add_battalions(topology: &mut Value, count: u32, trunk_schedule: &str) {
    let ground = |loss_db: u32| json!({ "model": "egli", "terrain_loss": loss_db });
    for battalion in 0..count {
        let trunk = format!("trunk-{battalion}");
        topology["networks"][&trunk] = json!({
            "waveform": "mb-scb",
            "mac": { "schedule": trunk_schedule },
            "propagation": ground(6),
        });
        // The companies have static schedules, which start at different times in each battalion.
        let offset = format!("{}ms", SCHEDULE_SPREAD_MS * battalion / count);
        for (index, company) in (0..).zip(COMPANIES) {
            let group = group_name(company, battalion);
            let network = format!("wb-{group}");
            topology["networks"][&network] = json!({
                "waveform": "wb-scb",
                "mac": { "offset": offset },
                "propagation": ground(18),
            });
            // The battalions stand 5 km apart, each with its companies on a square of 2 km.
            let east = battalion % BATTALIONS_ABREAST * 5000 + index % 2 * 2000;
            let north = battalion / BATTALIONS_ABREAST * 5000 + index / 2 * 2000;
            topology["nodes"][group] = json!({
                "count": 24,
                "networks": network,
                "gateways": { &trunk: [1, 2] },
                "mobility": {
                    "model": "random-waypoint",
                    "origin": [east, north],
                    "area": [1000, 1000],
                    "speed": ["5km/h", "25km/h"],
                    "pause": "20s",
                },
            });
        }
    }
}

fn group_name(company: &str, battalion: u32) -> String {
    format!("{company}{battalion}")
}

/// A flow of rare unicast reports among the nodes that `selector` chooses.
fn reports(selector: Value) -> Value {
    json!({
        "from": selector,
        "to": selector,
        "rate": "0.01/s",
        "size": 64,
        "arrivals": "poisson",
        "start": "60s",
        "stop": "118s",
    })
}

/// A flow in which every node broadcasts its position.
fn positions() -> Value {
    json!({
        "from": "all",
        "mode": "broadcast",
        "rate": "0.2/s",
        "size": 32,
        "start": "60s",
        "stop": "118s",
    })
}
