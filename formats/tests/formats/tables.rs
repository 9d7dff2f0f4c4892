//! Tests the many ways in which spreadsheets and people write CSV.

use hoplab_formats::movement::Format::Csv;
use hoplab_formats::movement::parse;
use hoplab_formats::{Warnings, text};

use crate::movement::{assert_refused, at, read};

const CLEAN: &str = "time,node,x,y\n0,Jörg,0,0.5\n1.5,Jörg,2000,-1234.5\n";

#[test]
fn every_spelling_gives_the_clean_files_trace() {
    let clean = read(Csv, CLEAN);
    assert_eq!(at(&clean, 1.5), [2000.0, -1234.5, 0.0]);
    for text in [
        "Patrol, day 2\n\nNode ID;Y (m);X (km);TIME [s];note\n;;;;\nJörg;-1.234,5;2;1,5;\"a;\nb\"\n\nJörg;0,5;0;0;\n",
        "sep=\t\nt\tid\tx\ty\n0\tJörg\t0\t50cm\n1.5 s\tJörg\t2 km\t−1 234.5\n",
        "time_ms, name , x , y,\n0, Jörg ,0,\"0,5\",\n# a halt\n1500,Jörg,2km,\"-1234,5\",\n",
        "time,node,x,y\n00:00:00,Jörg,0,.5\n00:00:01.5,Jörg,2E+3,\"-1,234.5\"",
    ] {
        assert_eq!(read(Csv, text), clean, "{text}");
    }
}

#[test]
fn every_encoding_gives_the_clean_files_text() {
    let crlf = CLEAN.replace('\n', "\r\n");
    let wide =
        |bytes: fn(u16) -> [u8; 2], text: &str| Vec::from_iter(text.encode_utf16().flat_map(bytes));
    for bytes in [
        format!("\u{feff}{crlf}").into_bytes(),
        CLEAN.replace('\n', "\r").into_bytes(),
        wide(u16::to_le_bytes, &format!("\u{feff}{crlf}")),
        wide(u16::to_be_bytes, CLEAN),
    ] {
        assert_eq!(text::decode(&bytes, &mut Warnings::default()).unwrap(), CLEAN);
    }
    for (encoding, name) in
        [(encoding_rs::WINDOWS_1252, "Jörg Müller"), (encoding_rs::WINDOWS_1251, "первый взвод")]
    {
        let (text, mut warnings) = (CLEAN.replace("Jörg", name), Warnings::default());
        assert_eq!(text::decode(&encoding.encode(&text).0, &mut warnings).unwrap(), text);
        assert!(warnings.0[0].contains(encoding.name()));
    }
}

#[test]
fn dates_count_from_the_first_row() {
    for times in [
        ["2024-05-01T12:00:00+02:00", "2024-05-01 10:00:30.000000000000 UTC"],
        ["2024/05/01 10:00:00", "2024-05-01t10:00:30"],
        ["1714557600", "1714557630"],
    ] {
        let trace =
            read(Csv, &format!("timestamp,lat,lon\n{},1°S,2 E\n{},-1,2", times[0], times[1]));
        let [first, second] = trace.tracks[0].1[..] else { panic!() };
        assert_eq!(
            (trace.epoch, second.time, first.from),
            (Some(1_714_557_600.0), 30.0, second.from)
        );
    }
}

#[test]
fn text_above_the_header_causes_a_warning() {
    let mut warnings = Warnings::default();
    parse(Csv, &format!("Patrol\n{CLEAN}"), &mut warnings).unwrap();
    assert_eq!(warnings.0, ["what is above its header, on line 2, is left out"]);
}

#[test]
fn what_is_ambiguous_or_broken_is_refused_with_its_line() {
    for (text, message) in [
        (
            "time;x;y\n0;1,5;0\n\n1;1.234;0",
            "line 4: the x `1.234` could have a decimal mark or a thousands mark",
        ),
        ("time,x,y\n0,\"1,234\",0", "line 2: the x `1,234` could have"),
        ("title\ntime,x,y\n0,1,5,2,5", "line 3: it has 5 cells, and the header 3"),
        ("time,x,y\n01/02/2024 10:00:00,0,0", "line 2: `01/02/2024 10:00:00` is not a time"),
        ("time,x,y\n10:30,0,0", "could be h:m or m:s"),
        ("time,x,y\n2024-05-01T10:00:00Z,0,0\n2024-05-01T10:00:01,0,0", "line 3: the time"),
        ("time,x,y\n0,1", "line 2: the y is missing"),
        ("time,x,y\n0,NaN,0", "is not a number"),
        ("time,x (ft),y\n0,1,1", "is not in cm, m or km"),
        ("time,x,y,X\n0,1,1,2", "line 1: two columns"),
        ("0,1,2,3", "no header"),
        ("time,unit,x,y\n0,a,0,0\n0,b,1,1", "no column called `node`"),
    ] {
        assert_refused(Csv, text, message);
    }
}
