//! The readers of movement that take no settings, and return only the trace.

use std::path::Path;

use crate::error::{Error, Warnings};
use crate::movement::{Format, ReadOptions, Reading, Trace, parse_with, read_with};

/// Reads a trace from a file, which may be gzipped and in any common encoding.
#[deprecated(note = "use `read_with`")]
pub fn read(format: Format, path: &Path, warnings: &mut Warnings) -> Result<Trace, Error> {
    let reading = read_with(format, path, &ReadOptions::default(), warnings)?;
    Ok(trace_of(reading, warnings))
}

/// Parses a trace from text that has `\n` line endings.
#[deprecated(note = "use `parse_with`")]
pub fn parse(format: Format, text: &str, warnings: &mut Warnings) -> Result<Trace, Error> {
    let reading = parse_with(format, text, &ReadOptions::default(), warnings)?;
    Ok(trace_of(reading, warnings))
}

/// A `Trace` has no place for the tracks that were left out, so each becomes a warning.
fn trace_of(reading: Reading, warnings: &mut Warnings) -> Trace {
    for (id, reason) in &reading.left_out {
        warnings.add(format!("track {id} is left out: {reason}"));
    }
    reading.trace
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_released_readers_give_the_trace_and_warn_of_a_track_that_is_left_out() {
        let gpx = "<gpx>
            <trk><trkseg><trkpt lat='1' lon='2'><time>2024-01-01T00:00:00Z</time></trkpt></trkseg></trk>
            <trk><trkseg><trkpt lat='3' lon='4'/></trkseg></trk></gpx>";
        let options = ReadOptions::default();
        let reading = parse_with(Format::Gpx, gpx, &options, &mut Warnings::default()).unwrap();
        let (id, reason) = &reading.left_out[0];

        let mut warnings = Warnings::default();
        assert_eq!(parse(Format::Gpx, gpx, &mut warnings).unwrap(), reading.trace);
        assert_eq!(warnings.0, [format!("track {id} is left out: {reason}")]);

        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, gpx).unwrap();
        let mut file_warnings = Warnings::default();
        assert_eq!(read(Format::Gpx, file.path(), &mut file_warnings).unwrap(), reading.trace);
        assert_eq!(file_warnings, warnings);
    }
}
