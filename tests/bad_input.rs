//! Tests that bad input exits with status 2 before anything starts, and that the message says what
//! is wrong and where.

use crate::harness::*;

const GOOD: &str = "\
duration: 10s
networks:
  red: { waveform: wb-tdma, propagation: { model: range, range: 2km } }
nodes:
  hq: { networks: [red], position: [0, 0] }
  rover: { count: 2, networks: [red], mobility: { model: random-waypoint, area: [9, 9], speed: 1 } }
routing: { protocol: olsr, tc_interval: 5s }
traffic:
  reports: { from: rover, to: hq, rate: 1/s, size: 64 }
events:
  - { at: 5s, cut: [hq, rover-1] }
expect:
  flows.reports.pdr: { min: 0 }
";

#[test]
fn a_mistake_in_a_topology_is_reported_with_its_line_and_cause() {
    for (good, bad, line, message) in [
        ("duration", "duraton", 1, "did you mean `duration`?"),
        ("10s", "10m", 1, "`10m` is not a time"),
        ("10s", "0s", 1, "must be above zero"),
        ("10s", "10s\nrecording: sometimes", 2, "expected true or false"),
        ("waveform", "wavefrom", 3, "did you mean `waveform`?"),
        ("wb-tdma", "wb-tmda", 3, "did you mean `wb-tdma`?"),
        ("model: range", "model: rnage", 3, "did you mean `range`?"),
        (", range: 2km", "", 3, "the key `range` is missing"),
        ("2km }", "2km }, phy: { pwer: 1W }", 3, "did you mean `power`?"),
        ("2km }", "2km }, phy: { rate: 1kbit/s }", 3, "`networks.red.mac.slot` is too short"),
        ("2km }", "2km }, link: { hello_interval: 0s }", 3, "must be at least 10ms"),
        ("2km }", "2km }, subnet: 10.0.0.0/30", 3, "has room for 2 nodes"),
        ("[red], position", "[rde], position", 5, "did you mean `red`?"),
        ("[0, 0]", "[0]", 5, "a position is [x, y]"),
        ("  hq:", "  h.q:", 5, "cannot be a name"),
        ("  rover:", "  hq:", 6, "given twice"),
        ("  hq:", "  rover-2:", 6, "two nodes called `rover-2`"),
        ("count: 2", "count: -2", 6, "a whole number"),
        ("speed: 1", "speed: [3, 1]", 6, "[lowest, highest]"),
        ("olsr", "oslr", 7, "did you mean `olsr`?"),
        (
            "tc_interval: 5s",
            "tc_interval: 5s, topology_hold_time: 4s",
            7,
            "must exceed `tc_interval`",
        ),
        ("from: rover", "from: rovers", 9, "did you mean `rover`?"),
        ("from: rover", "from: hq", 9, "no receiver other than its sender"),
        ("size: 64", "size: 1473", 9, "1472"),
        ("rate: 1/s,", "rate: 1/s],", 9, "not valid YAML"),
        ("rover-1", "rover-3", 11, "unknown node, group or network `rover-3`"),
        ("[hq, rover-1]", "[hq]", 11, "two ends"),
        (", cut: [hq, rover-1]", "", 11, "exactly one of"),
        ("reports.pdr", "reports.pdf", 13, "did you mean `pdr`?"),
        ("{ min: 0 }", "{}", 13, "needs `min`"),
    ] {
        let scratch = Scratch::with(GOOD.replacen(good, bad, 1));
        scratch
            .hoplab("run t.yaml --out out")
            .exits_with(2)
            .says(&[&format!("t.yaml:{line}:"), message]);
        assert!(!scratch.path("out").exists());
    }
}

#[test]
fn a_mistake_on_the_command_line_is_named() {
    let scratch = Scratch::with(GOOD);
    for (command, message) in [
        ("sim batallion-96", "did you mean `battalion-96`?"),
        ("sim missing.yaml", "missing.yaml: cannot read it"),
        ("sim t.yaml --set routing.tc_intervall=1s", "did you mean `tc_interval`?"),
        ("sim t.yaml --set events.3.at=1s", "`3` is not an index of this list"),
        ("sim t.yaml --set seed", "path.to.key=value"),
        ("sim t.yaml --duration forever", "must have an end"),
        ("run t.yaml --speed 0", "from 0.001"),
        ("links t.yaml --at soon", "not a time"),
    ] {
        scratch.hoplab(command).exits_with(2).says(&[message]);
    }
    assert!(!scratch.path("runs").exists());
}

#[test]
fn results_are_never_overwritten() {
    let scratch = Scratch::with(GOOD);
    let first = scratch.sim("t.yaml");
    scratch.hoplab("sim t.yaml --seed 2 --out out").exits_with(2).says(&["out is not empty"]);
    assert_eq!(scratch.summary("out"), first);
}

#[test]
fn a_file_that_would_expand_without_bound_is_refused() {
    let levels = (1..12)
        .map(|n| format!("x-{n}: &a{n} [{}]\n", vec![format!("*a{}", n - 1); 10].join(", ")));
    let bomb = format!("x-0: &a0 [x]\n{}", levels.collect::<String>());
    for (text, message) in
        [(bomb, "limit"), ("- ".repeat(100), "limit"), (String::new(), "not a topology")]
    {
        Scratch::with(text).hoplab("check t.yaml").exits_with(2).says(&[message]);
    }
}

#[test]
fn a_non_breaking_space_or_markdown_fence_is_named_as_the_cause() {
    for (text, cause) in [
        ("# 1\u{a0}km\nname:\u{a0}lab\nduration: 1s\n", "line 2 has U+00A0"),
        ("```yaml\nname: lab\n```\n", "line 1 is a Markdown fence"),
    ] {
        Scratch::with(text).hoplab("check t.yaml").exits_with(2).says(&["not valid YAML", cause]);
    }
}

#[test]
fn a_mistake_in_a_very_long_line_gets_its_place_and_a_short_excerpt() {
    let padding = "界\t".repeat(40_000);
    let start =
        format!(r#"{{"x-a": "{padding}", "networks": {{"r": {{"waveform": "wire"}}}}, "nodes": "#);
    for (rest, mistake, message) in [
        (r#"{"n": {"networks": "#, r#""typo"}}}"#.into(), "unknown network `typo`"),
        (r#"{"n": {"networks": "#, format!(r#""{padding}"}}}}}}"#), "unknown network `界"),
        (r#"{"n": "#, "]}}".into(), "not valid YAML"),
    ] {
        let column = 1 + start.chars().count() + rest.len();
        let outcome = Scratch::with(format!("{start}{rest}{mistake}"))
            .hoplab("check t.yaml")
            .exits_with(2)
            .says(&[&format!("t.yaml:1:{column}]"), message, "^"]);
        assert!(outcome.stderr.chars().count() < 3_000);
    }
}

#[test]
fn a_mistake_in_a_graph_of_one_long_line_gets_its_column() {
    let scratch = Scratch::with("networks: { r: { waveform: wb-tdma } }\ngraph: { file: g.json }");
    let start =
        format!(r#"{{"label": "{}", "links": [{{"source": 1, "target": }}"#, "é".repeat(99));
    scratch.write("g.json", format!("{start}]}}"));
    let column = format!("g.json:1: expected value, in column {}", start.chars().count());
    scratch.hoplab("check t.yaml").exits_with(2).says(&[&column, r#""source": 1, "target": }`"#]);
}

#[test]
fn check_prints_a_value_that_is_wider_than_65535_columns() {
    let nodes = vec!["hq"; 20_000].join(", ");
    let printed =
        Scratch::with(format!("{GOOD}outages: {{ nodes: [{nodes}] }}")).ok("check t.yaml");
    assert!(printed.contains(&nodes));
}
