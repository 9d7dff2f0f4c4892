//! Tests of `hoplab logs`, the `Logs` call, the report's excerpts and `host.started_at`.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::time::{SystemTime, UNIX_EPOCH};

use hoplab_proto::contract::api::{self, log_entry::Kind, testbed_client::TestbedClient};
use hoplab_proto::endpoint::connect;
use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::harness::*;
use crate::lab::{Lab, chain};

fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| line.parse().expect(line)).collect()
}

/// A topology whose group `m` has two nodes, each with an app that runs the script `app.sh`.
fn with_script(script: &str, app_keys: &str, keys: &str) -> Scratch {
    let group = format!(
        "  m: {{ count: 2, networks: net, apps: [{{ name: say, command: [sh, app.sh], {app_keys} }}] }}"
    );
    let scratch = Scratch::with(chain(2, &format!("{group}\n{keys}")));
    scratch.write("app.sh", script);
    scratch
}

#[test]
fn a_run_without_apps_has_its_events_and_bad_input_is_refused() {
    let scratch = Scratch::with(chain(2, "events: [{ at: 1500ms, cut: [n-1, n-2] }]"));
    let summary = scratch.sim("t.yaml --duration 3s");
    assert!(summary["host"].get("started_at").is_none());
    assert_eq!(
        scratch.ok("logs --lab out --events --follow --since 1s"),
        "    1.500 *** | cut: [n-1, n-2]\n    3.000 *** | end (status: completed)\n"
    );
    scratch.hoplab("logs --lab out").exits_with(0).says(&["the run has no apps"]);
    scratch.hoplab("logs").exits_with(1).says(&["no lab is running", "--lab"]);
    for (arguments, message) in [
        ("--lab .", "is not a run directory"),
        ("--lab out --events --since 2s --until 1s", "before it begins"),
        ("--lab out --since soon", "--since"),
        ("--lab out n.web", "`n` has no apps"),
    ] {
        scratch.hoplab(&format!("logs {arguments}")).exits_with(2).says(&[message]);
    }
    // Earlier releases kept only the plain output.
    scratch.write("out/logs/app-n-1.web.log", "hello\n");
    scratch.hoplab("logs --lab out").exits_with(2).says(&["have no times", "out/logs/app-*.log"]);
}

#[test]
fn model_time_zero_has_a_wall_clock_time_after_a_fast_forward_too() {
    let scratch = Scratch::with(chain(2, ""));
    let wall_s = || SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs_f64();
    let lab = Lab::up(&scratch, "out", "t.yaml --fast-forward 2min --speed 2");
    lab.command("wait --until 121s", &[]).exits_with(0);
    let before_s = wall_s();
    let status = lab.status();
    let after_s = wall_s();
    let started_at: jiff::Timestamp =
        status["host"]["started_at"].as_str().unwrap().parse().unwrap();
    let due_s = started_at.as_duration().as_secs_f64() + number(&status, "duration_s") / 2.0;
    // A stall can leave model time behind its schedule, but nothing puts it ahead.
    assert!((before_s - 30.0..after_s + 0.01).contains(&due_s), "{before_s} {due_s} {after_s}");
    assert_eq!(lab.down()["host"]["started_at"], status["host"]["started_at"]);
}

#[test]
fn following_ends_with_a_closed_pipe_with_the_period_and_with_a_killed_orchestrator() {
    let scratch = Scratch::with(chain(1, ""));
    let lab = Lab::up(&scratch, "out", "t.yaml");
    let to_the_end = lab.start("logs -f --events", &[]);

    // After its start this lab logs nothing, so no write shows that the reader has gone.
    let mut command = Command::new(env!("CARGO_BIN_EXE_hoplab"));
    command.args(["logs", "-f", "--events", "--lab"]).arg(scratch.path("out"));
    let mut piped = command.stdout(Stdio::piped()).spawn().unwrap();
    let first = BufReader::new(piped.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    assert_eq!(first, "    0.000 *** | start");
    wait_until("the command has ended", || piped.try_wait().unwrap().is_some());
    assert!(piped.wait().unwrap().success());

    let until_s = lab.now() + 1.0;
    lab.command(&format!("logs -f --events --until {until_s}"), &[]).exits_with(0);
    assert!(lab.now() > until_s);

    lab.command("event", &["node_down: n-1"]).exits_with(0);
    wait_until("the event is logged", || lab.log("events.jsonl").contains("node_down"));
    signal(lab.orchestrator(), Signal::SIGKILL);
    assert!(to_the_end.wait().exits_with(0).stdout.ends_with("| node_down: n-1\n"));
}

#[test]
#[ignore = "needs root"]
fn any_output_stays_text_and_a_cut_line_stays_apart_from_the_next_start() {
    let script = r#"
        if [ -e "once-$HOPLAB_NODE" ]; then
            printf 'again\r\n\033[2J\000\377\302\233\rover\n'
            head -c 20000 /dev/zero | tr '\0' x
            exit 0
        fi
        touch "once-$HOPLAB_NODE"
        printf 'first\nhalf a li'
        kill -9 $$"#;
    let scratch = with_script(script, "restart: on-failure", "");
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime netns");
    let followed = lab.start("logs -f --events --json m-1.say", &[]);
    wait_until("both apps are done", || {
        lab.log("events.jsonl").matches(r#""exit_status":0"#).count() == 2
    });
    let live = scratch.ok("logs m.say");
    lab.down();
    // A stored run needs nothing but its directory.
    std::fs::rename(scratch.path("out"), scratch.path("moved")).unwrap();
    assert_eq!(scratch.ok("logs --lab moved m-1.say,m-2.all"), live);
    scratch.hoplab("logs --lab moved m.sey").exits_with(2).says(&["did you mean `m.say`?"]);

    let text = scratch.ok("logs --lab moved m-1.say --events");
    let own = text.lines().filter(|line| line.contains("m-1"));
    let shown = Vec::from_iter(own.map(|line| line.split_once(" | ").unwrap().1));
    let expected = [
        "app_started (node: m-1, app: say)",
        "first",
        "half a li [no newline]",
        "app_exited (node: m-1, app: say, exit_status: 137)",
        "app_started (node: m-1, app: say)",
        "again",
        r"\x1b[2J\x00\xff\u{9b}\rover",
        &format!("{} [continues]", "x".repeat(16_384)),
        &format!("{} [no newline]", "x".repeat(3_616)),
        "app_exited (node: m-1, app: say, exit_status: 0)",
    ];
    assert_eq!(shown, expected);

    let stored = scratch.ok("logs --lab moved m-1.say --events --json");
    assert!(stored.chars().all(|it| it == '\n' || !it.is_control()));
    let rows = json_lines(&stored);
    assert!(rows.is_sorted_by_key(|row| number(row, "time_s")));
    let lines =
        |rows: Vec<Value>| Vec::from_iter(rows.into_iter().filter(|it| it["app"] == "m-1.say"));
    let stored = lines(rows);
    assert_eq!(lines(json_lines(&followed.wait().exits_with(0).stdout)), stored);
    assert_eq!([&stored[1]["line"], &stored[1]["end"]], ["half a li", "cut"]);
    assert_eq!(stored[3]["line"], "\x1b[2J\0\u{fffd}\u{9b}\rover");
    let plain = std::fs::read(scratch.path("moved/logs/app-m-1.say.log")).unwrap();
    assert!(plain.starts_with(b"first\nhalf a liagain\r\n\x1b[2J\0\xff"));
}

#[test]
#[ignore = "needs root"]
fn last_words_are_kept_if_the_app_has_gone_before_its_runner_runs_again() {
    // On one core, an app of a higher priority mostly runs as soon as it gets its signal.
    let app = "{ name: say, command: [nice, --adjustment=-20, sh, app.sh] }";
    let group = format!("  m: {{ count: 8, networks: net, apps: [{app}] }}");
    let scratch = Scratch::with(chain(2, &group));
    scratch.write("app.sh", "trap 'echo bye; exit' TERM; sleep 1000 & echo ready; wait");
    let one_core = format!("taskset --cpu-list {}", nix::sched::sched_getcpu().unwrap());
    let run = scratch.start_with_prefix(&one_core, "run t.yaml --runtime netns --out out", &[]);
    let log = |member| {
        let path = scratch.path(&format!("out/logs/app-m-{member}.say.log"));
        std::fs::read_to_string(path).unwrap_or_default()
    };
    wait_until("every app is ready", || (1..=8).all(|member| log(member) == "ready\n"));
    Lab::existing(&scratch, "out").down();
    run.wait().exits_with(0);
    for member in 1..=8 {
        assert_eq!(log(member), "ready\nbye\n", "the log of m-{member}");
    }
}

#[tokio::test]
#[ignore = "needs root"]
async fn the_call_streams_every_line_up_to_an_apps_last_words() {
    let script = "trap 'echo bye; exit' TERM; seq 100000; while :; do sleep 0.1; done 2>/dev/null";
    let scratch = with_script(script, "", "");
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime netns");
    let socket = lab.status()["lab"]["socket"].as_str().unwrap().to_owned();
    let mut client = TestbedClient::new(connect(socket.as_ref()).await.unwrap());
    let request = |app: &str, since_s| api::LogsRequest {
        apps: vec![app.into()],
        follow: true,
        events: true,
        since_s,
        until_s: None,
    };
    for wrong in [request("m.sey", 0.0), request("m.say", f64::NAN)] {
        let status = wait_for("the refusal", client.logs(wrong)).await.unwrap_err();
        assert_eq!(status.code(), tonic::Code::InvalidArgument);
    }

    let call = wait_for("the call", client.logs(request("m-2.say", 0.0))).await;
    let mut stream = call.unwrap().into_inner();
    let mut lines = Vec::new();
    let mut last_event = String::new();
    while let Some(batch) = wait_for("more lines", stream.message()).await.unwrap() {
        for entry in batch.entries {
            match entry.kind.unwrap() {
                Kind::Line(line) => {
                    assert_eq!(line.app, "m-2.say");
                    if line.line == "100000" {
                        wait_for("the end", client.end(api::EndRequest { finish: true }))
                            .await
                            .unwrap();
                    }
                    lines.push(line.line);
                }
                Kind::Event(event) => last_event = event.kind,
                Kind::Warning(warning) => panic!("{warning}"),
            }
        }
    }
    assert_eq!(lines.pop().unwrap(), "bye");
    assert!(lines == Vec::from_iter((1..=100_000).map(|number| number.to_string())));
    assert_eq!(last_event, "end");
}

#[test]
#[ignore = "needs root and Chromium"]
fn the_report_shows_each_apps_lines_around_an_outage_and_failed_windows() {
    let script = r#"
        while sleep 0.2; do
            if [ "$HOPLAB_NODE" = m-1 ]; then seq 5000; else printf '<img src=x>\033[1m\n'; fi
        done"#;
    let keys = "
traffic: { f: { from: n-1, to: n-2, rate: 10/s, start: 10s } }
events: [{ at: 20s, cut: [n-2, all] }, { at: 40s, restore: [n-2, all] }]
expect: { flows.f.pdr: { min: 0.5, every: 10s } }";
    let scratch = with_script(script, "", keys);
    scratch.hoplab("run t.yaml --runtime netns --speed 10 --duration 70s --out out").exits_with(1);
    let page = scratch.read("out/report.html");
    assert!(page.len() < 500_000 && !page.contains('\x1b'));
    scratch.ok("report out");
    assert!(scratch.read("out/report.html") == page);

    let url = format!("file://{}", scratch.path("out/report.html").display());
    let browser = crate::chromium::Chromium::open(&url);
    let titles = browser.each(".excerpt summary", "it.textContent");
    for title in ["Outage: flows.f fell to", "Failed windows: flows.f.pdr"] {
        assert!(titles.iter().any(|it| it.as_str().unwrap().contains(title)), "{titles:?}");
    }
    let cells = "[...it.querySelectorAll('tr')].map((row) => [...row.cells].slice(1).map((cell) => cell.textContent))";
    for rows in browser.each(".excerpt", cells) {
        let rows = rows.as_array().unwrap();
        // Each of the four sides has at most 25 lines and 10 events.
        assert!(rows.len() <= 4 * 35 + 2);
        assert!(rows.iter().any(|row| row[0] == "m-1.say"));
        assert!(rows.contains(&json!(["m-2.say", r"<img src=x>\x1b[1m"])), "{rows:?}");
        assert!(rows.contains(&json!(["***", "cut: [n-2, all]"])), "{rows:?}");
    }
    assert!(browser.each(".excerpt img", "0").is_empty());
    browser.assert_quiet_console();

    std::fs::remove_dir_all(scratch.path("out/log-times")).unwrap();
    scratch.ok("report out");
    assert!(scratch.read("out/report.html").contains("There are no excerpts: the apps"));
}
