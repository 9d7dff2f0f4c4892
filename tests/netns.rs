//! Tests that run real programs on the `netns` runtime, and that check captures with tshark.

use std::process::Command;

use nix::sys::signal::Signal;

use crate::harness::*;
use crate::lab::{Lab, chain};

const NETNS: &str = "t.yaml --runtime netns";
const SHORT_TIMERS: &str = "routing: { hello_interval: 500ms, tc_interval: 1s, tc_min_interval: 500ms, neighbor_hold_time: 3s }";

#[test]
#[ignore = "needs root, BusyBox and curl"]
fn a_file_arrives_intact_across_a_link_failure() {
    // In a ring of seven nodes, `n-4` is three hops from `n-1` in one direction and four in the
    // other.
    let links: Vec<_> = (1..=7).map(|n| format!("[n-{n}, n-{}, 120dB]", n % 7 + 1)).collect();
    let scratch = Scratch::with(chain(7, SHORT_TIMERS).replace(
        "model: range, range: 1km",
        &format!("model: matrix, links: [{}]", links.join(", ")),
    ));
    let content: Vec<u8> =
        (0..300_000).map(|n| hoplab_proto::Seed(1).numbered(n).0 as u8).collect();
    std::fs::write(scratch.path("file"), &content).unwrap();
    let lab = Lab::up(&scratch, "out", NETNS);
    let _server = lab.spawn("n-4", "busybox httpd -f");
    wait_until("the shorter path is in use", || lab.wait_for_ping("n-1", "n-4").contains("ttl=62"));

    let download = lab.spawn("n-1", "curl --silent --show-error --noproxy '*' --no-buffer --max-time 110 --output copy http://n-4/file");
    wait_until("the download has begun", || {
        std::fs::metadata(scratch.path("copy")).is_ok_and(|copy| copy.len() > 30_000)
    });
    lab.command("event", &["cut: [n-2, n-3]"]).exits_with(0);
    download.wait().exits_with(0);
    assert!(std::fs::read(scratch.path("copy")).unwrap() == content);
    assert!(lab.command("routes", &["n-1"]).stdout.contains("n-1,n-4,n-7,net,4\n"));
    assert!(number(&lab.down(), "dropped.link_cut") > 0.0);
}

#[test]
#[ignore = "needs root, ping, traceroute and socat"]
fn icmp_broadcast_and_multicast_cross_two_companies() {
    let scratch = Scratch::with(format!(
        "duration: forever\n{SHORT_TIMERS}
networks: {{ red: &wb {{ waveform: wb-tdma }}, blue: *wb, trunk: {{ waveform: wb-tdma, mtu: 1000 }} }}
nodes:
  r: &company {{ count: 3, networks: red, gateways: {{ trunk: [1] }}, position: [0, 0] }}
  b: {{ <<: *company, networks: blue }}"
    ));
    let lab = Lab::up(&scratch, "out", NETNS);
    lab.wait_for_ping("r-2", "b-2");
    let path = lab.sh("r-2", "traceroute -q 1 -N 1 -w 10 b-2").exits_with(0).stdout;
    let hops: Vec<_> =
        path.lines().skip(1).filter_map(|line| line.split_whitespace().nth(1)).collect();
    assert_eq!(hops, ["r-1", "b-1.trunk", "b-2"]);
    // r-2 is on the network 10.1.0.0/16, but not on 10.2.0.0/16.
    for (address, error) in [("10.1.0.77", "Host Unreachable"), ("10.2.0.77", "Net Unreachable")] {
        assert!(lab.sh("r-2", &format!("ping -c 1 -W 10 {address}")).stdout.contains(error));
    }
    // Each node records the address of the interface on which it sends the packet.
    let recorded = lab.sh("r-2", "ping -n -c 1 -W 10 -R b-2").exits_with(0).stdout;
    let addresses = recorded.split("RR:").nth(1).unwrap().split_whitespace();
    assert_eq!(Vec::from_iter(addresses.take(4)), ["10.1.0.2", "10.3.0.1", "10.2.0.1", "10.2.0.2"]);
    // b-1's main address is 10.2.0.1, but its error leaves by the trunk.
    assert!(lab.sh("r-2", "ping -n -c 1 -W 10 -t 2 b-2").stdout.contains("From 10.3.0.2"));
    assert!(
        lab.sh("r-2", "ping -c 1 -W 10 -M do -s 1200 b-2")
            .stdout
            .contains("Frag needed and DF set (mtu = 1000)")
    );
    lab.sh("r-3", "ping -c 1 -W 10 -M dont -s 4000 b-3 || ping -c 1 -W 10 -M dont -s 4000 b-3")
        .exits_with(0);
    assert_eq!(
        lab.sh(
            "b-1",
            "hostname; getent hosts r-1.trunk; ls /sys/class/net | grep -v -e tun -e sit; exit 42"
        )
        .exits_with(42)
        .stdout
        .split_whitespace()
        .collect::<Vec<_>>(),
        ["b-1", "10.3.0.1", "r-1.trunk", "hop0", "lo", "lo-dns"]
    );

    let listen = |node: &str| {
        lab.spawn(
            node,
            &format!("socat -u UDP4-RECV:5000,ip-add-membership=239.1.2.3:hop0 CREATE:{node}"),
        )
    };
    let _listeners = ["r-3", "b-2", "b-3"].map(listen);
    let heard = |node: &str, word: &str| {
        std::fs::read_to_string(scratch.path(node)).unwrap_or_default().matches(word).count()
    };
    let send = |word: &str, to: &str| {
        lab.sh("r-2", &format!("echo {word} | socat -u - UDP4-DATAGRAM:{to}; sleep 0.3"))
            .exits_with(0)
    };
    // With "don't fragment" forced, Linux gives every packet the same IP identification. Duplicate
    // detection must still tell the packets apart.
    let group = "239.1.2.3:5000,ip-multicast-ttl=8,sourceport=5000,bind=:5000,mtudiscover=2";
    wait_until("every listener has joined the group", || {
        send("ready", group).status.is_some()
            && ["r-3", "b-2", "b-3"].iter().all(|node| heard(node, "ready") > 0)
    });
    send("local", "10.1.255.255:5000,broadcast");
    for _ in 0..3 {
        drop(send("same", group));
    }
    send("last", group);
    wait_until("the last packet has arrived", || {
        ["r-3", "b-2", "b-3"].iter().all(|node| heard(node, "last") == 1)
    });
    assert_eq!(
        ["r-3", "b-2", "b-3"].map(|node| (heard(node, "same"), heard(node, "local"))),
        [(3, 1), (3, 0), (3, 0)]
    );
}

#[test]
#[ignore = "needs root"]
fn apps_start_restart_log_and_end_with_the_lab() {
    let apps = r#"  a:
    networks: net
    apps:
      - { name: once, command: "echo $HOPLAB_NODE $HOPLAB_ADDRESS $WORD; exit 3", start: 1s, environment: { WORD: hej } }
      - { name: retry, command: "echo >> tries; test $(wc -l < tries) = 3", restart: on-failure }
      - { name: daemon, command: "setsid sh -c 'sleep 900; : '$PWD & sleep 900" }
      - { name: late, command: ["true"], start: 1h }"#;
    let scratch = Scratch::with(chain(1, apps));
    let lab = Lab::up(&scratch, "out", NETNS);
    wait_until("the retries have succeeded", || {
        lab.status()["apps"]["a"]["retry"]["exit_status"] == 0
    });
    let apps = &lab.down()["apps"]["a"];
    let record = |name: &str| {
        format!(
            "{} {} {}",
            apps[name]["state"].as_str().unwrap(),
            apps[name]["starts"],
            apps[name]["exit_status"]
        )
    };
    assert_eq!(
        ["once", "retry", "daemon", "late"].map(record),
        ["exited 1 3", "exited 3 0", "stopped 1 null", "waiting 0 null"]
    );
    assert_eq!(scratch.read("out/logs/app-a.once.log"), "a 10.1.0.2 hej\n");
    assert_eq!(scratch.processes(), []);
}

#[test]
#[ignore = "needs root and socat"]
fn a_tcp_connection_survives_a_restart_of_both_agents() {
    let scratch = Scratch::with(chain(2, "routing: none"));
    let lab = Lab::up(&scratch, "out", NETNS);
    let _server = lab.spawn("n-2", "socat -u TCP4-LISTEN:7 CREATE:got");
    let client = lab.spawn("n-1", "(echo before; until test -e go; do sleep 0.1; done; echo after) | socat -u - TCP4:n-2:7,retry=100,interval=0.2");
    let got = || std::fs::read_to_string(scratch.path("got")).unwrap_or_default();
    wait_until("the connection is open", || got() == "before\n");
    for (id, _) in scratch.processes().iter().filter(|(_, line)| line.contains("node-agent")) {
        signal(*id, Signal::SIGKILL);
    }
    std::fs::write(scratch.path("go"), "").unwrap();
    wait_until("the rest has arrived", || got() == "before\nafter\n");
    client.wait().exits_with(0);
}

#[test]
#[ignore = "needs root and babeld"]
fn babeld_routes_over_three_hops_of_external_nodes() {
    let babeld = "apps: [{ command: [babeld, -I, '', -S, '', -h, '1', radio0] }], step";
    let traffic = "routing: external\ntraffic: { probe: { from: n-1, to: n-4, rate: 5/s } }";
    let scratch = Scratch::with(chain(4, traffic).replace("step", babeld));
    let lab = Lab::up(&scratch, "out", NETNS);
    assert!(lab.wait_for_ping("n-1", "n-4").contains("ttl=62"));
    wait_until("the built-in flow gets through too", || {
        number(&lab.status(), "flows.probe.received") > 0.0
    });
    let summary = lab.down();
    assert!(number(&summary, "networks.net.l3_control_bps.total") > 0.0);
    assert_accounted_for(&summary);
}

#[test]
#[ignore = "needs root and ping"]
fn external_and_built_in_nodes_share_a_network() {
    let scratch = Scratch::with(chain(
        1,
        "  x: { networks: net, position: [9, 0], routing: external }\nrouting: none",
    ));
    let lab = Lab::up(&scratch, "out", NETNS);
    lab.wait_for_ping("x", "n-1");
    lab.wait_for_ping("n-1", "x");
    assert_eq!(number(&lab.down(), "dropped.malformed"), 0.0);
}

/// Runs hoplab as the user `nobody`, in a mount namespace whose `/dev/net/tun` has the permissions
/// `tun_mode`. The host's own device is not changed.
fn run_unprivileged(scratch: &Scratch, tun_mode: &str) -> Outcome {
    std::fs::copy(env!("CARGO_BIN_EXE_hoplab"), scratch.path("hoplab")).unwrap();
    let script = format!(
        "chmod 777 . && chmod 644 t.yaml && mount -t tmpfs tmpfs /dev/net && mknod -m {tun_mode} /dev/net/tun c 10 200 && \
         TMPDIR=$PWD PATH=/usr/bin exec /usr/bin/setpriv --reuid=65534 --regid=65534 --clear-groups ./hoplab run {NETNS} --out out"
    );
    Command::new("unshare")
        .args(["--mount", "sh", "-c", &script])
        .current_dir(scratch.path(""))
        .output()
        .unwrap()
        .into()
}

#[test]
#[ignore = "needs root, to become another user, and a kernel that allows user namespaces"]
fn an_ordinary_user_needs_only_the_tun_device() {
    let pinger = "  a: { networks: net, position: [9, 0], apps: [{ command: [ping, -c, '1', n-1] }] }\nrouting: none";
    let scratch = Scratch::with(chain(1, pinger).replace("forever", "2min\nuntil: a.ping"));
    let refused = run_unprivileged(&scratch, "600").exits_with(1).says(&["chmod 666 /dev/net/tun"]);
    assert!(refused.stderr.lines().count() == 1 && !scratch.path("out").exists());
    run_unprivileged(&scratch, "666").exits_with(0);
    assert_eq!(scratch.summary("out")["apps"]["a"]["ping"]["exit_status"], 0);
}

#[test]
#[ignore = "needs root and ping"]
fn the_first_ping_discovers_its_route_under_aodv_and_dual_path() {
    for protocol in ["aodv", "dual-path"] {
        let scratch = Scratch::with(
            chain(4, &format!("routing: {protocol}"))
                .replace("wb-tdma, link: direct, mac: { schedule: demand }", "802.11b"),
        );
        let lab = Lab::up(&scratch, "out", NETNS);
        assert!(lab.sh("n-1", "ping -c 1 -W 20 n-4").exits_with(0).stdout.contains("ttl=62"));
    }
}

#[test]
#[ignore = "needs root and ping"]
fn ping_crosses_three_hops_under_each_extension_of_olsr() {
    let hierarchy = "duration: forever
networks:
  west: &squad { waveform: 802.11b, propagation: { model: range, range: 1km } }
  east: *squad
  trunk: { waveform: wire, level: 2 }
nodes:
  n-1: { networks: west, position: [0, 0] }
  n-2: { networks: [west, trunk], position: [900, 0] }
  n-3: { networks: [east, trunk], position: [1800, 0] }
  n-4: { networks: east, position: [2700, 0] }
routing: holsr";
    let mover = "  n-4: { networks: net, position: [2700, 0], routing: { fast: { mode: fast } } }";
    for topology in [
        hierarchy.into(),
        chain(3, &format!("{mover}\nrouting: fast-olsr")),
        chain(4, "routing: stable-olsr"),
    ] {
        let scratch = Scratch::with(topology);
        let lab = Lab::up(&scratch, "out", &format!("{NETNS} --set routing.hello_interval=500ms"));
        assert!(lab.wait_for_ping("n-1", "n-4").contains("ttl=62"));
    }
}

#[test]
#[ignore = "needs root, gpsd and socat"]
fn gpsd_reads_a_nodes_position() {
    let scratch = Scratch::with(chain(1, "origin: [-33.5, -70.25]"));
    let moving = "--set nodes.n.mobility.model=waypoints --set nodes.n.mobility.points=[[0,0],[9e6,0]] --set nodes.n.mobility.speed=2";
    let lab = Lab::up(&scratch, "out", &format!("{NETNS} --set nodes.n.gps=true {moving}"));
    let watch = r#"gpsd -N -n -b tcp://localhost:10110 & daemon=$!
        (echo '?WATCH={"enable":true,"json":true}'; while sleep 1; do echo; done) |
        timeout 100 socat - tcp:127.0.0.1:2947,retry=500,interval=0.1 | grep -m 1 '"TPV".*"track"'; kill $daemon"#;
    let report: serde_json::Value = lab.sh("n-1", watch).stdout.parse().unwrap();
    assert!(
        (number(&report, "lat") + 33.5).abs() < 1e-5
            && (-70.25..-70.24).contains(&number(&report, "lon"))
    );
    assert!((number(&report, "speed") - 2.0).abs() < 0.01 && number(&report, "track") == 90.0);
}

/// Returns how many packets in a node's capture match a Wireshark display filter.
fn tshark(scratch: &Scratch, node: &str, filter: &str) -> usize {
    let checks = ["-o", "ip.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE"];
    let output = Command::new("tshark")
        .arg("-r")
        .arg(scratch.path(&format!("out/pcap/{node}.pcap")))
        .args(checks)
        .args(["-Y", filter])
        .output();
    Outcome::from(output.unwrap()).exits_with(0).stdout.lines().count()
}

#[test]
#[ignore = "needs tshark"]
fn tshark_decodes_aodv_packets_without_warnings() {
    for protocol in ["aodv", "dual-path"] {
        let scratch = Scratch::new();
        scratch.sim(&format!("manet-24 --set pcap=[n-1] --set routing={protocol} --set routing.rrep_ack=true --set expect=null"));
        assert!((1..=4).all(|kind| tshark(&scratch, "n-1", &format!("aodv.type == {kind}")) > 0));
        assert_eq!(
            tshark(
                &scratch,
                "n-1",
                "_ws.malformed || _ws.expert.severity >= warning || (udp.port == 654 && !aodv)"
            ),
            0
        );
    }
}

#[test]
#[ignore = "needs tshark"]
fn tshark_decodes_olsr_packets_without_warnings() {
    let scratch = Scratch::new();
    scratch.sim("two-companies --set pcap=[hq] --set nodes.relay.routing.hna=[192.168.0.0/24]");
    let tshark = |filter: &str| tshark(&scratch, "hq", filter);
    assert!((1..=4).all(|kind| tshark(&format!("olsr.message_type == {kind}")) > 0));
    assert_eq!(
        tshark("_ws.malformed || _ws.expert.severity >= warning || (udp.port == 698 && !olsr)"),
        0
    );
}

/// Tests that need the host to themselves, and that CI therefore runs one at a time.
mod alone {
    use super::*;

    #[test]
    #[ignore = "needs root and ping"]
    fn ping_crosses_the_battalion() {
        let scratch = Scratch::new();
        let lab = Lab::up(&scratch, "out", "battalion-96 --runtime netns --duration forever");
        // Two gateways have forwarded the reply, each lowering its TTL of 64 by one.
        assert!(
            lab.wait_for_ping("alpha-3", "delta-24").contains("(10.4.0.24): icmp_seq=1 ttl=62")
        );
        lab.down();
        assert_eq!(scratch.processes(), []);
    }

    #[test]
    #[ignore = "needs root and ping"]
    fn ping_takes_what_the_slot_schedule_predicts() {
        let scratch = Scratch::with(chain(24, "routing: none"));
        let lab = Lab::up(
            &scratch,
            "out",
            &format!("{NETNS} --set nodes.n.step=[1,0] --set networks.net.mac.schedule=static"),
        );
        let output = lab.sh("n-1", "ping -c 100 -i 0.103 n-13").exits_with(0).stdout;
        let times = output
            .lines()
            .filter_map(|line| line.split_once("time=")?.1.strip_suffix(" ms")?.parse().ok());
        let mut times: Vec<f64> = times.collect();
        times.sort_by(f64::total_cmp);
        // The request waits up to one frame of 64.8 ms for slot 1. The reply arrives 13 slots of
        // 2.7 ms later, at the end of slot 13.
        let predicted = |share: f64| 13.0 * 2.7 + share * 64.8;
        assert!(times.len() == 100 && times[0] >= predicted(0.0) - 0.1, "{times:?}");
        assert!((times[50] - predicted(0.5)).abs() < 15.0, "{times:?}");
    }

    #[test]
    #[ignore = "needs root and iperf3"]
    fn tcp_fills_one_hop_under_demand_scheduling() {
        let scratch = Scratch::with(chain(24, ""));
        let lab = Lab::up(
            &scratch,
            "out",
            &format!("{NETNS} --set nodes.n.step=[1,0] --set networks.net.link=olsr"),
        );
        let _server = lab.spawn("n-2", "iperf3 --server --one-off");
        lab.wait_for_ping("n-1", "n-2");
        let report: serde_json::Value = lab
            .sh("n-1", "iperf3 --client n-2 --time 15 --length 1448 --json")
            .exits_with(0)
            .stdout
            .parse()
            .unwrap();
        let rate = number(&report, "end.sum_received.bits_per_second");
        println!("{rate} bit/s");
        assert!((550e3..=741e3).contains(&rate), "{rate}");
    }
}
