//! Rewrites the API's typed events as a topology would have them, so that both are checked and kept
//! alike.

use hoplab_formats::geo::{Frame, LatLon};
use hoplab_proto::contract::api::{self, event::Action, r#move::Place};
use serde_json::json;
use tonic::Status;

use crate::error::InputError;
use crate::lab::live::{EventSource, LabHandle};
use crate::topology::yaml::{self, Node};

pub async fn schedule(
    handle: &LabHandle,
    batch: api::Events,
    source: EventSource,
) -> Result<api::Applied, Status> {
    let frame =
        handle.with_view(|view| view.network_view.plan.medium.origin).await?.map(Frame::new);
    let events = batch.events.into_iter().map(|event| written(event, frame.as_ref())).collect();
    let scheduled = handle.schedule(events, source).await?;
    let rejections = scheduled
        .rejections
        .into_iter()
        .map(|(index, reason)| api::Rejection { index: index as u32, reason });
    Ok(api::Applied { time_s: scheduled.at.as_secs_f64(), rejections: rejections.collect() })
}

/// JSON would turn a number that is not finite into null, which means that its key is absent.
fn text(number: f64) -> String {
    number.to_string()
}

fn written(event: api::Event, frame: Option<&Frame>) -> Result<Node, InputError> {
    let network = Some(event.network).filter(|name| !name.is_empty());
    let common = Node::from_json(&json!({ "at": event.at_s.map(text), "network": network }));
    let mut written = match event
        .action
        .ok_or_else(|| InputError::new("the event has no action"))?
    {
        Action::Yaml(text) => yaml::parse("event", &text)?,
        Action::Cut(ends) => Node::from_json(&json!({ "cut": [ends.a, ends.b] })),
        Action::Restore(ends) => Node::from_json(&json!({ "restore": [ends.a, ends.b] })),
        Action::Pathloss(api::PathLoss { a, b, loss_db, reverse_loss_db }) => Node::from_json(
            &json!({ "pathloss": Vec::from_iter([a, b, text(loss_db)].into_iter().chain(reverse_loss_db.map(text))) }),
        ),
        Action::Move(api::Move { node, place, speed_mps }) => {
            let speed = speed_mps.map(|speed| format!("{speed}m/s"));
            Node::from_json(
                &json!({ "move": { "node": node, "to": point(place, frame)?.map(text), "speed": speed } }),
            )
        }
        Action::NodeDown(nodes) => Node::from_json(&json!({ "node_down": nodes.names })),
        Action::NodeUp(nodes) => Node::from_json(&json!({ "node_up": nodes.names })),
        Action::AppKill(apps) => Node::from_json(&json!({ "app_kill": apps.names })),
        Action::AppStop(apps) => Node::from_json(&json!({ "app_stop": apps.names })),
        Action::AppStart(apps) => Node::from_json(&json!({ "app_start": apps.names })),
        Action::AppPause(apps) => Node::from_json(&json!({ "app_pause": apps.names })),
        Action::AppResume(apps) => Node::from_json(&json!({ "app_resume": apps.names })),
        Action::Reboot(api::Reboot { nodes, down_s, loses_disk }) => {
            let disk = if loses_disk { "lose" } else { "keep" };
            let mut keys = json!({ "node": nodes, "disk": disk });
            if let Some(down_s) = down_s {
                keys["down"] = text(down_s).into();
            }
            Node::from_json(&json!({ "reboot": keys }))
        }
    };
    written.fill_from(&common);
    Ok(written)
}

fn point(place: Option<Place>, frame: Option<&Frame>) -> Result<[f64; 3], InputError> {
    match place.ok_or_else(|| InputError::new("the move has no place"))? {
        Place::Point(api::Point { x, y, z }) => Ok([x, y, z]),
        Place::Geo(api::GeoPoint { latitude, longitude, z }) => {
            let frame = frame.ok_or_else(|| {
                InputError::new("latitude and longitude need `origin` in the topology")
            })?;
            let [x, y] =
                frame.local(LatLon::try_from([latitude, longitude]).map_err(InputError::new)?);
            Ok([x, y, z])
        }
    }
}
