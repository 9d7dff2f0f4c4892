//! The settings with which a user settles what a movement file leaves open.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// How to read a movement file. The default works out everything from the file.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// Which column of a table holds what, such as `{ time: GPS_T, lat: 4, lon: 5 }`. By default
    /// the titles decide.
    pub columns: Option<Columns>,
    /// How a table writes its dates. By default the dates themselves decide, and ambiguous ones are
    /// refused.
    pub dates: Option<Dates>,
    /// The unit of `x` and `y` in a table or in SUMO's output. By default the file's values decide.
    pub coordinates: Option<Coordinates>,
}

/// The columns of a table. Each is a title, a number counted from 1, or `none` to leave a column
/// unread.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Columns {
    /// The column of the time, with or without a date.
    pub time: Option<String>,
    /// The column of the date, if the time has none.
    pub date: Option<String>,
    /// The column of the node's id.
    pub node: Option<String>,
    /// The column of the distance to the east.
    pub x: Option<String>,
    /// The column of the distance to the north.
    pub y: Option<String>,
    /// The column of the height above the ground.
    pub z: Option<String>,
    /// The column of the latitude.
    pub lat: Option<String>,
    /// The column of the longitude.
    pub lon: Option<String>,
    /// The column of the altitude above the sea.
    pub alt: Option<String>,
    /// The column that holds `N` or `S`.
    pub north_south: Option<String>,
    /// The column that holds `E` or `W`.
    pub east_west: Option<String>,
}

/// How a table writes its dates.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Dates {
    /// `01/02/24` is 1 February 2024.
    DayFirst,
    /// `01/02/24` is 2 January 2024.
    MonthFirst,
    /// `24/02/01` is 1 February 2024.
    YearFirst,
    /// A time is a spreadsheet's day number, so that 45400.5 is noon on 18 April 2024.
    Spreadsheet,
    /// A number is never a spreadsheet's day number.
    None,
}

/// The unit of a file's `x` and `y`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Coordinates {
    /// `x` and `y` are distances east and north.
    Metres,
    /// `x` is the longitude, and `y` the latitude.
    Degrees,
}
