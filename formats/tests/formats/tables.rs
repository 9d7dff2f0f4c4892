//! Tests the many ways in which spreadsheets and people write CSV.

use hoplab_formats::movement::Format::Csv;
use hoplab_formats::movement::{Dates, ReadOptions, parse_with};
use hoplab_formats::{Warnings, text};

use crate::movement::{assert_refused, at, parse, read};

const CLEAN: &str = "time,node,x,y\n0,Jörg,0,0.5\n1.5,Jörg,2000,-1234.5\n";

#[test]
fn every_spelling_gives_the_clean_files_trace() {
    let clean = read(Csv, CLEAN);
    assert_eq!(at(&clean, 1.5), [2000.0, -1234.5, 0.0]);
    for text in [
        "Patrol, day 2\n\nNode ID;Y (m);X (km);TIME [s];note\n;;;;\nJörg;-1.234,5;2;1,5;\"a;\nb\"\n\nJörg;0,5;0;0;\n",
        "sep=\t\nt\tid\tx\ty\n0\tJörg\t0\t50cm\n1.5 s\tJörg\t2 km\t−1 234.5\n",
        "time_ms, name , x , y,\n0, Jörg ,0,\"0,5\",\n# a halt\n1500,Jörg,2km,\"-1234,5\",\n",
        "#  time node  x (km) y\n 0 Jörg 0 0.5\n1.5 \t \"Jörg\"  2 -1234.5\n",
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
        let text = CLEAN.replace("Jörg", name);
        let mut warnings = Warnings::default();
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
        ("x,y,time\n#DIV/0!,1,0", "line 2: the x `#DIV/0!`"),
        ("time,lat,N/S,lon\n0,1,S,1", "none for `east_west`"),
        ("time,lat,N/S,lon,E/W\n0,1,S,1,", "line 2: the hemisphere in `E/W` is missing"),
        (
            "title\nwhen,lat,lon\n0,1,1",
            "line 2: there is no column for `time` among `when`, `lat`, `lon`",
        ),
        ("time,lat,lengde\n0,1,1", "line 1: there is no column for `lon`"),
        ("time,x,y\n01/02/24 10:00:00,0,0", "`day-first`, `month-first` or `year-first`"),
        (
            "time,x,y\n13/02/2024,0,0\n02/14/2024,0,0",
            "line 3: `02/14/2024` is not a time with the day first",
        ),
        ("time x y z\n0 1 2", "line 2: it has 3 cells, and the header 4"),
        ("time,lat,N/S,lon,E/W\n0,1,X,1,E", "line 2: the latitude `1 X`"),
        (
            "time,unit,x,y\n0,a,0,0\n0,b,20,0\n1,a,10,0\n1,b,30,0\n2,a,20,0\n2,b,40,0",
            "line 3: two rows",
        ),
        ("time,unit,x,y\n0,a,0,0\n0,b,1,1", "no column called `node`"),
    ] {
        assert_refused(Csv, text, message);
    }
}

#[test]
fn every_way_of_writing_a_date_gives_the_same_instant() {
    // 2024-03-04 14:30:00 UTC, and ten days later.
    for table in [
        "time,x,y\n04/03/2024 14:30:00,0,0\n14/03/2024 14:30,1,0",
        "time,x,y\n3/4/2024 2:30:00 PM,0,0\n3/14/2024 2:30 pm,1,0",
        "time,x,y\n4.3.2024 15:30:00 +01:00,0,0\n14.3.2024 14:30:00 UTC,1,0",
        "time;x;y\nMon, 4 Mar 2024 14:30:00;0;0\nMarch 14, 2024 2:30:00 PM;1;0",
        "Date,Time,x,y\n04-Mar-24,14:30,0,0\n2024/3/14,14:30:00,1,0",
        "DATE,TIME,x,y\n20240304,143000,0,0\n45365,14:30:00,1,0",
        "time x y\n2024-03-04 14:30:00 0 0\n2024-03-14T14:30:00 1 0",
        "time,x,y\n45355.6041666667,0,0\n45365.6041666667,200000,0",
    ] {
        let trace = read(Csv, table);
        assert_eq!(
            (trace.epoch, trace.tracks[0].1[1].time),
            (Some(1_709_562_600.0), 864_000.0),
            "{table}"
        );
    }
}

#[test]
fn options_settle_what_the_file_leaves_open() {
    let mut options = ReadOptions::default();
    options.dates = Some(Dates::MonthFirst);
    let columns = options.columns.insert(Default::default());
    [columns.time, columns.lat, columns.lon] = ["3", "1", "2"].map(|number| Some(number.into()));
    for text in ["1,2,03/04/24 14:30", "a,b,c\n1,2,03/04/24 14:30"] {
        let trace = parse_with(Csv, text, &options, &mut Warnings::default()).unwrap().trace;
        assert_eq!(
            (trace.epoch, trace.tracks[0].1[0].from),
            (Some(1_709_562_600.0), [1.0, 2.0].try_into().ok())
        );
    }
}

#[test]
fn hemispheres_are_found_by_their_titles_or_their_cells() {
    let clean = read(Csv, "t,lat,lon\n0,-1.5,-2.5");
    for text in [
        "t,E/W,N/S,lat,lon\n0,West,south,1.5,2.5",
        "t,lat,a,lon,b\n0,1.5,S,-2.5,W",
        "t,LATITUDE N/S,LONGITUDE E/W\n0,1.5S,002.5W",
    ] {
        assert_eq!(read(Csv, text), clean, "{text}");
    }
}

#[test]
fn a_loggers_fixes_within_one_second_are_spread_over_it() {
    let trace = read(Csv, "t,x,y\n0,0,0\n0,5,0\n1,10,0\n1,15,0\n2,20,0");
    assert_eq!([0.25, 1.5].map(|time| at(&trace, time)[0]), [2.5, 15.0]);
}

#[test]
fn a_small_room_and_a_fast_log_stay_in_metres_and_seconds() {
    assert_eq!(at(&read(Csv, "t,x,y\n0,4.30001,5.2\n10,4.80001,5.2"), 10.0), [4.80001, 5.2, 0.0]);
    assert_eq!(read(Csv, "t,x,y\n45400.50,0,0\n45400.51,0.3,0").epoch, None);
}

#[test]
fn sumos_table_has_its_persons_and_skips_its_empty_steps() {
    let text = "timestep_time;vehicle_id;vehicle_x;vehicle_y;person_id;person_x;person_y\n0;;;;;;\n1;van;1;2;;;\n1;;;;ann;3;4";
    let tracks = read(Csv, text).tracks.into_iter().map(|(id, track)| (id, track[0].metres));
    assert_eq!(
        Vec::from_iter(tracks),
        [("ann".into(), [3.0, 4.0, 0.0]), ("van".into(), [1.0, 2.0, 0.0])]
    );
}
