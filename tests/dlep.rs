//! Tests of the radios' DLEP modems and neighbour lists. The test is the router, through socat on a
//! node.

use std::io::{Read, Write};
use std::process::{Child, Command, Stdio};

use hoplab_node_agent::dlep::wire::{Tlv, items, split_tlv, tlv, value_of};
use hoplab_node_agent::dlep::{Metrics, Quality, Session};
use hoplab_proto::Instant;
use serde_json::{Value, json};

use crate::docker::run;
use crate::harness::*;
use crate::lab::{Lab, chain};

/// The MAC address of the radio of `n-2`.
const SECOND: [u8; 6] = [2, 0x68, 0, 1, 0, 2];

/// A connection from the node `n-1`, which lasts for two minutes at most.
struct Router(Child);

impl Router {
    fn connect(scratch: &Scratch, address: &str) -> Self {
        let mut command = Command::new(env!("CARGO_BIN_EXE_hoplab"));
        command
            .args(["exec", "--lab", "out", "n-1", "--", "timeout", "120", "socat", "-", address]);
        Self(
            command
                .current_dir(scratch.path(""))
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .spawn()
                .unwrap(),
        )
    }

    fn send(&mut self, kind: u16, items: &[Tlv]) {
        let body = Vec::from_iter(items.iter().flat_map(|(kind, value)| tlv(*kind, value)));
        self.0.stdin.as_mut().unwrap().write_all(&tlv(kind, &body)).unwrap();
    }

    fn read(&mut self, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        self.0.stdout.as_mut().unwrap().read_exact(&mut bytes).map(|()| bytes).unwrap()
    }

    /// Skips messages until one of this type, and returns its items.
    fn receive(&mut self, kind: u16) -> Vec<u8> {
        loop {
            let header = self.read(4);
            let body = self.read(u16::from_be_bytes([header[2], header[3]]).into());
            if header[..2] == kind.to_be_bytes() {
                return body;
            }
        }
    }

    fn initialize(&mut self) {
        self.send(1, &[(5, &600_000u32.to_be_bytes()), (4, b"\0test")]);
        self.receive(2);
        assert_eq!(value_of(&items(&self.receive(7)).unwrap(), 7), Some(&SECOND[..]));
        self.send(8, &[(7, &SECOND), (1, &[0])]);
    }
}

impl Drop for Router {
    fn drop(&mut self) {
        drop(self.0.stdin.take());
        self.0.wait().ok();
    }
}

#[test]
#[ignore = "needs root, socat and tshark"]
fn a_router_discovers_its_modem_and_hears_of_a_cut_in_messages_that_tshark_accepts() {
    let scratch = Scratch::with(
        chain(3, "routing: external\nipv6: true\npcap: n-1")
            .replace("link: direct", "link: direct, dlep: true"),
    );
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime netns");
    let groups = [
        "udp4-datagram:224.0.0.117:854,ip-multicast-if=10.1.0.1,ip-multicast-ttl=255",
        "udp6-datagram:[ff02::1:7]:854,so-bindtodevice=radio0,setsockopt-int=41:18:255",
    ];
    lab.command("wait --until 2s", &[]).exits_with(0);
    for group in groups {
        let mut router = Router::connect(&scratch, group);
        router.0.stdin.as_mut().unwrap().write_all(b"DLEP\0\x01\0\0").unwrap();
        assert_eq!(router.read(6), b"DLEP\0\x02");
    }
    let has_warning = || lab.log("logs/node-n-1.log").contains("TTL of 255");
    assert!(!has_warning());

    let mut router = Router::connect(&scratch, "tcp4:10.1.255.254:854");
    wait_until("the router's wrong TTL is pointed out", has_warning);
    router.initialize();
    for (request, items) in [
        (3, &[][..]),
        (14, &[(7, &SECOND[..]), (16, &[0; 8])]),
        (11, &[(7, &SECOND)]),
        (9, &[(7, &SECOND)]),
    ] {
        router.send(request, items);
        router.receive(request + 1);
    }
    // A cut that is longer than any gap between hellos, and shorter than the hold time, lowers the
    // quality.
    let at = number(&lab.status(), "duration_s") + 3.0;
    let flap = [("cut", at), ("restore", at + 1.3)]
        .map(|(action, at)| json!({ "at": at, action: ["n-1", "n-2"] }).to_string());
    crate::scripting::feed(&scratch, flap.join("\n")).exits_with(0);
    router.receive(13);
    lab.command(&format!("wait --until {}", at + 1.4), &[]).exits_with(0);
    // The link then fails in one direction only, which the hellos of `n-2` have to tell.
    lab.command("event", &["pathloss: [n-1, n-2, 300dB, 60dB]"]).exits_with(0);
    router.receive(11);
    router.send(12, &[(7, &SECOND), (1, &[0])]);
    lab.command("event", &["restore: [n-1, n-2]"]).exits_with(0);
    router.receive(7);
    router.send(8, &[(7, &SECOND), (1, &[0])]);
    router.send(5, &[(1, &[255])]);
    router.receive(6);
    drop(router);

    let mut router = Router::connect(
        &scratch,
        "tcp6:[fe80::854]:854,so-bindtodevice=radio0,ipv6-unicast-hops=255,retry=50,interval=0.1",
    );
    router.initialize();
    router.send(99, &[]);
    router.receive(5);
    drop(router);

    // A router that never closes its end of a failed session does not keep the next one out.
    let address = "tcp4:10.1.255.254:854,retry=300,interval=0.2";
    let mut hung = Router::connect(&scratch, &format!("{address},ignoreeof"));
    hung.initialize();
    hung.send(99, &[]);
    hung.receive(5);
    hung.send(6, &[]);
    Router::connect(&scratch, address).initialize();
    hung.0.kill().unwrap();
    assert!(number(&lab.down(), "networks.net.l2_control_bps") > 0.0);

    let tshark = |filter: &str, field: &str| {
        let line = format!(
            "tshark -r out/pcap/n-1.pcap -Y 'eth.src == 02:68:00:01:00:00 && {filter}' -T fields -e {field} | tr , '\\n' | sort -nu"
        );
        Vec::from_iter(run(&scratch, "", &line).exits_with(0).stdout.split_whitespace()).join(" ")
    };
    assert_eq!(tshark("dlep.message", "dlep.message.type"), "2 4 5 6 7 10 11 12 13 15 16");
    assert_eq!(tshark("dlep.signal", "dlep.signal.type"), "2");
    assert_eq!(
        tshark(
            "dlep && (_ws.malformed || ip.ttl != 255 || ipv6.hlim != 255 || _ws.expert.severity >= error)",
            "frame.number"
        ),
        ""
    );
    assert_eq!(tshark("dlep.message.type == 7", "dlep.dataitem.v6addr.addr"), "fd68::a01:2");
}

#[test]
#[ignore = "needs root and socat"]
fn programs_read_the_neighbours_of_a_mesh_with_the_rates_that_check_prints() {
    let topology = "duration: forever
networks: { net: { waveform: wb-tdma, link: { hello_interval: 500ms }, propagation: { model: range, range: 1km } } }
nodes: { n: { count: 3, networks: net, position: [0, 0], step: [900, 0], neighbors: true } }";
    let scratch = Scratch::with(topology);
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime netns --fast-forward 30s");
    let neighbors = || {
        lab.sh("n-1", "socat -u tcp:127.0.0.1:8540 - | head -n 1").stdout.parse::<Value>().unwrap()
            ["neighbors"]
            .clone()
    };
    let [near, far] = [0, 1].map(|index| neighbors()[index].clone());
    assert_eq!(
        [&near["address"], &near["mac"], &near["tx_quality"]],
        [&json!("10.1.0.2"), &json!("02:68:00:01:00:02"), &json!(100)]
    );
    let printed = scratch.ok("check t.yaml");
    let per_node = printed.split("kbit/s").nth(1).unwrap().trim().parse::<f64>().unwrap();
    assert_within(0.005, number(&near, "max_tx_bps"), per_node * 1e3, "the rate");
    assert_eq!(
        (number(&far, "hops"), number(&far, "latency_us")),
        (2.0, 2.0 * number(&near, "latency_us"))
    );
    lab.command("event", &["cut: [n-1, n-2]"]).exits_with(0);
    wait_until("the list is empty", || neighbors() == json!([]));
}

/// Tests that need the reference data.
mod reference {
    use super::*;

    #[test]
    #[ignore = "needs the reference data and tshark"]
    fn messages_of_another_implementation_parse_and_its_router_is_accepted() {
        let scratch = Scratch::new();
        let folder = std::env::var("HOPLAB_REFERENCE_DIR").unwrap();
        let line = format!(
            "tshark -r {folder}/data/captures/oonf-dlep-session.pcap -Y dlep -T fields -e tcp.dstport -e udp.payload -e tcp.payload"
        );
        let quality = Quality { receiving: 100, sending: 100 };
        let metrics = Metrics::of_path(Default::default(), Default::default(), quality, 1);
        let mut session = Session::new(Instant::ZERO, metrics, 1500);
        let mut kinds = std::collections::BTreeSet::new();
        for row in run(&scratch, "", &line).exits_with(0).stdout.lines() {
            let digits = row.split_whitespace().last().unwrap();
            let bytes = Vec::from_iter(
                (0..digits.len())
                    .step_by(2)
                    .map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap()),
            );
            let signal = bytes.strip_prefix(b"DLEP");
            let ((kind, body), rest) = split_tlv(signal.unwrap_or(&bytes)).unwrap();
            kinds.insert((signal.is_some(), kind, items(body).unwrap().len(), rest.len()));
            if row.starts_with("854\t") {
                session.handle_input(Instant::ZERO, &bytes);
            }
        }
        assert_eq!(
            Vec::from_iter(kinds),
            [
                (false, 1, 5, 0),
                (false, 2, 13, 0),
                (false, 16, 0, 0),
                (true, 1, 0, 0),
                (true, 2, 1, 0)
            ]
        );
        assert!(matches!(split_tlv(&session.output), Some(((2, _), []))));
    }
}
