//! Tests of what `wait` and `status` say about a detached lab that no longer runs.

use nix::sys::signal::Signal;

use crate::harness::*;
use crate::lab::{Lab, chain};

/// Asserts that `wait` and `status` fail and say `parts`, with and without `--lab`.
#[track_caller]
fn assert_commands_say(scratch: &Scratch, parts: &[&str]) {
    for command in ["status", "status --json", "wait --until 1h", "wait --routed"] {
        for lab in ["", "--lab out"] {
            let outcome = scratch.hoplab(&format!("{command} {lab}")).exits_with(1).says(parts);
            assert_eq!(outcome.stdout, "");
        }
    }
}

#[test]
fn a_failed_lab_gives_its_error_to_a_wait_in_progress_and_to_later_commands() {
    let scratch = Scratch::with(chain(2, ""));
    let lab = Lab::up(&scratch, "out", "t.yaml");
    let waiting = lab.start("wait --until 1h", &[]);
    lab.command("wait --until 0.5s", &[]).exits_with(0);
    signal(scratch.process("radio-emulator"), Signal::SIGKILL);
    let reason = ["out has ended at", "and failed: the radio emulator ended early"];
    waiting.wait().exits_with(1).says(&reason);
    assert_commands_say(&scratch, &reason);
}

#[test]
fn a_killed_orchestrator_is_named_before_and_after_down() {
    let scratch = Scratch::with(chain(2, ""));
    let lab = Lab::up(&scratch, "out", "t.yaml");
    let waiting = lab.start("wait --until 1h", &[]);
    lab.command("wait --until 0.5s", &[]).exits_with(0);
    signal(lab.orchestrator(), Signal::SIGKILL);
    let reason = ["out has died after", "it was killed", "hoplab down --lab"];
    waiting.wait().exits_with(1).says(&reason);
    assert_commands_say(&scratch, &reason);
    lab.down();
    assert_commands_say(&scratch, &["and failed: the orchestrator died"]);
}

#[test]
fn a_completed_lab_names_the_bounds_that_it_missed() {
    let scratch = Scratch::with(chain(2, "expect: { traffic.sent: { min: 1 } }"));
    Lab::up(&scratch, "out", "t.yaml").down();
    assert_commands_say(&scratch, &["it completed, and missed traffic.sent"]);
    std::fs::remove_dir_all(scratch.path("out")).unwrap();
    scratch.hoplab("status").exits_with(1).says(&["no lab is running; start one"]);
}

#[test]
#[ignore = "needs root"]
fn an_app_that_a_failing_lab_stops_does_not_end_a_wait_with_success() {
    let scratch =
        Scratch::with(chain(1, "  a: { networks: net, apps: [{ command: [sleep, '900'] }] }"));
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime netns");
    let waiting = lab.start("wait --app a.sleep", &[]);
    lab.command("wait --app-started a.sleep --until 0.5s", &[]).exits_with(0);
    signal(scratch.process("radio-emulator"), Signal::SIGKILL);
    waiting.wait().exits_with(1).says(&["the radio emulator ended early"]);
}
