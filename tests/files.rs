//! Tests of topologies that read movement, path losses or terrain from files.

use std::io::Write;

use crate::harness::*;

/// Creates a scratch directory with a topology and with further files, given by name and content.
fn with_files(topology: &str, files: &[(&str, &[u8])]) -> Scratch {
    let scratch = Scratch::with(topology);
    for (name, bytes) in files {
        std::fs::create_dir_all(scratch.path(name).parent().unwrap()).unwrap();
        std::fs::write(scratch.path(name), bytes).unwrap();
    }
    scratch
}

/// Returns a topology in which `n-1` sends ten packets a second to `n-2`.
fn pair(propagation: &str, mobility: &str) -> String {
    format!(
        "duration: 20s\nrouting: none
networks: {{ net: {{ waveform: wb-tdma, link: direct, propagation: {propagation} }} }}
nodes: {{ n: {{ count: 2, networks: net, {mobility} }} }}
traffic: {{ probe: {{ from: n-1, to: n-2, rate: 10/s, stop: 19s }} }}"
    )
}

/// Returns the path loss in dB of each row that `hoplab links` prints.
fn losses(scratch: &Scratch, args: &str) -> Vec<f64> {
    let links = rows(&scratch.ok(&format!("links t.yaml {args}")));
    links.iter().map(|row| row["pathloss_db"].parse().unwrap()).collect()
}

const CSV_TRACE: &[u8] = b"time,node,x,y\n0,12,0,0\n100,12,100,0\n0,3,0,3\n0,7,0,7\n";

#[test]
fn nodes_take_trace_ids_in_order_or_as_listed_and_stop_where_the_trace_ends() {
    let mut zipped = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    zipped.write_all(CSV_TRACE).unwrap();
    let topology = pair("egli", "mobility: { model: csv, file: data/t.csv.gz }");
    let scratch = with_files(&topology, &[("data/t.csv.gz", &zipped.finish().unwrap())]);
    let positions =
        |args: &str| scratch.ok(&format!("positions t.yaml {args}")).replace(".000", "");
    assert_eq!(positions(""), "node,x,y,z\nn-1,0,3,0\nn-2,0,7,0\n");
    let listed = "--set nodes.n.mobility.ids=[12,3] --set nodes.n.mobility.start=30s";
    assert_eq!(positions(&format!("{listed} --at 45s")), "node,x,y,z\nn-1,75,0,0\nn-2,0,3,0\n");
    assert!(positions(&format!("{listed} --at 1h")).contains("n-1,100,0,0"));
    // The copy of the topology in the run directory must still find the trace file.
    scratch.sim("t.yaml");
    scratch.ok("check out/topology.yaml");
}

#[test]
fn check_names_the_file_the_line_and_the_cause() {
    let topology = pair("egli", "mobility: { model: csv, file: t.csv }");
    let scratch =
        with_files(&topology, &[("t.csv", CSV_TRACE), ("bad.csv", b"time,x,y\n0,0,0\n1,one,0\n")]);
    for (set, message) in [
        ("mobility.ids=[3,4]", "the file has no id `4`"),
        ("mobility.ids=3", "must name one id for each of the 2 nodes"),
        ("count=4", "has only 3 ids (3, 7, 12), for 4 nodes"),
        ("mobility.file=bad.csv", "bad.csv:3: the x `one` is not a number"),
        ("mobility.file=gone.csv", "gone.csv: cannot read it"),
        ("mobility.start=2024-01-01T00:00:00Z", "the file has no dates"),
    ] {
        scratch.hoplab(&format!("check t.yaml --set nodes.n.{set}")).exits_with(2).says(&[message]);
    }
    std::fs::File::create(scratch.path("t.csv")).unwrap().set_len(2 << 30).unwrap();
    scratch.hoplab("check t.yaml").exits_with(2).says(&["over the limit of 1024 MiB"]);
}

#[test]
fn files_of_different_formats_share_one_coordinate_system() {
    let scratch = with_files(
        "networks: { net: { waveform: wb-tdma } }
nodes:
  a: { networks: net, mobility: { model: eel, file: a.eel } }
  b: { networks: net, mobility: { model: csv, file: b.csv } }
  c: { networks: net, mobility: { model: csv, file: b.csv, ground: 400m } }",
        &[("a.eel", b"0 nem:1 location gps 0,10,3"), ("b.csv", b"time,lat,lon,alt\n0,0,10.01,450")],
    );
    let expected =
        "node,x,y,z\na,0.000,0.000,3.000\nb,1113.195,0.000,0.000\nc,1113.195,0.000,50.000\n";
    assert_eq!(scratch.ok("positions t.yaml"), expected);
    assert!(scratch.ok("positions t.yaml --set origin=[0,10.01]").contains("a,-1113.195,"));
}

/// Creates a topology whose only link gets its path loss from an EEL file, and fails at 10 s.
pub fn fading_link() -> Scratch {
    let eel = b"0 nem:4 pathloss nem:9,200\r\n100 nem:4 pathLoss nem:9,100,110\r\n110 nem:9 pathloss nem:4,150\r\n110 nem:9 commeffect nem:4,0\r\n";
    with_files(&pair("{ model: eel, file: t.eel, start: 100s }", ""), &[("t.eel", eel)])
}

#[test]
fn recorded_losses_decide_delivery_in_virtual_and_in_real_time() {
    let scratch = fading_link();
    assert_eq!(
        (losses(&scratch, ""), losses(&scratch, "--at 10s")),
        (vec![100.0, 110.0], vec![150.0; 2])
    );
    assert_eq!(losses(&scratch, "--set networks.net.propagation.ids=[9,4]"), [110.0, 100.0]);
    let warnings = scratch.hoplab("check t.yaml").exits_with(0).stderr;
    assert_eq!(
        Vec::from_iter(warnings.lines().map(|line| line.contains("`commeffect` sentences"))),
        [true]
    );
    assert_eq!(number(&scratch.sim("t.yaml"), "traffic.received"), 100.0);
    scratch.ok("run t.yaml --speed 10 --out real");
    assert!((1.0..=100.0).contains(&number(&scratch.summary("real"), "traffic.received")));
}

#[test]
fn the_foi_study_runs_on_files_in_the_anglova_format() {
    let line = |from: u32| {
        format!(
            "0 nem:{from} pathloss {}\n",
            String::from_iter((from + 1..=100).map(|to| format!("nem:{to},100 ")))
        )
    };
    let losses = String::from_iter((1..100).map(line));
    let positions = String::from_iter(
        (1..=100).map(|id| format!("5400 nem:{id} location gps 59.{id:03},17,40\n")),
    );
    let files =
        [("positions", &positions), ("pathloss-300MHz", &losses), ("pathloss-50MHz", &losses)];
    let files = files.map(|(name, text)| (format!("anglova/{name}.eel"), text.as_bytes()));
    let scratch = with_files("", &files.each_ref().map(|(name, bytes)| (&name[..], *bytes)));
    assert_eq!(
        number(
            &scratch.sim("foi-anglova --duration 70s --set traffic.load.stop=65s"),
            "traffic.pdr"
        ),
        1.0
    );
    scratch.ok("sweep foi --topology foi-anglova --seeds 1 --duration 1s --out study");
    assert!(scratch.read("study/results.csv").contains("96,multicast,TDMA,XL2"));
}

/// Returns an SRTM tile of a flat plain with a ridge of 200 m. The ridge runs from north to south,
/// half a degree from the tile's western edge.
fn ridge() -> Vec<u8> {
    (0..101 * 101)
        .flat_map(|cell| if cell % 101 == 50 { 200_i16 } else { 0 }.to_be_bytes())
        .collect()
}

#[test]
fn a_ridge_adds_loss_that_high_antennas_avoid_and_a_missing_tile_is_named() {
    let topology = pair("{ model: terrain, tiles: dem }", "position: [-3km, 0], step: [6km, 0]");
    let scratch =
        with_files(&format!("origin: [0.5, 10.5]\n{topology}"), &[("dem/N00E010.hgt", &ridge())]);
    let free_space = losses(&scratch, "--set networks.net.propagation=free-space")[0];
    let across = losses(&scratch, "");
    let beside = losses(&scratch, "--set nodes.n.step=[0,6km]");
    // The ridge is a knife edge with ν = 7.2, which costs 30 dB. Bullington's correction adds 10
    // dB.
    assert_eq!(across[0], across[1]);
    assert_within(0.01, across[0] - free_space, 40.0, "diffraction loss");
    assert!(free_space < beside[0] && beside[0] < across[0]);
    assert_eq!(losses(&scratch, "--set networks.net.phy.antenna_height=300m")[0], free_space);

    scratch.hoplab("check t.yaml --set nodes.n.step=[70km,0]").exits_with(2).says(&["N00E011.hgt"]);
    scratch
        .hoplab("check t.yaml --set origin=null")
        .exits_with(2)
        .says(&["origin: [latitude, longitude]"]);
    let away = "events=[{ at: 5s, move: { node: n-2, to: [0, 70km] } }]";
    scratch
        .start("sim t.yaml --out out", &["--set", away])
        .wait()
        .exits_with(1)
        .says(&["N01E010.hgt"]);
    assert_eq!(scratch.summary("out")["status"], "failed");
}
