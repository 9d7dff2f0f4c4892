//! `hoplab sweep`.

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
fn each_plot_is_an_svg_in_which_labels_stay_text() {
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
