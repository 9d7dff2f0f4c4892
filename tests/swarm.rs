//! Tests of labs as Docker stacks, on a swarm that has only this host and listens on loopback.

use crate::docker::{build_users_image, docker, run};
use crate::harness::*;
use crate::lab::{HOSTILE_NAME, Lab, chain};

/// Keeps the host in a swarm. Dropping the value leaves the swarm, unless the host was already in
/// one before the test.
struct Swarm<'a>(Option<&'a Scratch>);

impl<'a> Swarm<'a> {
    fn init(scratch: &'a Scratch) -> Self {
        let is_new = docker(scratch, "info --format {{.Swarm.LocalNodeState}}") == "inactive\n";
        if is_new {
            docker(scratch, "swarm init --advertise-addr 127.0.0.1 --listen-addr 127.0.0.1:2377");
        }
        Self(is_new.then_some(scratch))
    }
}

impl Drop for Swarm<'_> {
    fn drop(&mut self) {
        if let Some(scratch) = &self.0 {
            drop(run(scratch, "", "docker swarm leave --force"));
        }
    }
}

/// Returns the ids of a stack's services, containers, networks, secrets and configs.
fn resources(scratch: &Scratch, stack: &str) -> String {
    let kinds = ["service ls", "ps --all", "network ls", "secret ls", "config ls"];
    kinds
        .map(|kind| {
            docker(
                scratch,
                &format!("{kind} --quiet --filter label=com.docker.stack.namespace={stack}"),
            )
        })
        .concat()
}

/// Tests that need the host to themselves, and that CI therefore runs one at a time.
mod alone {
    use super::*;

    #[test]
    #[ignore = "needs Docker with Swarm, and static BusyBox"]
    fn a_stack_carries_a_ping_and_a_users_image_and_is_removed_cleanly() {
        let extra_yaml = "  web: { networks: net, position: [1800, 0], sysctls: { net.ipv4.tcp_sack: 0 }, apps: [{ image: hoplab-test-user }] }
  far: { networks: net, position: [9km, 0], apps: [{ name: wait, command: 'until [ -e /dev/go ]; do sleep 1; done; exit 7' }] }
routing: { hello_interval: 500ms, neighbor_hold_time: 9s }
traffic: { probe: { from: n-1, to: n-2, rate: 5/s } }";
        let scratch = Scratch::with(chain(2, extra_yaml));
        let _swarm = Swarm::init(&scratch);
        build_users_image(&scratch);
        let lab = Lab::up(&scratch, "out", "t.yaml --runtime swarm --web 127.0.0.1:0");
        let stack = lab.log("lab.json").parse::<serde_json::Value>().unwrap()["docker_stack"]
            .as_str()
            .unwrap()
            .to_owned();
        assert!(lab.wait_for_ping("n-1", "web").contains("ttl=63"));
        wait_until("the page is served", || {
            lab.sh("n-1", "wget -qO- http://web:8080/").stdout == "from-the-image\n"
        });
        assert!(lab.command("why", &["n-1", "web"]).exits_with(0).stdout.contains("in 2 hops"));

        let url = lab.log("lab.json").parse::<serde_json::Value>().unwrap()["web"]
            .as_str()
            .unwrap()
            .to_owned();
        let (address, token) = url.split_once("#token=").unwrap();
        assert!(crate::http::get(&format!("{address}api/layout")).contains("n-2"));
        let post = |token: &str| {
            let bearer = format!("Bearer {token}");
            crate::http::request(
                &format!("{address}api/event"),
                &[("Authorization", &bearer)],
                Some("node_up: n-1"),
            )
            .0
        };
        assert_eq!([post("wrong"), post(token)], [401, 200]);

        let on_web = |args: &str| {
            lab.command(
                "exec",
                &[&["web", "--", "/bin/busybox"], &Vec::from_iter(args.split(' '))[..]].concat(),
            )
        };
        let devices = on_web("ip -o link show up").stdout;
        assert_eq!(
            Vec::from_iter(devices.lines().map(|line| line.split(": ").nth(1).unwrap())),
            ["lo", "hop0", "lo-dns"]
        );
        assert!(on_web("nslookup -type=a n-2").stdout.contains("Address: 10.1.0.2"));
        assert_eq!(on_web("cat /proc/sys/net/ipv4/tcp_sack").stdout, "0\n");
        assert_eq!([on_web("id -u").stdout, on_web("id -G").stdout], ["1234\n", "50 60\n"]);
        assert!(on_web("env").stdout.contains("HOME=/www\n"));
        assert_ne!(lab.sh("n-1", "nsenter -t 1 -n true").status, Some(0));

        // An app exits while its container is cut off. Its exit status must arrive once the link is
        // back.
        let task = docker(&scratch, &format!("ps --quiet --filter name={stack}_n4-far"));
        let process =
            docker(&scratch, &format!("inspect --format {{{{.State.Pid}}}} {}", task.trim()));
        let link = |state| format!("nsenter -t {} -n ip link set eth0 {state}", process.trim());
        run(
            &scratch,
            "",
            &format!("{} && touch /proc/{}/root/dev/go", link("down"), process.trim()),
        )
        .exits_with(0);
        wait_until("the runner is reported lost", || {
            lab.log("events.jsonl").contains("app_runner_lost")
        });
        run(&scratch, "", &link("up")).exits_with(0);
        wait_until("the app's exit status is reported", || {
            lab.log("events.jsonl").contains(r#""exit_status":7"#)
        });

        let summary = lab.down();
        assert_eq!(summary["apps"]["far"]["wait"]["starts"], 1);
        assert_eq!(
            (&summary["status"], &summary["host"]["runtime"]),
            (&"completed".into(), &"swarm".into())
        );
        assert_eq!(summary["apps"]["web"]["hoplab-test-user"]["state"], "stopped");
        crate::docker::assert_web_app_was_measured(&scratch, &summary);
        assert_eq!(resources(&scratch, &stack), "");
        assert!(scratch.path("out/report.html").exists());
    }

    #[test]
    #[ignore = "needs Docker with Swarm, and babeld"]
    fn a_generated_stack_runs_the_hosts_babeld_and_passes_arguments_unchanged() {
        let apps = format!(
            "apps: [{{ command: [babeld, -I, '', -S, '', -h, '1', radio0] }}, {{ name: say, command: [echo, {HOSTILE_NAME:?}] }}, \
         {{ name: reach, command: 'until ping -c 1 -W 1 n-1 && ping -c 1 -W 1 n-3; do sleep 0.5; done' }}], step"
        );
        let scratch = Scratch::with(chain(3, "routing: external").replace("step", &apps));
        let _swarm = Swarm::init(&scratch);
        scratch.ok("compose t.yaml --swarm --out lab");
        docker(
            &scratch,
            "stack deploy --resolve-image never --compose-file lab/stack.yaml hoplab-test",
        );
        let ends = || {
            run(&scratch, "lab", "cat runs/*/events.jsonl")
                .stdout
                .matches(r#""app":"reach","exit_status":0"#)
                .count()
        };
        wait_until("each node has reached both ends", || ends() == 3);
        docker(&scratch, "stack rm hoplab-test");
        wait_until("nothing is left", || resources(&scratch, "hoplab-test").is_empty());
        assert_eq!(
            run(&scratch, "lab", "cat runs/*/logs/app-n-2.say.log").stdout,
            format!("{HOSTILE_NAME}\n")
        );
    }
}
