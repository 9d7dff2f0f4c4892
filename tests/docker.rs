//! Tests of labs in Docker containers. The tests build every image from local files.

use std::process::Command;

use nix::sys::signal::Signal;

use crate::harness::*;
use crate::http;
use crate::lab::{DIAMOND, HOSTILE_NAME, Lab, chain};

/// Runs a shell command in a subdirectory of `scratch`.
pub fn run(scratch: &Scratch, folder: &str, line: &str) -> Outcome {
    Command::new("sh").args(["-c", line]).current_dir(scratch.path(folder)).output().unwrap().into()
}

/// Runs a `docker` command that must succeed, and returns its stdout.
pub fn docker(scratch: &Scratch, line: &str) -> String {
    run(scratch, "", &format!("docker {line}")).exits_with(0).stdout
}

/// Returns the name of the lab's Compose project.
fn project(lab: &Lab) -> String {
    lab.log("lab.json").parse::<serde_json::Value>().unwrap()["docker_project"]
        .as_str()
        .unwrap()
        .into()
}

/// Returns the ids of a Compose project's containers, volumes and networks, one on each line.
fn resources(scratch: &Scratch, project: &str) -> String {
    let kinds = ["ps --all", "volume ls", "network ls"];
    kinds
        .map(|kind| {
            docker(
                scratch,
                &format!("{kind} --quiet --filter label=com.docker.compose.project={project}"),
            )
        })
        .concat()
}

/// Builds the image `hoplab-test-user`, which stands for a user's own image. The image has a static
/// BusyBox and no C library, runs as an ordinary user, and serves a web page by default.
pub fn build_users_image(scratch: &Scratch) {
    let dockerfile = "FROM scratch\nCOPY busybox /bin/\nCOPY index.html /www/\nCOPY passwd group /etc/\nUSER 1234\n\
                      ENTRYPOINT [\"/bin/busybox\"]\nCMD [\"httpd\", \"-f\", \"-p\", \"8080\", \"-h\", \"/www\"]\n";
    run(scratch, "", "mkdir user && cp /bin/busybox user && echo from-the-image > user/index.html")
        .exits_with(0);
    let passwd = "root:x:0:0::/root:\napp:x:1234:50::/www:\n";
    let group = "radio:x:60:app\n";
    for (name, text) in [("Dockerfile", dockerfile), ("passwd", passwd), ("group", group)] {
        std::fs::write(scratch.path("user").join(name), text).unwrap();
    }
    docker(scratch, "build --quiet --tag hoplab-test-user user");
}

/// Asserts that the run in `out` measured the user's image on the node `web`, and its replies to
/// `n-1`.
pub fn assert_web_app_was_measured(scratch: &Scratch, summary: &serde_json::Value) {
    assert_accounted_for(summary);
    let replies = row(&scratch.read("out/conversations.csv"), "web,n-1,tcp,8080");
    assert!(cells(&replies, ["bytes"])[0] >= "from-the-image\n".len() as f64);
    let app = &summary["apps"]["web"]["hoplab-test-user"];
    // BusyBox's server is far smaller than hoplab's runner, and has three streams and one socket.
    assert!((0.1..4.0).contains(&number(app, "peak_memory_mib")), "{app}");
    assert!((4.0..12.0).contains(&number(app, "descriptors")), "{app}");
}

#[test]
#[ignore = "needs Docker, Compose and static BusyBox"]
fn a_users_container_keeps_running_when_its_nodes_agent_restarts() {
    let scratch = Scratch::with(chain(
        1,
        "  web: { networks: net, position: [9, 0], apps: [{ image: hoplab-test-user }] }\nrouting: none",
    ));
    build_users_image(&scratch);
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime docker");
    let fetch = || {
        lab.command(
            "exec --image hoplab-test-user",
            &["n-1", "--", "wget", "-qO-", "http://web:8080/"],
        )
        .stdout
    };
    wait_until("the page is served", || fetch() == "from-the-image\n");
    docker(&scratch, &format!("kill {}-web", project(&lab)));
    wait_until("the agent is back", || lab.log("events.jsonl").contains("agent_restarted"));
    wait_until("the page is served again", || fetch() == "from-the-image\n");
    let summary = lab.down();
    assert_web_app_was_measured(&scratch, &summary);
    let app = &summary["apps"]["web"]["hoplab-test-user"];
    assert_eq!((number(app, "starts"), &app["state"]), (1.0, &"stopped".into()));
}

#[test]
#[ignore = "needs Docker and Compose"]
fn an_app_whose_container_is_killed_follows_its_restart_policy() {
    let scratch = Scratch::with(chain(
        1,
        "  a:
    networks: net
    apps: [{ name: again, command: [sleep, '900'], restart: always }, { name: once, command: [sleep, '900'] }]",
    ));
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime docker");
    for app in ["once", "again"] {
        lab.wait_for_total(&format!("apps.a.{app}.starts"), 1.0);
        docker(&scratch, &format!("kill {}-a.app.{app}", project(&lab)));
    }
    lab.wait_for_total("apps.a.again.starts", 2.0);
    let summary = lab.down();
    assert_eq!(number(&summary, "host.faults.runners_died"), 2.0);
    let apps = &summary["apps"]["a"];
    assert_eq!([&apps["again"]["state"], &apps["once"]["state"]], ["stopped", "exited"]);
    assert_eq!([&apps["once"]["starts"], &apps["once"]["exit_status"]], [1, 137]);
}

#[test]
#[ignore = "needs Docker, Compose and Perl"]
fn a_containers_cpu_time_includes_the_children_that_nobody_waits_for() {
    let scratch = Scratch::with(chain(
        1,
        "  a: { networks: net, apps: [{ name: x, command: [perl, unreaped.pl] }] }\nuntil: a.x",
    ));
    // Each child uses 0.1 s. Under an ignored SIGCHLD, `wait` fails once the child has gone.
    let script = "$SIG{CHLD} = 'IGNORE';
for (1..20) { if (!fork) { until ((times)[0] + (times)[1] > 0.105) {} exit } wait }";
    scratch.write("unreaped.pl", script);
    scratch.ok("run t.yaml --runtime docker --out out");
    let cpu_s = number(&scratch.summary("out"), "apps.a.x.cpu_s");
    assert!((2.0..4.0).contains(&cpu_s), "{cpu_s}");
}

#[test]
#[ignore = "needs Docker, Compose and babeld"]
fn the_hosts_babeld_routes_external_containers() {
    let babeld = "apps: [{ command: [babeld, -I, '', -S, '', -h, '1', radio0] }], step";
    let scratch = Scratch::with(chain(3, "routing: external").replace("step", babeld));
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime docker");
    assert!(lab.wait_for_ping("n-1", "n-3").contains("ttl=63"));
}

#[test]
#[ignore = "needs Docker and Compose"]
fn containers_end_with_a_killed_orchestrator_and_down_removes_them() {
    let scratch =
        Scratch::with(chain(1, "  a: { networks: net, apps: [{ command: [sleep, '900'] }] }"));
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime docker");
    let project = project(&lab);
    signal(number(&lab.log("lab.json").parse().unwrap(), "pid") as i32, Signal::SIGKILL);
    let running = || {
        docker(&scratch, &format!("ps --quiet --filter label=com.docker.compose.project={project}"))
    };
    wait_until("the containers have stopped", || running().is_empty());
    lab.down();
    assert_eq!(resources(&scratch, &project), "");
}

#[test]
#[ignore = "needs Docker and Compose"]
fn a_missing_image_or_daemon_gives_one_message_and_starts_nothing() {
    let scratch =
        Scratch::with(chain(1, "  a: { networks: net, apps: [{ image: hoplab-test-absent }] }"));
    scratch
        .hoplab("run t.yaml --runtime docker")
        .exits_with(2)
        .says(&["t.yaml:5:", "docker pull hoplab-test-absent"]);
    let line = format!(
        "DOCKER_HOST=unix://$PWD/absent.sock {} run hello --runtime docker",
        env!("CARGO_BIN_EXE_hoplab")
    );
    assert_eq!(
        run(&scratch, "", &line)
            .exits_with(1)
            .says(&["cannot reach the Docker daemon"])
            .stderr
            .lines()
            .count(),
        1
    );
    assert!(!scratch.path("runs").exists());
}

/// Runs `docker compose up` in the directory `lab` until the lab ends, checks that `down` removes
/// everything, and returns the run's summary.
fn compose_up(scratch: &Scratch) -> serde_json::Value {
    let compose = "c() { if docker compose version >/dev/null 2>&1; then timeout 600 docker compose $1; else timeout 600 docker-compose $1; fi; }";
    let up = run(scratch, "lab", &format!("{compose}; c up"));
    run(scratch, "lab", &format!("{compose}; c down")).exits_with(0);
    up.exits_with(0);
    let environment = scratch.read("lab/.env");
    assert_eq!(
        resources(scratch, environment.lines().next().unwrap().split_once('=').unwrap().1),
        ""
    );
    let results = scratch.path("lab/runs").read_dir().unwrap().next().unwrap().unwrap().path();
    scratch.summary(results.to_str().unwrap())
}

#[test]
#[ignore = "needs Docker, Compose and static BusyBox"]
fn a_compose_lab_passes_an_apps_arguments_unchanged() {
    let app = "  a: { networks: net, apps: [{ image: hoplab-test-user, name: say, command: [busybox, echo, '${HOME} \"no\": #'] }] }";
    let scratch = Scratch::with(chain(1, app).replace("forever", "2min\nuntil: a.say"));
    build_users_image(&scratch);
    scratch.ok("compose t.yaml --out lab");
    assert_eq!(compose_up(&scratch)["apps"]["a"]["say"]["exit_status"], 0);
    assert_eq!(run(&scratch, "lab", "cat runs/*/logs/app-a.say.log").stdout, "${HOME} \"no\": #\n");
    let logs = format!("{} logs all.say --lab runs/*", env!("CARGO_BIN_EXE_hoplab"));
    assert!(run(&scratch, "lab", &logs).stdout.ends_with(" a.say | ${HOME} \"no\": #\n"));
}

#[test]
#[ignore = "needs Docker and Compose"]
fn containers_find_the_topologys_files() {
    let scratch = crate::files::fading_link();
    scratch.ok("run t.yaml --runtime docker --duration 3s --out out");
    assert!(number(&scratch.summary("out"), "traffic.received") > 0.0);
    scratch.ok("compose t.yaml --duration 3s --out lab");
    assert!(number(&compose_up(&scratch), "traffic.received") > 0.0);
}

#[test]
#[ignore = "needs Docker and Compose"]
fn a_compose_lab_publishes_its_live_view() {
    let scratch = Scratch::with(format!("{DIAMOND}name: {HOSTILE_NAME:?}"));
    let port = http::free_port();
    scratch.ok(&format!("compose t.yaml --web {port} --out lab"));
    let project =
        scratch.read("lab/.env").lines().next().unwrap().split_once('=').unwrap().1.to_owned();
    std::thread::scope(|scope| {
        let up = scope.spawn(|| compose_up(&scratch));
        let api = format!("http://127.0.0.1:{port}/api");
        wait_until("there is a path", || {
            http::request(&format!("{api}/why?from=west&to=east"), &[], None)
                .1
                .contains(r#""is_whole":true"#)
        });
        assert_eq!(http::json(&format!("{api}/layout"))["name"], HOSTILE_NAME);
        let filters = format!(
            "-f label=com.docker.compose.project={project} -f label=com.docker.compose.service=orchestrator"
        );
        // The container may stop before the command has an exit status, so the status is not
        // checked.
        run(&scratch, "", &format!("docker exec $(docker ps -q {filters}) hoplab down"));
        assert_eq!(up.join().unwrap()["status"], "completed");
    });
}

#[test]
#[ignore = "needs Docker and Compose"]
fn a_paused_container_is_replaced_and_a_killed_emulator_fails_the_run() {
    let scratch = Scratch::with(chain(
        2,
        "routing: none\ntraffic: { probe: { from: n-1, to: n-2, rate: 20/s } }",
    ));
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime docker");
    let project = project(&lab);
    docker(&scratch, &format!("pause {project}-n-2"));
    wait_until("the agent has been replaced", || {
        lab.log("events.jsonl").contains("agent_restarted")
    });
    lab.wait_for_more("traffic.received", 20.0);
    docker(&scratch, &format!("kill {project}-radio-emulator"));
    wait_until("the lab has gone", || !scratch.path("out/lab.json").exists());
    let summary = scratch.summary("out");
    assert!(
        summary["status"] == "failed" && number(&summary, "traffic.lost.agent_stalled") > 300.0
    );
    assert_eq!(resources(&scratch, &project), "");
}

/// Tests that need the host to themselves, and that CI therefore runs one at a time.
mod alone {
    use super::*;

    #[test]
    #[ignore = "needs Docker and Compose"]
    fn ping_crosses_a_battalion_of_containers() {
        let scratch = Scratch::new();
        let lab = Lab::up(&scratch, "out", "battalion-96 --runtime docker --duration forever");
        let project = project(&lab);
        assert_eq!(resources(&scratch, &project).lines().count(), 97);
        let format = "'{{.HostConfig.NetworkMode}} {{.HostConfig.CapDrop}} {{.HostConfig.CapAdd}} {{.HostConfig.Privileged}}'";
        assert_eq!(
            docker(&scratch, &format!("inspect --format {format} {project}-alpha-3")),
            "none [ALL] [NET_ADMIN] false\n"
        );
        assert!(lab.wait_for_ping("alpha-3", "delta-24").contains("ttl=62"));
        lab.sh("bravo-1", "exit 42").exits_with(42);
        let startup = number(&lab.down(), "host.startup_s");
        println!("up in {startup} s");
        assert_eq!(resources(&scratch, &project), "");
    }

    #[test]
    #[ignore = "needs Docker and Compose"]
    fn plain_compose_up_runs_96_containers_to_the_end() {
        let scratch = Scratch::new();
        scratch.ok("compose battalion-96 --duration 45s --set expect=null --out lab");
        let summary = compose_up(&scratch);
        assert_eq!(
            (&summary["status"], number(&summary, "host.processes")),
            (&"completed".into(), 98.0)
        );
        assert!(number(&summary, "flows.reports.received") > 0.0);
        assert_accounted_for(&summary);
    }
}
