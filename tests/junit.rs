//! Tests that the file of `--junit` is well-formed and tells the truth, however a command ends.

use nix::sys::signal::Signal;
use quick_xml::events::Event;

use crate::harness::*;
use crate::lab::{Lab, chain};

const PASSES: &str = "sim t.yaml --duration 1s --junit j.xml";

fn scratch() -> Scratch {
    Scratch::with(chain(2, "expect: { nodes: { max: 2 } }"))
}

/// Checks that `j.xml` is well-formed, and returns the names of its elements below the suite.
#[track_caller]
fn elements(scratch: &Scratch) -> Vec<String> {
    let xml = scratch.read("j.xml");
    // The production `Char` of XML 1.0, section 2.2.
    let is_allowed =
        |it| matches!(it, '\t' | '\n' | '\r' | ' '..='\u{FFFD}' | '\u{10000}'..='\u{10FFFF}');
    assert!(xml.chars().all(is_allowed), "{xml:?}");
    assert!(xml.ends_with("</testsuites>\n") && xml.matches("<?xml").count() == 1, "{xml}");
    let mut reader = quick_xml::Reader::from_str(&xml);
    let mut names = Vec::new();
    loop {
        match reader.read_event().unwrap() {
            Event::Start(element) | Event::Empty(element) => {
                names.push(element.name().as_ref().to_owned());
            }
            Event::Eof => return names.split_off(2),
            _ => {}
        }
    }
}

#[track_caller]
fn assert_has_error(scratch: &Scratch, reason: &str) {
    assert_eq!(elements(scratch), ["testcase", "error"]);
    let xml = scratch.read("j.xml");
    assert!(xml.contains(r#"errors="1""#) && xml.contains(reason), "no {reason:?} in {xml}");
}

#[test]
fn a_command_that_fails_replaces_an_earlier_pass_with_its_reason() {
    let scratch = scratch();
    scratch.write("typo.yaml", chain(2, "durration: 1s"));
    let failures = [
        ("sim typo.yaml", 2, "typo.yaml:5: "),
        ("run typo.yaml", 2, "durration"),
        ("run typo.yaml --detach", 2, "durration"),
        ("run missing.yaml", 2, "missing.yaml"),
        ("sim t.yaml --set sede=1", 2, "sede"),
        ("sim t.yaml --duration 1s --set expect.nodez.max=1", 2, "nodez"),
        ("run t.yaml --speed fast", 2, "--speed"),
        ("sim t.yaml --no-such-flag", 2, "--no-such-flag"),
        ("smi t.yaml", 2, "smi"),
        ("run t.yaml --out t.yaml/out", 2, "t.yaml/out"),
        ("down --finish", 2, "there is no run to check"),
    ];
    for (command, status, reason) in failures {
        scratch.ok(PASSES);
        assert_eq!(elements(&scratch), ["testcase"]);
        scratch.hoplab(&format!("{command} --junit j.xml")).exits_with(status);
        assert_has_error(&scratch, reason);
    }
}

#[test]
fn a_lab_that_cannot_start_writes_the_reason() {
    let scratch = scratch();
    let command = "run t.yaml --runtime docker --junit=j.xml";
    scratch.start_with_prefix("env PATH=/nowhere", command, &[]).wait().exits_with(1);
    assert_has_error(&scratch, "`docker` is not installed");
}

#[test]
fn a_killed_or_interrupted_run_leaves_an_error() {
    let scratch = scratch();
    let ends = [("killed", Signal::SIGKILL, "was killed"), ("cut", Signal::SIGINT, "interrupted")];
    for (directory, ending, reason) in ends {
        scratch.ok(PASSES);
        let run = scratch.start(&format!("run t.yaml --out {directory} --junit j.xml"), &[]);
        let _lab = Lab::existing(&scratch, directory);
        wait_until("the lab runs", || scratch.path(directory).join("summary.json").exists());
        signal(run.id(), ending);
        run.wait();
        assert_has_error(&scratch, reason);
    }
}

#[test]
fn characters_that_xml_forbids_are_left_out() {
    let scratch = Scratch::with(chain(
        2,
        r#"name: "a\uFFFE\uFFFF\x01b"
expect: { name: { equals: "\uFFFE\x1b" } }"#,
    ));
    scratch.hoplab(&format!("{PASSES} --out out")).exits_with(1);
    assert_eq!(elements(&scratch), ["testcase", "failure"]);
    scratch.start(PASSES, &["--set", "\u{FFFF}\u{1}=1"]).wait().exits_with(2);
    assert_eq!(elements(&scratch), ["testcase", "error"]);
}

#[test]
fn a_mistyped_command_keeps_other_files_and_a_pipe_gets_one_suite() {
    let scratch = scratch();
    let topology = scratch.read("t.yaml");
    scratch.hoplab("sim --junit t.yaml").exits_with(2);
    assert_eq!(scratch.read("t.yaml"), topology);
    scratch.ok(PASSES);
    scratch.ok("sim --junit j.xml --help");
    assert_eq!(elements(&scratch), ["testcase"]);
    let printed = scratch.ok("sim t.yaml --duration 1s --junit /dev/stdout");
    assert_eq!(printed.matches("<testsuites").count(), 1, "{printed}");
}
