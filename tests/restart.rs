//! Tests of `hoplab restart`.

use serde_json::Value;

use crate::compose_project::{NEW_COMPOSE, sh};
use crate::docker::{docker, run};
use crate::harness::*;
use crate::lab::{Lab, chain};

/// Writes the executable script `name`, which counts its starts, prints them with `version` and its
/// template, and says `bye` on SIGTERM.
fn write_program(scratch: &Scratch, name: &str, version: &str) {
    let script = format!(
        "#!/bin/sh\ncd $HOPLAB_DIR; trap 'echo bye; exit' TERM; echo >> starts
echo {version} $(wc -l < starts) $(cat t.conf)\nwhile :; do sleep 1 & wait; done\n"
    );
    scratch.write("next", script);
    run(scratch, "", &format!("mkdir -p bin && chmod +x next && mv next {name}")).exits_with(0);
}

#[track_caller]
fn assert_no_fault_of_the_host(summary: &Value) {
    assert_eq!(summary["status"], "completed", "{}", summary["error"]);
    assert_eq!(number(summary, "host.faults.runners_died"), 0.0);
    assert_eq!(number(summary, "host.faults.runners_frozen"), 0.0);
}

/// Waits until a log ends with `end`.
#[track_caller]
fn wait_for_line(scratch: &Scratch, log: &str, end: &str) {
    let text = || run(scratch, "", &format!("cat {log}")).stdout;
    wait_until(&format!("{log} ends with {end:?}"), || text().ends_with(end));
}

/// Edits and restarts a program on the host's `PATH`, and an app that has exited.
fn assert_restarts_the_hosts_programs(runtime: &str) -> Scratch {
    let apps = "[{ command: [counter], templates: [t.conf] }, { name: once, command: [echo, hi] }]";
    let scratch = Scratch::with(chain(1, &format!("  a: {{ networks: net, apps: {apps} }}")));
    write_program(&scratch, "bin/counter", "one");
    scratch.write("t.conf", "old ${HOPLAB_NODE}");
    let line = format!("hoplab run t.yaml --runtime {runtime} --detach --out out");
    sh(&scratch, "PATH=$PWD/bin:$PATH", &line).exits_with(0);
    let lab = Lab::existing(&scratch, "out");
    let log = "out/logs/app-a.counter.log";
    wait_for_line(&scratch, log, "one 1 old a\n");
    lab.command("wait --app a.once", &[]).exits_with(0);

    write_program(&scratch, "bin/counter", "two");
    scratch.write("t.conf", "new ${HOPLAB_NODE}");
    lab.command("restart a.all", &[]).exits_with(0).says(&["restarted a.counter, a.once"]);
    assert_eq!(lab.status()["apps"]["a"]["counter"]["state"], "running");
    wait_for_line(&scratch, log, "one 1 old a\nbye\ntwo 2 new a\n");
    wait_for_line(&scratch, "out/logs/app-a.once.log", "hi\nhi\n");

    // What is wrong beforehand leaves the app running.
    lab.command("restart a.countr", &[]).exits_with(2).says(&["did you mean `a.counter`?"]);
    run(&scratch, "", "mv t.conf gone").exits_with(0);
    lab.command("restart a.counter", &[]).exits_with(2).says(&["cannot read", "t.conf"]);
    run(&scratch, "", "mv gone t.conf && touch t.yaml").exits_with(0);
    lab.command("restart a.once --build", &[])
        .exits_with(0)
        .says(&["topology", "nothing was built"]);
    let summary = lab.down();
    assert_no_fault_of_the_host(&summary);
    assert_eq!(number(&summary, "apps.a.counter.starts"), 2.0);
    scratch
}

#[test]
#[ignore = "needs root"]
fn an_edited_program_is_restarted_with_its_data_and_a_repeat_restarts_it_too() {
    let scratch = assert_restarts_the_hosts_programs("netns");
    let events = scratch.read("out/events.jsonl");
    assert!(events.contains(r#""app_stop":["a.counter","a.once"]"#), "{events}");
    let seconds = number(&scratch.summary("out"), "duration_s") + 2.0;
    let line =
        format!("hoplab run out/topology.yaml --runtime netns --duration {seconds}s --out 2");
    sh(&scratch, "PATH=$PWD/bin:$PATH", &line).exits_with(0);
    assert_eq!(number(&scratch.summary("2"), "apps.a.counter.starts"), 2.0);
}

#[test]
#[ignore = "needs Docker and Compose"]
fn a_container_gets_the_hosts_edited_program() {
    assert_restarts_the_hosts_programs("docker");
}

#[test]
#[ignore = "needs root"]
fn an_app_that_cannot_start_again_is_an_error_and_the_lab_goes_on() {
    let apps =
        "[{ name: x, command: [./x], stop_timeout: 200ms }, { command: [sleep, '9'], start: 1h }]";
    let scratch =
        Scratch::with(chain(1, &format!("  a: {{ networks: net, apps: {apps} }}\nuntil: a.sleep")));
    let write = |text: &str| run(&scratch, "", &format!("printf '{text}' > y; chmod +x y; mv y x"));
    write("#!/bin/sh\\ntrap \"\" TERM; echo up; sleep 900");
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime netns");
    wait_for_line(&scratch, "out/logs/app-a.x.log", "up\n");
    write("#!/no/such/shell");
    lab.command("restart a.x", &[]).exits_with(1).says(&["`a.x` exited at once with status 127"]);
    assert_eq!(lab.status()["apps"]["a"]["x"]["killed"], true);
    lab.command("restart a.sleep", &[]).exits_with(1).says(&["has not been started yet"]);
    write("#!/bin/sh\\nsleep 900");
    lab.command("restart a.x", &[]).exits_with(0);
    assert_no_fault_of_the_host(&lab.down());
}

/// `db` counts its starts in a named and in an anonymous volume. `job` exits at once.
const PROJECT: &str = r#"
services:
  db:
    build: image
    command: [sh, -c, 'trap "echo bye; exit" QUIT; echo >> /named/n; echo >> /unnamed/n; echo $$(cat /version) $$WORD $$(cat /named/n /unnamed/n | wc -l); while :; do sleep 1 & wait; done']
    stop_signal: SIGQUIT
    environment: { WORD: red }
    volumes: ["data:/named", /unnamed]
  job: { build: image, command: [echo, done], depends_on: [db] }
volumes: { data: }
"#;

const DOCKERFILE: &str = r#"FROM scratch
COPY busybox /bin/
RUN ["/bin/busybox", "--install", "/bin"]
RUN echo v1 > /version
"#;

fn project() -> Scratch {
    let nodes = "  a: { networks: net, services: [db, job] }\ncompose: compose.yaml";
    let scratch = Scratch::with(chain(1, nodes));
    run(&scratch, "", "mkdir image && cp /bin/busybox image").exits_with(0);
    scratch.write("compose.yaml", PROJECT);
    // The label makes the image this test's own.
    scratch.write("image/Dockerfile", format!("{DOCKERFILE}LABEL test={:?}\n", scratch.path("")));
    scratch
}

/// Goes through the edit and run loop with [`project`]. `restart` runs `hoplab restart`, and `logs`
/// is the folder of the apps' logs.
fn edit_and_restart(scratch: &Scratch, logs: &str, restart: impl Fn(&str) -> Outcome) {
    let edit = |file: &str, old, new| scratch.write(file, scratch.read(file).replace(old, new));
    let prints = |end| wait_for_line(scratch, &format!("{logs}/app-a.db.log"), end);
    prints("v1 red 2\n");
    wait_for_line(scratch, &format!("{logs}/app-a.job.log"), "done\n");
    restart("a.db a.job").exits_with(0);
    prints("bye\nv1 red 4\n");
    wait_for_line(scratch, &format!("{logs}/app-a.job.log"), "done\ndone\n");

    edit("compose.yaml", "WORD: red }", "WORD: blue }\n    restart: always");
    edit("image/Dockerfile", "v1", "v2");
    restart("a.db").exits_with(0).says(&["`a.db` keeps its old `restart`"]);
    prints("bye\nv1 blue 6\n");

    edit("image/Dockerfile", "RUN echo", "RUN nosuch");
    restart("a.db --build").exits_with(1).says(&["cannot build", "nosuch"]);
    edit("image/Dockerfile", "RUN nosuch", "RUN echo");
    edit("compose.yaml", "stop_signal", "stop_sign");
    restart("a.db").exits_with(2).says(&["stop_sign"]);
    edit("compose.yaml", "stop_sign", "stop_signal");
    edit("compose.yaml", "[sh, -c", "[nosuch, -c");
    prints("bye\nv1 blue 6\n");
    restart("a.db").exits_with(1).says(&["`a.db` cannot start", "nosuch"]);
    edit("compose.yaml", "[nosuch, -c", "[sh, -c");
    let device = "    devices: [/dev/nosuch]\n    stop_signal";
    edit("compose.yaml", "    stop_signal", device);
    restart("a.db").exits_with(1).says(&["/dev/nosuch", "`a.db` stays stopped"]);
    edit("compose.yaml", device, "    stop_signal");
    restart("a.db --build").exits_with(0);
    prints("v2 blue 8\n");
}

fn assert_restarts_services(setup: &str, engine: &str) {
    let scratch = project();
    let line = format!("hoplab run t.yaml --runtime {engine} --keep-state --detach --out out");
    sh(&scratch, setup, &line).exits_with(0);
    let lab = Lab::existing(&scratch, "out");
    edit_and_restart(&scratch, "out/logs", |apps| lab.command(&format!("restart {apps}"), &[]));
    let container = &lab.log("lab.json").parse::<Value>().unwrap()["app_containers"]["a"]["db"];
    let inspect =
        format!("{engine} inspect -f '{{{{range .Mounts}}}}{{{{.Name}}}} {{{{end}}}}' {container}");
    let volumes = run(&scratch, "", &inspect).stdout;
    assert_no_fault_of_the_host(&lab.down());
    assert_eq!(scratch.read("out/state/a.db/unnamed/n"), "\n\n\n\n");
    let left = run(&scratch, "", &format!("{engine} volume ls --quiet")).stdout;
    assert_eq!(volumes.split_whitespace().filter(|name| !left.contains(name)).count(), 2);
}

#[test]
#[ignore = "needs Docker, Compose and static BusyBox"]
fn a_service_picks_up_its_edits_and_keeps_its_volumes() {
    assert_restarts_services("", "docker");
}

#[test]
#[ignore = "needs Podman, Compose 2 and static BusyBox"]
fn a_service_picks_up_its_edits_under_podman() {
    assert_restarts_services(NEW_COMPOSE, "podman");
}

#[test]
#[ignore = "needs Docker, Compose 2 and static BusyBox"]
fn a_compose_labs_services_are_restarted_from_the_host_and_from_inside() {
    let scratch = project();
    sh(&scratch, NEW_COMPOSE, "hoplab compose t.yaml --duration 4min --out lab").exits_with(0);
    let in_lab = |line: &str| sh(&scratch, NEW_COMPOSE, &format!("cd lab && {line}"));
    in_lab("hoplab restart a.db").exits_with(1).says(&["is not running"]);
    in_lab("timeout 200 docker-compose up --detach").exits_with(0);
    let logs = "lab/runs/*/logs";
    edit_and_restart(&scratch, logs, |apps| in_lab(&format!("hoplab restart {apps}")));
    in_lab("hoplab status --lab runs/*").exits_with(1).says(&["docker compose exec"]);
    let inside = |line| in_lab(&format!("docker-compose exec -T orchestrator hoplab {line}"));
    inside("restart a.db").exits_with(0).says(&["on the host"]);
    wait_for_line(&scratch, &format!("{logs}/app-a.db.log"), "bye\nv2 blue 10\n");
    inside("restart a.job").exits_with(1).says(&["`a.job` has no container", "on the host"]);
    inside("restart a.db --build").exits_with(2).says(&["nothing can be built"]);
    inside("down --finish");
    in_lab("docker-compose down --volumes && mv runs/* ../out").exits_with(0);
    assert_no_fault_of_the_host(&scratch.summary("out"));
}

#[test]
#[ignore = "needs Docker, Compose and static BusyBox"]
fn an_apps_new_image_is_picked_up_with_its_command() {
    let app = "  a: { networks: net, apps: [{ name: x, image: hoplab-test-edited }] }";
    let scratch = Scratch::with(chain(1, app));
    run(&scratch, "", "mkdir image && cp /bin/busybox image").exits_with(0);
    let build = |word: &str| {
        let command = format!("CMD echo {word} >> $HOPLAB_DIR/f; cat $HOPLAB_DIR/f; sleep 900");
        scratch.write("image/Dockerfile", format!("{DOCKERFILE}USER 1234\n{command}"));
        docker(&scratch, "build --quiet --tag hoplab-test-edited image");
    };
    build("one");
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime docker");
    wait_for_line(&scratch, "out/logs/app-a.x.log", "one\n");
    build("two");
    lab.command("restart a.x", &[]).exits_with(0);
    wait_for_line(&scratch, "out/logs/app-a.x.log", "one\ntwo\n");
    assert!(!lab.log("events.jsonl").contains("app_runner"));
    assert_no_fault_of_the_host(&lab.down());
}
