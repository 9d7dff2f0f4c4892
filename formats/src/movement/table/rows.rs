//! Turns the rows of a table into the samples of a trace.

use csv::StringRecord;

use super::cells::{Angle, CellParser, is_word_for};
use super::header::{Column, Field, Header};
use super::records::Records;
use super::{dates, repeats};
use crate::error::{Error, Warnings, ensure, quoted};
use crate::movement::degrees;
use crate::movement::extent::Extent;
use crate::movement::options::{Columns, Coordinates, Dates, ReadOptions};
use crate::movement::trace::{Heights, Reading, Sample, Trace, TraceBuilder, check_count};

/// A speed that nothing near the earth reaches, in metres per second. A walker's day numbers, read
/// as seconds, give ten times as much.
const ESCAPE_SPEED: f64 = 11_200.0;

/// Whether a row that starts with this cell is a comment. A spreadsheet's errors, such as `#REF!`,
/// are not.
fn is_comment(cell: &str) -> bool {
    let is_error = cell == "#N/A" || cell.ends_with(['!', '?']) && !cell.contains([' ', '\t']);
    cell.starts_with('#') && !is_error
}

/// A table's header, and the text under it.
struct Table<'a> {
    header: Header,
    body: &'a str,
    /// The number of lines above `body`.
    lines_above: u64,
}

impl<'a> Table<'a> {
    fn new(text: &'a str, stated: &Columns, warnings: &mut Warnings) -> Result<Self, Error> {
        let header = Header::find(text, stated)?;
        let lines_above = header.title_lines + usize::from(header.has_titles);
        if text.lines().take(header.title_lines).any(|line| line.contains(char::is_alphanumeric)) {
            warnings.add(format!(
                "what is above its header, on line {}, is left out",
                header.title_lines + 1
            ));
        }
        let body = text.splitn(lines_above + 1, '\n').nth(lines_above).unwrap_or_default();
        let is_row =
            |line: &&str| !line.starts_with('#') && line.bytes().any(|byte| byte.is_ascii_digit());
        check_count(body.lines().filter(is_row).count())?;
        let mut table = Self { header, body, lines_above: lines_above as u64 };
        table.find_hemispheres(stated)?;
        table.choose_columns(stated, warnings);
        for [field, other] in
            [[Field::NorthSouth, Field::EastWest], [Field::EastWest, Field::NorthSouth]]
        {
            let is_lacking = table.header.column(field).is_none() && field.stated(stated).is_none();
            if let Some(Column { title, .. }) = table.header.column(other).filter(|_| is_lacking) {
                let title = quoted(title);
                let key = field.key();
                let cause = format!(
                    "there is a column {title}, but none for `{key}`: name it under `columns`, or write `none` there"
                );
                return Err(Error::new(cause).at(table.header.title_lines as u64 + 1));
            }
        }
        Ok(table)
    }

    /// Calls `visit` with each row and its line number, until it returns false. Errors get that
    /// line number.
    fn visit(
        &self,
        mut visit: impl FnMut(&StringRecord, u64) -> Result<bool, Error>,
    ) -> Result<(), Error> {
        let mut records = Records::new(self.body, self.header.delimiter);
        let mut row = StringRecord::new();
        while let Some(line) = records.read(&mut row)?.map(|line| line + self.lines_above) {
            if self.header.delimiter == b' ' && row.len() == self.header.width + 1 {
                self.rejoin_time(&mut row);
            }
            if !is_comment(&row[0]) && !visit(&row, line).map_err(|error| error.at(line))? {
                break;
            }
        }
        Ok(())
    }

    /// Joins a date to the time of day after it, in a table whose cells are separated by spaces
    /// too.
    fn rejoin_time(&self, row: &mut StringRecord) {
        let index = self.header.column(Field::Time).map_or(0, |column| column.index);
        if dates::has_date(&row[index]) && row[index + 1].contains(':') {
            let mut cells = Vec::from_iter(row.iter().map(String::from));
            let time = cells.remove(index + 1);
            cells[index] = format!("{} {time}", cells[index]);
            *row = cells.into();
        }
    }

    /// A row's cell for a field, which is empty if there is no such column.
    fn cell<'row>(&self, row: &'row StringRecord, field: Field) -> &'row str {
        let Some(column) = self.header.column(field) else { return "" };
        let mut cells = [&column.index]
            .into_iter()
            .chain(&column.fallbacks)
            .filter_map(|&index| row.get(index));
        cells.find(|cell| !cell.trim().is_empty()).unwrap_or_default().trim()
    }

    fn unit(&self, field: Field) -> &str {
        self.header.column(field).map_or("", |column| &column.unit)
    }

    /// Recognises the columns for the hemispheres by their cells, if they follow the latitude and
    /// the longitude.
    fn find_hemispheres(&mut self, stated: &Columns) -> Result<(), Error> {
        let fields = [Field::NorthSouth, Field::EastWest];
        let after = [Field::Latitude, Field::Longitude]
            .map(|field| Some(self.header.column(field)?.index + 1));
        let is_known = fields
            .iter()
            .any(|&field| self.header.column(field).is_some() || field.stated(stated).is_some());
        let ([Some(first), Some(second)], false) = (after, is_known) else { return Ok(()) };
        let mut are_found = false;
        self.visit(|row, _| {
            let holds = |index, words: [&str; 2]| {
                words
                    .iter()
                    .any(|word| is_word_for(row.get(index).unwrap_or_default().trim(), word))
            };
            are_found = holds(first, ["north", "south"]) && holds(second, ["east", "west"]);
            Ok(self.cell(row, Field::Latitude).is_empty())
        })?;
        for (field, index) in fields.into_iter().zip([first, second]).filter(|_| are_found) {
            let title = format!("column {}", index + 1);
            self.header.columns.push(Column {
                field,
                index,
                fallbacks: Vec::new(),
                title,
                unit: String::new(),
            });
        }
        Ok(())
    }

    /// Leaves one kind of coordinates and one kind of height.
    fn choose_columns(&mut self, stated: &Columns, warnings: &mut Warnings) {
        use Field::{Altitude, EastWest, Latitude, Longitude, NorthSouth, X, Y, Z};
        let header = &mut self.header;
        if header.is_cartesian() && header.is_geographic() {
            warnings.add("the file has both `x`, `y` and `lat`, `lon`; `lat` and `lon` are ignored, unless `columns` names them");
        }
        let mut unused = if header.is_cartesian() {
            vec![Latitude, Longitude, NorthSouth, EastWest]
        } else {
            vec![X, Y]
        };
        let may_be_altitude =
            !header.is_cartesian() && header.column(Altitude).is_none() && stated.z.is_none();
        match header.columns.iter_mut().find(|column| column.field == Z) {
            // That is what GPS loggers call the altitude.
            Some(column) if may_be_altitude && column.title.to_lowercase().contains("height") => {
                column.field = Altitude;
                let title = quoted(&column.title);
                warnings.add(format!("{title} is read as the altitude above the sea: name it as `alt` or `z` under `columns`"));
            }
            Some(_) => unused.push(Altitude),
            None => {}
        }
        header.columns.retain(|column| !unused.contains(&column.field));
    }

    /// The order of day and month, from the first date that can have only one.
    fn date_order(&self) -> Result<Option<Dates>, Error> {
        let mut order = None;
        self.visit(|row, _| {
            let cell = [Field::Time, Field::Date]
                .map(|field| self.cell(row, field))
                .into_iter()
                .find(|cell| dates::is_year_last(cell));
            order = cell.and_then(dates::evident_order);
            Ok(cell.is_some() && order.is_none())
        })?;
        Ok(order)
    }

    fn time(&self, row: &StringRecord, cells: &mut CellParser) -> Result<f64, Error> {
        let time = self.cell(row, Field::Time);
        let joined = match self.header.column(Field::Date) {
            Some(_) => dates::join(self.cell(row, Field::Date), time)?,
            None => None,
        };
        cells.seconds(joined.as_deref().unwrap_or(time), self.unit(Field::Time))
    }

    /// Reads a row's sample. Returns `None` for a row without a position.
    fn sample(&self, row: &StringRecord, cells: &mut CellParser) -> Result<Option<Sample>, Error> {
        let width = self.header.width;
        ensure(row.iter().skip(width).all(|cell| cell.trim().is_empty()), || {
            format!(
                "it has {} cells, and the header {width}; is a decimal comma not quoted?",
                row.len()
            )
        })?;
        // Between spaces, an empty cell would shift all later ones.
        ensure(self.header.delimiter != b' ' || row.len() == width, || {
            format!("it has {} cells, and the header {width}", row.len())
        })?;
        let is_cartesian = self.header.is_cartesian();
        let fields =
            if is_cartesian { [Field::X, Field::Y] } else { [Field::Latitude, Field::Longitude] };
        let [first, second] = fields.map(|field| self.cell(row, field));
        if first.is_empty() && second.is_empty() {
            return Ok(None);
        }
        let up = match [Field::Z, Field::Altitude]
            .into_iter()
            .find(|&field| self.header.column(field).is_some())
        {
            Some(field) => cells.metres(self.cell(row, field), self.unit(field), "height")?,
            None => 0.0,
        };
        let sample = if is_cartesian {
            let x = cells.metres(first, self.unit(Field::X), "x")?;
            Sample::cartesian(0.0, [x, cells.metres(second, self.unit(Field::Y), "y")?, up])
        } else {
            for side in [Field::NorthSouth, Field::EastWest]
                .iter()
                .filter_map(|&field| self.header.column(field))
            {
                ensure(!self.cell(row, side.field).is_empty(), || {
                    format!("the hemisphere in {} is missing", quoted(&side.title))
                })?;
            }
            let latitude =
                cells.degrees(first, self.cell(row, Field::NorthSouth), Angle::Latitude)?;
            let longitude =
                cells.degrees(second, self.cell(row, Field::EastWest), Angle::Longitude)?;
            Sample::geographic(0.0, latitude, longitude, up)?
        };
        Ok(Some(Sample { time: self.time(row, cells)?, ..sample }))
    }

    /// Reads all rows, with `dates` as the form of the dates.
    fn trace(
        &self,
        dates: Option<Dates>,
        options: &ReadOptions,
        warnings: &mut Warnings,
    ) -> Result<(Trace, CellParser), Error> {
        let mut builder = TraceBuilder::default();
        let mut cells = CellParser::new(self.header.delimiter, dates);
        let has_ids = self.header.column(Field::Node).is_some();
        let mut first_empty = None;
        let mut last_time = None;
        let mut has_advanced = false;
        let mut first_return = None;
        self.visit(|row, line| {
            let Some(sample) = self.sample(row, &mut cells)? else {
                first_empty.get_or_insert(line);
                return Ok(true);
            };
            let before = last_time.replace(sample.time).unwrap_or(sample.time);
            has_advanced |= sample.time > before;
            first_return = first_return.or((sample.time < before).then_some(line));
            let id = if has_ids { self.cell(row, Field::Node) } else { "1" };
            ensure(!id.is_empty(), || "the node's id is missing".into())?;
            builder.push(id, sample).map(|()| true)
        })?;
        if let Some(line) = first_empty {
            warnings.add(format!("rows without a position are left out, first on line {line}"));
        }
        if let Some(line) = first_return.filter(|_| has_advanced && !has_ids) {
            warnings.add(format!("the time goes back on line {line}, and all rows are read as one node; if there are several, name their column with `columns: {{ node: TITLE }}`"));
        }
        if let Some(date) = self.header.column(Field::Date).filter(|_| !cells.is_dated()) {
            warnings.add(format!(
                "{} is ignored, because the times are not times of day",
                quoted(&date.title)
            ));
        }
        let heights = if self.header.column(Field::Altitude).is_some() {
            Heights::AboveSea
        } else {
            Heights::AboveGround
        };
        let mut trace = builder.finish(cells.is_dated(), heights, "rows under its header")?;
        if self.header.is_cartesian() {
            let by_title = (self.unit(Field::X) == "deg").then_some(Coordinates::Degrees);
            let by_cells = cells.has_length_units.then_some(Coordinates::Metres);
            degrees::convert(&mut trace, options.coordinates.or(by_title).or(by_cells), warnings)?;
        }
        Ok((trace, cells))
    }

    /// The error for a table without ids, in which the rows at `time` cannot be of one node.
    fn several_nodes(&self, time: f64, dates: Option<Dates>) -> Result<Error, Error> {
        let mut cells = CellParser::new(self.header.delimiter, dates);
        let mut first = None;
        let mut found = self.lines_above;
        self.visit(|row, line| {
            let sample =
                self.sample(row, &mut cells)?.filter(|sample| (sample.time - time).abs() < 1e-6);
            found = line;
            Ok(sample.is_none_or(|sample| *first.get_or_insert(sample) == sample))
        })?;
        let cause = "two rows give different positions at the same time, and there is no column called `node` to tell the \
            nodes apart: name it with `columns: { node: TITLE }`";
        Ok(Error::new(cause).at(found))
    }
}

/// Whether a trace's times only make sense as a spreadsheet's day numbers.
fn has_day_numbers(trace: &Trace) -> bool {
    Extent::of(trace.slices()).is_some_and(|Extent { times, distance, .. }| {
        let seconds = (times[1] - times[0]) * trace.tracks.len() as f64;
        times.iter().all(|time| dates::SPREADSHEET_DAYS.contains(time))
            && seconds > 0.0
            && distance > ESCAPE_SPEED * seconds
    })
}

pub fn parse(text: &str, options: &ReadOptions, warnings: &mut Warnings) -> Result<Reading, Error> {
    let table = Table::new(text, &options.columns.clone().unwrap_or_default(), warnings)?;
    let mut dates = options.dates.or(table.date_order()?);
    let mut own_warnings = warnings.clone();
    let (mut trace, cells) = table.trace(dates, options, &mut own_warnings)?;
    if dates.is_none() && !cells.has_time_units && !cells.is_dated() && has_day_numbers(&trace) {
        warnings.add("the times are read as a spreadsheet's day numbers, because as seconds they give impossible speeds: \
            set `dates` to `spreadsheet` or `none`");
        dates = Some(Dates::Spreadsheet);
        trace = table.trace(dates, options, warnings)?.0;
    } else {
        *warnings = own_warnings;
    }
    if table.header.column(Field::Node).is_none() {
        match repeats::spread(&mut trace.tracks[0].1) {
            Ok(false) => {}
            Ok(true) => warnings.add("rows with the same time are read as fixes of one node, evenly spread over that second"),
            Err(time) => return Err(table.several_nodes(time + trace.epoch.unwrap_or(0.0), dates)?),
        }
    }
    let columns = table.header.columns.into_iter().map(|column| (column.field.key(), column.title));
    Ok(Reading { columns: columns.collect(), ..trace.into() })
}
