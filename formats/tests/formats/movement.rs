//! Tests how each movement format is interpreted, and the errors for invalid files.

use hoplab_formats::movement::{Format, ReadOptions, Trace, parse_with};
use hoplab_formats::{Error, Warnings};

/// Parses a trace with the default settings.
pub fn parse(format: Format, text: &str, warnings: &mut Warnings) -> Result<Trace, Error> {
    parse_with(format, text, &ReadOptions::default(), warnings).map(|reading| reading.trace)
}

pub fn read(format: Format, text: &str) -> Trace {
    parse(format, text, &mut Warnings::default()).unwrap_or_else(|error| panic!("{error}\n{text}"))
}

#[track_caller]
pub fn assert_refused(format: Format, text: &str, message: &str) {
    let error = parse(format, text, &mut Warnings::default()).unwrap_err().to_string();
    assert!(error.contains(message), "{error}");
}

/// The first node's position at `time`, interpolated and rounded to a micrometre.
pub fn at(trace: &Trace, time: f64) -> [f64; 3] {
    let track = &trace.tracks[0].1;
    let index = track.partition_point(|sample| sample.time <= time);
    let last = track[index.max(1) - 1];
    let next = track[index.min(track.len() - 1)];
    let fraction =
        if next.time > last.time { (time - last.time) / (next.time - last.time) } else { 0.0 };
    [0, 1, 2].map(|axis| {
        ((last.metres[axis] + (next.metres[axis] - last.metres[axis]) * fraction) * 1e6).round()
            / 1e6
    })
}

fn ids(trace: &Trace) -> Vec<&str> {
    trace.tracks.iter().map(|track| &track.0[..]).collect()
}

/// Parses an ns-2 script with these timed commands, for one node that starts at (250, 50, 7).
fn ns2(commands: &[(u32, &str)]) -> Trace {
    let commands =
        commands.iter().map(|(time, command)| format!("$ns_ at {time} \"$node_(0) {command}\"\n"));
    // Some generators put the starting positions last.
    read(
        Format::Ns2,
        &(String::from_iter(commands)
            + "$node_(0) set X_ 250\n  $node_(0) set Y_ 50;\n$node_(0) set Z_ 7"),
    )
}

#[test]
fn a_setdest_to_the_current_point_or_at_speed_zero_means_stay() {
    assert_eq!(at(&ns2(&[(1, "setdest 250 50 5")]), 9.0), [250.0, 50.0, 7.0]);
    assert_eq!(at(&ns2(&[(1, "setdest 900 900 0.0")]), 9e3), [250.0, 50.0, 7.0]);
    assert_eq!(
        at(&ns2(&[(0, "setdest 350 50 1"), (10, "setdest 900 900 0")]), 99.0),
        [260.0, 50.0, 7.0]
    );
}

#[test]
fn a_slow_node_on_a_diagonal_keeps_its_speed() {
    assert_eq!(at(&ns2(&[(0, "setdest 280 90 0.5")]), 50.0), [265.0, 70.0, 7.0]);
}

#[test]
fn a_redirect_in_mid_leg_starts_from_where_the_node_is_whatever_the_order_of_lines() {
    let trace = ns2(&[(900, "setdest 300 650 2.5"), (600, "setdest 250 5000 2")]);
    let expected =
        [[250.0, 50.0, 7.0], [250.0, 650.0, 7.0], [297.5, 650.0, 7.0], [300.0, 650.0, 7.0]];
    assert_eq!([600.0, 900.0, 919.0, 920.0].map(|time| at(&trace, time)), expected);
    assert_eq!(at(&trace, 1e6), expected[3]);
}

#[test]
fn a_timed_set_is_a_jump() {
    let trace = ns2(&[(5, "set X_ 1"), (5, "set Y_ 2")]);
    assert_eq!([4.999, 5.0].map(|time| at(&trace, time)), [[250.0, 50.0, 7.0], [1.0, 2.0, 7.0]]);
}

#[test]
fn ns2_ignores_only_comments_and_god_commands() {
    let node = |id| format!("$NODE_({id}) SET x_ 1; $node_({id}) set Y_ 1 # here\n");
    let text = format!(
        "$god_ set-dist 0 1 2\n$ns_ at 1 \"$god_ set-dist 0 1 1\"\n{}{}",
        node(10),
        node(2)
    );
    assert_eq!(ids(&read(Format::Ns2, &text)), ["2", "10"]);
    assert_refused(
        Format::Ns2,
        &(text.clone() + "$node_(2) random-motion 1"),
        "line 5: `$node_(2) random-motion 1` is neither",
    );
    assert_refused(
        Format::Ns2,
        &(text.clone() + "$ns_ at 1 \"$node_(2) setdest 1 1 -3\""),
        "line 5: the speed `-3` is negative",
    );
    assert_refused(
        Format::Ns2,
        &(text + "$ns_ at 1 \"$node_(3) setdest 1 1 1\""),
        "line 5: this node has no starting position",
    );
}

#[test]
fn bonnmotion_dimensions_are_detected_unless_ambiguous() {
    let auto = Format::BonnMotion(None);
    assert_eq!(at(&read(auto, "10 0 0 20 100 0"), 15.0), [50.0, 0.0, 0.0]);
    assert_eq!(at(&read(auto, "\n0 90 90 0 10 90 90 20 20 10 10 20"), 5.0), [90.0, 90.0, 10.0]);
    let both = "0 1 2 3 4 5 6 7 8 9 10 11";
    assert_refused(auto, both, "set `dimensions`");
    assert_eq!(at(&read(auto, &format!("#3D\n{both}")), 0.0), [1.0, 2.0, 3.0]);
    assert_eq!(at(&read(Format::BonnMotion(Some(2)), both), 0.0), [1.0, 2.0, 0.0]);
    assert_refused(auto, "0 1 1\n5 1 1 4 2 2", "line 2: read as `t x y`, its times go backwards");
}

#[test]
fn an_eel_location_holds_unless_there_is_a_velocity() {
    let text = "20 nem:010 VELOCITY 90, 0, 2\n-Inf nem:10 location gps 40, -74, 3 # home\n30 nem:10 location gps 41,-74,3
30 nem:10 antennaprofile 1,0,0\n31 nem:10 antennaprofile 1,0,0";
    let mut warnings = Warnings::default();
    let trace = parse(Format::Eel, text, &mut warnings).unwrap();
    assert_eq!((ids(&trace), warnings.0.len()), (vec!["10"], 1));
    assert_eq!([19.0, 25.0, 30.0, 130.0].map(|time| at(&trace, time)[0]), [0.0, 10.0, 0.0, 200.0]);
    assert_refused(
        Format::Eel,
        "5 nem:1 location gps 1,1,1\n0 nem:1 location gps 95,1,1",
        "line 2: the latitude 95",
    );
    assert_refused(Format::Eel, "0 nem:1 commeffect nem:2,0", "no `location` sentences");
}

#[test]
fn gpx_times_in_different_zones_share_one_time_base() {
    let point = |time| format!("<trkpt lat='1' lon='2'><ele>9</ele><time>{time}</time></trkpt>\n");
    let gpx = |points: &str| format!("<gpx><trk><trkseg/><trkseg>\n{points}</trkseg></trk></gpx>");
    let times = [
        "2024-03-01T23:59:58Z",
        "2024-03-02T01:00:00.5000000000001+01:00",
        "2024-03-01 19:00:02 -0500",
    ];
    let trace = read(Format::Gpx, &gpx(&times.map(point).concat()));
    assert_eq!(Vec::from_iter(trace.tracks[0].1.iter().map(|sample| sample.time)), [0.0, 2.5, 4.0]);
    assert_refused(
        Format::Gpx,
        &gpx("<trkpt lat='1' lon='2'/>"),
        "line 2: this track point has no time",
    );
    assert_refused(Format::Gpx, "<gpx><wpt lat='1' lon='2'/></gpx>", "it has no track");
    assert_refused(Format::Gpx, "<gpx>\n<trk>", "line 2: it is cut off inside `trk`");
    assert_refused(Format::Gpx, &format!("<gpx>{}", "<a>".repeat(99)), "nested over 64");
}

#[test]
fn sumo_ids_sort_naturally_and_the_settings_comment_selects_degrees() {
    let text = "<fcd-export><timestep time='00:01:00'><vehicle id='car.10' x='5' y='6'/><person id='car.9' x='-1' y='2'/></timestep></fcd-export>";
    let trace = read(Format::Sumo, text);
    assert_eq!(
        (ids(&trace), trace.tracks[0].1[0].time, at(&trace, 0.0)),
        (vec!["car.9", "car.10"], 60.0, [-1.0, 2.0, 0.0])
    );
    let geographic =
        read(Format::Sumo, &format!("<!-- <fcd-output.geo value=\"true\"/> -->{text}"));
    assert_eq!(geographic.tracks[0].1[0].from.map(Into::into), Some([2.0, -1.0]));
    assert_refused(Format::Sumo, "<routes/>", "it starts with `routes` and not `fcd-export`");
}

const KML: &str = "<kml xmlns:gx='g'><Document>
<Placemark><LineString><coordinates>1,2 3,4</coordinates></LineString></Placemark>
<Placemark><LookAt><altitudeMode>absolute</altitudeMode></LookAt><gx:Track><altitudeMode>relativeToGround</altitudeMode>
<when>2024-01-01T00:00:00Z</when><when>2024-01-01T00:00:05Z</when><when>2024-01-01T01:00:10+01:00</when>
<gx:coord>11 49 30</gx:coord><gx:coord/><gx:coord>11.1 49 50</gx:coord></gx:Track></Placemark>
<Folder><Placemark><TimeStamp><when>2024-01-01T00:00:07Z</when></TimeStamp><Point><coordinates>12,48,900</coordinates></Point></Placemark>
<Placemark><TimeStamp><when>2024-01-01T00:00:09Z</when></TimeStamp><Point><coordinates>12,48.5</coordinates></Point></Placemark></Folder>
</Document></kml>";

#[test]
fn kml_has_tracks_and_timed_points_and_kmz_the_same() {
    let trace = read(Format::Gpx, KML);
    let samples = trace.tracks.iter().flat_map(|(id, track)| {
        track
            .iter()
            .map(move |it| (&id[..], it.time, <[f64; 2]>::from(it.from.unwrap()), it.metres[2]))
    });
    let expected = [
        ("2", 0.0, [49.0, 11.0], 30.0),
        ("2", 10.0, [49.0, 11.1], 50.0),
        ("3", 7.0, [48.0, 12.0], 0.0),
        ("3", 9.0, [48.5, 12.0], 0.0),
    ];
    assert_eq!(Vec::from_iter(samples), expected);
    assert_refused(
        Format::Gpx,
        &KML.replace("<gx:coord/>", ""),
        "line 5: this track has 3 times and 2 positions",
    );

    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    archive.start_file("doc.kml", zip::write::SimpleFileOptions::default()).unwrap();
    std::io::Write::write_all(&mut archive, KML.as_bytes()).unwrap();
    let bytes = archive.finish().unwrap().into_inner();
    let unzipped = hoplab_formats::movement::decode(
        Format::Gpx,
        bytes,
        &Default::default(),
        &mut Warnings::default(),
    );
    assert_eq!(unzipped.unwrap().trace, trace);
}

#[test]
fn an_eel_velocity_may_have_units_and_other_modules_are_skipped() {
    let text =
        "0 gps:1 start\n0 nem:1 location gps 1,1,0\n0 nem:1 velocity 1.5707963268,0,36,radians,kph";
    assert_eq!(at(&read(Format::Eel, text), 2.0), [20.0, 0.0, 0.0]);
    assert_refused(
        Format::Eel,
        &text.replace("kph", "knots"),
        "line 3: `knots` is none of the units",
    );
}

#[test]
fn a_format_that_is_not_read_is_named() {
    assert_refused(Format::Gpx, "<TrainingCenterDatabase/>", "the file is a TCX activity");
    assert_refused(Format::Csv, "$GPGGA,123519,4807.038,N", "the file is an NMEA log");
}
