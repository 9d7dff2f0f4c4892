//! Tests of the apps' directories and volumes: how long they live, and `--keep-state`.

use std::os::unix::fs::MetadataExt;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::compose_project::{NEW_COMPOSE, sh};
use crate::docker::{build_users_image, docker, run};
use crate::harness::*;
use crate::lab::{Lab, chain};

/// Leaves a private file, a closed folder, a FIFO, and links that lead out of its directory.
const LITTER: &str = "mkdir deep; echo data >> deep/file; chmod 0 deep/file; chmod 500 deep; \
                      mkfifo fifo; ln -s / root; ln -s ../../../.. up";

/// A topology whose app `a.crash` litters its directory and is killed, while `a.stay` runs on and
/// writes a last file when it is stopped.
fn littering_apps() -> String {
    let crash = format!("cd $HOPLAB_DIR; {LITTER}; kill -9 $$");
    let stay =
        "cd $HOPLAB_DIR; trap 'echo bye > last; exit' TERM; echo up; while :; do sleep 1; done";
    let apps =
        format!("[{{ name: crash, command: {crash:?} }}, {{ name: stay, command: {stay:?} }}]");
    chain(1, &format!("  a: {{ networks: net, apps: {apps} }}"))
}

fn wait_for_littering_apps(lab: &Lab) {
    lab.command("wait --app a.crash --timeout 2min", &[]).exits_with(0);
    wait_until("the other app is up", || lab.log("logs/app-a.stay.log").contains("up"));
}

#[track_caller]
fn assert_litter_was_kept(scratch: &Scratch, folder: &str) {
    assert_eq!(scratch.read(&format!("{folder}/deep/file")), "data\n");
    let listing = run(scratch, folder, "find . -mindepth 1 -printf '%y %P %l\\n' | sort").stdout;
    assert_eq!(listing, "d deep \nf deep/file \nl root /\nl up ../../../..\n");
}

fn home(lab: &Lab) -> std::path::PathBuf {
    lab.log("lab.json").parse::<Value>().unwrap()["home"].as_str().unwrap().into()
}

#[test]
#[ignore = "needs root"]
fn a_failed_run_keeps_the_directories_of_crashed_and_running_apps() {
    let scratch = Scratch::with(littering_apps());
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime netns --keep-state");
    wait_for_littering_apps(&lab);
    signal(scratch.process("radio-emulator"), Signal::SIGKILL);
    wait_until("the lab has gone", || !scratch.path("out/lab.json").exists());
    assert_eq!(scratch.summary("out")["status"], "failed");
    assert_litter_was_kept(&scratch, "out/state/a.crash");
    assert_eq!(scratch.read("out/state/a.stay/last"), "bye\n");
}

#[test]
#[ignore = "needs root"]
fn a_copy_that_fails_leaves_the_data_until_down_succeeds_or_discards_it() {
    for option in ["", "--discard-state"] {
        let scratch = Scratch::with(littering_apps());
        let lab = Lab::up(&scratch, "out", "t.yaml --runtime netns --keep-state");
        let home = home(&lab);
        wait_for_littering_apps(&lab);
        scratch.write("out/state", "in the way");
        lab.command("down", &[]).exits_with(1).says(&["--keep-state has failed", "stays in"]);
        assert!(home.join("app-1/last").exists());
        std::fs::remove_file(scratch.path("out/state")).unwrap();
        lab.command(&format!("down {option}"), &[]).exits_with(0);
        assert_eq!(scratch.path("out/state/a.stay/last").exists(), option.is_empty());
        assert!(!home.exists());
    }
}

/// Keeps the state of an image's app and of a service that has exited, after the orchestrator has
/// been killed.
fn assert_keeps_volumes(setup: &str, engine: &str) {
    let scratch = Scratch::with(littering_apps().replace("net, apps", "net, services: [db], apps"));
    scratch.write("t.yaml", scratch.read("t.yaml") + "\ncompose: compose.yaml");
    run(&scratch, "", "mkdir db && cp /bin/busybox db").exits_with(0);
    let install = "RUN [\"/bin/busybox\", \"--install\", \"/bin\"]";
    scratch.write("db/Dockerfile", format!("FROM scratch\nCOPY busybox /bin/\n{install}"));
    let command = format!("[sh, -c, 'cd /var/data; {LITTER}; echo x > /cache/x; exit 3']");
    let db = format!("{{ build: db, command: {command}, volumes: ['data:/var/data', /cache] }}");
    scratch.write("compose.yaml", format!("services: {{ db: {db} }}\nvolumes: {{ data: }}"));
    let line = format!("hoplab run t.yaml --runtime {engine} --keep-state --detach --out out");
    sh(&scratch, setup, &line).exits_with(0);
    let lab = Lab::existing(&scratch, "out");
    let home = home(&lab);
    wait_for_littering_apps(&lab);
    lab.command("wait --app a.db --timeout 2min", &[]).exits_with(0);
    signal(lab.orchestrator(), Signal::SIGKILL);
    lab.down();
    assert_litter_was_kept(&scratch, "out/state/a.crash");
    assert_litter_was_kept(&scratch, "out/state/a.db/var/data");
    assert_eq!(scratch.read("out/state/a.db/cache/x"), "x\n");
    assert!(!home.exists());
}

#[test]
#[ignore = "needs Docker, Compose and static BusyBox"]
fn down_keeps_directories_and_volumes_for_a_killed_orchestrator() {
    assert_keeps_volumes("", "docker");
}

#[test]
#[ignore = "needs Podman, Compose 2 and static BusyBox"]
fn down_keeps_directories_and_volumes_under_podman() {
    assert_keeps_volumes(NEW_COMPOSE, "podman");
}

/// An app of the image's ordinary user, which counts its starts in a private folder.
const COUNTER: &str = "  a:
    networks: net
    apps:
      - name: count
        image: hoplab-test-user
        restart: always
        command: [busybox, sh, -c, 'cd $HOPLAB_DIR; umask 77; busybox mkdir -p own; echo >> own/n; busybox wc -l < own/n; exec busybox sleep 900']";

#[test]
#[ignore = "needs root, Docker, Compose and static BusyBox"]
fn a_directory_outlives_its_container_and_a_user_who_is_not_root_keeps_and_removes_it() {
    let scratch = Scratch::with(chain(1, COUNTER));
    build_users_image(&scratch);
    let executable = env!("CARGO_BIN_EXE_hoplab");
    run(&scratch, "", &format!("cp {executable} . && chown -R 4321 .")).exits_with(0);
    let as_user = |line: &str| {
        let user = "setpriv --reuid=4321 --regid=docker --clear-groups";
        run(&scratch, "", &format!("HOME=$PWD TMPDIR=$PWD {user} ./hoplab {line}")).exits_with(0)
    };
    as_user("run t.yaml --runtime docker --duration 4min --keep-state --detach --out out");
    let state: Value = scratch.read("out/lab.json").parse().unwrap();
    let log = || scratch.read("out/logs/app-a.count.log");
    wait_until("the app has started", || log() == "1\n");
    docker(&scratch, &format!("kill {}", state["app_containers"]["a"]["count"]));
    wait_until("it has found its file again", || log() == "1\n2\n");
    as_user("down");
    assert_eq!(scratch.path("out/state/a.count/own/n").metadata().unwrap().uid(), 4321);
    assert!(!std::path::Path::new(state["home"].as_str().unwrap()).exists());
}

#[test]
#[ignore = "needs Docker, Compose and static BusyBox"]
fn each_run_of_a_compose_lab_starts_with_empty_directories() {
    let app = COUNTER.replace("; exec busybox sleep 900", "").replace("always", "never");
    let scratch = Scratch::with(chain(1, &app).replace("forever", "2min\nuntil: a.count"));
    build_users_image(&scratch);
    scratch.ok("compose t.yaml --keep-state --out lab");
    // These are the files of a run whose orchestrator was killed.
    let own = "lab/.private/disks/a.app.count/own";
    run(&scratch, "", &format!("mkdir -p {own} && echo > {own}/n")).exits_with(0);
    let line = "timeout 300 docker-compose run --rm -T orchestrator; docker-compose down";
    run(&scratch, "lab", line).exits_with(0);
    let kept = run(&scratch, "lab", "cat runs/*/logs/app-a.count.log runs/*/state/a.count/own/n");
    assert_eq!(kept.stdout, "1\n\n");
    assert!(!scratch.path(own).exists());
}

#[test]
fn keep_state_is_refused_where_the_data_is_out_of_reach() {
    let topology = chain(1, "  a: { networks: net, services: [db] }\ncompose: compose.yaml");
    let scratch = Scratch::with(topology);
    let refused = |runtime| scratch.hoplab(&format!("run t.yaml --keep-state --runtime {runtime}"));
    refused("swarm").exits_with(2).says(&["--keep-state", "swarm"]);
    refused("compose").exits_with(2).says(&["--keep-state", "`db`", "docker cp"]);
}
