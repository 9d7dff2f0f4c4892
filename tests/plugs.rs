//! Tests of fixed addresses, and of real equipment on a wire. The equipment is a network namespace.

use nix::sys::signal::Signal;

use crate::docker::run;
use crate::harness::*;
use crate::lab::Lab;

/// A headquarters, and two hops away a truck with a LAN.
const TOPOLOGY: &str = "
duration: forever
networks:
  radio: { waveform: wb-tdma, mac: { schedule: demand }, propagation: { model: range, range: 1km } }
  lan: { waveform: wire, subnet: 192.168.7.0/24 }
routing: { hello_interval: 300ms, tc_interval: 1s, hna_interval: 1s }
nodes:
  hq: { networks: radio, position: [0, 0], addresses: { radio: 10.1.0.3 } }
  relay: { networks: radio, position: [800, 0] }
  laptop: { networks: lan, routing: { protocol: static, gateway: truck } }
  truck: { networks: [radio, lan], position: [1600, 0], addresses: { lan: 192.168.7.1 } }
";

#[test]
fn fixed_addresses_displace_only_the_nodes_that_had_them() {
    let flows = "traffic: { up: { from: laptop, to: hq, rate: 2/s, start: 30s, stop: 40s }, down: { from: hq, to: laptop, rate: 2/s, start: 30s, stop: 40s } }";
    let scratch = Scratch::with(format!("{TOPOLOGY}{flows}"));
    let listed = scratch.ok("check t.yaml");
    let listed = Vec::from_iter(listed.split_whitespace()).join(" ");
    let expected = "hq 10.1.0.3 (radio) relay 10.1.0.2 (radio) laptop 192.168.7.2 (lan) truck 10.1.0.1 (radio), 192.168.7.1 (lan)";
    assert!(listed.contains(expected), "{listed}");
    assert_eq!(number(&scratch.sim("t.yaml --duration 45s"), "traffic.received"), 40.0);
    assert_eq!(row(&scratch.read("out/routes.csv"), "laptop,0.0.0.0/0")["next_hop"], "truck");
}

#[test]
fn wrong_addresses_and_plugs_are_refused_where_they_are_written() {
    let scratch = Scratch::with(TOPOLOGY);
    for (setting, message) in [
        ("truck.addresses.lan=192.168.8.1", "not a host address"),
        ("truck.addresses.lan=192.168.7.255", "not a host address"),
        ("truck.addresses.radio=10.1.0.3", "another node has"),
        ("hq.addresses.lan=192.168.7.9", "is not on"),
        ("hq.addresses.radi=10.1.0.9", "did you mean `radio`?"),
        ("truck.plug.radio.interface=eth1", "`waveform: wire`"),
        ("truck.plug.lan={}", "either `interface` or `netns`"),
        ("truck.plug.lan={netns:\ta,address:\t192.168.7.2}", "that no node has"),
    ] {
        let arguments = ["--set", &format!("nodes.{}", setting.replace('\t', " "))];
        scratch.start("check t.yaml", &arguments).wait().exits_with(2).says(&[message, "--set"]);
    }
    let plug = "--set nodes.truck.plug.lan.interface=eth1";
    scratch
        .hoplab(&format!("sim t.yaml --duration 1s {plug}"))
        .exits_with(2)
        .says(&["cannot run `plug`"]);
    scratch
        .hoplab(&format!("compose t.yaml --out lab {plug}"))
        .exits_with(2)
        .says(&["cannot have a `plug`"]);
}

/// A named network namespace, which is removed at the end of the test with every device in it.
struct Namespace<'a>(&'a Scratch, String);

impl<'a> Namespace<'a> {
    fn new(scratch: &'a Scratch, role: &str) -> Self {
        let name = format!("hoplab-test-{}-{role}", std::process::id());
        run(scratch, "", &format!("ip netns add {name}")).exits_with(0);
        Self(scratch, name)
    }

    fn sh(&self, line: &str) -> Outcome {
        run(self.0, "", &format!("ip netns exec {} sh -ec '{line}'", self.1))
    }

    fn wait_for_ping(&self, address: &str) {
        let line = format!("ping -c 1 -W 2 {address} || (sleep 0.3; false)");
        wait_until(&format!("{address} answers"), || self.sh(&line).status == Some(0));
    }
}

impl Drop for Namespace<'_> {
    fn drop(&mut self) {
        run(self.0, "", &format!("ip netns delete {}", self.1));
    }
}

#[test]
#[ignore = "needs root and static BusyBox"]
fn a_host_on_an_interface_takes_part_and_the_interface_is_left_as_it_was() {
    let scratch = Scratch::with(TOPOLOGY);
    let host = Namespace::new(&scratch, "host");
    let pc = Namespace::new(&scratch, "pc");
    host.sh(&format!(
        "ip link add eth1 type veth peer name eth0 netns {}; ip link set eth1 addrgenmode none",
        pc.1
    ))
    .exits_with(0);
    pc.sh("ip link set eth0 up; ip address add 192.168.7.50/24 dev eth0; ip route add default via 192.168.7.1").exits_with(0);
    let start = |out: &str| {
        let arguments = format!(
            "run t.yaml --runtime netns --fast-forward routed --detach --set nodes.truck.plug.lan.interface=eth1 --out {out}"
        );
        scratch
            .start_with_prefix(&format!("nsenter --net=/run/netns/{}", host.1), &arguments, &[])
            .wait()
    };
    start("down").exits_with(2).says(&["ip link set eth1 up"]);
    host.sh("ip link set eth1 up").exits_with(0);
    let settings = || host.sh("ip -details address").stdout;
    wait_until("the link is up", || settings().contains("state UP"));
    host.sh("ip route add default dev eth1").exits_with(0);
    start("default").exits_with(2).says(&["`eth1` has the host's default route"]);
    // Other routes, and another device's default route, are no reason to refuse.
    host.sh("ip route delete default; ip route add 198.51.100.0/24 dev eth1").exits_with(0);
    host.sh("ip link set lo up; ip route add default dev lo").exits_with(0);
    let before = settings();

    start("out").exits_with(0);
    let lab = Lab::existing(&scratch, "out");
    assert_eq!(
        row(&lab.command("routes", &["hq"]).stdout, "hq,192.168.7.0/24")["network"],
        "radio"
    );
    pc.wait_for_ping("10.1.0.3");
    pc.wait_for_ping("192.168.7.2");
    pc.sh("ip neighbor flush all").exits_with(0);
    lab.wait_for_ping("laptop", "192.168.7.50");
    assert!(lab.sh("hq", "ping -c 1 -W 30 192.168.7.51").stdout.contains("Host Unreachable"));
    // A veth sends TCP in segments that are larger than the MTU and have no checksum yet.
    let server = lab.spawn("hq", "busybox nc -l -p 9000 -e sh -c 'head -c 50000 | md5sum'");
    let client = "head -c 50000 /bin/busybox > sent; (cat sent; sleep 1) | socat -t 60 - tcp:10.1.0.3:9000,retry=100,interval=0.2";
    assert_eq!(pc.sh(client).exits_with(0).stdout, pc.sh("md5sum < sent").stdout);
    server.wait();
    let summary = lab.down();
    assert_accounted_for(&summary);
    assert!(number(&summary, "app_traffic.all.lost.no_route") >= 1.0);
    assert_eq!(settings(), before);

    start("crash").exits_with(0);
    let lab = Lab::existing(&scratch, "crash");
    assert_ne!(settings(), before);
    signal(number(&lab.log("lab.json").parse().unwrap(), "pid") as i32, Signal::SIGKILL);
    wait_until("the interface is as it was", || settings() == before);
}

#[test]
#[ignore = "needs root, Docker and Compose"]
fn a_namespace_joins_a_wire_under_docker_and_outlives_a_restart_of_the_agent() {
    let scratch = Scratch::new();
    let pc = Namespace::new(&scratch, "joined");
    let plug =
        format!("gateway: truck }}, plug: {{ lan: {{ netns: {}, address: 192.168.7.50 }} }}", pc.1);
    let topology = TOPOLOGY.replace("gateway: truck }", &plug)
        + "  router: { networks: lan, routing: external }\n";
    std::fs::write(scratch.path("t.yaml"), topology).unwrap();
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime docker");
    pc.wait_for_ping("10.1.0.3");
    lab.wait_for_ping("router", "192.168.7.50");
    let project =
        lab.log("lab.json").parse::<serde_json::Value>().unwrap()["docker_project"].clone();
    crate::docker::docker(&scratch, &format!("kill {project}-laptop"));
    wait_until("the agent is back", || lab.log("events.jsonl").contains("agent_restarted"));
    lab.wait_for_ping("hq", "192.168.7.50");
    lab.down();
    assert_eq!(pc.sh("ip -brief link | wc -l; ip route").stdout, "1\n");
}
