//! Tests of the apps' health checks, and of their kills for memory.

use serde_json::{Value, json};

use crate::docker::run;
use crate::harness::*;
use crate::lab::Lab;

/// A topology of one node, `a`, with these further keys.
fn one_node(keys: &str) -> String {
    format!(
        "duration: forever\nrouting: none\nnetworks: {{ net: {{ waveform: wire }} }}
nodes:\n  a:\n    networks: net\n{keys}"
    )
}

/// A web server whose check fetches the file `ok` from it.
const SERVER: &str = "    apps:
      - name: web
        command: [busybox, httpd, -f, -p, '8080']
        restart: always
        healthcheck:
          command: busybox wget -qO- http://127.0.0.1:8080/ok
          interval: 100ms
          timeout: 2s
          retries: 2
          start_period: 2min
";

/// The values of `key` in the lines of an event log that are about `app` and of the kind `event`.
fn logged(log: &str, event: &str, app: &str, key: &str) -> Value {
    let lines = log.lines().map(|line| line.parse::<Value>().unwrap());
    let lines = lines.filter(|line| line["event"] == event && line["app"] == app);
    lines.map(|line| line[key].clone()).collect()
}

fn wait_for_health(lab: &Lab, app: &str, health: &str) {
    wait_until(&format!("{app} is {health}"), || {
        lab.status()["apps"]["a"][app]["health"] == health
    });
}

#[test]
fn a_check_is_listed_and_its_wrong_values_are_located() {
    let scratch = Scratch::with(one_node(SERVER));
    let listed = scratch.ok("check t.yaml");
    assert!(listed.contains("/ok\"] every 100ms, for at most 2s; unhealthy after 2"), "{listed}");
    for (from, to, line, problem) in [
        ("busybox wget -qO- http://127.0.0.1:8080/ok", "[]", 12, "cannot be empty"),
        ("busybox wget -qO- http://127.0.0.1:8080/ok", "[CMD, a]", 12, "without `CMD`"),
        ("interval: 100ms", "interval: 0s", 13, "at least 1ms"),
        ("timeout: 2s", "timout: 2s", 14, "timeout"),
        ("retries: 2", "retries: 0", 15, "at least 1"),
    ] {
        scratch.write("t.yaml", one_node(&SERVER.replace(from, to)));
        scratch.hoplab("check t.yaml").exits_with(2).says(&[&format!("t.yaml:{line}:"), problem]);
    }
}

#[test]
fn a_bound_on_health_that_no_run_could_meet_is_refused() {
    for (bound, problem) in [
        ("apps.a.web.health: { equals: helthy }", "did you mean `healthy`?"),
        ("apps.a.web.health: { min: 1 }", "is not a number"),
        ("apps.a.true.unhealthy_s: { max: 0 }", "`a.true` has none"),
    ] {
        let keys = format!("{SERVER}      - command: ['true']\nexpect:\n  {bound}");
        let scratch = Scratch::with(one_node(&keys));
        scratch.hoplab("check t.yaml").exits_with(2).says(&["t.yaml:19:", problem]);
    }
}

#[test]
#[ignore = "needs root and BusyBox"]
fn health_follows_an_app_through_a_failure_a_pause_and_a_restart() {
    let expect = "expect:
  apps.a.web.health: { equals: healthy }
  apps.a.web.unhealthy_s: { max: 0 }
  apps.a.web.out_of_memory: { max: 0 }";
    let scratch = Scratch::with(one_node(&format!("{SERVER}{expect}")));
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime netns");
    lab.command("wait --app-started a.web", &[]).exits_with(0);
    lab.command("wait --healthy --timeout 1s", &[]).exits_with(1).says(&["`a.web` is starting"]);
    let recover = || lab.command("wait --healthy a.web --timeout 2min", &[]).exits_with(0);
    scratch.write("ok", "");
    recover();

    std::fs::remove_file(scratch.path("ok")).unwrap();
    wait_for_health(&lab, "web", "unhealthy");
    lab.command("wait --healthy --timeout 0s", &[]).exits_with(1).says(&["exited with 1", "404"]);
    scratch.write("ok", "");
    recover();

    lab.command("event", &["app_pause: a.web"]).exits_with(0);
    wait_for_health(&lab, "web", "unhealthy");
    lab.command("event", &["app_resume: a.web"]).exits_with(0);
    recover();
    lab.command("event", &["app_kill: a.web"]).exits_with(0);
    lab.wait_for_total("apps.a.web.starts", 2.0);
    recover();

    let ended = lab.command("down --finish", &[]).exits_with(1);
    let summary = scratch.summary("out");
    assert_eq!(unmet(&summary), ["apps.a.web.unhealthy_s"]);
    assert!(ended.stdout.contains("the app a.web was unhealthy for"), "{}", ended.stdout);
    let log = lab.log("events.jsonl");
    let [up, down] = ["healthy", "unhealthy"];
    let expected = json!(["starting", up, down, up, down, up, down, "starting", up]);
    assert_eq!(logged(&log, "app_health", "web", "health"), expected);
    let reasons = logged(&log, "app_health", "web", "reason");
    assert_eq!(
        [&reasons[4], &reasons[6]],
        ["the check was killed after 2s", "the app exited with 137"]
    );

    // The figure is the sum of the three periods in the log.
    let times = logged(&log, "app_health", "web", "time_s");
    let period = |from: usize| times[from + 1].as_f64().unwrap() - times[from].as_f64().unwrap();
    let unhealthy_s = number(&summary, "apps.a.web.unhealthy_s");
    assert_within(1e-6, unhealthy_s, period(2) + period(4) + period(6), "unhealthy_s");
    scratch.ok("report out");
    let report = scratch.read("out/report.html");
    assert!(report.contains("web on a was unhealthy: the check was killed after 2s"));
    assert!(report.contains(">healthy</td>"));
}

/// A check that burns a second of CPU time, holds 30 MB, leaves processes behind in three ways, and
/// hangs. It notes the id of each process that hangs.
const GREEDY_CHECK: &str = "
hang='echo $$ >> pids; exec sleep 300'
(setsid sh -c \"$hang\" &)
(env -i sh -c \"$hang\" &)
setsid env -i sh -c \"$hang\" &
held=$(head -c 30000000 /dev/zero | tr '\\0' x)
(ulimit -t 1; while :; do :; done)
echo $$ >> pids
sleep 300
";

#[test]
#[ignore = "needs root"]
fn a_check_that_hangs_is_killed_with_all_it_started_and_is_not_counted_as_the_app() {
    let apps = "    apps:
      - command: [sleep, '300']
        healthcheck:
          { command: [sh, check.sh], timeout: 6s, retries: 1, interval: 1h, start_period: 1ms, start_interval: 1s }";
    let scratch = Scratch::with(one_node(apps));
    scratch.write("check.sh", GREEDY_CHECK);
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime netns");
    wait_for_health(&lab, "sleep", "unhealthy");
    let pids = scratch.read("pids");
    assert!(pids.lines().count() >= 3, "{pids}");
    for pid in pids.lines() {
        assert!(!std::path::Path::new("/proc").join(pid).exists(), "{pid} of {pids} is left");
    }
    let app = &lab.down()["apps"]["a"]["sleep"];
    assert!(number(app, "cpu_s") < 0.1 && number(app, "peak_memory_mib") < 5.0, "{app}");
    assert_eq!(
        json!([app["state"], app["starts"], app["exit_status"]]),
        json!(["stopped", 1, null])
    );
}

#[test]
#[ignore = "needs root"]
fn a_wait_for_health_fails_if_it_cannot_succeed_and_waits_for_a_planned_start() {
    let check = "healthcheck: { command: [test, -d, '${HOPLAB_DIR}'], interval: 100ms }";
    let keys = format!(
        "    apps:
      - {{ name: plain, command: sleep 300 }}
      - {{ name: crash, command: exit 3, {check} }}
      - {{ name: brief, command: sleep 300, stop: 1s, {check} }}
      - {{ name: back, command: sleep 300, {check} }}
      - {{ name: slow, command: sleep 300, healthcheck: {{ command: 'true' , interval: 1h }} }}
events: [{{ at: 500ms, app_stop: a.back }}, {{ at: 5s, app_start: a.back }}]
expect: {{ apps.a.slow.unhealthy_s: {{ max: 0 }} }}"
    );
    let scratch = Scratch::with(one_node(&keys));
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime netns");
    lab.command("wait --until 1s --healthy a.back", &[]).exits_with(0);
    assert!(lab.now() >= 5.0);
    let wait = |apps: &str| lab.start(&format!("wait --healthy {apps}"), &[]);
    let [crash, brief, all] = ["a.crash", "a.brief", ""].map(wait);
    wait("a.back a.plain").wait().exits_with(2).says(&["`a.plain` has no health check"]);
    wait("a.bakc").wait().exits_with(2).says(&["did you mean `a.back`?"]);
    crash.wait().exits_with(1).says(&["`a.crash` cannot become healthy: the app exited with 3"]);
    brief.wait().exits_with(1).says(&["`a.brief` cannot become healthy: its time to run is over"]);
    all.wait().exits_with(1).says(&["cannot become healthy", "and 2 more"]);

    // An app that no check has judged does not pass for one that was never unhealthy.
    lab.command("down --finish", &[]).exits_with(1);
    let summary = scratch.summary("out");
    assert_eq!(unmet(&summary), ["apps.a.slow.unhealthy_s"]);
    let health =
        ["plain", "crash", "brief", "back", "slow"].map(|it| &summary["apps"]["a"][it]["health"]);
    assert_eq!(json!(health), json!([null, "unhealthy", null, "healthy", "starting"]));
    wait("a.back").wait().exits_with(1);

    scratch.write(
        "t.yaml",
        one_node(&SERVER.replace("busybox wget -qO- http://127.0.0.1:8080/ok", "nosuch")),
    );
    scratch
        .hoplab("run t.yaml --runtime netns")
        .exits_with(2)
        .says(&["t.yaml:12:", "no program `nosuch`"]);
}

/// `db` has its image's check, which notes each of its runs. `hog` waits for `db`, has no check,
/// and runs each script that a test gives it.
const PROJECT: &str = r#"
services:
  db:
    build: image
    user: "1234"
    read_only: true
    command: sleep 600
    healthcheck: { retries: 2 }
    volumes: ["./shared:/shared"]
  hog:
    build: image
    command: sh -c 'while :; do if mv /shared/next /tmp/job 2>/dev/null; then . /tmp/job; fi; sleep 0.1; done'
    healthcheck: { disable: true }
    mem_limit: 48m
    memswap_limit: 48m
    restart: always
    volumes: ["./shared:/shared"]
    depends_on: { db: { condition: service_healthy } }
"#;

const DOCKERFILE: &str = r#"FROM scratch
COPY busybox /bin/
RUN ["/bin/busybox", "--install", "/bin"]
RUN mkdir /tmp
HEALTHCHECK --interval=500ms CMD echo "$PPID $(id -u)" >> /shared/runs; cat /shared/ok
"#;

/// The app's check needs a program that hoplab's image does not have by default.
const SERVICES: &str = "    services: [db, hog]
    apps: [{ command: sleep 600, healthcheck: { command: [getconf, PAGESIZE], interval: 1s } }]
compose: compose.yaml";

/// A running lab of [`PROJECT`], under the runtime `docker` or `podman`, or as a `compose` lab.
struct ProjectLab {
    scratch: Scratch,
    runtime: &'static str,
}

impl ProjectLab {
    fn start(runtime: &'static str) -> Self {
        let lab = Self { scratch: Scratch::with(one_node(SERVICES)), runtime };
        lab.sh("mkdir -m 777 image shared && cp /bin/busybox image && echo fine > shared/ok");
        lab.scratch.write("compose.yaml", PROJECT);
        lab.scratch.write("image/Dockerfile", DOCKERFILE);
        lab.sh(&match runtime {
            "compose" => {
                "$HOPLAB compose t.yaml --out lab && cd lab && docker-compose up -d".into()
            }
            _ => format!("$HOPLAB run t.yaml --runtime {runtime} --detach --out out"),
        })
        .exits_with(0);
        lab.hoplab("wait --app-started a.hog --healthy --timeout 2min").exits_with(0);
        lab
    }

    /// Runs a shell line. Only the `docker` runtime is left with the system's Compose 1.29.
    fn sh(&self, line: &str) -> Outcome {
        let tools = concat!(env!("CARGO_TARGET_TMPDIR"), "/../ci-tools/bin:");
        let tools = if self.runtime == "docker" { "" } else { tools };
        let executable = env!("CARGO_BIN_EXE_hoplab");
        let setup = format!("export PATH={tools}$PATH TMPDIR=$PWD HOPLAB={executable}");
        run(&self.scratch, "", &format!("{setup}\n{line}"))
    }

    fn hoplab(&self, arguments: &str) -> Outcome {
        self.sh(&match self.runtime {
            "compose" => {
                format!("cd lab && docker-compose exec -T orchestrator hoplab {arguments}")
            }
            _ => format!("$HOPLAB {arguments} --lab out"),
        })
    }

    fn app(&self, name: &str) -> Value {
        let status: Value = self.hoplab("status --json").exits_with(0).stdout.parse().unwrap();
        status["apps"]["a"][name].clone()
    }

    fn events(&self) -> String {
        self.sh("cat out/events.jsonl lab/runs/*/events.jsonl").stdout
    }

    /// Runs a command of the engine on a service's container, and returns its stdout.
    fn engine(&self, command: &str, service: &str) -> String {
        let engine = if self.runtime == "podman" { "podman" } else { "docker" };
        let project = match self.runtime {
            "compose" => "$(sed -n 's/^COMPOSE_PROJECT_NAME=//p' lab/.env)",
            _ => r"$(grep -o 'hoplab-[0-9a-f]*-[0-9a-f]*\b' out/lab.json | tail -1)",
        };
        let label = "--filter label=com.docker.compose";
        let id =
            format!("{engine} ps -q {label}.project={project} {label}.service=a.app.{service}");
        self.sh(&format!("{engine} {command} $({id})")).exits_with(0).stdout
    }

    /// Has `hog` run a script, and waits until the service has been started `starts` times.
    fn run_job(&self, script: &str, starts: u64) {
        self.scratch.write("shared/written", script);
        self.sh("mv shared/written shared/next").exits_with(0);
        wait_until(&format!("`{script}` has run"), || {
            !self.scratch.path("shared/next").exists() && self.app("hog")["starts"] == starts
        });
    }

    fn assert_follows_health(&self) {
        let wait_for = |health: &str| {
            wait_until(&format!("hoplab and the engine both find db {health}"), || {
                let of_engine = self.engine("inspect -f '{{.State.Health.Status}}'", "db");
                self.app("db")["health"] == health && of_engine.trim() == health
            })
        };
        wait_for("healthy");
        assert_eq!(self.app("sleep")["health"], "healthy");
        self.hoplab("wait --healthy a.hog").exits_with(2).says(&["`a.hog` has no health check"]);
        std::fs::remove_file(self.scratch.path("shared/ok")).unwrap();
        wait_for("unhealthy");
        assert!(
            self.engine("inspect -f '{{json .State.Health.Log}}'", "db").contains("/shared/ok")
        );
        self.scratch.write("shared/ok", "fine");
        wait_for("healthy");
        let expected = json!(["starting", "healthy", "unhealthy", "healthy"]);
        assert_eq!(logged(&self.events(), "app_health", "db", "health"), expected);
        // Every check was a child of the runner, so the engine has run none besides.
        let runs = self.scratch.read("shared/runs");
        assert!(runs.lines().all(|run| run == "1 1234"), "{runs}");
    }

    fn assert_tells_kills_for_memory_from_others(&self) {
        let hog = "dd if=/dev/zero of=/dev/null bs=200M count=1";
        self.run_job("kill -9 $$", 2);
        self.run_job(&format!("exec {hog}"), 3);
        // The kernel takes a child, and the service runs on.
        self.run_job(hog, 3);
        wait_until("the child's death is counted", || self.app("hog")["out_of_memory"] == 2);
        std::thread::sleep(std::time::Duration::from_secs(2));
        self.engine("kill", "hog");
        if self.runtime == "compose" {
            self.sh("cd lab && docker start $(docker-compose ps -aq a.app.hog)").exits_with(0);
        }
        wait_until("the container is back", || self.app("hog")["starts"] == 4);
        // Files fill the memory, and the runner is the largest process that the kernel can choose.
        self.run_job("echo 0 > /proc/$$/oom_score_adj; head -c 60m /dev/zero > /dev/shm/full", 5);

        let events = self.events();
        assert_eq!(
            logged(&events, "app_exited", "hog", "exit_status"),
            json!([137, 137, 137, 137])
        );
        let causes = logged(&events, "app_exited", "hog", "out_of_memory");
        assert_eq!(causes, json!([null, true, null, true]), "{events}");
        assert_eq!(logged(&events, "app_runner_died", "hog", "node"), json!(["a", "a"]));
        let printed = self.hoplab("status").stdout;
        assert!(printed.contains("the app a.hog was killed for its memory 3 times"), "{printed}");
        assert_eq!(self.app("db")["out_of_memory"], 0);
    }
}

impl Drop for ProjectLab {
    fn drop(&mut self) {
        match self.runtime {
            "compose" => self.sh("cd lab && docker-compose down --timeout 10"),
            _ => self.hoplab("down"),
        };
    }
}

/// A kill for memory shows in the whole host's count, so no other lab may run beside these.
mod alone {
    use super::*;

    fn assert_follows_services(runtime: &'static str) {
        let lab = ProjectLab::start(runtime);
        lab.assert_follows_health();
        lab.assert_tells_kills_for_memory_from_others();
    }

    #[test]
    #[ignore = "needs Docker, Compose and static BusyBox"]
    fn services_health_and_memory_are_followed_under_docker() {
        assert_follows_services("docker");
    }

    #[test]
    #[ignore = "needs Podman, Compose 2 and static BusyBox"]
    fn services_health_and_memory_are_followed_under_podman() {
        assert_follows_services("podman");
    }

    #[test]
    #[ignore = "needs Docker, Compose 2 and static BusyBox"]
    fn services_health_and_memory_are_followed_in_a_compose_lab() {
        assert_follows_services("compose");
    }
}
