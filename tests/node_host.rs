//! Tests that a node is a host of its own: it has a name server and kernel settings, and a command
//! on it ends with its `hoplab exec`.

use nix::sys::signal::Signal;
use serde_json::json;

use crate::docker::{build_users_image, run};
use crate::harness::*;
use crate::lab::Lab;

const NETNS: &str = "t.yaml --runtime netns";
const SERVER: &str = "127.53.0.1";
/// Every kernel has Reno, and allows it to every namespace.
const RENO: &str = "sysctls: { net.ipv4.tcp_congestion_control: reno, net.ipv4.ip_default_ttl: 9 }";

/// A topology of the nodes `a` and `b`, with further keys for `a`.
fn pair(keys_of_a: &str) -> String {
    format!(
        "duration: forever
routing: none
networks: {{ red: {{ waveform: wb-tdma, link: direct }}, blue: {{ waveform: wb-tdma }} }}
nodes:
  a: {{ networks: red, {keys_of_a} }}
  b: {{ networks: [red, blue], position: [9, 0] }}
"
    )
}

fn hosts_congestion_control() -> String {
    std::fs::read_to_string("/proc/sys/net/ipv4/tcp_congestion_control").unwrap().trim().into()
}

/// Runs a line for BusyBox's shell through `hoplab exec`, whose `target` ends in a node's name.
fn start(lab: &Lab, target: &str, line: &str) -> Running {
    let command = ["--", "/bin/busybox", "sh", "-c", line];
    lab.start("exec", &Vec::from_iter(target.split(' ').chain(command)))
}

/// The IPv4 address that the name server of `target` gives for `name`.
fn look_up(lab: &Lab, target: &str, name: &str) -> String {
    let line = format!("/bin/busybox nslookup -type=a {name}");
    let printed = start(lab, target, &line).wait().exits_with(0).stdout;
    assert!(printed.contains(SERVER), "{printed}");
    printed.split_whitespace().last().unwrap().into()
}

/// Asserts that killing or terminating `hoplab exec` ends its command, a child of that, and a
/// daemon that ignores SIGTERM.
fn assert_commands_end(scratch: &Scratch, lab: &Lab, target: &str, signals: &[Signal]) {
    // The scratch directory's path marks the processes, in a container too.
    let mark = format!("{}-mark", scratch.path("").display());
    let sleeper =
        |setup| format!("/bin/busybox sh -c '{setup} while :; do sleep 1; done' \"$MARK\"mark");
    let line = format!(
        "MARK={}; (/bin/busybox setsid {} &); {}; true",
        mark.trim_end_matches("mark"),
        sleeper("trap \"\" TERM;"),
        sleeper("")
    );
    let sleepers = || scratch.processes().iter().filter(|(_, line)| line.contains(&mark)).count();
    for &ending in signals {
        let exec = start(lab, target, &line);
        wait_until("the command has started its processes", || sleepers() >= 2);
        signal(exec.id(), ending);
        // The output ends only when the minder has.
        assert_ne!(exec.wait().status, Some(0));
        assert_eq!(sleepers(), 0, "after {ending} for {target}");
    }
}

#[test]
#[ignore = "needs root, ping and BusyBox"]
fn looking_an_unknown_name_up_loses_no_packet() {
    let scratch = Scratch::with_data("node-host");
    scratch.ok("run unknown-name.yaml --runtime netns --fast-forward routed --out out");
    assert!(scratch.read("out/logs/app-a.app.log").contains("Address: 10.1.0.2"));
}

#[test]
#[ignore = "needs root, dig, Python and BusyBox"]
fn the_name_server_answers_beside_a_users_own_and_after_a_restart() {
    let scratch = Scratch::with(pair("routing: external") + "ipv6: true");
    let lab = Lab::up(&scratch, "out", NETNS);
    let dig = |node, words: &str| lab.sh(node, &format!("dig +short {words}")).exits_with(0).stdout;
    let twin = hoplab_node_agent::ipv6_twin([10, 2, 0, 1].into());
    for node in ["a", "b"] {
        let answers = dig(node, &format!("B b.Blue b.blue AAAA -x 10.2.0.1 -x {twin}"));
        assert_eq!(answers, format!("10.1.0.2\n10.2.0.1\n{twin}\nb.blue.\nb.blue.\n"));
    }
    assert_eq!(dig("b", "+tcp +keepopen -b 10.1.0.2 a.red b"), "10.1.0.1\n10.1.0.2\n");
    assert!(lab.sh("b", "dig example.org TLSA").stdout.contains("status: NXDOMAIN"));
    // glibc has another error for a server that does not answer, or refuses.
    let unknown = lab.sh("b", "python3 -c 'import socket; socket.getaddrinfo(\"x.internal\", 1)'");
    unknown.says(&["Name or service not known"]);

    // These sockets do not have SO_REUSEADDR.
    let bind = "from socket import *
for family, address in (AF_INET, ''), (AF_INET, '127.0.0.1'), (AF_INET, '10.1.0.2'), (AF_INET6, ''):
    for kind in SOCK_DGRAM, SOCK_STREAM:
        with socket(family, kind) as server:
            server.bind((address, 53))";
    lab.command("exec", &["b", "--", "python3", "-c", bind]).exits_with(0);
    let refuser = "from socket import *
server = socket(AF_INET, SOCK_DGRAM)
server.bind(('', 53))
while True:
    query, client = server.recvfrom(512)
    server.sendto(query[:2] + bytes([0x81, 5]) + query[4:], client)";
    let _server = lab.start("exec", &["b", "--", "python3", "-c", refuser]);
    wait_until("the user's server answers", || {
        lab.sh("b", "dig @127.0.0.1 a.red").stdout.contains("status: REFUSED")
    });
    assert_eq!(look_up(&lab, "b", "a"), "10.1.0.1");

    signal(scratch.process("node-agent --name b"), Signal::SIGKILL);
    wait_until("the agent is back", || lab.log("events.jsonl").contains("agent_restarted"));
    assert_eq!(look_up(&lab, "b", "a"), "10.1.0.1");
    lab.command("down", &[]);
    assert_eq!(number(&scratch.summary("out"), "devices.unaccounted"), 0.0);
}

#[test]
#[ignore = "needs root, overlayfs, BusyBox and a kernel that allows user namespaces"]
fn a_node_uses_its_own_server_however_the_host_looks_names_up() {
    let app = "getent hosts nobody.test; cat /etc/resolv.conf; grep ^hosts /etc/nsswitch.conf; \
               ls -A /var/run/nscd; grep -c ^root: /etc/passwd; busybox nslookup -type=a b";
    let keys = format!("{RENO}, apps: [{{ name: app, command: '{app}' }}]");
    let topology = pair(&keys).replace("forever", "2min\nuntil: a.app");
    let nobody = "setpriv --reuid=65534 --regid=65534 --clear-groups";
    let link = "ln -s ../run/resolve/stub.conf /etc/resolv.conf";
    let live_link =
        format!("mkdir /run/resolve; echo nameserver ::1 > /run/resolve/stub.conf; {link}");
    for (resolv_conf, user, options) in [
        (&live_link[..], "", "--set nodes.a.private_run=true"),
        (link, nobody, ""),
        ("true", nobody, ""),
    ] {
        let scratch = Scratch::with(&topology);
        std::fs::copy(env!("CARGO_BIN_EXE_hoplab"), scratch.path("hoplab")).unwrap();
        // This host is a mount namespace with an /etc, a /run and a TUN device of its own.
        let host = format!(
            "set -e; chmod 777 . && chmod 644 t.yaml
            mount -t tmpfs tmpfs /dev/net; mknod -m 666 /dev/net/tun c 10 200
            mount -t tmpfs tmpfs /run; mkdir /run/upper /run/work /run/nscd; touch /run/nscd/socket
            mount -t overlay overlay -o lowerdir=/etc,upperdir=/run/upper,workdir=/run/work /etc
            mount --bind /etc/passwd /etc/passwd
            echo 'hosts: resolve [!UNAVAIL=return] files dns' > /etc/nsswitch.conf
            rm -f /etc/resolv.conf; {resolv_conf}
            state() {{ ls -l /etc; cat /etc/nsswitch.conf /etc/resolv.conf || true; }}
            before=$(state)
            TMPDIR=$PWD PATH=/usr/bin {user} ./hoplab run {NETNS} --out out {options}
            test \"$before\" = \"$(state)\""
        );
        scratch.write("host", host);
        run(&scratch, "", "unshare --mount sh host").exits_with(0);
        let log = scratch.read("out/logs/app-a.app.log");
        assert!(log.starts_with(&format!("nameserver {SERVER}\nhosts: files dns\n")), "{log}");
        assert!(log.contains("\n1\n") && log.contains("Address: 10.1.0.2"), "{log}");
        assert!(!log.contains("socket"), "{log}");
        assert_eq!(scratch.summary("out")["host"]["tcp_congestion_control"]["a"], "reno");
    }
}

#[test]
fn sysctls_are_shown_and_need_a_kernel() {
    let scratch = Scratch::with(pair(RENO).replace("forever", "1s"));
    assert!(scratch.ok("check t.yaml").contains("net.ipv4.ip_default_ttl"));
    for command in ["sim t.yaml", "run t.yaml"] {
        scratch.hoplab(command).exits_with(2).says(&["cannot run `sysctls`", "t.yaml:5"]);
    }
}

/// Asserts that a lab with these `arguments` does not start with any of the `mistakes` among the
/// sysctls of `a`, and that the error has the given words.
fn assert_refused(arguments: &str, mistakes: &[(&str, &str)]) {
    for (setting, words) in mistakes {
        let keys = format!("sysctls: {{ net.ipv4.tcp_sack: 0,\n    {setting} }}");
        let scratch = Scratch::with(pair(&keys).replace("forever", "1s"));
        scratch.hoplab(&format!("run {arguments}")).exits_with(2).says(&["t.yaml:6", words]);
        assert!(!scratch.path("runs").exists());
    }
}

#[test]
#[ignore = "needs root"]
fn a_setting_that_the_kernel_refuses_is_an_error_at_its_line() {
    let mut mistakes = vec![
        ("net.ipv4.tcp_sak: 0", "did you mean `tcp_sack`?"),
        ("net.ipv6.conf.all.hop_limt: 9", "did you mean `hop_limit`?"),
        ("net.ipv6.conf.all.hop_limit: many", "refuses `net.ipv6.conf.all.hop_limit: many`"),
        ("net.ipv4.ip_default_ttl: 999", "Invalid argument"),
        ("net.ipv4.ip_default_ttl: 9 9", "more values"),
        ("net.ipv4.conf: 1", "a group of sysctls"),
        // Only the host has this one.
        ("net.ipv4.inet_peer_maxttl: 600", "`net.ipv4.inet_peer_maxttl"),
        ("net.ipv4.tcp_congestion_control: warp", "no congestion control `warp`"),
    ];
    let list = |kind| {
        std::fs::read_to_string(format!("/proc/sys/net/ipv4/tcp_{kind}_congestion_control"))
            .unwrap()
    };
    let available = list("available");
    let forbidden = available.split_whitespace().find(|name| !list("allowed").contains(name));
    let forbidden = forbidden.map(|name| format!("net.ipv4.tcp_congestion_control: {name}"));
    mistakes.extend(forbidden.as_deref().map(|setting| (setting, "does not allow")));
    assert_refused(NETNS, &mistakes);
}

#[test]
#[ignore = "needs root"]
fn the_results_have_each_nodes_congestion_control() {
    let of_host = hosts_congestion_control();
    let scratch = Scratch::with(pair(RENO));
    let lab = Lab::up(&scratch, "out", NETNS);
    let ttl = |node| lab.sh(node, "cat /proc/sys/net/ipv4/ip_default_ttl").stdout;
    assert_eq!([ttl("a"), ttl("b")], ["9\n", "64\n"]);
    wait_until("both nodes have reported", || {
        lab.status()["host"]["tcp_congestion_control"] == json!({ "a": "reno", "b": of_host })
    });
    lab.sh("b", "echo reno > /proc/sys/net/ipv4/tcp_congestion_control").exits_with(0);
    assert_eq!(lab.down()["host"]["tcp_congestion_control"], json!({ "a": "reno", "b": "reno" }));
    assert!(scratch.read("out/report.html").contains("<td class=\"\">reno</td>"));
    assert_eq!(hosts_congestion_control(), of_host);
}

#[test]
#[ignore = "needs root and BusyBox"]
fn a_command_ends_with_its_exec_but_may_leave_a_daemon() {
    let scratch = Scratch::with(pair(""));
    let lab = Lab::up(&scratch, "out", NETNS);
    assert_commands_end(&scratch, &lab, "a", &[Signal::SIGKILL, Signal::SIGTERM]);

    let line = "trap 'exit 7' USR1; touch ready; while :; do sleep 0.1; done";
    let trapping = lab.spawn("a", line);
    wait_until("the trap is set", || scratch.path("ready").exists());
    signal(trapping.id(), Signal::SIGUSR1);
    trapping.wait().exits_with(7);
    assert_eq!(lab.sh("a", "kill -HUP $$").status, None);
    lab.command("exec", &["a", "--", "no-such-program"]).exits_with(127);

    let daemon = "(until test -e go; do sleep 0.1; done; touch done) >/dev/null 2>&1 &";
    lab.sh("a", daemon).exits_with(0);
    scratch.write("go", "");
    wait_until("the daemon has outlived its command", || scratch.path("done").exists());
}

/// Checks names, settings and commands in each kind of container of a lab with services.
fn assert_containers_are_hosts(engine: &str) {
    let keys = format!("{RENO}, services: [db], apps: [{{ name: web, image: hoplab-test-user }}]");
    let topology = pair(&keys).replace("[9, 0]", "[9, 0], services: [db]")
        + "  c: { networks: red }\ncompose: compose.yaml";
    let scratch = Scratch::with(topology.replace("[db]", "[{ name: db, start: 0s }]"));
    build_users_image(&scratch);
    if engine == "podman" {
        run(&scratch, "", "docker save hoplab-test-user | podman load").exits_with(0);
    }
    let project = "services:
  db:
    image: hoplab-test-user
    command: [httpd, -f, -p, '5432']
    networks: { default: { aliases: [store] } }";
    scratch.write("compose.yaml", project);
    let new_compose = concat!("PATH=", env!("CARGO_TARGET_TMPDIR"), "/../ci-tools/bin:$PATH");
    let hoplab = env!("CARGO_BIN_EXE_hoplab");
    let up = format!("TMPDIR=$PWD {hoplab} run t.yaml --runtime {engine} --detach --out out");
    let lab = Lab::existing(&scratch, "out");
    run(&scratch, "", &format!("{} {up}", if engine == "podman" { new_compose } else { "" }))
        .exits_with(0);
    wait_until("the service runs", || lab.status()["apps"]["b"]["db"]["state"] == "running");

    let in_image = "--image hoplab-test-user b";
    for (target, own_copy) in [
        ("a", "10.1.0.1"),
        ("--app web a", "10.1.0.1"),
        ("--app db b", "10.1.0.2"),
        (in_image, "10.1.0.2"),
        ("c", "10.1.0.1"),
    ] {
        assert_eq!(look_up(&lab, target, "Store"), own_copy, "{target}");
    }
    let ttl = start(&lab, "--app web a", "cat /proc/sys/net/ipv4/ip_default_ttl; exit 3");
    assert_eq!(ttl.wait().exits_with(3).stdout, "9\n");
    assert_commands_end(&scratch, &lab, "a", &[Signal::SIGTERM]);
    for target in ["--app web a", in_image] {
        assert_commands_end(&scratch, &lab, target, &[Signal::SIGKILL]);
    }
    let algorithms = &lab.down()["host"]["tcp_congestion_control"];
    assert_eq!([&algorithms["a"], &algorithms["b"]], ["reno", &hosts_congestion_control()]);
    let mistake = ("net.ipv6.conf.all.hop_limit: many", "refuses `net.ipv6.conf.all.hop_limit");
    assert_refused(&format!("t.yaml --runtime {engine}"), &[mistake]);
}

#[test]
#[ignore = "needs root, Docker, Compose and static BusyBox"]
fn dockers_containers_are_hosts_of_their_own() {
    assert_containers_are_hosts("docker");
}

#[test]
#[ignore = "needs root, Docker, Podman, Compose 2 and static BusyBox"]
fn podmans_containers_are_hosts_of_their_own() {
    assert_containers_are_hosts("podman");
}

#[test]
#[ignore = "needs Docker, Compose and static BusyBox"]
fn a_compose_lab_has_name_servers_and_sysctls() {
    let app = "apps: [{ name: app, command: 'busybox nslookup -type=a b | grep 10.1.0.2' }]";
    let topology = pair(&format!("{RENO}, {app}")).replace("forever", "2min\nuntil: a.app");
    let scratch = Scratch::with(topology);
    scratch.ok("compose t.yaml --out lab");
    let line = "timeout 300 docker-compose run --rm orchestrator; status=$?; docker-compose down
        mv runs/* ../out; exit $status";
    run(&scratch, "lab", line).exits_with(0);
    let summary = scratch.summary("out");
    assert_eq!(summary["apps"]["a"]["app"]["exit_status"], 0);
    assert_eq!(summary["host"]["tcp_congestion_control"]["a"], "reno");
}
