//! Builds the API's messages from the lab's state.

use std::collections::HashMap;

use hoplab_proto::contract::api;
use hoplab_proto::contract::v1;
use hoplab_proto::{NetworkId, NodeId};
use serde_json::Value;

use crate::lab::live::{Hop, Path, QueueLength, View};
use crate::results::{AppState, Health, routes};
use crate::topology::{Link, Plan};
use crate::view::network::NetworkView;

/// Adds every number under `value`, whose dotted path is `path`, to `figures`.
fn add_figures(figures: &mut HashMap<String, f64>, path: &str, value: &Value) {
    figures.extend(value.as_f64().map(|number| (path.into(), number)));
    for (key, inner) in value.as_object().into_iter().flatten() {
        add_figures(
            figures,
            &if path.is_empty() { key.clone() } else { format!("{path}.{key}") },
            inner,
        );
    }
}

pub fn status(view: &View) -> api::Status {
    let summary = view.summary();
    let mut figures = HashMap::new();
    let json = serde_json::json!(summary);
    add_figures(&mut figures, "", &json);
    let plan = view.network_view.plan;
    let apps = plan.apps.iter().enumerate().map(|(number, app)| {
        let record = view.recorder.app(number);
        let history = view.recorder.health(number);
        let health = match history.health {
            None => api::app::Health::None,
            Some(Health::Starting) => api::app::Health::Starting,
            Some(Health::Healthy) => api::app::Health::Healthy,
            Some(Health::Unhealthy) => api::app::Health::Unhealthy,
        };
        let state = match record.state {
            AppState::Waiting => api::app::State::Waiting,
            AppState::Running => api::app::State::Running,
            AppState::Paused => api::app::State::Paused,
            AppState::Exited => api::app::State::Exited,
            AppState::Stopped => api::app::State::Stopped,
        };
        api::App {
            node: plan.name_of(app.node).into(),
            name: app.name.clone(),
            state: state.into(),
            starts: record.starts,
            exit_status: record.exit_status,
            health: health.into(),
            health_reason: history.reason.clone(),
            out_of_memory: record.out_of_memory,
        }
    });
    let (web_url, web_token) =
        view.state.web.as_ref().and_then(|url| url.split_once("#token=")).unwrap_or_default();
    api::Status {
        name: view.state.name.clone(),
        runtime: view.state.runtime.clone(),
        time_s: view.network_view.now.as_secs_f64(),
        is_running: view.is_running,
        directory: view.state.directory.display().to_string(),
        web_url: web_url.into(),
        web_token: web_token.into(),
        figures,
        apps: apps.collect(),
        summary_json: json.to_string(),
    }
}

pub fn nodes(view: &NetworkView) -> api::Nodes {
    let nodes = view.plan.nodes.iter().map(|node| {
        let radios = node.interfaces.iter().map(|radio| api::Radio {
            network: radio.name.clone(),
            address: radio.address().addr().to_string(),
            ipv6_address: if view.plan.has_ipv6 {
                hoplab_node_agent::ipv6_twin(radio.address().addr()).to_string()
            } else {
                String::new()
            },
        });
        api::Node {
            name: node.name.clone(),
            is_on: view.channel.is_on(node.id),
            radios: radios.collect(),
        }
    });
    api::Nodes { nodes: nodes.collect() }
}

pub fn positions(view: &mut NetworkView) -> api::Positions {
    let positions = view.plan.nodes.iter().map(|node| {
        let at = view.channel.position(view.now, node.id);
        api::Position {
            node: node.name.clone(),
            point: Some(api::Point { x: at.x, y: at.y, z: at.z }),
        }
    });
    api::Positions { positions: positions.collect(), time_s: view.now.as_secs_f64() }
}

/// The links from one radio to the other members of its network.
pub fn links_from(view: &mut NetworkView, id: NetworkId, from: NodeId) -> api::Links {
    let NetworkView { plan, now, channel, .. } = view;
    let network = &plan.medium.networks[id.index()];
    let has_link_options =
        (0..plan.networks.len() as u16).any(|each| channel.has_link_options(NetworkId(each)));
    let links = network.members.iter().filter(|&&to| to != from).map(|&to| {
        let Link { loss, snr, gain, is_usable, delivery } =
            Link::measure(plan, channel, *now, id, from, to);
        api::Link {
            network: network.name.clone(),
            sender: plan.name_of(from).into(),
            receiver: plan.name_of(to).into(),
            distance_m: channel.distance(*now, id, from, to).0,
            pathloss_db: loss.0,
            snr_db: snr.0,
            is_usable,
            gain_db: gain.0,
            delivery,
        }
    });
    api::Links { links: links.collect(), has_link_options, time_s: now.as_secs_f64() }
}

pub fn routes(plan: &Plan, table: &[v1::Route]) -> api::Routes {
    let rows = routes::rows(plan, table).into_iter().map(|row| api::Route {
        destination: row.destination,
        next_hop: row.next_hop.into(),
        network: row.network.into(),
        hops: row.hops,
    });
    api::Routes { routes: rows.collect() }
}

pub fn path(Path { time_s, is_whole, hops, breaks_at, reason, .. }: Path) -> api::Path {
    let hops = hops.into_iter().map(|hop| api::Hop {
        sender: hop.from,
        receiver: hop.to,
        network: hop.network,
        distance_m: hop.distance_m,
        margin_db: hop.margin_db,
        queue_packets: hop.queue.packets,
        queue_bytes: hop.queue.bytes,
        works: hop.works,
        note: hop.note,
    });
    api::Path { time_s, is_whole, hops: hops.collect(), breaks_at, reason }
}

/// The inverse of [`path`], for a client.
pub fn path_from_message(from: String, to: String, message: api::Path) -> Path {
    let api::Path { time_s, is_whole, hops, breaks_at, reason } = message;
    let hops = hops.into_iter().map(|hop| Hop {
        from: hop.sender,
        to: hop.receiver,
        network: hop.network,
        distance_m: hop.distance_m,
        margin_db: hop.margin_db,
        queue: QueueLength { packets: hop.queue_packets, bytes: hop.queue_bytes },
        works: hop.works,
        note: hop.note,
    });
    Path { from, to, time_s, is_whole, hops: hops.collect(), breaks_at, reason }
}

pub fn logged_event(json: &str) -> api::LoggedEvent {
    let line: Value = serde_json::from_str(json).unwrap_or_default();
    let [kind, node, app] =
        ["event", "node", "app"].map(|key| line[key].as_str().unwrap_or_default().into());
    api::LoggedEvent {
        time_s: line["time_s"].as_f64().unwrap_or_default(),
        kind,
        node,
        app,
        json: json.into(),
    }
}
