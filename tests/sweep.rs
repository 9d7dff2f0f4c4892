//! Tests of `hoplab sweep`: its table and plots, resuming, stale runs, and mistakes in a study.

use nix::sys::signal::Signal;

use crate::harness::*;

const STUDY: &str = "
topology: t.yaml
seeds: 4
set: { expect: null, duration: 20s }
variants:
  jammers.j.channels: [0, 50]
  size:
    =small: { traffic.*.size: 16 }
    <large>: { traffic.*.size: 400 }
metrics:
  pdr: flows.probe.pdr
  lost_percent: { sum: flows.probe.lost.*, scale: 0.5 }
plots:
  lines: { x: jammers.j.channels, y: pdr }
  bars: { x: size, y: [pdr, lost_percent], where: { jammers.j.channels: 50 } }
  timeline: { x: time, y: pdr, bin: 2s }
";

fn scratch() -> Scratch {
    let scratch = Scratch::with(
        "routing: none
networks: { net: { waveform: wb-tdma, link: direct } }
nodes: { n: { count: 2, networks: net, position: [0, 0], step: [9, 0] } }
jammers: { j: { network: net, position: [9, 1] } }
traffic: { probe: { from: n-1, to: n-2, rate: 20/s, stop: 10s } }",
    );
    std::fs::write(scratch.path("s.yaml"), STUDY).unwrap();
    scratch
}

#[test]
fn the_table_holds_the_mean_and_interval_of_the_runs() {
    let scratch = scratch();
    scratch.ok("sweep s.yaml --out out");
    let table = rows(&scratch.read("out/results.csv"));
    assert_eq!(table.len(), 4 * 2);
    let figure = |row: usize, column: &str| table[row][column].parse::<f64>().unwrap();
    assert_eq!(
        (&table[4]["jammers.j.channels"][..], &table[4]["size"][..], &table[4]["metric"][..]),
        ("50", "'=small", "pdr")
    );

    let runs = (1..=4).map(|seed| {
        scratch.sim(&format!(
            "t.yaml --seed {seed} --set jammers.j.channels=50 --set traffic.probe.size=16"
        ))
    });
    let samples: Vec<_> = runs.map(|summary| number(&summary, "flows.probe.pdr")).collect();
    let mean = samples.iter().sum::<f64>() / 4.0;
    let deviation =
        (samples.iter().map(|sample| (sample - mean).powi(2)).sum::<f64>() / 3.0).sqrt();
    assert!(deviation > 0.0 && (figure(4, "mean") - mean).abs() < 1e-12);
    assert!((figure(4, "ci95_high") - mean - 3.182 * deviation / 2.0).abs() < 1e-4);
    assert!((figure(5, "mean") - 100.0 * (1.0 - mean)).abs() < 1e-9);
    assert_eq!((figure(0, "mean"), figure(0, "sd"), figure(0, "n")), (1.0, 0.0, 4.0));
}

#[test]
fn each_plot_is_an_svg_with_escaped_labels() {
    let scratch = scratch();
    scratch.ok("sweep s.yaml --out out");
    for (plot, shape) in [("lines", "<polyline"), ("bars", "<rect"), ("timeline", "Time sent (s)")]
    {
        let svg = scratch.read(&format!("out/plots/{plot}.svg"));
        assert!(
            svg.starts_with("<svg") && svg.contains(shape) && svg.contains("&lt;large&gt;"),
            "{plot}"
        );
    }
}

#[test]
fn an_interrupted_sweep_resumes_to_the_same_results() {
    let scratch = scratch();
    let command = "sweep s.yaml --seeds 40 --duration 10min";
    scratch.ok(&format!("{command} --out whole"));
    let running = scratch.start(&format!("{command} --jobs 1"), &[]);
    let first = || Some(scratch.path("runs").read_dir().ok()?.next()?.ok()?.path());
    wait_until("a run is done", || {
        first().is_some_and(|sweep| sweep.join("runs/001-0-large").exists())
    });
    signal(running.id(), Signal::SIGKILL);
    running.wait();
    let sweep = first().unwrap();
    std::fs::remove_file(sweep.join("results.csv")).ok();
    let early =
        || std::fs::read_to_string(sweep.join("runs/000-0-small/seed-1/summary.json")).unwrap();
    let before = early();

    scratch.hoplab(command).exits_with(0).says(&["resuming"]);
    assert_eq!(
        std::fs::read_to_string(sweep.join("results.csv")).unwrap(),
        scratch.read("whole/results.csv")
    );
    assert_eq!(early(), before, "a finished run is not done again");
    scratch.hoplab("sweep s.yaml --out whole").exits_with(2).says(&["other variants or settings"]);
}

/// A sweep of two seeds, in which a variant `file` has the changes `changes` and a variant `plain`
/// reads no file.
fn scratch_with_input(changes: &str) -> Scratch {
    let scratch = Scratch::with(
        "duration: 5s
origin: [10.5, 20.5]
routing: none
networks: { net: { waveform: wb-tdma, link: direct } }
nodes: { n: { count: 2, networks: net, position: [0, 0], step: [900, 0] } }
traffic: { probe: { from: n-1, to: n-2, rate: 5/s, stop: 4s } }",
    );
    let study = format!(
        "topology: t.yaml
seeds: 2
variants: {{ input: {{ file: {{ {changes} }}, plain: {{ duration: 5s }} }} }}
metrics: {{ pdr: flows.probe.pdr }}"
    );
    std::fs::write(scratch.path("s.yaml"), study).unwrap();
    scratch
}

/// Checks that a resumed sweep repeats exactly the runs that read `file`, and only once its content
/// has changed from `connected`, which delivers every packet, to `disconnected`, which delivers
/// none.
fn assert_repeats_after_change(changes: &str, file: &str, [connected, disconnected]: [&[u8]; 2]) {
    let scratch = scratch_with_input(changes);
    let sweep_with = |content| {
        std::fs::write(scratch.path(file), content).unwrap();
        scratch.hoplab("sweep s.yaml --out out").exits_with(0)
    };
    let means =
        |table| Vec::from_iter(rows(&scratch.read(table)).iter().map(|row| row["mean"].clone()));
    sweep_with(connected);
    let summaries =
        ["000-file", "001-plain"].map(|variant| format!("runs/{variant}/seed-2/summary.json"));
    let before = summaries.each_ref().map(|summary| scratch.read(&format!("out/{summary}")));

    sweep_with(connected).says(&["4 of 4 runs are done"]);
    assert!(!scratch.path("out/stale").exists());

    sweep_with(disconnected).says(&[
        "repeating 2 runs",
        "has changed",
        "out/stale/1",
        "2 of 4 runs",
    ]);
    assert_eq!(means("out/results.csv"), ["0", "1"]);
    assert_eq!(means("out/stale/1/results.csv"), ["1", "1"]);
    assert_eq!(scratch.read(&format!("out/stale/1/{}", summaries[0])), before[0]);
    assert_eq!(scratch.read(&format!("out/{}", summaries[1])), before[1]);

    sweep_with(connected).says(&["out/stale/2"]);
    assert_eq!(means("out/results.csv"), ["1", "1"]);
    assert_eq!(means("out/stale/2/results.csv"), ["0", "1"]);
}

#[test]
fn a_changed_movement_trace_makes_its_runs_stale() {
    let trace = |x: u32| {
        format!(
            "$node_(0) set X_ 0\n$node_(0) set Y_ 0\n$node_(1) set X_ {x}\n$node_(1) set Y_ 0\n"
        )
    };
    assert_repeats_after_change(
        "nodes.n: { count: 2, networks: net, mobility: { model: ns2, file: walk.ns2 } }",
        "walk.ns2",
        [trace(100).as_bytes(), trace(900_000).as_bytes()],
    );
}

#[test]
fn a_changed_file_of_path_losses_makes_its_runs_stale() {
    let losses =
        |db: u32| format!("0.0 nem:1 pathloss nem:2,{db}\n0.0 nem:2 pathloss nem:1,{db}\n");
    assert_repeats_after_change(
        "networks.net.propagation: { model: eel, file: losses.eel }",
        "losses.eel",
        [losses(100).as_bytes(), losses(250).as_bytes()],
    );
}

#[test]
fn a_changed_terrain_tile_makes_its_runs_stale() {
    // The nodes stand at column 600 and near column 610 of the tile, with a ridge between them. The
    // tile shares its folder with the sweep's directory, which must not count as an input.
    let tile = |ridge_m: i16| {
        let height = |cell| if (604..=606).contains(&(cell % 1201)) { ridge_m } else { 0 };
        Vec::from_iter((0..1201 * 1201).flat_map(|cell| height(cell).to_be_bytes()))
    };
    assert_repeats_after_change(
        "networks.net.propagation: { model: terrain, tiles: . }",
        "N10E020.hgt",
        [&tile(0), &tile(8000)],
    );
}

#[test]
fn another_build_makes_every_run_stale_and_a_copy_of_the_same_build_does_not() {
    let scratch = scratch_with_input("duration: 6s");
    scratch.ok("sweep s.yaml --out out");
    // A shell writes the copy: Linux refuses to execute a file while any process has it open for
    // writing, and the children of other tests would inherit this process's descriptor.
    let sweep_with_copy = |suffix: &str| {
        let script = r#"cp "$0" copy && printf "$1" >> copy && exec ./copy sweep s.yaml --out out"#;
        let output = std::process::Command::new("sh")
            .args(["-c", script, env!("CARGO_BIN_EXE_hoplab"), suffix])
            .current_dir(scratch.path(""))
            .output()
            .unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stderr).unwrap()
    };
    assert!(sweep_with_copy("").contains("4 of 4 runs are done"));
    assert!(
        sweep_with_copy("x").contains("repeating 4 runs, because the hoplab build has changed")
    );
}

#[test]
fn a_sweep_stored_by_the_first_release_is_recognised_and_its_runs_are_repeated() {
    let study = "topology: hello
seeds: 2
set: { expect: null }
variants: { router: { olsr: { routing.protocol: olsr }, aodv: { routing.protocol: aodv } } }";
    // The release wrote this manifest for the study above.
    let manifest = r#"{ "format": 1, "hoplab": "0.1.0", "axes": ["router"], "variants": [
        { "labels": ["olsr"], "topology_digest": "29d977648c937f05" },
        { "labels": ["aodv"], "topology_digest": "20c6a16f72f96ec0" } ] }"#;
    let scratch = Scratch::with(study);
    std::fs::create_dir(scratch.path("old")).unwrap();
    std::fs::write(scratch.path("old/sweep.json"), manifest).unwrap();
    scratch.ok("sim hello --out old/runs/000-olsr/seed-1");

    let other_settings = scratch.hoplab("sweep t.yaml --duration 21s --out old");
    other_settings.exits_with(2).says(&["the topology in runs/000-olsr differs"]);
    let resumed = scratch.hoplab("sweep t.yaml --out old");
    resumed.exits_with(0).says(&["repeating 1 run,", "no inputs.json"]);
    assert!(scratch.path("old/stale/1/runs/000-olsr/seed-1/summary.json").exists());
    scratch.hoplab("sweep t.yaml --out old").exits_with(0).says(&["4 of 4 runs are done"]);
}

#[test]
fn an_unfinished_sweep_with_other_settings_is_left_alone_with_the_reason() {
    let scratch = scratch_with_input("duration: 6s");
    scratch.ok("sweep s.yaml --out runs/s-1");
    std::fs::remove_file(scratch.path("runs/s-1/results.csv")).unwrap();
    let outcome = scratch.hoplab("sweep s.yaml --duration 7s").exits_with(0);
    outcome.says(&["leaving runs/s-1 unfinished", "the topology in runs/000-file differs"]);
    assert!(!scratch.path("runs/s-1/results.csv").exists());
}

#[test]
fn a_mistake_in_a_study_is_found_before_any_run() {
    for (good, bad, line, message) in [
        ("t.yaml", "helo", 2, "did you mean `hello`?"),
        ("[0, 50]", "[0, 500]", 6, "cannot exceed"),
        ("traffic.*.size: 400", "traffic.*.sise: 400", 9, "did you mean `size`?"),
        ("traffic.*.size: 400", "traffic.x*.size: 400", 9, "matches no key"),
        ("probe.pdr", "probe.prd", 11, "did you mean `pdr`?"),
        ("x: size", "x: sise", 15, "did you mean `size`?"),
    ] {
        let scratch = scratch();
        std::fs::write(scratch.path("s.yaml"), STUDY.replace(good, bad)).unwrap();
        scratch.hoplab("sweep s.yaml").exits_with(2).says(&[&format!("s.yaml:{line}:"), message]);
        assert!(!scratch.path("runs").exists());
    }
}

#[test]
fn every_built_in_study_runs() {
    let scratch = Scratch::new();
    let listing = scratch.ok("examples --studies");
    for name in listing.lines().map(|line| line.split(' ').next().unwrap()) {
        scratch.ok(&format!("sweep {name} --seeds 1 --duration 1s --out {name}"));
        assert!(!rows(&scratch.read(&format!("{name}/results.csv"))).is_empty());
    }
    assert_eq!(scratch.path("foi/plots").read_dir().unwrap().count(), 12);
}
