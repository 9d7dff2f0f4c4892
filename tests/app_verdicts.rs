//! Tests that the figures of the applications' packets agree with what the programs themselves saw,
//! where a kernel drops, rewrites or refuses packets, and that `expect` then fails.

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::harness::*;
use crate::lab::Lab;

/// Nodes `a` and `b` on two wires, with a relay between them. A healthy lab meets its bounds, which
/// allow the tests to stop and to kill agents.
fn relayed(routing: &str, more: &str) -> Scratch {
    let static_routes = routing != "external";
    let via_relay =
        if static_routes { ", routing: { protocol: static, gateway: relay }" } else { "" };
    let scratch = Scratch::with(format!(
        "duration: forever
routing: {routing}
networks:
  left: &wire {{ waveform: wire, phy: {{ rate: 1Gbit/s }}, mac: {{ queue_packets: 10000, queue_bytes: 10MB }} }}
  right: *wire
nodes:
  a: {{ networks: left{via_relay} }}
  relay: {{ networks: [left, right] }}
  b: {{ networks: right{via_relay} }}
expect:
  app_traffic.all.lost.device_queue: {{ max: 0 }}
  app_traffic.all.lost.external_router: {{ max: 0 }}
  app_traffic.all.unidentified: {{ max: 0 }}
  app_traffic.all.tcp.retransmissions: {{ max: 0 }}
  conversations.folded_packets: {{ max: 0 }}
  devices.unaccounted: {{ max: 0 }}
  host.faults.agents_frozen: {{ min: 0 }}
  host.faults.agents_died: {{ min: 0 }}
{more}"
    ));
    scratch.write("udp.py", include_str!("data/udp.py"));
    scratch
}

const B: &str = "10.2.0.2";
const MEASURE: &str = "measure: { data: { protocol: udp, port: 5000 } }";

fn up(scratch: &Scratch) -> Lab<'_> {
    Lab::up(scratch, "out", "t.yaml --runtime netns")
}

/// Starts the receiver on `b`, and waits until it listens.
fn listen(scratch: &Scratch, lab: &Lab, options: &str) -> Running {
    let receiver = lab.spawn("b", &format!("exec python3 udp.py receive 5000 received {options}"));
    wait_until("the receiver listens", || scratch.path("received").exists());
    receiver
}

/// Sends datagrams from `a`, and returns how many its kernel accepted.
fn send(lab: &Lab, to: &str, arguments: &str) -> f64 {
    let outcome = lab.sh("a", &format!("python3 udp.py send {to} 5000 {arguments}"));
    outcome.exits_with(0).stdout.trim().parse().unwrap()
}

fn lost(traffic: &Value) -> f64 {
    traffic["lost"].as_object().unwrap().values().map(|count| count.as_f64().unwrap()).sum()
}

/// Waits until `count` packets of the measure `data` have an outcome.
fn wait_for_outcomes(lab: &Lab, count: f64) {
    wait_until("every packet has an outcome", || {
        let data = &lab.status()["app_traffic"]["data"];
        number(data, "received") + lost(data) >= count
    });
}

/// Waits until the receiver has logged as many different datagrams as hoplab says it got, and
/// returns that number.
fn agreed_count(scratch: &Scratch, lab: &Lab) -> f64 {
    let mut received = 0.0;
    wait_until("hoplab and the receiver agree", || {
        received = number(&lab.status(), "app_traffic.data.received");
        let log = scratch.read("received");
        std::collections::BTreeSet::from_iter(log.lines()).len() as f64 == received
    });
    received
}

/// Ends a lab, and checks its account and that it has missed exactly these bounds.
fn finish(scratch: &Scratch, lab: Lab, missed: &[&str]) -> Value {
    lab.command("down --finish", &[]).exits_with((!missed.is_empty()).into());
    let summary = scratch.summary("out");
    assert_eq!(unmet(&summary), missed);
    assert_accounted_for(&summary);
    assert!(number(&summary, "devices.packets") > 0.0);
    summary
}

#[test]
#[ignore = "needs root and Python"]
fn a_burst_fits_the_device_and_what_overflows_it_is_lost_under_device_queue() {
    let scratch = relayed("none", MEASURE);
    let lab = up(&scratch);
    let _receiver = listen(&scratch, &lab, "");
    // The agent reads nothing while it is stopped, so the device's queue alone decides.
    let agent = scratch.process("--name a ");
    let mut sent = 0.0;
    for (count, overflows) in [(5_000, false), (12_000, true)] {
        signal(agent, Signal::SIGSTOP);
        sent += send(&lab, B, &format!("{count} --first {sent}"));
        signal(agent, Signal::SIGCONT);
        wait_for_outcomes(&lab, sent);
        let overflowed = number(&lab.status(), "app_traffic.data.lost.device_queue");
        assert_eq!(overflowed > 0.0, overflows, "{overflowed} of {count}");
    }
    let received = agreed_count(&scratch, &lab);
    let summary = finish(
        &scratch,
        lab,
        &["app_traffic.all.lost.device_queue", "app_traffic.all.unidentified"],
    );
    let data = &summary["app_traffic"]["data"];
    let overflowed = number(data, "lost.device_queue");
    // The kernel's own signalling may take a few of the queue's 8,192 places, or overflow too.
    assert!((3_808.0..3_820.0).contains(&overflowed), "{overflowed}");
    assert!((sent..sent + 10.0).contains(&(received + lost(data))));
    assert_eq!(["unidentified", "lost_at.a"].map(|key| number(data, key) >= overflowed), [true; 2]);
    assert_eq!(number(&summary, "dropped.device_queue"), overflowed);
}

#[test]
#[ignore = "needs root and Python"]
fn duplicated_packets_count_as_the_receiver_counts_them() {
    let impairments = "events:
  - { at: 0s, impair: { between: [a, relay], duplicate: 100%, delay: 20ms, jitter: 20ms } }
  - { at: 0s, impair: { between: [relay, b], loss: 50% } }";
    for routing in ["none", "external"] {
        let scratch = relayed(routing, &format!("{MEASURE}\n{impairments}"));
        let lab = up(&scratch);
        if routing == "external" {
            lab.sh("a", "ip route add default via 10.1.0.2").exits_with(0);
        }
        let _receiver = listen(&scratch, &lab, "");
        let sent = send(&lab, B, "1000 --rate 2000");
        wait_for_outcomes(&lab, sent);
        lab.wait_for_more("duration_s", 2.0);
        let received = agreed_count(&scratch, &lab);
        // Each packet has two chances of a half. The bounds are five standard deviations away.
        assert!((680.0..820.0).contains(&received), "{received} under {routing}");
        let summary = finish(&scratch, lab, &[]);
        let counts =
            ["sent", "lost.impaired"].map(|key| number(&summary["app_traffic"]["data"], key));
        assert_eq!(counts, [sent, sent - received]);
    }
}

#[test]
#[ignore = "needs root, Python, iproute2 and nftables"]
fn packets_are_followed_through_source_nat() {
    let scratch = relayed("external", "measure: { data: { from: a, to: b } }");
    let lab = up(&scratch);
    lab.sh("a", "ip route add default via 10.1.0.2").exits_with(0);
    let rules = "add table ip nat; add chain ip nat out { type nat hook postrouting priority 100; }; \
                 add rule ip nat out oifname radio1 masquerade random";
    lab.sh("relay", &format!("nft '{rules}'")).exits_with(0);
    let _receiver = listen(&scratch, &lab, "");
    let sent = send(&lab, B, "100 --rate 500") + send(&lab, B, "10 --first 100 --size 4000");
    wait_for_outcomes(&lab, sent);
    assert_eq!(agreed_count(&scratch, &lab), sent);
    // `b` has no route to `a`, so an answer shows that the address was translated.
    lab.sh("a", &format!("ping -c 1 -w 20 {B}")).exits_with(0);
    lab.wait_for_total("app_traffic.data.received", sent + 1.0);
    let summary = finish(&scratch, lab, &[]);
    assert_eq!(lost(&summary["app_traffic"]["all"]), 0.0);
    assert_eq!(number(&summary, "outages.count"), 0.0);
}

#[test]
#[ignore = "needs root, Python and iproute2"]
fn a_heartbeat_is_not_taken_for_an_identical_one_that_a_relay_has_dropped() {
    let scratch = relayed("external", &format!("{MEASURE}\nipv6: true\npcap: [a, b]"));
    let lab = up(&scratch);
    let b = "fd68::a02:2";
    lab.sh("a", "ip -6 route add default via fd68::a01:2").exits_with(0);
    let _receiver = listen(&scratch, &lab, "");
    lab.sh("relay", &format!("ip -6 route add blackhole {b}/128")).exits_with(0);
    let dropped = send(&lab, b, "20 --same");
    lab.wait_for_total("app_traffic.data.sent", dropped);
    lab.wait_for_more("duration_s", 3.0);
    lab.sh("relay", &format!("ip -6 route del blackhole {b}/128")).exits_with(0);
    let resumed_ms = 1e3 * lab.now();
    let delivered = send(&lab, b, "30 --same");
    lab.wait_for_total("app_traffic.data.received", delivered);
    let since_ms = 1e3 * lab.now() - resumed_ms;
    let summary = finish(&scratch, lab, &["app_traffic.all.lost.external_router"]);
    let data = &summary["app_traffic"]["data"];
    assert_eq!(
        ["received", "lost.external_router"].map(|key| number(data, key)),
        [delivered, dropped]
    );
    assert!(number(data, "latency_ms.max") <= since_ms, "{data}");

    // The relay's kernel saw them under labels of their own, which must not go on air.
    let flow_labels = |node: &str| {
        let frames =
            pcap_frames(&std::fs::read(scratch.path(&format!("out/pcap/{node}.pcap"))).unwrap());
        let heartbeats = frames.into_iter().filter(|frame| frame.ends_with(b"same"));
        std::collections::BTreeSet::from_iter(heartbeats.map(|frame| frame[14..18].to_vec()))
    };
    assert_eq!(flow_labels("a").len(), 1);
    assert_eq!(flow_labels("b"), flow_labels("a"));
}

#[test]
#[ignore = "needs root, Python and iproute2"]
fn what_an_external_node_has_no_route_for_is_lost_and_said_to_be_unidentified() {
    let flow = "traffic: { f: { from: a, to: b, rate: 20/s } }";
    let scratch = relayed("external", &format!("{MEASURE}\n{flow}"));
    let lab = up(&scratch);
    let _receiver = listen(&scratch, &lab, "");
    assert_eq!(send(&lab, B, "40"), 0.0);
    lab.wait_for_total("app_traffic.all.lost.no_route", 40.0);
    lab.sh("a", "ip route add default via 10.1.0.2").exits_with(0);
    assert_eq!(send(&lab, B, "20"), 20.0);
    wait_for_outcomes(&lab, 60.0);
    let status = lab.command("status", &[]).exits_with(0).stdout;
    assert!(status.contains("kernels lost at least 40 packets"), "{status}");
    let summary = finish(&scratch, lab, &["app_traffic.all.unidentified"]);
    // The flow's packets had no route either, but they are not the applications'.
    assert!(number(&summary, "flows.f.lost_at.a") > 0.0);
    for measure in ["all", "data"] {
        let traffic = &summary["app_traffic"][measure];
        let counts =
            ["sent", "received", "lost.no_route", "unidentified"].map(|key| number(traffic, key));
        assert_eq!(counts, [60.0, 20.0, 40.0, 40.0], "{measure}");
    }
}

#[test]
#[ignore = "needs root and Python"]
fn packets_that_find_no_socket_or_a_full_one_are_unread() {
    let scratch = relayed("none", &format!("{MEASURE}\nipv6: true"));
    let lab = up(&scratch);
    let closed =
        send(&lab, B, "30") + send(&lab, "fd68::a02:2", "20") + send(&lab, B, "5 --size 4000");
    wait_for_outcomes(&lab, closed);
    let data = &lab.status()["app_traffic"]["data"];
    let counts = ["received", "unread", "lost.unread", "lost_at.b"].map(|key| number(data, key));
    assert_eq!(counts, [0.0, closed, closed, closed]);

    // This receiver's buffer is small, and it reads nothing until it is told to.
    let _receiver = listen(&scratch, &lab, "--buffer 20000 --after go");
    let sent = send(&lab, B, "500 --rate 5000");
    wait_for_outcomes(&lab, closed + sent);
    scratch.write("go", "");
    let received = agreed_count(&scratch, &lab);
    assert!(received > 0.0 && received < sent, "{received}");
    // A scan of closed ports is unread too, and has too many ports for a row each.
    lab.sh("a", &format!("for port in $(seq 6001 6040); do python3 udp.py send {B} $port 1; done"))
        .exits_with(0);
    lab.wait_for_total("app_traffic.all.unread", closed + sent - received + 40.0);
    let summary = finish(&scratch, lab, &["conversations.folded_packets"]);
    assert_eq!(number(&summary, "app_traffic.data.unread"), closed + sent - received);
    assert_eq!(number(&summary, "dropped.unread"), closed + sent - received + 40.0);
}

#[test]
#[ignore = "needs root, Python, ping and nftables"]
fn what_the_receivers_firewall_drops_is_unread_and_its_own_loopback_traffic_is_not() {
    let scratch = relayed("none", MEASURE);
    let lab = up(&scratch);
    let _receiver = listen(&scratch, &lab, "");
    let noise = lab.spawn("b", "exec python3 udp.py send 127.0.0.1 5999 200000 --rate 5000");
    let sent = send(&lab, B, "1000 --rate 500");
    wait_for_outcomes(&lab, sent);
    assert_eq!(agreed_count(&scratch, &lab), sent);
    signal(noise.id(), Signal::SIGTERM);
    noise.wait();

    let rules = "add table inet wall; add chain inet wall in { type filter hook input priority 0; policy drop; }";
    lab.sh("b", &format!("nft '{rules}'")).exits_with(0);
    let filtered = send(&lab, B, "30");
    lab.sh("a", &format!("ping -c 2 -i 0.2 -W 0.1 {B}")).exits_with(1);
    lab.wait_for_total("app_traffic.all.unread", filtered + 2.0);
    let summary = finish(&scratch, lab, &[]);
    let counts = ["received", "unread"].map(|key| number(&summary["app_traffic"]["data"], key));
    assert_eq!(counts, [sent, filtered]);
}

#[test]
#[ignore = "needs root and Python"]
fn packets_that_wait_in_vain_for_neighbour_discovery_make_an_outage() {
    let cut = "ipv6: true\nevents: [{ at: 0s, cut: [a, relay] }]";
    let scratch = relayed("external", &format!("{MEASURE}\n{cut}"));
    let lab = up(&scratch);
    assert_eq!(send(&lab, "fd68::a01:2", "20"), 20.0);
    lab.wait_for_total("app_traffic.all.lost.no_route", 1.0);
    let summary = finish(&scratch, lab, &["app_traffic.all.unidentified"]);
    assert_eq!(
        ["app_traffic.all.pdr", "outages.count"].map(|key| number(&summary, key)),
        [0.0, 1.0]
    );
}

#[test]
#[ignore = "needs root and Python"]
fn packets_that_a_killed_agent_had_read_and_not_reported_are_found_by_the_device() {
    let scratch = relayed("none", MEASURE);
    let lab = up(&scratch);
    // An agent reports at once only when it has frames to send, and it has none for these. It may
    // happen to report between the last packet and its death, so this can take several tries.
    let mut deaths = 0;
    wait_until("packets are missing from the account", || {
        let agent = scratch.process("--name relay ");
        let line = format!("python3 udp.py send 192.0.2.1 5000 50 --rate 200; kill -9 {agent}");
        lab.sh("relay", &line).exits_with(0);
        deaths += 1;
        wait_until("the agent is back", || {
            lab.log("events.jsonl").matches("agent_restarted").count() == deaths
        });
        lab.wait_for_more("duration_s", 3.0);
        number(&lab.status(), "devices.unaccounted") > 0.0
    });
    assert!(lab.command("status", &[]).stdout.contains("are in no figure"));
    // The kernel's signalling may also have found no agent, and missed further bounds.
    lab.command("down --finish", &[]).exits_with(1);
    let summary = scratch.summary("out");
    assert!(unmet(&summary).contains(&"devices.unaccounted"));
    let missing = number(&summary, "devices.unaccounted_at.relay");
    // The kernel's own signalling can be among them.
    let known = number(&summary, "app_traffic.data.sent") + missing;
    assert!(known <= 50.0 * deaths as f64 + 10.0, "{known}");
}

/// Bounds on each kind of figure under `app_traffic` and `conversations`. The client sends 20
/// datagrams of 100 bytes, and then opens one TCP connection.
const BOUNDS: &str = "
measure: { data: { protocol: udp, port: 5000 }, calls: { protocol: tcp } }
until: a.client
expect:
  app_traffic.data.sent: { min: 20 }
  app_traffic.data.expected: { min: 20 }
  app_traffic.data.received: { min: 20 }
  app_traffic.data.pdr: { min: 1, every: 1min }
  app_traffic.data.bytes: { min: 2000 }
  app_traffic.data.goodput_bps: { min: 1 }
  app_traffic.data.latency_ms.min: { max: 5000 }
  app_traffic.data.lost.unread: { max: 0 }
  app_traffic.data.lost_at.b: { max: 0 }
  app_traffic.data.unread: { max: 0 }
  app_traffic.calls.unread: { max: 0 }
  app_traffic.calls.tcp.connections: { max: 1 }
  app_traffic.calls.tcp.resets: { max: 0 }
  conversations.count: { max: 3 }
  outages.count: { max: 0 }
";

#[test]
#[ignore = "needs root, Python and socat"]
fn a_dead_server_misses_each_bound_that_a_live_one_meets() {
    let run = |server: &str, count: u32, status: i32| {
        let client = format!(
            "until [ -e received ]; do sleep 0.1; done; python3 udp.py send b 5000 {count} --rate 100; \
             socat -u /dev/null TCP:b:6000,retry=2,interval=0.1; sleep 1"
        );
        let scratch = Scratch::with(format!(
            "duration: 2min\nrouting: none\nnetworks: {{ net: {{ waveform: wire }} }}
nodes:
  a: {{ networks: net, apps: [{{ name: client, command: '{client}' }}] }}
  b: {{ networks: net, apps: [{{ name: server, command: '{server}' }}] }}{BOUNDS}"
        ));
        scratch.write("udp.py", include_str!("data/udp.py"));
        scratch.hoplab("run t.yaml --runtime netns --out out").exits_with(status);
        unmet(&scratch.summary("out")).len()
    };
    let server = "socat -u TCP-LISTEN:6000 /dev/null & until ss -ltn | grep -q 6000; do sleep 0.1; done; \
                  python3 udp.py receive 5000 received";
    assert_eq!(run(server, 20, 0), 0);
    assert_eq!(run("touch received", 19, 1), BOUNDS.matches("\n  ").count());
}

#[test]
#[ignore = "needs root and socat"]
fn an_outage_lasts_through_tcps_back_off() {
    let scratch = relayed("none", "measure: { data: { protocol: tcp } }");
    let lab = up(&scratch);
    let _server = lab.spawn("b", "exec socat -u TCP-LISTEN:6000 /dev/null");
    let _client = lab.spawn(
        "a",
        &format!("while sleep 0.5; do echo; done | timeout 200 socat -u - TCP:{B}:6000,retry=100,interval=0.1"),
    );
    lab.wait_for_total("app_traffic.data.bytes", 2.0);
    lab.command("event", &["cut: [relay, b]"]).exits_with(0);
    let cut_at = lab.now();
    // By now TCP waits for more than ten seconds between two attempts.
    lab.wait_for_total("duration_s", cut_at + 15.0);
    let restored_at = lab.now();
    lab.command("event", &["restore: [relay, b]"]).exits_with(0);
    lab.wait_for_more("app_traffic.data.bytes", 1.0);
    let summary = finish(&scratch, lab, &["app_traffic.all.tcp.retransmissions"]);
    assert!(number(&summary, "app_traffic.data.tcp.retransmissions") > 3.0);
    // The client sends twice a second, so its first loss comes within a second of the cut.
    let longest = number(&summary, "outages.longest_s");
    assert!(
        longest >= restored_at - cut_at - 1.0,
        "{longest} s from {cut_at} s to {restored_at} s"
    );
}
