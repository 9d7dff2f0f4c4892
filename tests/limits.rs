//! Tests of the limits in the manual. Each command runs under caps on its memory and its open
//! files, which it would exceed if its cost grew faster than its input.

use std::io::Write;

use crate::harness::*;

/// Runs `hoplab` with at most `mib` MiB of data, and the usual 1,024 open files.
fn capped(scratch: &Scratch, mib: u64, args: &str) -> Running {
    scratch.start_with_prefix(&format!("prlimit --data={} --nofile=1024", mib << 20), args, &[])
}

#[test]
fn the_largest_topologies_are_checked_in_little_memory() {
    let scratch = Scratch::with_data("limits");
    for args in [
        "nested-anchors.yaml",
        "cut-all.yaml",
        "many-radios.yaml --set traffic.t.from=all --set traffic.t.to=all --set traffic.t.rate=1/s --set networks.r.dlep=true",
    ] {
        capped(&scratch, 512, &format!("check {args}")).wait().exits_with(0);
    }
}

/// The lines for each number below `count`, in which `@` stands for the number, `+` for the next
/// one, and `SUBNET` for a subnet of its own.
fn numbered(count: usize, line: &str) -> String {
    String::from_iter((0..count).map(|number| {
        let line = line.replace("SUBNET", &format!("10.{}.{}.0/24", number / 256, number % 256));
        line.replace('@', &number.to_string()).replace('+', &((number + 1) % count).to_string())
            + "\n"
    }))
}

/// A table of all sites for each network would take 3 GB here, and 20 GB with the radios. The
/// bound on CPU time is ten times what an unoptimised build needs.
#[test]
fn twenty_thousand_each_of_networks_nodes_flows_and_events_are_checked_at_linear_cost() {
    let all = |line| numbered(20_000, line);
    let scratch = Scratch::with(format!(
        "networks:\n{}nodes:\n{}traffic:\n{}events:\n{}jammers:\n{}",
        all(
            "  r@: { waveform: wb-tdma, subnet: SUBNET, band: b, mac: { shares: { all: 1, gateways: 2 } } }"
        ),
        all("  n@: { networks: [r@, r+], position: [@, 0], radios: { r@: { power: 1W } } }"),
        all("  f@: { from: n@, to: n+, rate: 1/s, start: @ms }"),
        all("  - { at: 1s, cut: [n@, n+] }"),
        all("  j@: { network: r@, position: [@, 9] }"),
    ));
    let prefix = format!("prlimit --data={} --cpu=180", 2u64 << 30);
    let outcome = scratch.start_with_prefix(&prefix, "check t.yaml", &[]).wait().exits_with(0);
    assert!(outcome.stdout.starts_with("t: 20000 nodes, 20000 networks, 20000 flows"));
}

/// With so many networks, each has a table of only its first 32 sites.
#[test]
fn links_are_the_same_beside_thousands_of_other_networks() {
    let links = |others| {
        let scratch = Scratch::with(format!(
            "networks:
  a: &a {{ waveform: wb-tdma, band: b, propagation: {{ model: log-distance, exponent: 3, shadowing: 6dB }} }}
  b: *a
{}nodes:
  n: {{ count: 40, networks: a, position: [0, 0], step: [90, 0] }}
  tall: {{ count: 2, networks: [a, b], position: [0, 99], step: [90, 0], radios: {{ a: {{ power: 9W, antenna: {{ gain: 3dB }} }} }} }}
  low: {{ networks: b, position: [0, 50], radios: {{ b: {{ antenna_height: 1m }} }} }}",
            numbered(others, "  r@: { waveform: wire, subnet: SUBNET }").replace(" 10.", " 11.")
        ));
        scratch.ok("links t.yaml")
    };
    let alone = links(0);
    assert!(alone.contains("tall-2") && alone == links(8_000));
}

#[test]
fn a_killed_runs_report_holds_few_of_its_events_in_memory() {
    let scratch = Scratch::new();
    scratch.sim("hello");
    // Bob is moved 100,000 times by a feed, and Alice as often by commands. Each ends 7 m north.
    let moves = |line: &str| {
        let line = |step| line.replace("TIME", &format!("{}", f64::from(step) / 1e4));
        String::from_iter((0..100_000).map(line)).replace("NORTH", "0")
            + &line(100_000).replace("NORTH", "7")
    };
    let fed = moves("{\"at\":TIME,\"move\":{\"node\":\"bob\",\"to\":[0,NORTH]},\"fed\":true}\n");
    scratch.write("out/live-events.jsonl", fed + "{\"at\":11,\"mo");
    let logged =
        "{\"time_s\":TIME,\"event\":\"move\",\"move\":{\"node\":\"alice\",\"to\":[0,NORTH]}}\n";
    scratch.write("out/events.jsonl", moves(logged));
    let topology = scratch.read("out/topology.yaml") + "event_files: [live-events.jsonl]\n";
    scratch.write("out/topology.yaml", topology);
    std::fs::remove_file(scratch.path("out/replay.json")).unwrap();

    capped(&scratch, 32, "report out").wait().exits_with(0);
    let page = scratch.read("out/report.html");
    let replays = page.split_once("type=\"application/json\">").unwrap().1;
    let replays: serde_json::Value = replays.split_once('<').unwrap().0.parse().unwrap();
    // Places are in decimetres.
    let north =
        |second: usize, node: usize| &replays[0]["replay"]["frames"][second]["places"][node][1];
    assert_eq!([north(9, 0), north(9, 2), north(10, 0), north(10, 2)], [0, 0, 70, 70]);
}

#[test]
fn more_nodes_can_be_captured_than_files_can_be_open() {
    let scratch = Scratch::with_data("limits");
    let flow = "--set routing=none --set duration=4s --set traffic.t.from=n-1100 --set traffic.t.to=n-1099 --set traffic.t.rate=1/s";
    capped(&scratch, 512, &format!("sim many-captures.yaml --out out {flow}")).wait().exits_with(0);
    assert_eq!(scratch.path("out/pcap").read_dir().unwrap().count(), 1100);
    assert_eq!(pcap_frames(&std::fs::read(scratch.path("out/pcap/n-1100.pcap")).unwrap()).len(), 4);
}

#[test]
fn a_sweep_of_97336_variants_starts_its_runs_and_resumes() {
    let scratch = Scratch::with_data("limits");
    let sweep = |run: &str| {
        let running =
            capped(&scratch, 512, "sweep wide-sweep.yaml --duration 1s --jobs 1 --out out");
        wait_until("a run is complete", || {
            scratch.path(&format!("out/runs/{run}/seed-1/inputs.json")).exists()
        });
        signal(running.id(), nix::sys::signal::SIGINT);
        running.wait().exits_with(130)
    };
    sweep("001-1-1-2");
    std::fs::remove_dir_all(scratch.path("out/runs/001-1-1-2")).unwrap();
    sweep("001-1-1-2").says(&["of 97336 runs are done"]);
    assert!(scratch.read("out/runs/001-1-1-2/seed-1/topology.yaml").contains("power: 2"));
}

/// Gzips `head`, and then `times` million copies of `unit`. A gzip file may have many members, so a
/// million copies are compressed only once.
fn gzipped(head: &str, unit: &str, times: usize) -> Vec<u8> {
    let member = |text: String| {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
        encoder.write_all(text.as_bytes()).unwrap();
        encoder.finish().unwrap()
    };
    [member(head.into()), member(unit.repeat(1_000_000)).repeat(times)].concat()
}

const ONE_NODE: &str = "networks: { r: { waveform: wb-tdma } }\nnodes: { n: { networks: r } }\n";

#[test]
fn a_small_file_that_unpacks_past_a_limit_is_refused() {
    let scratch = Scratch::with(ONE_NODE);
    for (model, head, unit, millions, message) in [
        ("csv", "t,x,y\n", "0,0,0\n", 21, "over 20000000 positions"),
        ("bonnmotion", "", "0 ", 81, "over 20000000 positions"),
        ("bonnmotion", "", "0 0 0\n", 2, "over 1048576 nodes"),
        ("csv", "t,x,y\n", ",", 2, "a line is over 1 MiB long"),
        ("eel", "0 nem:1 ", " ", 17, "the line is over 16 MiB long"),
        ("gpx", "<gpx>", "<a>", 1, "nested over 64 deep"),
    ] {
        scratch.write("f.gz", gzipped(head, unit, millions));
        let set = format!("--set nodes.n.mobility.model={model} --set nodes.n.mobility.file=f.gz");
        capped(&scratch, 512, &format!("check t.yaml {set}")).wait().exits_with(2).says(&[message]);
    }
    for (keys, message) in [
        ("graph: { file: f.gz }", "over the limit of 64 MiB"),
        ("traffic: { t: { from: n, mgen: f.gz } }", "over the limit of 16 MiB"),
    ] {
        scratch.write("f.gz", gzipped("", " ", 1000));
        scratch.write("t.yaml", format!("{ONE_NODE}{keys}"));
        capped(&scratch, 256, "check t.yaml").wait().exits_with(2).says(&[message]);
    }
}

#[test]
fn a_topology_or_a_study_past_a_limit_is_refused() {
    let networks =
        String::from_iter((0..65).map(|number| format!("r{number}: {{ waveform: wire }}, ")));
    let names = String::from_iter((0..65).map(|number| format!("r{number}, ")));
    let measures = String::from_iter((0..65).map(|number| format!("m{number}: {{}}, ")));
    let aliases = String::from_iter((1..9).map(|level| {
        format!("x-{level}: &a{level} [{}]\n", format!("*a{}, ", level - 1).repeat(9))
    }));
    let pair = ONE_NODE.replace("networks: r", "networks: r, count: 2");
    let axis = format!("{:?}", Vec::from_iter(1..400));
    for (command, text, message) in [
        (
            "check",
            ONE_NODE.replace("networks: r", "networks: r, count: 20001"),
            "limit of 20000 nodes",
        ),
        (
            "check",
            format!("networks: {{ {networks} }}\nnodes: {{ n: {{ networks: [{names}] }} }}"),
            "limit of 64 radios",
        ),
        ("check", format!("{ONE_NODE}measure: {{ {measures} }}"), "limit of 63 entries"),
        ("check", format!("x-0: &a0 x\n{aliases}"), "limit of 2000000 values"),
        ("check", format!("x: {}{}", "[".repeat(70), "]".repeat(70)), "limit of 64"),
        ("check", " ".repeat(33 << 20), "limit of 32 MiB"),
        (
            "check",
            format!("{pair}traffic: {{ t: {{ from: n, to: n, rate: 1000001/s }} }}"),
            "from 0 to 1000000/s",
        ),
        ("check", format!("{pair}chaos: {{ flaps: {{ rate: 1001/s }} }}"), "1000/s"),
        (
            "sweep",
            format!("topology: hello\nvariants: {{ seed: {axis}, duration: {axis} }}"),
            "limit of 100000 runs",
        ),
    ] {
        capped(&Scratch::with(text), 256, &format!("{command} t.yaml"))
            .wait()
            .exits_with(2)
            .says(&[message]);
    }
}

#[test]
fn a_schedule_with_a_frequency_for_each_of_30000_slots_is_refused_in_little_memory() {
    let scratch = Scratch::with(
        "networks: { r: { waveform: wb-tdma, mac: { schedule: { file: s.xml } } } }
nodes: { n: { networks: r } }",
    );
    let slot =
        |n| format!("<slot index='{n}' nodes='1'><rx frequency='{}'/></slot>", 1_000_000 + n);
    let slots = String::from_iter((0..30_000).map(slot));
    let structure = "frames='1' slots='30000' slotoverhead='0' slotduration='1000' bandwidth='1M'";
    scratch.write(
        "s.xml",
        format!(
            "<emane-tdma-schedule><structure {structure}/><multiframe><frame index='0'>{slots}\
             </frame></multiframe></emane-tdma-schedule>"
        ),
    );
    capped(&scratch, 256, "check t.yaml").wait().exits_with(2).says(&["slots times frequencies"]);
}
