//! Tests on files that are easy to misread, and of the warnings that reveal a misread.

use crate::harness::*;

fn case(name: &str) -> Scratch {
    Scratch::with_data(&format!("files/{name}"))
}

#[test]
fn each_table_and_track_gives_its_right_position() {
    for (name, at, expected) in [
        ("csv-date-column", "60s", [154.4, 111.2, 0.0]),
        ("csv-header-refused", "5s", [60.0, 5.0, 0.0]),
        ("csv-height-column", "0s", [0.0; 3]),
        ("csv-hemisphere-column", "60s", [-397.0, 111.1, 0.0]),
        ("csv-repeated-time", "15s", [0.0, 33.3, 0.0]),
        ("csv-spreadsheet-dates", "60s", [600.0, 0.0, 0.0]),
        ("gpx-untimed-track", "60s", [0.0, 111.1, 0.0]),
    ] {
        let printed = case(name).ok(&format!("positions topology.yaml --at {at}"));
        let position = cells(&row(&printed, "unit-1"), ["x", "y", "z"]);
        assert_eq!(position.map(|metres| (metres * 10.0).round() / 10.0), expected, "{name}");
    }
}

#[test]
fn each_file_gives_its_right_link() {
    for (name, args, column, expected) in [
        ("csv-degrees-as-metres", "", "distance_m", 6852.0),
        ("sumo-geo-as-metres", "", "distance_m", 6852.0),
        ("eel-default", "--at 6s", "pathloss_db", 90.0),
        ("eel-freq", "--at 6s", "pathloss_db", 90.0),
        ("eel-msl-altitude", "--set nodes.unit.mobility.ground=600", "pathloss_db", 155.0),
        ("eel-units", "--at 10s", "distance_m", 149.0),
    ] {
        let links = rows(&case(name).ok(&format!("links topology.yaml {args}")));
        assert_eq!(cells(&links[0], [column])[0].round(), expected, "{name}");
    }
}

#[test]
fn what_is_left_out_or_doubtful_is_named() {
    for (name, set, status, message) in [
        ("csv-surplus-ids", "seed=1", 0, "of its 3 ids (Fox, fox, owl), no node follows owl"),
        (
            "eel-msl-altitude",
            "seed=1",
            0,
            "altitudes marked `msl` are used as heights above the ground",
        ),
        (
            "csv-degrees-as-metres",
            "nodes.unit.mobility.columns.x=east",
            2,
            "`columns.x` is `east`, but the columns are `X`, `Y`",
        ),
        (
            "csv-spreadsheet-dates",
            "nodes.unit.mobility.dates=none",
            0,
            "nothing moves during the run",
        ),
        (
            "gpx-untimed-track",
            "nodes.unit.mobility.ids=1",
            2,
            "device.gpx:4: this track point has no time",
        ),
        ("gpx-untimed-track", "nodes.unit.mobility.ids=null", 0, "track 1 is left out: line 4"),
        ("gpx-untimed-track", "nodes.unit.mobility.model=csv", 2, "set `model: gpx`"),
        (
            "gpx-untimed-track",
            "nodes.unit.mobility.dates=none",
            2,
            "applies only to the `csv` and `sumo`",
        ),
        ("terrain-other-format", "seed=1", 2, "the file is DTED, but its header is incomplete"),
    ] {
        case(name)
            .hoplab(&format!("check topology.yaml --set {set}"))
            .exits_with(status)
            .says(&[message]);
    }
}

fn two_nodes(mobility: &str, file: &str) -> Scratch {
    let scratch = Scratch::with(format!(
        "duration: 30s\nrouting: none
networks: {{ net: {{ waveform: wb-tdma, link: direct }} }}
nodes: {{ n: {{ count: 2, networks: net, mobility: {{ file: trace, {mobility} }} }} }}
traffic: {{ probe: {{ from: n-1, to: n-2, rate: 10/s, stop: 29s }} }}"
    ));
    scratch.write("trace", file);
    scratch
}

#[test]
fn implausible_movement_gets_a_warning_and_plausible_movement_none() {
    for (rows, warning) in [
        ("0,a,4.3,52.1\n0,b,4.4,52.1", "span only 10.0 cm"),
        ("0,a,0,0\n1,a,400,0\n0,b,5,5", "`a` moves at 400 m/s at 0 s"),
        ("100,a,0,0\n200,a,400,0\n0,b,5,5", "only from 100 s to 200 s"),
        ("0,a,0,0\n100,a,400,0\n0,b,5,5", ""),
    ] {
        let scratch = two_nodes("model: csv", &format!("t,id,x,y\n{rows}"));
        let outcome = scratch.hoplab("positions t.yaml").exits_with(0).says(&[warning]);
        assert_eq!(
            outcome.stderr.lines().count(),
            usize::from(!warning.is_empty()),
            "{}",
            outcome.stderr
        );
    }
}

#[test]
fn check_says_what_it_understood_of_a_file() {
    let printed = case("csv-date-column").ok("check topology.yaml");
    for line in [
        "columns    time = Time, date = Date, lat = Latitude, lon = Longitude",
        "times      0.0 s to 120.0 s, from 2022-06-11T09:15:00Z",
        "area       154 m by 334 m, starting at latitude 46.20000, longitude 7.30000",
        "top speed  3.71 m/s",
    ] {
        assert!(printed.contains(line), "no {line:?} in {printed}");
    }
}

#[test]
fn a_vehicle_can_be_powered_only_between_its_departure_and_its_arrival() {
    let file =
        "timestep_time;vehicle_id;vehicle_x;vehicle_y\n0;a;0;0\n10;b;50;0\n20;b;90;0\n40;a;0;80";
    let scratch = two_nodes("model: sumo", file);
    scratch.hoplab("check t.yaml").exits_with(0).says(&["the radios of 1 vehicle are on"]);
    assert_eq!(number(&scratch.sim("t.yaml"), "traffic.received"), 290.0);
    let summary = scratch.sim("t.yaml --set nodes.n.mobility.powered=while-traced");
    assert_eq!(number(&summary, "traffic.received"), 100.0);
    assert_accounted_for(&summary);
}

#[test]
fn an_altitude_above_the_sea_stands_on_the_terrain() {
    let scratch = two_nodes(
        "model: eel",
        "0 nem:1 location gps 0.5,10.5,603,msl\n0 nem:2 location gps 0.5,10.51,7,agl",
    );
    scratch.write("N00E010.hgt", 600_i16.to_be_bytes().repeat(4));
    let printed = scratch.ok("positions t.yaml");
    assert_eq!(cells(&row(&printed, "n-1"), ["z"]), [603.0]);
    let terrain = ["--set", "networks.net.propagation={ model: terrain, tiles: . }"];
    let printed = scratch.start("positions t.yaml", &terrain).wait().exits_with(0).stdout;
    assert_eq!(["n-1", "n-2"].map(|node| cells(&row(&printed, node), ["z"])), [[3.0], [7.0]]);
}
