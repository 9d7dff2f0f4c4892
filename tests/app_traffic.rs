//! Tests of the figures for applications and their packets, against what other programs count.

use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::chromium::Chromium;
use crate::harness::*;
use crate::lab::{Lab, chain};

const NETNS: &str = "t.yaml --runtime netns";
const FAST_OLSR: &str = "routing: { hello_interval: 300ms, tc_interval: 1s, neighbor_hold_time: 20s, topology_hold_time: 20s }";

fn conversation(scratch: &Scratch, keys: &str) -> Row {
    row(&scratch.read("out/conversations.csv"), keys)
}

/// Ends a lab once nothing is on its way, and checks that every packet had a reported outcome.
fn finish(lab: Lab) -> Value {
    wait_until("every packet has an outcome", || {
        let all = &lab.status()["app_traffic"]["all"];
        let lost: u64 =
            all["lost"].as_object().unwrap().values().map(|n| n.as_u64().unwrap()).sum();
        number(all, "expected") == number(all, "received") + lost as f64
    });
    let summary = lab.down();
    assert_accounted_for(&summary);
    assert_eq!(number(&summary, "app_traffic.all.lost.agent_stalled"), 0.0);
    summary
}

/// Returns the one-way latencies in an MGEN log of the messages to `port`, in milliseconds, sorted.
fn mgen_latencies(log: &str, port: u16) -> Vec<f64> {
    let seconds = |time: &str| {
        time.split(':').fold(0.0, |sum, part| 60.0 * sum + part.parse::<f64>().unwrap())
    };
    let received = log
        .lines()
        .filter(|line| line.contains(" RECV ") && line.contains(&format!("/{port} sent>")));
    let mut latencies = Vec::from_iter(received.map(|line| {
        let sent = line.split_once("sent>").unwrap().1.split(' ').next().unwrap();
        1e3 * (seconds(line.split(' ').next().unwrap()) - seconds(sent)).rem_euclid(86_400.0)
    }));
    latencies.sort_by(f64::total_cmp);
    latencies
}

#[test]
#[ignore = "needs root, ping and mgen"]
fn counts_losses_and_latency_agree_with_mgens_log_for_whole_and_fragmented_datagrams() {
    let scratch =
        Scratch::with(chain(3, &format!("{FAST_OLSR}\nmeasure: {{ big: {{ port: 5002 }} }}")));
    let lab = Lab::up(&scratch, "out", &format!("{NETNS} --set networks.net.mac.queue_bytes=20kB"));
    let _receiver = lab.spawn("n-3", "mgen flush output rx.log event 'LISTEN UDP 5001,5002'");
    lab.wait_for_ping("n-1", "n-3");
    wait_until("mgen listens", || {
        std::fs::read_to_string(scratch.path("rx.log")).is_ok_and(|log| log.contains("5002"))
    });
    // The second flow offers more than the link carries, in datagrams of three fragments.
    let script = "0 ON 1 UDP DST 10.1.0.3/5001 PERIODIC [20 200]\n2 OFF 1\n2 ON 2 UDP DST 10.1.0.3/5002 PERIODIC [50 4000]\n4 OFF 2\n";
    std::fs::write(scratch.path("tx.mgn"), script).unwrap();
    let _sender = lab.spawn("n-1", "mgen flush txlog output tx.log input tx.mgn");
    wait_until("mgen has finished", || {
        std::fs::read_to_string(scratch.path("tx.log")).is_ok_and(|log| log.contains("OFF flow>2"))
    });
    lab.wait_for_more("duration_s", 3.0);
    let summary = finish(lab);

    for (port, size) in [(5001, 200.0), (5002, 4000.0)] {
        let ours = conversation(&scratch, &format!("n-1,n-3,udp,{port}"));
        let sent = scratch
            .read("tx.log")
            .lines()
            .filter(|line| line.contains(" SEND ") && line.contains(&format!("/{port} ")))
            .count();
        let latencies = mgen_latencies(&scratch.read("rx.log"), port);
        let sent = sent as f64;
        let received = latencies.len() as f64;
        assert_eq!(
            cells(&ours, ["sent", "received", "bytes", "queue_full"]),
            [sent, received, size * received, sent - received]
        );
        // MGEN's latency also includes the time that the host takes at both ends.
        let [median] = cells(&ours, ["latency_ms_p50"]);
        let theirs = latencies[(latencies.len() - 1) / 2];
        println!(
            "port {port}: {sent} sent, {received} received, median {median} ms against {theirs:.3} ms"
        );
        let host = number(&summary, "host.lateness_ms.max") + 20.0;
        assert!((theirs - host..theirs * 1.005).contains(&median), "{median} against {theirs}");
    }
    let big = &summary["app_traffic"]["big"];
    assert!(number(big, "lost.queue_full") > 0.0);
    let held: f64 = big["lost_at"].as_object().unwrap().values().map(|n| n.as_f64().unwrap()).sum();
    assert_eq!(held, number(big, "lost.queue_full"));
}

#[test]
#[ignore = "needs root, ping, iperf3 and tshark"]
fn udp_agrees_with_iperf3_and_tcp_with_tshark() {
    let scratch = Scratch::with(chain(
        2,
        "routing: none\npcap: n-1\nmeasure: { up: { protocol: tcp, port: 6000, from: n-1 } }",
    ));
    let lab = Lab::up(&scratch, "out", &format!("{NETNS} --set networks.net.mac.queue_bytes=6kB"));
    let _servers =
        [5201, 6000].map(|port| lab.spawn("n-2", &format!("iperf3 --server --port {port}")));
    wait_until("iperf3 listens", || lab.sh("n-2", "ss -ltn").stdout.matches("LISTEN").count() == 2);
    let client = "iperf3 --client n-2 --json";
    let udp = lab
        .sh("n-1", &format!("{client} --udp --bitrate 1.2M --length 1000 --time 2"))
        .exits_with(0);
    lab.sh("n-1", &format!("{client} --port 6000 --bytes 200K")).exits_with(0);
    lab.sh("n-1", "iperf3 --client n-2 --port 6001").exits_with(1);
    let summary = finish(lab);

    // iperf3 also sends one datagram of 4 bytes, to connect.
    let udp: Value = udp.stdout.parse().unwrap();
    let [sent, received, lost] =
        cells(&conversation(&scratch, "n-1,n-2,udp,5201"), ["sent", "received", "queue_full"]);
    println!("{sent} sent, {received} received, {lost} lost; iperf3: {}", udp["end"]);
    assert_eq!(sent - 1.0, number(&udp, "end.sum_sent.packets"));
    // The server stops reading at the end of the test, and may leave the last datagrams in its
    // socket.
    let unread = received - 1.0 - number(&udp, "end.sum_received.bytes") / 1000.0;
    assert!(
        (0.0..=sent - 1.0 - number(&udp, "end.sum_received.packets")).contains(&unread),
        "{unread}"
    );
    assert!(lost > 0.0 && lost >= number(&udp, "end.sum_received.lost_packets"));

    let count = |filter: &str| {
        let mut tshark = Command::new("tshark");
        tshark.arg("-r").arg(scratch.path("out/pcap/n-1.pcap")).arg("-Y");
        tshark.arg(format!("ip.src == 10.1.0.1 && tcp.port == 6000 && ({filter})"));
        Outcome::from(tshark.output().unwrap()).exits_with(0).stdout.lines().count() as f64
    };
    // At the sender, a segment that tshark calls out of order can only be a retransmission.
    let repeated = count("tcp.analysis.retransmission || tcp.analysis.out_of_order");
    let up = &summary["app_traffic"]["up"];
    println!("{repeated} retransmissions");
    assert!(repeated > 0.0);
    let ours = ["sent", "tcp.retransmissions", "tcp.resets"].map(|figure| number(up, figure));
    assert_eq!(ours, [count("tcp"), repeated, count("tcp.flags.reset == 1")]);
    assert_eq!(number(up, "tcp.connections"), 2.0, "iperf3 has one for control and one for data");
    assert_eq!(cells(&conversation(&scratch, "n-2,n-1,tcp,6001"), ["sent", "resets"]), [1.0, 1.0]);
}

#[test]
#[ignore = "needs root, ping and socat"]
fn multicast_is_expected_by_the_nodes_that_joined_and_broadcast_by_the_whole_network() {
    let scratch = Scratch::with(chain(4, FAST_OLSR));
    let lab = Lab::up(&scratch, "out", NETNS);
    let listen = |node| {
        lab.spawn(
            node,
            &format!(
                "socat -u UDP-RECV:7000,ip-add-membership=239.1.2.3:0.0.0.0 CREATE:{node}.txt"
            ),
        )
    };
    let _members = ["n-2", "n-4"].map(listen);
    wait_until("both have joined", || {
        lab.log("app_groups.csv").matches("239.1.2.3,true").count() == 2
    });
    lab.wait_for_ping("n-1", "n-4");
    let send = |to: &str| {
        drop(
            lab.sh(
                "n-1",
                &format!("for n in 1 2 3; do echo $n | socat -u - UDP-DATAGRAM:{to}; done"),
            )
            .exits_with(0),
        )
    };
    send("239.1.2.3:7000,ip-multicast-ttl=8");
    wait_until("the far member has all three", || scratch.read("n-4.txt").lines().count() == 3);
    // With the default TTL of 1, and as a broadcast, a packet reaches only the neighbour.
    send("239.1.2.3:7001");
    send("255.255.255.255:7002,broadcast");
    lab.sh("n-1", "ip -6 address add fd00::1/64 dev hop0 nodad && ping -c 1 -W 0.1 fd00::2")
        .exits_with(1);
    lab.wait_for_more("duration_s", 3.0);
    finish(lab);
    let counts = |keys| {
        cells(&conversation(&scratch, keys), ["sent", "expected", "received", "not_reached"])
    };
    assert_eq!(counts("n-1,239.1.2.3,udp,7000"), [3.0, 6.0, 6.0, 0.0]);
    assert_eq!(counts("n-1,239.1.2.3,udp,7001"), [3.0, 6.0, 3.0, 3.0]);
    assert_eq!(counts("n-1,10.1.255.255,udp,7002"), [3.0, 9.0, 3.0, 6.0]);
    assert_eq!(
        cells(&conversation(&scratch, "n-1,fd00::2,icmpv6,"), ["sent", "unsupported"]),
        [1.0, 1.0]
    );
}

#[test]
#[ignore = "needs root, ping and iproute2"]
fn packets_are_followed_through_the_kernels_of_external_routers() {
    let scratch = Scratch::with(chain(3, "routing: external"));
    let lab = Lab::up(&scratch, "out", NETNS);
    for (node, line) in [
        ("n-1", "for to in 10.1.0.3 192.0.2.3 192.0.2.9; do ip route add $to via 10.1.0.2; done"),
        ("n-2", "ip route add 192.0.2.3 via 10.1.0.3 mtu 1000 && ip route add blackhole 192.0.2.9"),
        ("n-3", "ip route add 10.1.0.1 via 10.1.0.2 && ip address add 192.0.2.3 dev lo"),
    ] {
        lab.sh(node, line).exits_with(0);
    }
    lab.sh("n-1", "ping -c 3 -i 0.2 -w 20 n-3 && ping -c 2 -i 0.2 -w 20 -s 3000 n-3").exits_with(0);
    // The relay fragments these. Their destination is an address that hoplab did not give out.
    lab.sh("n-1", "ping -c 1 -W 20 -M dont -s 1400 192.0.2.3").exits_with(0);
    lab.sh("n-1", "ping -c 2 -i 0.2 -W 0.1 192.0.2.9").exits_with(1);
    lab.wait_for_more("duration_s", 2.0);
    let summary = lab.down();
    assert_accounted_for(&summary);
    assert_eq!(number(&summary, "app_traffic.all.lost.agent_stalled"), 0.0);
    let [sent, received, bytes] =
        cells(&conversation(&scratch, "n-1,n-3,icmp,"), ["sent", "received", "bytes"]);
    assert!(sent >= 5.0 && received == sent && bytes >= 3.0 * 56.0 + 2.0 * 3000.0);
    assert_eq!(
        cells(&conversation(&scratch, "n-1,192.0.2.3,icmp,"), ["sent", "received", "bytes"]),
        [1.0, 1.0, 1400.0]
    );
    let dropped = conversation(&scratch, "n-1,192.0.2.9,icmp,");
    assert_eq!(
        (cells(&dropped, ["sent", "external_router"]), &dropped["lost_at"][..]),
        ([2.0, 2.0], "n-2:2")
    );
    assert!(
        !scratch.read("out/conversations.csv").contains("n-2,n-3,"),
        "the relay sent nothing of its own"
    );
}

#[test]
#[ignore = "needs root and ping"]
fn packets_stay_accounted_for_through_a_crash_a_power_cut_and_a_cut_link() {
    let scratch = Scratch::with(chain(3, FAST_OLSR));
    let lab = Lab::up(&scratch, "out", NETNS);
    lab.wait_for_ping("n-1", "n-3");
    let _ping = lab.spawn("n-1", "timeout 100 ping -i 0.02 n-3");
    for (event, undo, cause) in [
        ("node_down: n-1", "node_up: n-1", "node_down"),
        ("cut: [n-2, n-3]", "restore: [n-2, n-3]", "link_cut"),
    ] {
        lab.wait_for_more("app_traffic.all.received", 10.0);
        lab.command("event", &[event]).exits_with(0);
        lab.wait_for_more(&format!("app_traffic.all.lost.{cause}"), 1.0);
        lab.command("event", &[undo]).exits_with(0);
    }
    signal(scratch.process("--name n-2"), Signal::SIGKILL);
    wait_until("the agent is back", || lab.log("events.jsonl").contains("agent_restarted"));
    lab.wait_for_more("app_traffic.all.received", 50.0);
    let summary = lab.down();
    assert_accounted_for(&summary);
    assert!(
        ["n-1", "n-2"]
            .iter()
            .all(|node| number(&summary["app_traffic"]["all"]["lost_at"], node) > 0.0)
    );
}

#[test]
#[ignore = "needs root, and bash"]
fn a_program_that_leaks_is_told_from_one_that_does_not() {
    // Each program runs in a child of the app. The leak is 200 kB and one descriptor, ten times a
    // second.
    let step =
        |work: &str| format!("[sh, -c, \"bash -c 'while sleep 0.1; do {work}; done'; true\"]");
    let scratch = Scratch::with(format!(
        "duration: 12s
networks: {{ net: {{ waveform: wire }} }}
nodes:
  a:
    networks: net
    apps:
      - {{ name: leaky, command: {} }}
      - {{ name: steady, command: {} }}
      - {{ name: busy, command: [bash, -c, 'for ((i = 0; i < 300000; i++)); do :; done; times'] }}
expect: {{ apps.a.steady.memory_growth: {{ max: 0.2 }}, apps.a.leaky.memory_growth: {{ max: 0.2 }} }}",
        step("printf -v more %200000s; kept+=$more; exec {fd}</dev/null"),
        step("printf -v more %2000s"),
    ));
    scratch.hoplab(&format!("run {NETNS} --out out")).exits_with(1);
    let summary = scratch.summary("out");
    let verdicts =
        Vec::from_iter(summary["expect"].as_array().unwrap().iter().map(|it| it["met"] == true));
    let figure = |path: &str| number(&summary["apps"]["a"], path);
    assert_eq!(verdicts, [true, false], "{}", summary["apps"]);
    assert!(figure("leaky.descriptors") > figure("steady.descriptors") + 20.0);
    assert!(figure("leaky.peak_memory_mib") > figure("steady.peak_memory_mib") + 4.0);
    // The busy program ends by printing its own user and system time, such as `0m0.512s 0m0.004s`.
    let times = scratch.read("out/logs/app-a.busy.log");
    let seconds = times
        .split_whitespace()
        .map(|time| time.trim_start_matches("0m").trim_end_matches('s').parse::<f64>().unwrap());
    let difference = figure("busy.cpu_s") - seconds.sum::<f64>();
    assert!(difference.abs() < 0.05, "{difference} s more than {times}");
    assert!(scratch.read("out/series.csv").contains("apps.a.leaky.memory_mib"));
}

#[test]
#[ignore = "needs root, mgen and socat"]
fn a_replay_of_a_run_or_of_its_capture_gives_the_same_counts_and_latency_within_a_frame() {
    let topology = |apps: [&str; 2]| {
        format!(
            "duration: 9s\nrouting: none
networks: {{ net: {{ waveform: wb-tdma, link: direct, propagation: {{ model: range, range: 1km }} }} }}
nodes:
  a: {{ networks: net, position: [0, 0], apps: [{}] }}
  b: {{ networks: net, position: [900, 0], apps: [{}] }}
  far: {{ count: 6, networks: net, position: [9km, 0] }}
pcap: a",
            apps[0], apps[1]
        )
    };
    let sender = "{ command: [mgen, nolog, input, tx.mgn], start: 2s }";
    let receiver = "{ command: [mgen, nolog, event, LISTEN UDP 5001, event, JOIN 239.1.1.1] }";
    let scratch = Scratch::with(topology([sender, receiver]));
    let script = "0 ON 1 UDP DST 10.1.0.2/5001 POISSON [10 28:400]\n0 ON 2 UDP DST 239.1.1.1/5001 PERIODIC [1 2000]
0 ON 3 UDP DST 10.1.0.3/5001 PERIODIC [3 100]\n4 OFF 1\n4 OFF 2\n4 OFF 3";
    std::fs::write(scratch.path("tx.mgn"), script).unwrap();
    scratch.ok(&format!("run {NETNS} --out live"));
    let live = &scratch.summary("live")["app_traffic"]["all"];
    assert!(number(live, "lost.weak_signal") > 10.0 && number(live, "received") > 10.0);

    std::fs::write(scratch.path("t.yaml"), topology(["", ""])).unwrap();
    for flow in ["{replay: live}", "{replay: live/pcap/a.pcap, to: b}"] {
        scratch
            .start(
                &format!("sim t.yaml --out {} --set", flow.len()),
                &[&format!("traffic.again={flow}")],
            )
            .wait()
            .exits_with(0);
        let again = &scratch.summary(&flow.len().to_string())["flows"]["again"];
        for key in ["sent", "expected", "received", "lost"] {
            assert_eq!(again[key], live[key], "{key} of {flow}");
        }
        let latencies = [again, live].map(|traffic| number(traffic, "latency_ms.mean"));
        println!("{flow}: {latencies:?}");
        // A frame has 8 slots of 2.7 ms. A busy host can make a frame of the live run miss its
        // slot.
        let host = number(&scratch.summary("live"), "host.uplink_lateness_ms.max");
        assert!((latencies[0] - latencies[1]).abs() <= 21.6 + host, "{latencies:?}");
    }
}

#[test]
#[ignore = "needs root, ping, Chromium and its driver"]
fn the_terminal_the_metrics_and_both_pages_show_the_applications_traffic() {
    let scratch = Scratch::with(chain(2, "routing: none\nmeasure: { pings: { protocol: icmp } }"));
    let lab = Lab::up(&scratch, "out", &format!("{NETNS} --web 0"));
    let _ping = lab.spawn("n-1", "timeout 100 ping -i 0.1 n-2");
    let page = Chromium::open(&lab.url());
    wait_until("the conversation is shown", || page.text("#conversations").contains("n-1 → n-2"));
    wait_until("delivery is shown", || page.text("#delivered").contains("100.0% of apps' packets"));
    wait_until("latency is plotted", || {
        page.each(".plot:nth-child(2) .line[d*='L']", "0").len() == 1
    });
    lab.command("event", &["cut: [n-1, n-2]"]).exits_with(0);
    wait_until("the losses are shown", || page.text("#app-losses").contains("had been cut"));
    page.assert_quiet_console();
    let metrics = crate::http::get(&format!("{}metrics", lab.url().split('#').next().unwrap()));
    assert!(metrics.contains("hoplab_app_latency_seconds_count{measure=\"pings\"}"), "{metrics}");
    let status = lab.command("status", &[]).exits_with(0).stdout;
    assert!(
        ["app traffic", "link_cut", " at n-", "icmp"].iter().all(|part| status.contains(part)),
        "{status}"
    );
    lab.down();
    drop(page);

    let page = Chromium::open(&format!("file://{}", scratch.path("out/report.html").display()));
    assert_eq!(page.each("h2", "it.textContent")[0], "The applications' traffic");
    assert!(page.text(".tile").contains("apps' packets"));
    assert_eq!(page.each(".matrix tbody th", "it.textContent"), ["n-1", "n-2"]);
    assert!(page.text("#worst").contains("link_cut") && page.text("#links").contains("n-1 → n-2"));
    assert!(page.text("section .figures").contains("red lines mark faults"));
    page.assert_quiet_console();
}

#[test]
#[ignore = "needs root and ping"]
fn what_apps_send_as_the_end_stops_them_is_not_counted_and_their_many_copies_share_a_row() {
    let scratch = Scratch::with(
        "duration: 3s\nrouting: none\nnetworks: { net: { waveform: wire } }
nodes:
  n:
    count: 9
    networks: net
    apps: [{ name: bye, command: \"trap 'ping -c 1 -w 1 hub; exit' TERM; sleep 99 & wait\" }]
  hub: { networks: net }",
    );
    let printed = scratch.ok(&format!("run {NETNS} --out out"));
    assert_eq!(number(&scratch.summary("out"), "app_traffic.all.sent"), 0.0);
    assert!(printed.contains("9 nodes, at most") && !printed.contains("n-1"), "{printed}");
}
