//! Finds the header of a table, and from it the delimiter and the meaning of each column.

use csv::StringRecord;

use super::records::{DELIMITERS, Records};
use crate::error::{Error, ensure, quoted};
use crate::movement::options::Columns;

/// How many lines at the start of a file are searched for the header.
const MAX_TITLE_LINES: usize = 100;

/// What a column holds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Field {
    Time,
    Date,
    Node,
    X,
    Y,
    Z,
    Latitude,
    Longitude,
    Altitude,
    NorthSouth,
    EastWest,
}

/// Each field with its key under `columns`, and the titles that are recognised for it. If a header
/// has several of those, the first listed wins.
#[rustfmt::skip]
const FIELDS: [(Field, &str, &[&str]); 11] = [
    (Field::Time, "time", &["time", "timestamp", "datetime", "t", "utc", "seconds", "timesteptime", "utctime", "gpstime", "localtime", "date"]),
    (Field::Date, "date", &["date", "utcdate", "gpsdate", "localdate"]),
    (Field::Node, "node", &["node", "nodeid", "nem", "vehicle", "vehicleid", "device", "id", "name", "personid", "deviceid"]),
    (Field::X, "x", &["x", "posx", "east", "easting", "vehiclex", "personx"]),
    (Field::Y, "y", &["y", "posy", "north", "northing", "vehicley", "persony"]),
    (Field::Z, "z", &["z", "posz", "height"]),
    (Field::Latitude, "lat", &["lat", "latitude", "latitudens"]),
    (Field::Longitude, "lon", &["lon", "longitude", "lng", "long", "longitudeew"]),
    (Field::Altitude, "alt", &["alt", "altitude", "ele", "elevation", "vehiclez", "personz"]),
    (Field::NorthSouth, "north_south", &["ns", "latdir", "latref", "latituderef", "lathemisphere"]),
    (Field::EastWest, "east_west", &["ew", "we", "londir", "lonref", "longituderef", "lonhemisphere"]),
];
/// The units that are recognised at the end of a column's title without brackets.
const UNITS: [&str; 10] = ["s", "sec", "ms", "min", "h", "m", "km", "cm", "deg", "utc"];

#[derive(Debug, Clone)]
pub struct Column {
    pub field: Field,
    pub index: usize,
    /// The columns to look in where this one is empty. SUMO has separate ones for vehicles, persons
    /// and containers.
    pub fallbacks: Vec<usize>,
    pub title: String,
    /// The unit for cells that do not give their own, from a title such as `x (km)` or `time_ms`.
    pub unit: String,
}

pub struct Header {
    /// The number of lines above the header.
    pub title_lines: usize,
    /// Whether there is a header at all. If not, the user has numbered the columns.
    pub has_titles: bool,
    pub delimiter: u8,
    /// The number of columns, including those that are not recognised.
    pub width: usize,
    pub columns: Vec<Column>,
}

impl Field {
    pub fn key(self) -> &'static str {
        FIELDS[self as usize].1
    }

    /// What the user has written for this field under `columns`.
    pub fn stated(self, columns: &Columns) -> Option<&str> {
        let Columns { time, date, node, x, y, z, lat, lon, alt, north_south, east_west } = columns;
        [time, date, node, x, y, z, lat, lon, alt, north_south, east_west][self as usize].as_deref()
    }
}

/// Splits a column's title into its name, reduced to lower-case letters and digits, and its unit.
fn split_title(title: &str) -> (String, String) {
    let title = title.trim().to_lowercase().replace("n/s", "ns");
    let bracketed =
        title.split_once(['(', '[']).map(|(name, unit)| (name, unit.trim_end_matches([')', ']'])));
    let suffixed = || title.rsplit_once(['_', ' ', '/']).filter(|(_, unit)| UNITS.contains(unit));
    let (name, unit) = bracketed.or_else(suffixed).unwrap_or((&title, ""));
    let unit = match unit.trim() {
        "sec" | "seconds" => "s",
        "degrees" | "°" => "deg",
        "utc" => "",
        other => other,
    };
    (name.chars().filter(|c| c.is_alphanumeric()).collect(), unit.into())
}

/// The cells of one line. Between spaces, a comment's mark is no title, and a bracketed unit
/// belongs to its title.
fn titles_of(line: &str, delimiter: u8) -> Vec<String> {
    let mut row = StringRecord::new();
    let mut titles = Vec::<String>::new();
    let line = if delimiter == b' ' { line.trim_start_matches(['#', '%']) } else { line };
    Records::new(line, delimiter).read(&mut row).ok();
    for cell in &row {
        match titles.last_mut() {
            Some(title) if delimiter == b' ' && cell.starts_with(['(', '[']) => *title += cell,
            _ => titles.push(cell.trim().into()),
        }
    }
    titles
}

impl Header {
    /// Finds the first line that, with some delimiter, has a time and a pair of coordinates.
    pub fn find(text: &str, stated: &Columns) -> Result<Self, Error> {
        // The line that came closest, with the number of columns that it has recognised.
        let mut closest = (
            0,
            Error::new(
                "the file has no header that names `time`, and `x` and `y` or `lat` and `lon`; \
            without a header, number them with `columns`",
            )
            .at(1),
        );
        for (title_lines, line) in text.lines().enumerate().take(MAX_TITLE_LINES) {
            for delimiter in DELIMITERS {
                let titles = titles_of(line, delimiter);
                let number = title_lines as u64 + 1;
                let (header, unfound) = Self::of(&titles, title_lines, delimiter, stated);
                let Some(field) = unfound.or(header.lacking()) else {
                    return header
                        .check_unique(&titles, stated)
                        .map(|()| header)
                        .map_err(|error| error.at(number));
                };
                if header.columns.len() > closest.0 {
                    closest =
                        (header.columns.len(), lacking_error(field, &titles, stated).at(number));
                }
            }
        }
        Err(closest.1)
    }

    /// Gives the fields their columns among `titles`. Also returns a field whose stated column is
    /// not there.
    fn of(
        titles: &[String],
        title_lines: usize,
        delimiter: u8,
        stated: &Columns,
    ) -> (Self, Option<Field>) {
        let names = Vec::from_iter(titles.iter().map(|title| split_title(title)));
        let named = |name: &str| names.iter().position(|each| each.0 == name);
        let has_titles =
            names.iter().all(|(name, _)| !name.starts_with(|c: char| c.is_ascii_digit()));
        let column = |field, index: usize| {
            let subject = names[index].0.strip_prefix("vehicle");
            let others = subject
                .into_iter()
                .flat_map(|what| ["person", "container"].map(|who| format!("{who}{what}")));
            let unit = if has_titles { names[index].1.clone() } else { String::new() };
            let title =
                if has_titles { titles[index].clone() } else { format!("column {}", index + 1) };
            Column {
                field,
                index,
                fallbacks: others.filter_map(|name| named(&name)).collect(),
                title,
                unit,
            }
        };
        let mut columns = Vec::new();
        let mut unfound = None;
        for (field, ..) in FIELDS {
            let Some(wanted) = field.stated(stated).filter(|&wanted| wanted != "none") else {
                continue;
            };
            let by_number = || {
                wanted.parse::<usize>().ok()?.checked_sub(1).filter(|&index| index < titles.len())
            };
            let by_title =
                || titles.iter().position(|title| title.to_lowercase() == wanted.to_lowercase());
            let index = if wanted.parse::<usize>().is_ok() {
                by_number()
            } else {
                by_title().or_else(|| named(&split_title(wanted).0))
            };
            columns.extend(index.map(|index| column(field, index)));
            unfound = unfound.or(index.is_none().then_some(field));
        }
        // Stating one kind of coordinate or height rules the other kind out.
        let rivals = |field| match field {
            Field::X | Field::Y => &[Field::Latitude, Field::Longitude][..],
            Field::Z => &[Field::Altitude],
            Field::Altitude => &[Field::Z],
            Field::Latitude | Field::Longitude => &[Field::X, Field::Y],
            _ => &[],
        };
        for (field, _, known) in FIELDS {
            let is_ruled_out = rivals(field)
                .iter()
                .any(|rival| rival.stated(stated).is_some_and(|it| it != "none"));
            let is_free =
                |index: &usize| columns.iter().all(|column: &Column| column.index != *index);
            let index = known.iter().find_map(|name| named(name).filter(is_free));
            let index = index.filter(|_| field.stated(stated).is_none() && !is_ruled_out);
            columns.extend(index.map(|index| column(field, index)));
        }
        columns.sort_by_key(|column| column.field as usize);
        let by_title = columns.iter().any(|column| {
            column.field.stated(stated).is_none_or(|it| it.parse::<usize>().is_err())
        });
        (
            Self {
                title_lines,
                has_titles: has_titles || by_title,
                delimiter,
                width: titles.len(),
                columns,
            },
            unfound,
        )
    }

    /// A field without which the table cannot be read, if it lacks one.
    fn lacking(&self) -> Option<Field> {
        use Field::{Latitude, Longitude, Time, X, Y};
        let has = |field| self.column(field).is_some();
        let needed = match self.is_cartesian() || !has(Latitude) && !has(Longitude) {
            true => [Time, X, Y],
            false => [Time, Latitude, Longitude],
        };
        needed.into_iter().find(|&field| !has(field))
    }

    /// Refuses two columns with the title of one that is read, unless the user has chosen between
    /// them.
    fn check_unique(&self, titles: &[String], stated: &Columns) -> Result<(), Error> {
        let names = Vec::from_iter(titles.iter().map(|title| split_title(title).0));
        for column in &self.columns {
            let is_chosen = column.field.stated(stated).is_some();
            let is_unique = names.iter().filter(|name| **name == names[column.index]).count() == 1;
            ensure(is_chosen || is_unique, || {
                let title = quoted(&column.title);
                let choice = format!("`columns: {{ {}: NUMBER }}`", column.field.key());
                format!("two columns are called {title}: choose one with {choice}")
            })?;
        }
        Ok(())
    }

    pub fn column(&self, field: Field) -> Option<&Column> {
        self.columns.iter().find(|column| column.field == field)
    }

    pub fn is_cartesian(&self) -> bool {
        self.column(Field::X).and(self.column(Field::Y)).is_some()
    }

    pub fn is_geographic(&self) -> bool {
        self.column(Field::Latitude).and(self.column(Field::Longitude)).is_some()
    }
}

fn lacking_error(field: Field, titles: &[String], stated: &Columns) -> Error {
    let key = field.key();
    let titles = Vec::from_iter(titles.iter().take(20).map(|title| quoted(title))).join(", ");
    Error::new(match field.stated(stated) {
        Some(wanted) => {
            format!("`columns.{key}` is {}, but the columns are {titles}", quoted(wanted))
        }
        None => {
            let other = if field == Field::X { " or `lat`" } else { "" };
            format!(
                "there is no column for `{key}`{other} among {titles}: name it with `columns: {{ {key}: TITLE }}`"
            )
        }
    })
}
