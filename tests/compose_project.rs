//! Tests of a user's own Compose project on a lab's nodes, with both generations of Compose and
//! with Podman.

use serde_json::Value;

use crate::docker::{docker, run};
use crate::harness::*;
use crate::http;

/// A shop that knows nothing of hoplab. `db` counts its starts in a named volume, and is healthy
/// only after a while. `seed` copies the count over the radio and exits. `web` serves what it
/// fetches from `db`.
const PROJECT: &str = r#"
services:
  db:
    build: image
    command: sh -c 'echo started >> /data/starts; trap "echo clean; exit" QUIT; sleep 2; httpd -p 5432 -h /data; while sleep 0.1; do :; done'
    stop_signal: SIGQUIT
    volumes: ["data:/data"]
    healthcheck: { test: "wget -qO- http://127.0.0.1:5432/starts", interval: 1s, retries: 30 }
    networks: { back: { aliases: [database] } }
    restart: unless-stopped
  seed:
    build: image
    entrypoint: [sh, -c]
    command: ["ip address add 192.0.2.1/32 dev lo && wget -qO- http://database:5432/starts"]
    cap_add: [NET_ADMIN]
    depends_on: { db: { condition: service_healthy } }
    networks: [back]
  web:
    build: image
    user: "1234"
    env_file: web.env
    ports: ["${SHOP_PORT}:8080"]
    depends_on: { seed: { condition: service_completed_successfully } }
volumes: { data: }
networks: { back: }
"#;

const DOCKERFILE: &str = r#"FROM scratch
COPY busybox /bin/
RUN ["/bin/busybox", "--install", "/bin"]
RUN mkdir -m 777 /www
CMD ["sh", "-c", "echo \"<p>$GREETING from $(id -u): $(wget -qO- http://db:5432/starts | wc -l)</p>\" > /www/index.html; exec httpd -f -p 8080 -h /www"]
"#;

const TOPOLOGY: &str = "
duration: forever
compose: shop/compose.yaml
networks: { net: { waveform: wb-tdma, link: direct, propagation: { model: range, range: 1km } } }
routing: { hello_interval: 200ms, neighbor_hold_time: 5s }
nodes:
  depot: { networks: net, position: [0, 0], services: [db] }
  relay: { networks: net, position: [900, 0], services: [seed] }
  hq: { networks: net, position: [1800, 0], services: [web] }
expect:
  apps.relay.seed.exit_status: { max: 0 }
";

/// Puts Compose 2 or later before the system's 1.29. `.ci/run` installs it in this directory.
pub const NEW_COMPOSE: &str =
    concat!("PATH=", env!("CARGO_TARGET_TMPDIR"), "/../ci-tools/bin:$PATH");

/// Writes the topology and the project. Returns the host's port of the shop's page too.
fn shop() -> (Scratch, u16) {
    let scratch = Scratch::with(TOPOLOGY);
    let port = http::free_port();
    run(&scratch, "", "mkdir -p shop/image && cp /bin/busybox shop/image").exits_with(0);
    let variables = format!("SHOP_PORT={port}\n");
    let files = [
        ("compose.yaml", PROJECT),
        ("image/Dockerfile", DOCKERFILE),
        ("web.env", "GREETING=s3cret\n"),
        (".env", &variables),
    ];
    for (name, text) in files.iter() {
        std::fs::write(scratch.path("shop").join(name), text).unwrap();
    }
    (scratch, port)
}

/// Runs a shell line in which `hoplab` is the executable under test. `setup` comes before it.
pub fn sh(scratch: &Scratch, setup: &str, line: &str) -> Outcome {
    let executable = env!("CARGO_BIN_EXE_hoplab");
    run(
        scratch,
        "",
        &format!("{setup}\nexport TMPDIR=$PWD\nhoplab() {{ {executable} \"$@\"; }}\n{line}"),
    )
}

fn wait_for_page(port: u16) -> String {
    let url = format!("http://127.0.0.1:{port}/");
    wait_until("the page is served", || http::request(&url, &[], None).0 == 200);
    http::get(&url)
}

fn assert_shop_ran(scratch: &Scratch, directory: &str) -> Value {
    let summary = scratch.summary(directory);
    assert_eq!(summary["status"], "completed", "{}", summary["error"]);
    let states = [["depot", "db"], ["relay", "seed"], ["hq", "web"]]
        .map(|[node, app]| summary["apps"][node][app]["state"].as_str().unwrap());
    assert_eq!(states, ["stopped", "exited", "stopped"]);
    assert!(scratch.read(&format!("{directory}/logs/app-depot.db.log")).ends_with("clean\n"));
    let replies =
        row(&scratch.read(&format!("{directory}/conversations.csv")), "depot,hq,tcp,5432");
    assert!(cells(&replies, ["received"])[0] > 0.0);
    assert_accounted_for(&summary);
    summary
}

/// Runs the shop under `hoplab run`, and checks that nothing of it is left afterwards.
fn assert_runs(setup: &str, engine: &str) {
    let (scratch, port) = shop();
    sh(&scratch, setup, &format!("hoplab run t.yaml --runtime {engine} --detach --out out"))
        .exits_with(0);
    let lab = crate::lab::Lab::existing(&scratch, "out");
    let project = scratch.read("out/lab.json").parse::<Value>().unwrap()["docker_project"].clone();
    assert_eq!(wait_for_page(port), "<p>s3cret from 1234: 1</p>\n");
    assert_eq!(lab.command("exec --app db", &["depot", "cat", "/data/starts"]).stdout, "started\n");
    lab.sh("relay", "ping -c 1 -W 30 web").exits_with(0);
    lab.down();
    assert_shop_ran(&scratch, "out");
    let filter = format!("--quiet --filter label=com.docker.compose.project={project}");
    let left =
        run(&scratch, "", &format!("{engine} ps --all {filter}; {engine} volume ls {filter}"));
    assert_eq!(left.exits_with(0).stdout, "");
}

#[test]
#[ignore = "needs Docker, Compose and static BusyBox"]
fn a_project_runs_unchanged_on_three_nodes() {
    assert_runs("", "docker");
}

#[test]
#[ignore = "needs Podman, Compose 2 and static BusyBox"]
fn a_project_runs_under_podman() {
    assert_runs(NEW_COMPOSE, "podman");
}

#[test]
#[ignore = "needs Docker, Compose 2, Chromium, git and static BusyBox"]
fn the_lab_of_a_project_runs_from_a_clone_and_keeps_its_volume() {
    let (scratch, port) = shop();
    let version = sh(&scratch, NEW_COMPOSE, "docker-compose version").exits_with(0).stdout;
    assert!(version.starts_with("Docker Compose"), "Compose 2 is not installed: {version}");
    let clone = "mkdir first && mv t.yaml shop first && cd first && hoplab compose t.yaml --out lab
        git init -q && git add . && git -c user.name=a -c user.email=a@example.com commit -qm lab
        ! git grep s3cret lab && cd .. && git clone -q first second && rm -r first && hoplab image --lab second/lab";
    sh(&scratch, &format!("set -e; {NEW_COMPOSE}"), clone).exits_with(0);
    let compose = |setup, line| {
        sh(&scratch, setup, &format!("cd second/lab && timeout 300 docker-compose {line}"))
    };
    for (setup, starts) in [(NEW_COMPOSE, 1), ("", 2)] {
        compose(setup, "up --detach").exits_with(0);
        wait_for_page(port);
        let browser = format!(
            "chromium --headless --no-sandbox --user-data-dir=profile --disable-background-networking --dump-dom http://127.0.0.1:{port}/"
        );
        let page = run(&scratch, "", &browser).stdout;
        let orchestrator = compose(setup, "ps --quiet orchestrator").stdout;
        compose(setup, "exec -T orchestrator hoplab down");
        let status = docker(&scratch, &format!("wait {orchestrator}"));
        compose(setup, if starts == 1 { "down" } else { "down --volumes" }).exits_with(0);
        assert!(page.contains(&format!("<p>s3cret from 1234: {starts}</p>")), "{page}");
        assert_eq!(status, "0\n");
        run(&scratch, "", &format!("mv second/lab/runs/* run-{starts}")).exits_with(0);
        assert_shop_ran(&scratch, &format!("run-{starts}"));
    }
}

#[test]
#[ignore = "needs Docker, Compose and static BusyBox"]
fn each_member_of_a_group_gets_a_copy_with_a_volume_and_names_of_its_own() {
    let (scratch, _) = shop();
    let topology = "duration: forever\ncompose: shop/compose.yaml\nrouting: none\nnetworks: { net: { waveform: wire } }
nodes: { car: { count: 2, networks: net, services: [db, seed] } }";
    std::fs::write(scratch.path("t.yaml"), topology).unwrap();
    let lab = crate::lab::Lab::up(&scratch, "out", "t.yaml --runtime docker");
    wait_until("both have been seeded", || {
        ["car-1", "car-2"].iter().all(|car| lab.status()["apps"][car]["seed"]["exit_status"] == 0)
    });
    // The service's `restart` brings the database back, with its volume.
    lab.command("exec --app db", &["car-2", "sh", "-c", "kill $(cat /proc/1/task/1/children)"]);
    let starts = |car| lab.command("exec --app db", &[car, "cat", "/data/starts"]).stdout;
    wait_until("it has started again", || starts("car-2") == "started\nstarted\n");
    assert_eq!(starts("car-1"), "started\n");
    assert_eq!(number(&lab.down(), "app_traffic.all.sent"), 0.0);
}

#[test]
#[ignore = "needs Docker, Compose and static BusyBox"]
fn a_dependency_that_fails_fails_the_run() {
    let (scratch, _) = shop();
    std::fs::write(scratch.path("shop/compose.yaml"), PROJECT.replace("cap_add: [NET_ADMIN]", ""))
        .unwrap();
    scratch
        .hoplab("run t.yaml --runtime docker --out out")
        .exits_with(1)
        .says(&["Compose could not start"]);
    assert_eq!(number(&scratch.summary("out"), "apps.hq.web.starts"), 0.0);
    let fails = |project: String| {
        std::fs::write(scratch.path("shop/compose.yaml"), project).unwrap();
        scratch.hoplab("run t.yaml --runtime docker").exits_with(1)
    };
    let unhealthy = PROJECT.replace("wget -qO- http://127.0.0.1:5432/starts", "echo locked; false");
    fails(unhealthy.replace("retries: 30", "retries: 1"))
        .says(&["`db` on `depot` is unhealthy", "locked"]);
    fails(PROJECT.replace("command: sh -c", "command: nosuch -c"))
        .says(&["`db` on `depot` cannot run `nosuch`"]);
}

#[test]
#[ignore = "needs Docker, Compose and static BusyBox"]
fn a_service_whose_runner_dies_at_the_start_fails_the_run_at_once() {
    // The run has no end of its own. Other services wait for `db`, and none for `web`.
    for (key, service) in
        [("stop_signal: SIGQUIT", "`db` on `depot`"), ("env_file: web.env", "`web` on `hq`")]
    {
        let (scratch, _) = shop();
        // The runner reads this variable too, and refuses its value.
        let broken = format!("{key}\n    environment: {{ HOPLAB_LOG_FORMAT: yaml }}");
        scratch.write("shop/compose.yaml", PROJECT.replace(key, &broken));
        scratch.hoplab("run t.yaml --runtime docker").exits_with(1).says(&[
            service,
            "(exit status 2)",
            "HOPLAB_LOG_FORMAT",
        ]);
    }
}

#[test]
#[ignore = "needs Compose 1.29 and 2"]
fn what_cannot_work_on_a_node_is_refused_by_name() {
    let (scratch, port) = shop();
    for setup in ["", NEW_COMPOSE] {
        let check = |from: &str, to: &str, more: &str| {
            std::fs::write(scratch.path("shop/compose.yaml"), PROJECT.replace(from, to)).unwrap();
            sh(&scratch, setup, &format!("hoplab check t.yaml {more}"))
        };
        let user = "user: \"1234\"";
        assert!(check(user, user, "").exits_with(0).stdout.contains(&format!("127.0.0.1:{port}")));
        let ports = "ports: [\"${SHOP_PORT}:8080\"]";
        check(ports, "network_mode: host", "")
            .exits_with(2)
            .says(&["t.yaml:9:", "`web` has `network_mode: host`"]);
        check(user, "deploy: { replicas: 2 }", "").exits_with(2).says(&["`replicas: 2`"]);
        check(user, "usr: 1", "").exits_with(2).says(&["t.yaml:3:", "usr"]);
        check(user, user, "--set nodes.relay.services=null --set expect=null")
            .exits_with(2)
            .says(&["depends on `seed`"]);
        check(user, user, "--set nodes.hq.services.0=wep")
            .exits_with(2)
            .says(&["did you mean `web`?"]);
        check(user, "volumes: [\"data:/data\"]", "")
            .exits_with(0)
            .says(&["each node gets one of its own"]);
    }
}

#[test]
fn services_need_a_project_and_a_runtime_with_compose() {
    let scratch = Scratch::with(TOPOLOGY);
    scratch
        .hoplab("sim t.yaml --duration 1s")
        .exits_with(2)
        .says(&["t.yaml:7:", "--runtime docker"]);
    scratch.hoplab("run t.yaml --runtime netns").exits_with(2).says(&["cannot run the services"]);
    scratch
        .hoplab("check t.yaml --set compose=null")
        .exits_with(2)
        .says(&["needs `compose: FILE`"]);
    scratch
        .hoplab("check t.yaml --set nodes.hq.services.0=relay")
        .exits_with(2)
        .says(&["rename the node"]);
}
