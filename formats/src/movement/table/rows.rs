//! Turns the rows of a CSV file into the samples of a trace.

use csv::StringRecord;

use super::cells::CellParser;
use super::header::{self, Field, Header};
use crate::error::{Error, Warnings, ensure};
use crate::movement::trace::{Heights, Sample, Trace, TraceBuilder};

fn read_row(
    row: &StringRecord,
    header: &Header,
    cells: &mut CellParser,
    builder: &mut TraceBuilder,
) -> Result<(), Error> {
    ensure(row.iter().skip(header.width).all(|cell| cell.trim().is_empty()), || {
        format!(
            "it has {} cells, and the header {}; is a decimal comma not quoted?",
            row.len(),
            header.width
        )
    })?;
    let find = |field| {
        header.column(field).map(|column| (row.get(column.index).unwrap_or(""), &column.unit[..]))
    };
    let cell = |field| find(field).unwrap_or_default();
    let mut metres = |(cell, unit), what| cells.metres(cell, unit, what);
    let up =
        find(Field::Z).or(find(Field::Altitude)).map_or(Ok(0.0), |cell| metres(cell, "height"))?;
    let mut sample = if header.is_cartesian() {
        Sample::cartesian(0.0, [metres(cell(Field::X), "x")?, metres(cell(Field::Y), "y")?, up])
    } else {
        let latitude = cells.degrees(cell(Field::Latitude).0, ["N", "S"], "latitude")?;
        let longitude = cells.degrees(cell(Field::Longitude).0, ["E", "W"], "longitude")?;
        Sample::geographic(0.0, [latitude, longitude, up])?
    };
    sample.time = cells.seconds(cell(Field::Time).0, cell(Field::Time).1)?;
    let id = find(Field::Node).map_or("1", |(id, _)| id.trim());
    ensure(!id.is_empty(), || "the node's id is missing".into())?;
    builder.push(id, sample)
}

pub fn parse(text: &str, warnings: &mut Warnings) -> Result<Trace, Error> {
    let header = Header::find(text)?;
    let mut parts = text.splitn(header.title_lines + 2, '\n');
    if parts
        .by_ref()
        .take(header.title_lines)
        .filter(|line| line.contains(char::is_alphanumeric))
        .count()
        > 0
    {
        warnings.add(format!(
            "what is above its header, on line {}, is left out",
            header.title_lines + 1
        ));
    }
    if header.is_cartesian() && header.is_geographic() {
        warnings.add("the file has both `x`, `y` and `lat`, `lon`; `lat` and `lon` are ignored");
    }
    let (mut builder, mut cells) = (TraceBuilder::default(), CellParser::new(header.delimiter));
    let body = parts.nth(1).unwrap_or_default();
    for row in header::reader(body, header.delimiter).into_records() {
        let row = row.map_err(Error::new)?;
        if row.iter().any(|cell| !cell.trim().is_empty()) && !row[0].starts_with('#') {
            read_row(&row, &header, &mut cells, &mut builder).map_err(|error| {
                // The CSV reader gives a row the position of any blank lines before it, so skip
                // those.
                let (line, byte) =
                    row.position().map_or((0, 0), |start| (start.line(), start.byte()));
                let blanks =
                    body.bytes().skip(byte as usize).take_while(|&byte| byte == b'\n').count();
                error.at((header.title_lines + 1 + blanks) as u64 + line)
            })?;
        }
    }
    let is_altitude = header.column(Field::Z).is_none() && header.column(Field::Altitude).is_some();
    let heights = if is_altitude { Heights::AboveSea } else { Heights::AboveGround };
    let trace = builder.finish(cells.is_dated(), heights, "rows under its header")?;
    // If the node column has a title that is not recognised, all nodes would silently merge into
    // one. Two different positions at the same time reveal that.
    let mut pairs = trace.tracks[0].1.windows(2);
    let is_consistent = |pair: &[Sample]| pair[0].time != pair[1].time || pair[0] == pair[1];
    ensure(header.column(Field::Node).is_some() || pairs.all(is_consistent), || {
        "two rows give different positions at the same time, and there is no column called `node` to tell the nodes apart".into()
    })
    .map_err(|error| error.at(header.title_lines as u64 + 1))?;
    Ok(trace)
}
