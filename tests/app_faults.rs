//! Tests of the faults of apps, and of reboots: as events, live and under `chaos`.

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::compose_project::{NEW_COMPOSE, sh};
use crate::docker::run;
use crate::harness::*;
use crate::lab::Lab;

/// Two nodes in range of each other, with the default propagation. `a` gets the keys in `a`.
fn pair(a: &str, more: &str) -> String {
    format!(
        "duration: forever
routing: none
networks: {{ net: {{ waveform: wb-tdma, link: direct }} }}
nodes:
  b: {{ networks: net, position: [100, 0] }}
  a:
    networks: net
    position: [0, 0]
    {a}
{more}"
    )
}

/// An app that prints how often it has been started on its disk, and says when it gets SIGTERM.
const COUNTER: &str = r#"{ name: counter, command: 'echo >> $HOPLAB_DIR/n; wc -l < $HOPLAB_DIR/n; trap "echo clean; exit" TERM; sleep 999 & wait' }"#;

/// The lines of a run's `events.jsonl` whose `event` is one of `kinds`.
fn events(scratch: &Scratch, directory: &str, kinds: &[&str]) -> Vec<Value> {
    let text = scratch.read(&format!("{directory}/events.jsonl"));
    let lines = text.lines().filter_map(|line| line.parse::<Value>().ok());
    lines.filter(|line| kinds.iter().any(|kind| line["event"] == *kind)).collect()
}

fn event(lab: &Lab, text: &str) {
    lab.command("event", &[text]).exits_with(0);
}

fn wait_for_state(lab: &Lab, app: &str, state: &str) {
    wait_until(&format!("{app} is {state}"), || lab.status()["apps"]["a"][app]["state"] == state);
}

fn wait_for_log(lab: &Lab, app: &str, text: &str) {
    let log = || lab.log(&format!("logs/app-{app}.log"));
    wait_until(&format!("{app} has printed {} lines", text.lines().count()), || {
        log().lines().count() >= text.lines().count()
    });
    assert_eq!(log(), text);
}

#[test]
fn a_wrong_fault_gets_a_located_error() {
    let apps = "apps: [{ name: db, command: 'true', stop: 9s, env: { HOPLAB_DIR: /home } }]";
    for (more, parts) in [
        ("events: [{ at: 1s, app_kill: a.bd }]", &["unknown app `a.bd`", "`a.db`"][..]),
        ("events: [{ at: 1s, app_stop: db }]", &["NODE.APP", "`all.db`"]),
        ("events: [{ at: 1s, app_pause: [a.db, b.db] }]", &["`b` has no apps"]),
        ("events: [{ at: 1s, app_resume: c.db }]", &["unknown node, group or network `c`"]),
        ("events: [{ at: 9s, app_start: net.all }]", &["cannot start `a.db` after its `stop`"]),
        ("events: [{ at: 1s, reboot: { node: a, down: 0s } }]", &["must be above zero"]),
        ("events: [{ at: 1s, reboot: { node: a, disk: loose } }]", &["did you mean `lose`?"]),
        ("events: [{ at: 1s, reboot: { node: a, disk: lose } }]", &["`a.db` sets `HOPLAB_DIR`"]),
        ("chaos: { reboots: { rate: 1/h, disk: lose } }", &["`a.db` sets `HOPLAB_DIR`"]),
        ("chaos: { crashes: { rate: 1/h, apps: a.web } }", &["unknown app `a.web`"]),
        ("chaos: { pauses: { rate: 1/h, nodes: a } }", &["unknown key `nodes`"]),
    ] {
        let scratch = Scratch::with(pair(apps, more));
        scratch.hoplab("check t.yaml").exits_with(2).says(&["t.yaml:10:"]).says(parts);
    }
}

#[test]
fn a_fault_that_must_miss_its_app_gets_a_warning() {
    let apps = "apps: [{ name: db, command: 'true', start: 5s, stop: 9s }]";
    for (at, is_missed) in [("4s", true), ("6s", false), ("9s", true)] {
        let scratch =
            Scratch::with(pair(apps, &format!("events: [{{ at: {at}, app_kill: a.db }}]")));
        let warnings = scratch.hoplab("check t.yaml").exits_with(0).stderr;
        assert_eq!(warnings.contains("`a.db` is not running"), is_missed, "{warnings}");
    }
}

#[test]
fn a_reboot_silences_a_node_for_its_time_whatever_other_events_say() {
    let more = "traffic: { probe: { from: b, to: a, rate: 10/s, start: 0.05s, stop: 30s } }
events:
  - { at: 10s, reboot: { node: a, down: 5s } }
  - { at: 12s, node_up: a }
  - { at: 13s, reboot: { node: a, down: 4s } }";
    let scratch = Scratch::with(pair("", more));
    let summary = scratch.sim("t.yaml --duration 31s");
    // The node is off from 10 s to 17 s.
    assert_eq!(summary["flows"]["probe"]["lost"]["node_down"], 70);
    assert_eq!(number(&summary, "traffic.received"), number(&summary, "traffic.sent") - 70.0);
    let ends = events(&scratch, "out", &["reboot_over"]);
    assert_eq!(Vec::from_iter(ends.iter().map(|end| number(end, "time_s"))), [15.0, 17.0]);
    assert_eq!(summary["recovery"]["faults"], 3);
    scratch.ok("report out");
    assert!(scratch.read("out/report.html").contains("for 5 s: reboot of a"));
}

/// The random faults of the run in `directory`, up to the model time `until_s`, with these `kinds`.
fn random_faults(scratch: &Scratch, directory: &str, kinds: &[&str], until_s: f64) -> Vec<Value> {
    let mut faults = events(scratch, directory, &["fault", "fault_over"]);
    faults.retain(|fault| {
        kinds.iter().any(|kind| fault["kind"] == *kind) && number(fault, "time_s") <= until_s
    });
    faults
}

const OLDER_CHAOS: &str = "chaos: { stop: 8s, restarts: { rate: 1/s, lasts: 1s }, \
                           flaps: { rate: 1/s, lasts: 1s }, partitions: { rate: 1/s, lasts: 1s } }";
const OLDER_KINDS: [&str; 3] = ["restart", "flap", "partition"];

#[test]
fn reboots_come_at_their_rate_and_leave_a_seeds_other_faults_as_they_were() {
    let scratch = Scratch::with(pair("", &OLDER_CHAOS.replace("8s", "400s")));
    scratch.sim("t.yaml --duration 401s");
    let before = random_faults(&scratch, "out", &OLDER_KINDS, 400.0);
    scratch.sim("t.yaml --duration 401s --set chaos.reboots.rate=1/s --set chaos.reboots.lasts=1s");
    assert!(before.len() > 1_000);
    assert_eq!(random_faults(&scratch, "out", &OLDER_KINDS, 400.0), before);
    // The count is Poisson, with a standard deviation of 20. Each reboot has two lines.
    let reboots = random_faults(&scratch, "out", &["reboot"], 400.0).len() / 2;
    assert!((340..=460).contains(&reboots), "{reboots}");
}

#[test]
#[ignore = "needs root"]
fn chaos_crashes_and_pauses_apps_and_leaves_none_down_or_frozen() {
    let apps = "apps: [{ name: one, command: [sleep, '999'] }, { name: two, command: [sleep, '999'] }, \
                { name: spared, command: [sleep, '999'] }]";
    let faults = "{ rate: 2/s, lasts: [10ms, 600ms], apps: [a.one, a.two] }";
    let chaos =
        OLDER_CHAOS.replace("stop: 8s", &format!("stop: 8s, crashes: {faults}, pauses: {faults}"));
    let scratch = Scratch::with(pair(apps, &chaos));
    let lab = Lab::up(&scratch, "lab", "t.yaml --runtime netns");
    lab.command("wait --until 9s", &[]).exits_with(0);
    wait_for_state(&lab, "one", "running");
    wait_for_state(&lab, "two", "running");
    let summary = lab.down();
    for name in ["one", "two"] {
        let app = &summary["apps"]["a"][name];
        assert!(number(app, "kills") > 0.0, "{app}");
        assert_eq!(number(app, "starts"), number(app, "kills") + 1.0, "{app}");
        assert_eq!(app["failures"], 0);
    }
    assert_eq!(summary["apps"]["a"]["spared"]["starts"], 1);
    assert!(!events(&scratch, "lab", &["app_paused"]).is_empty());

    scratch.write("t.yaml", pair("", OLDER_CHAOS));
    let without = scratch.sim("t.yaml --duration 9s");
    let older = |directory| random_faults(&scratch, directory, &OLDER_KINDS, 8.0);
    assert_eq!(older("lab"), older("out"));
    assert_eq!(summary["recovery"]["faults"], without["recovery"]["faults"]);
}

#[test]
#[ignore = "needs root"]
fn an_app_is_killed_stopped_started_and_paused_and_its_record_says_so() {
    let ticker =
        "{ name: ticker, restart: always, command: '(while sleep 0.05; do echo; done) & wait' }";
    let stubborn =
        "{ name: stubborn, stop_timeout: 1s, command: 'trap \"\" TERM; echo; sleep 999' }";
    let scratch = Scratch::with(pair(&format!("apps: [{COUNTER}, {ticker}, {stubborn}]"), ""));
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime netns");
    wait_for_log(&lab, "a.counter", "1\n");
    wait_for_log(&lab, "a.stubborn", "\n");

    // A pause reaches the app's children, and the `restart` policy applies after a kill.
    event(&lab, "app_pause: a.ticker");
    wait_for_state(&lab, "ticker", "paused");
    event(&lab, "app_kill: a.counter");
    wait_for_state(&lab, "counter", "exited");
    lab.wait_for_more("duration_s", 0.5);
    let ticks = || lab.log("logs/app-a.ticker.log").len();
    let frozen_at = ticks();
    lab.wait_for_more("duration_s", 1.5);
    assert_eq!(ticks(), frozen_at);
    assert_eq!(lab.status()["apps"]["a"]["counter"]["starts"], 1);
    event(&lab, "app_resume: a.ticker");
    wait_until("the ticker runs on", || ticks() > frozen_at);
    event(&lab, "app_kill: [a.ticker, a.counter]");
    lab.wait_for_total("apps.a.ticker.starts", 2.0);

    // A paused app still gets its stop signal, and a stop outlasts both the policy and the runner.
    event(&lab, "app_start: a.counter");
    wait_for_log(&lab, "a.counter", "1\n2\n");
    lab.wait_for_more("duration_s", 0.5);
    event(&lab, "app_pause: a.counter");
    event(&lab, "app_stop: a.all");
    event(&lab, "app_start: a.stubborn");
    wait_for_log(&lab, "a.counter", "1\n2\nclean\n");
    wait_for_log(&lab, "a.stubborn", "\n\n");
    wait_for_state(&lab, "ticker", "stopped");
    signal(scratch.process("--app ticker"), Signal::SIGKILL);
    wait_until("the runner is back", || lab.log("events.jsonl").contains("app_runner_returned"));
    lab.wait_for_more("duration_s", 1.5);
    assert_eq!(lab.status()["apps"]["a"]["ticker"]["starts"], 2);
    event(&lab, "app_start: a.ticker");
    lab.wait_for_total("apps.a.ticker.starts", 3.0);

    let counter = &lab.down()["apps"]["a"]["counter"];
    let figures = ["starts", "kills", "failures", "missed_faults", "exit_status"];
    assert_eq!(figures.map(|figure| number(counter, figure)), [2.0, 1.0, 0.0, 1.0, 137.0]);
    let report = scratch.read("out/report.html");
    let said = "1 fault could not act on an app: 1 at a.counter";
    // Marks of one moment are merged into the longest, and only the counter stays stopped.
    for mark in [said, "counter on a killed", "ticker on a paused", "counter on a stopped"] {
        assert!(report.contains(mark), "{mark}");
    }
}

#[test]
#[ignore = "needs root"]
fn faults_that_a_fast_forward_skips_are_in_force_when_it_ends() {
    let apps = format!("apps: [{COUNTER}, {{ name: stopped, command: 'true' }}]");
    let more = "until: a.counter
chaos: { stop: 2s, crashes: { rate: 9/s, apps: a.stopped } }
events:
  - { at: 1s, app_kill: a.counter }
  - { at: 2s, app_stop: a.stopped }
  - { at: 3s, reboot: { node: a, down: 59s } }";
    let scratch = Scratch::with(pair(&apps, more));
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime netns --fast-forward 60s");
    wait_for_log(&lab, "a.counter", "1\n");
    // The app that `until` names comes back from a reboot, so the run goes on.
    event(&lab, "reboot: { node: a, down: 100ms }");
    wait_for_log(&lab, "a.counter", "1\n2\n");
    let apps = &lab.down()["apps"]["a"];
    assert!(number(&events(&scratch, "out", &["app_started"])[0], "time_s") >= 62.0);
    assert_eq!(apps["stopped"]["starts"], 0);
    assert_eq!(apps["counter"]["missed_faults"], 1);
    // The later crashes come while the first is in progress.
    assert_eq!(apps["stopped"]["missed_faults"], 1);
}

#[test]
#[ignore = "needs root"]
fn a_reboot_spares_no_stopping_app_retries_no_failure_and_follows_no_link() {
    let apps = r#"apps:
      - { name: slow, stop: 2s, stop_timeout: 4min, command: 'trap "echo stopping" TERM; echo up; while :; do sleep 0.1; done 2>&-' }
      - { name: failed, command: 'sleep 999 & exit 3' }
      - { name: daemon, command: 'echo up; sleep 999 &' }
      - { name: linked, command: 'ls $HOPLAB_DIR/ && rmdir $HOPLAB_DIR && ln -s $PWD/mine $HOPLAB_DIR; echo linked; sleep 999' }
      - { name: edited, templates: [t.conf], command: 'cat $HOPLAB_DIR/t.conf; ln -sf $PWD/mine/precious $HOPLAB_DIR/t.conf; echo linked; sleep 999' }"#;
    let scratch = Scratch::with(pair(apps, ""));
    std::fs::create_dir(scratch.path("mine")).unwrap();
    scratch.write("mine/precious", "mine");
    scratch.write("t.conf", "old\n");
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime netns");
    wait_for_log(&lab, "a.slow", "up\nstopping\n");
    wait_for_log(&lab, "a.linked", "linked\n");
    wait_for_log(&lab, "a.edited", "old\nlinked\n");
    wait_for_state(&lab, "failed", "exited");
    event(&lab, "app_start: a.daemon");
    scratch.write("t.conf", "new\n");
    lab.command("restart", &["a.edited"]).exits_with(0);

    event(&lab, "reboot: { node: a, down: 100ms, disk: lose }");
    wait_for_log(&lab, "a.linked", "linked\nlinked\n");
    wait_for_log(&lab, "a.daemon", "up\nup\n");
    let apps = &lab.down()["apps"]["a"];
    assert_eq!(scratch.read("mine/precious"), "mine");
    assert_eq!(apps["slow"]["killed"], true);
    assert_eq!(["starts", "exit_status"].map(|key| number(&apps["failed"], key)), [1.0, 3.0]);
    assert_eq!(apps["daemon"]["starts"], 2);
}

#[test]
#[ignore = "needs root"]
fn an_app_that_a_reboot_keeps_from_ever_running_does_not_pass() {
    let more = "events: [{ at: 1s, reboot: { node: a, down: 1h } }]
expect: { apps.a.test.failures: { max: 0 }, apps.a.test.missed_faults: { max: 0 } }";
    let scratch = Scratch::with(pair("apps: [{ name: test, command: 'false', start: 2s }]", more));
    scratch
        .hoplab("run t.yaml --runtime netns --fast-forward 3s --duration 4s --out out")
        .exits_with(1);
    let summary = scratch.summary("out");
    assert_eq!(unmet(&summary), ["apps.a.test.failures", "apps.a.test.missed_faults"]);
}

/// Connects to an echo server on `a` over both versions of IP. After the file `rebooted` appears,
/// prints whether anything has arrived on each connection, and what a write then brings.
const SILENT_CLIENT: &str = "
import os, select, socket, time
links = [socket.create_connection((host, 7)) for host in ('10.1.0.2', 'fd68::a01:2')]
for link in links:
    link.send(b'a')
    link.recv(1)
open('connected', 'w').close()
while not os.path.exists('rebooted'):
    time.sleep(0.05)
for link in links:
    print(bool(select.select([link], [], [], 2)[0]))
    try:
        link.send(b'a')
        print(link.recv(1))
    except OSError as error:
        print(type(error).__name__)
";

#[test]
#[ignore = "needs root, Python and socat"]
fn no_fin_or_reset_leaves_a_node_that_reboots_but_one_leaves_an_app_that_is_killed() {
    let server = "apps: [{ name: echo, restart: always, \
                  command: [socat, 'tcp6-listen:7,fork,reuseaddr,ipv6only=0', pipe] }]";
    let silence = "False\nConnectionResetError\n".repeat(2);
    for (routing, fault, seen) in [
        ("none", "reboot: { node: a, down: 1s }", &silence[..]),
        // The radios are back before the app is dead.
        ("none", "reboot: { node: a, down: 1us }", &silence),
        ("external", "reboot: { node: a, down: 1s }", &silence),
        ("none", "app_kill: a.echo", &"True\nb''\n".repeat(2)),
    ] {
        let topology = pair(server, "ipv6: true").replace("none", routing);
        let scratch = Scratch::with(topology);
        scratch.write("client.py", SILENT_CLIENT);
        let lab = Lab::up(&scratch, "out", "t.yaml --runtime netns");
        wait_until("the server listens", || lab.sh("a", "ss -Hlt sport = 7").stdout.contains('*'));
        let client = lab.spawn("b", "python3 client.py");
        wait_until("the client has connected", || scratch.path("connected").exists());
        event(&lab, fault);
        lab.wait_for_total("apps.a.echo.starts", 2.0);
        scratch.write("rebooted", "");
        assert_eq!(client.wait().exits_with(0).stdout, seen, "{routing}, {fault}");
        let summary = lab.down();
        assert_accounted_for(&summary);
        assert_eq!(summary["devices"]["unaccounted"], 0, "{routing}, {fault}");
    }
}

#[test]
#[ignore = "needs root"]
fn a_reboot_removes_a_daemons_routes_and_a_lost_disk_gets_its_templates_again() {
    let app = "apps: [{ name: router, templates: [router.conf], \
               command: 'cd $HOPLAB_DIR; echo $(ls) $(cat router.conf); touch state; sleep 999' }]";
    let scratch = Scratch::with(pair(app, "").replace("none", "external"));
    scratch.write("router.conf", "${HOPLAB_NODE}");
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime netns --keep-state");
    let add =
        "ip route add 10.7.0.0/24 via 10.1.0.1 proto bird; ip route add 10.8.0.0/24 via 10.1.0.1";
    lab.sh("a", add).exits_with(0);
    wait_for_log(&lab, "a.router", "router.conf a\n");
    lab.wait_for_more("duration_s", 0.5);
    event(&lab, "reboot: { node: a, down: 100ms }");
    wait_for_log(&lab, "a.router", "router.conf a\nrouter.conf state a\n");
    let routes = lab.sh("a", "ip route").stdout;
    assert!(routes.contains("10.8.0.0") && !routes.contains("10.7.0.0"), "{routes}");
    event(&lab, "reboot: { node: a, down: 100ms, disk: lose }");
    wait_for_log(&lab, "a.router", "router.conf a\nrouter.conf state a\nrouter.conf a\n");
}

/// `db` counts its starts in a named volume, inside which a folder of the host is mounted. `once`
/// counts in an anonymous volume, and exits.
const PROJECT: &str = r#"
services:
  db:
    build: image
    command: sh -c 'echo >> /data/n; wc -l < /data/n; trap "echo clean; exit" QUIT; sleep 999 & wait'
    stop_signal: SIGQUIT
    volumes: ["data:/data", "./mine:/data/deep/mine"]
  once:
    build: image
    command: sh -c 'echo >> /scratch/n; wc -l < /scratch/n'
    volumes: [/scratch]
volumes: { data: }
"#;

/// Writes a topology with the project's services, and with [`COUNTER`] in a user's image.
fn containers() -> Scratch {
    let counter = COUNTER.replace("name: counter", "name: counter, image: hoplab-test-faults");
    let a = format!("services: [db, once]\n    apps: [{counter}]");
    let scratch = Scratch::with(pair(&a, "compose: compose.yaml"));
    run(&scratch, "", "mkdir image mine && touch mine/precious && cp /bin/busybox image")
        .exits_with(0);
    scratch.write("compose.yaml", PROJECT);
    let dockerfile =
        "FROM scratch\nCOPY busybox /bin/\nRUN [\"/bin/busybox\", \"--install\", \"/bin\"]\n";
    scratch.write("image/Dockerfile", dockerfile);
    scratch
}

/// Puts the lab of [`containers`] through each fault. `hoplab` runs a command on the lab, and `log`
/// reads an app's log.
fn assert_faults_work(
    scratch: &Scratch,
    hoplab: impl Fn(&str) -> String,
    log: impl Fn(&str) -> String,
) {
    let mut printed = String::new();
    for (fault, more) in [
        (None, "1\n"),
        (Some("app_pause: [a.db, a.counter]"), ""),
        (Some("app_stop: [a.db, a.counter]"), "clean\n"),
        (Some("app_start: [a.db, a.counter]"), "2\n"),
        (Some("app_kill: [a.db, a.counter]"), ""),
        (Some("app_start: [a.db, a.counter]"), "3\n"),
        (Some("reboot: { node: a, down: 1s }"), "4\n"),
        (Some("reboot: { node: a, down: 1s, disk: lose }"), "1\n"),
    ] {
        if let Some(fault) = fault {
            hoplab(&format!("event '{fault}'"));
        }
        printed += more;
        for app in ["db", "counter"] {
            wait_until(&format!("{app} has answered {fault:?}"), || {
                log(app).len() >= printed.len()
            });
            assert_eq!(log(app), printed, "{app} after {fault:?}");
        }
        wait_until("`once` has ended", || {
            hoplab("status --json").parse::<Value>().unwrap()["apps"]["a"]["once"]["state"]
                == "exited"
        });
    }
    assert!(scratch.path("mine/precious").exists());
    assert_eq!(log("once"), "1\n");
}

fn assert_faults_work_under(setup: &str, engine: &str) {
    let scratch = containers();
    let start = format!(
        "{engine} build --quiet --tag hoplab-test-faults image && hoplab run t.yaml --runtime {engine} --detach --out out"
    );
    sh(&scratch, setup, &start).exits_with(0);
    let lab = Lab::existing(&scratch, "out");
    let hoplab =
        |line: &str| sh(&scratch, "", &format!("hoplab {line} --lab out")).exits_with(0).stdout;
    assert_faults_work(&scratch, hoplab, |app| lab.log(&format!("logs/app-a.{app}.log")));
    // The service's container had ended when its disk was lost, so it finds that out now.
    event(&lab, "app_start: a.once");
    wait_for_log(&lab, "a.once", "1\n1\n");
    let summary = lab.down();
    assert_eq!(summary["status"], "completed", "{}", summary["error"]);
    assert_eq!(summary["host"]["faults"]["runners_died"], 0);
}

#[test]
#[ignore = "needs Docker, Compose and static BusyBox"]
fn faults_work_under_docker() {
    assert_faults_work_under("", "docker");
}

#[test]
#[ignore = "needs Podman, Compose 2 and static BusyBox"]
fn faults_work_under_podman() {
    assert_faults_work_under(NEW_COMPOSE, "podman");
}

#[test]
#[ignore = "needs Docker, Compose 2 and static BusyBox"]
fn faults_work_in_a_compose_lab() {
    let scratch = containers();
    let write =
        "docker build --quiet --tag hoplab-test-faults image && hoplab compose t.yaml --out lab";
    sh(&scratch, NEW_COMPOSE, write).exits_with(0);
    let compose = |line: &str| {
        sh(&scratch, NEW_COMPOSE, &format!("cd lab && timeout 300 docker-compose {line}"))
    };
    compose("up --detach").exits_with(0);
    let hoplab =
        |line: &str| compose(&format!("exec -T orchestrator hoplab {line}")).exits_with(0).stdout;
    let log = |app: &str| run(&scratch, "lab", &format!("cat runs/*/logs/app-a.{app}.log")).stdout;
    assert_faults_work(&scratch, hoplab, log);
    // The orchestrator cannot reach the engine, and says so.
    hoplab("event 'app_start: a.once'");
    wait_until("the start counts as missed", || {
        hoplab("status --json").parse::<Value>().unwrap()["apps"]["a"]["once"]["missed_faults"] != 0
    });
    compose("down --volumes").exits_with(0);
}
