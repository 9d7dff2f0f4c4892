//! Reads the lines of a feed: rows of CSV under a header, or JSON objects.

use std::collections::BTreeMap;

use hoplab_proto::Instant;
use hoplab_proto::contract::api::{self, event::Action, r#move::Place};
use hoplab_proto::units::Meters;
use serde::Deserialize;
use serde_json::Value;

use crate::error::InputError;

/// Each column's name, followed by the other names that it may have.
const COLUMNS: [&[&str]; 13] = [
    &["at", "time", "time_s"],
    &["node"],
    &["x"],
    &["y"],
    &["z"],
    &["lat", "latitude"],
    &["lon", "longitude"],
    &["speed"],
    &["network"],
    &["from"],
    &["to"],
    &["pathloss_db"],
    &["reverse_db"],
];
/// The other columns of `hoplab links`, which are ignored so that its output can be fed.
const IGNORED: [&str; 3] = ["distance_m", "snr_db", "usable"];

/// The usual name of the column that is called `name`.
fn column(name: &str) -> Result<&'static str, InputError> {
    let name = name.to_ascii_lowercase();
    let known = COLUMNS.iter().find(|names| names.contains(&&name[..])).map(|names| names[0]);
    let known = known.or(IGNORED.into_iter().find(|ignored| *ignored == name));
    known.ok_or_else(|| InputError::unknown("column", &name, COLUMNS.map(|names| names[0])))
}

/// Reads one feed, line by line.
pub struct LineReader {
    /// The columns of the latest header, or `None` if that header was wrong.
    columns: Option<Vec<&'static str>>,
}

impl LineReader {
    pub fn new() -> Self {
        Self { columns: Some(vec!["node", "x", "y", "z"]) }
    }

    /// Returns the event on a line. A header, a comment and an empty line have none.
    pub fn read(&mut self, line: &str) -> Result<Option<api::Event>, InputError> {
        let line = line.trim();
        if line.is_empty() || line.starts_with('#') {
            return Ok(None);
        }
        if line.starts_with('{') {
            return json_event(line).map(Some);
        }
        let cells = Vec::from_iter(line.split(',').map(|cell| cell.trim().trim_matches('"')));
        // Every row has a number, and no header has.
        if cells.iter().all(|cell| cell.parse::<f64>().is_err())
            && cells.iter().any(|cell| column(cell).is_ok())
        {
            self.columns = None;
            self.columns = Some(cells.into_iter().map(column).collect::<Result<_, _>>()?);
            return Ok(None);
        }
        let columns =
            self.columns.as_ref().ok_or_else(|| InputError::new("the header above is wrong"))?;
        if cells.len() > columns.len() {
            return Err(InputError::new(format!(
                "this has {} values, for the columns {}",
                cells.len(),
                columns.join(",")
            )));
        }
        let row = columns.iter().copied().zip(cells).filter(|(_, cell)| !cell.is_empty());
        Row(row.map(|(name, cell)| (name, cell.into())).collect()).event().map(Some)
    }
}

/// An object with columns as its keys, or else an event as a topology has it.
fn json_event(line: &str) -> Result<api::Event, InputError> {
    let keys: serde_json::Map<_, _> = serde_json::from_str(line)
        .map_err(|error| InputError::new(format!("this is not JSON: {error}")))?;
    if !keys.contains_key("node") && !keys.contains_key("from") {
        // The lab reads the time from the text. This copy explains a long wait for it.
        let at = keys.get("at").and_then(|at| Instant::deserialize(at).ok());
        return Ok(api::Event {
            at_s: at.map(Instant::as_secs_f64),
            action: Some(Action::Yaml(line.into())),
            ..Default::default()
        });
    }
    let cells =
        keys.into_iter().filter(|(_, value)| !value.is_null()).map(|(key, value)| match value {
            Value::String(text) => Ok((column(&key)?, text)),
            other => Ok((column(&key)?, other.to_string())),
        });
    Row(cells.collect::<Result<_, InputError>>()?).event()
}

/// The values of a line, by column.
struct Row(BTreeMap<&'static str, String>);

impl Row {
    fn optional<T: std::str::FromStr>(&self, name: &str) -> Result<Option<T>, InputError> {
        let parse = |text: &String| {
            text.parse()
                .map_err(|_| InputError::new(format!("`{text}` is not a value for `{name}`")))
        };
        self.0.get(name).map(parse).transpose()
    }

    fn required<T: std::str::FromStr>(&self, name: &str) -> Result<T, InputError> {
        self.optional(name)?.ok_or_else(|| InputError::new(format!("this has no `{name}`")))
    }

    fn event(&self) -> Result<api::Event, InputError> {
        let action = if self.0.contains_key("from") { self.path_loss()? } else { self.movement()? };
        Ok(api::Event {
            at_s: self.optional::<Instant>("at")?.map(Instant::as_secs_f64),
            network: self.optional("network")?.unwrap_or_default(),
            action: Some(action),
        })
    }

    fn path_loss(&self) -> Result<Action, InputError> {
        let a = self.required("from")?;
        let b = self.required("to")?;
        let loss_db = self.required("pathloss_db")?;
        let reverse_loss_db = self.optional("reverse_db")?;
        Ok(match loss_db == f64::INFINITY && reverse_loss_db.is_none() {
            true => Action::Cut(api::Ends { a: vec![a], b: vec![b] }),
            false => Action::Pathloss(api::PathLoss { a, b, loss_db, reverse_loss_db }),
        })
    }

    fn movement(&self) -> Result<Action, InputError> {
        let z = self.optional("z")?.map_or(0.0, |Meters(z)| z);
        let place = match [["x", "y"], ["lat", "lon"]]
            .map(|names| names.iter().any(|name| self.0.contains_key(name)))
        {
            [true, true] => return Err(InputError::new("this has both metres and degrees")),
            [_, true] => Place::Geo(api::GeoPoint {
                latitude: self.required("lat")?,
                longitude: self.required("lon")?,
                z,
            }),
            _ => Place::Point(api::Point {
                x: self.required::<Meters>("x")?.0,
                y: self.required::<Meters>("y")?.0,
                z,
            }),
        };
        Ok(Action::Move(api::Move {
            node: self.required("node")?,
            place: Some(place),
            speed_mps: self.optional("speed")?,
        }))
    }
}
