//! Finds the header of a CSV file, and from it the delimiter and the meaning of each column.

use crate::error::{Error, ensure, quoted};

/// How many lines at the start of a file are searched for the header.
const MAX_TITLE_LINES: usize = 100;

/// What a column holds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Field {
    Time,
    Node,
    X,
    Y,
    Z,
    Latitude,
    Longitude,
    Altitude,
}

/// The column names that are recognised for each field. If a header has several, the first listed
/// wins.
const NAMES: [(Field, &[&str]); 8] = [
    (Field::Time, &["time", "timestamp", "datetime", "t", "utc", "seconds"]),
    (Field::Node, &["node", "nodeid", "nem", "vehicle", "vehicleid", "device", "id", "name"]),
    (Field::X, &["x", "posx", "east", "easting"]),
    (Field::Y, &["y", "posy", "north", "northing"]),
    (Field::Z, &["z", "posz", "height"]),
    (Field::Latitude, &["lat", "latitude"]),
    (Field::Longitude, &["lon", "longitude", "lng", "long"]),
    (Field::Altitude, &["alt", "altitude", "ele", "elevation"]),
];
/// The units that are recognised at the end of a column's title without brackets.
const UNITS: [&str; 10] = ["s", "sec", "ms", "min", "h", "m", "km", "cm", "deg", "utc"];

#[derive(Debug, Clone)]
pub struct Column {
    pub index: usize,
    /// The unit for cells that do not give their own, from a title such as `x (km)` or `time_ms`.
    pub unit: String,
}

pub struct Header {
    /// The number of lines above the header.
    pub title_lines: usize,
    pub delimiter: u8,
    /// The number of columns, including those that are not recognised.
    pub width: usize,
    columns: Vec<(Field, Column)>,
}

/// Splits a column's title into its name, reduced to lower-case letters and digits, and its unit.
fn split_title(title: &str) -> (String, String) {
    let title = title.trim().to_lowercase();
    let bracketed =
        title.split_once(['(', '[']).map(|(name, unit)| (name, unit.trim_end_matches([')', ']'])));
    let suffixed = || title.rsplit_once(['_', ' ', '/']).filter(|(_, unit)| UNITS.contains(unit));
    let (name, unit) = bracketed.or_else(suffixed).unwrap_or((&title, ""));
    let unit = match unit.trim() {
        "sec" | "seconds" => "s",
        "deg" | "degrees" | "°" | "utc" => "",
        other => other,
    };
    (name.chars().filter(|c| c.is_alphanumeric()).collect(), unit.into())
}

pub fn reader(text: &str, delimiter: u8) -> csv::Reader<&[u8]> {
    let mut builder = csv::ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes())
}

impl Header {
    /// Finds the first line that, with some delimiter, names a time and a pair of coordinates.
    pub fn find(text: &str) -> Result<Self, Error> {
        for (title_lines, line) in text.lines().enumerate().take(MAX_TITLE_LINES) {
            for delimiter in *b",;\t|" {
                let Some(Ok(record)) = reader(line, delimiter).into_records().next() else {
                    continue;
                };
                let titles = Vec::from_iter(record.iter().map(split_title));
                let columns = NAMES.iter().filter_map(|&(field, names)| {
                    let index = names
                        .iter()
                        .find_map(|name| titles.iter().position(|title| title.0 == *name))?;
                    Some((field, Column { index, unit: titles[index].1.clone() }))
                });
                let header = Self {
                    title_lines,
                    delimiter,
                    width: titles.len(),
                    columns: columns.collect(),
                };
                if header.column(Field::Time).is_some()
                    && (header.is_cartesian() || header.is_geographic())
                {
                    for (_, Column { index, .. }) in &header.columns {
                        let is_unique =
                            titles.iter().filter(|title| title.0 == titles[*index].0).count() == 1;
                        ensure(is_unique, || {
                            format!("two columns are called {}", quoted(&record[*index]))
                        })
                        .map_err(|error| error.at(title_lines as u64 + 1))?;
                    }
                    return Ok(header);
                }
            }
        }
        Err(Error::new(
            "the file has no header that names `time`, and `x` and `y` or `lat` and `lon`",
        )
        .at(1))
    }

    pub fn column(&self, field: Field) -> Option<&Column> {
        self.columns.iter().find(|column| column.0 == field).map(|column| &column.1)
    }

    pub fn is_cartesian(&self) -> bool {
        self.column(Field::X).and(self.column(Field::Y)).is_some()
    }

    pub fn is_geographic(&self) -> bool {
        self.column(Field::Latitude).and(self.column(Field::Longitude)).is_some()
    }
}
