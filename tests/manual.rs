//! Runs the commands of the tutorial and the recipes as a reader would, and the `exercise-96`
//! example.

mod links;

use crate::harness::*;

fn page(name: &str) -> String {
    std::fs::read_to_string(format!("{}/../docs/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// Follows `text` in a new directory. A block that starts with the comment `# Save as NAME` is
/// saved, any other `sh` block is run and must succeed, and each line of a `text` block must be in
/// the last output. In such a line, `…` stands for anything.
fn follow(text: &str) {
    let scratch = Scratch::new();
    let mut output = String::new();
    for block in text.split("```").skip(1).step_by(2) {
        let (language, body) = block.split_once('\n').unwrap();
        if let Some(rest) = body.strip_prefix("# Save as ") {
            let file = scratch.path(rest.lines().next().unwrap());
            std::fs::create_dir_all(file.parent().unwrap()).unwrap();
            std::fs::write(file, body).unwrap();
        } else if language == "sh" {
            scratch.write(".block", body);
            // The script's argument is the path of the executable under test.
            scratch.write(".run", "PATH=$(dirname \"$1\"):$PATH; exec bash -e .block 2>&1");
            output = scratch.start_with_prefix("bash .run", "", &[]).wait().exits_with(0).stdout;
        } else if language == "text" {
            let squeeze = |line: &str| Vec::from_iter(line.split_whitespace()).join(" ");
            for wanted in body.lines().map(squeeze) {
                let matches = |line: String| {
                    wanted
                        .split('…')
                        .try_fold(&line[..], |rest, part| Some(rest.split_once(part)?.1))
                        .is_some()
                };
                assert!(
                    output.lines().map(squeeze).any(matches),
                    "`{wanted}` is not in:\n{output}"
                );
            }
        } else {
            assert_eq!(language, "console", "this block is neither saved nor run:\n{body}");
        }
    }
    assert!(!output.is_empty(), "nothing was run in:\n{text}");
}

#[test]
#[ignore = "needs root, busybox and ping"]
fn the_tutorial_works_as_written() {
    follow(&page("guides/tutorial.md"));
}

#[test]
#[ignore = "needs root, Docker, babeld, busybox, curl and ping"]
fn each_recipe_works_as_written() {
    for recipe in page("guides/recipes.md").split("\n## ").skip(1) {
        follow(recipe);
    }
}

#[test]
fn a_missing_program_is_named_with_its_package() {
    let scratch = Scratch::new();
    let needs = "nodes.hq.apps.1.needs={ no-such-broker: broker-package, sh: dash }";
    for command in ["run exercise-96 --runtime netns --set", "compose exercise-96 --out lab --set"]
    {
        let outcome = scratch.start(command, &[needs]).wait().exits_with(2);
        let outcome = outcome.says(&["`no-such-broker`", "apt-get install", "broker-package"]);
        assert!(!outcome.stderr.contains("dash"));
    }
}

#[test]
fn a_copy_of_exercise_96_uses_the_built_in_scripts_unless_it_has_its_own() {
    let scratch = Scratch::new();
    scratch.write("mine.yaml", scratch.ok("examples exercise-96"));
    scratch.ok("check mine.yaml");
    assert!(scratch.ok("examples exercise-96/voice.sh").starts_with("#!/bin/sh"));
    std::fs::create_dir(scratch.path("exercise-96")).unwrap();
    scratch.write("exercise-96/voice.sh", b"\xff");
    scratch.hoplab("check mine.yaml").exits_with(2).says(&["cannot read", "exercise-96/voice.sh"]);
}

#[test]
#[ignore = "needs root, busybox, mgen and mosquitto"]
fn exercise_96_reports_to_its_page_and_meets_its_expectations() {
    let scratch = Scratch::new();
    let port = crate::http::free_port();
    let options = format!("--runtime netns --fast-forward 35s --set nodes.hq.ports.0={port}:80");
    let lab = crate::lab::Lab::up(&scratch, "out", &format!("exercise-96 {options}"));
    for second in [70, 100, 130] {
        lab.command(&format!("wait --until {second}s --timeout 2min"), &[]).exits_with(0);
    }
    wait_until("the page shows every node", || {
        crate::http::get(&format!("http://127.0.0.1:{port}/")).contains("96 of 96 nodes")
    });
    wait_until("the first commander has fetched the orders", || {
        lab.status()["apps"]["cmd-c"]["fetch"]["exit_status"] == 0
    });
    lab.wait_for_total("metrics.voice_heard.nodes", 4.0);
    lab.wait_for_total("metrics.position_age_s.count", 96.0);
    lab.command("wait --app hq.roll-call", &[]).exits_with(0);
    lab.command("down --finish", &[]).exits_with(0);
    assert_accounted_for(&scratch.summary("out"));
}
