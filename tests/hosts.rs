//! Labs over several hosts. Network namespaces stand in for those, each joined to the lab's by a veth.

use std::process::Command;

use hoplab_proto::tls::{self, Credential};
use hoplab_proto::v1::lab_client::LabClient;
use hoplab_proto::v1::radio_client::RadioClient;
use hoplab_proto::v1::{self, report};
use serde_json::Value;
use tonic::Code;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint};

use crate::harness::*;
use crate::http::free_port;
use crate::lab::{Lab, chain};

const ROUTED: &str = "  lost: { networks: net, position: [9km, 0] }
routing: { hello_interval: 300ms, tc_interval: 500ms, tc_min_interval: 300ms, neighbor_hold_time: 5s, topology_hold_time: 9s }
traffic:
  all: { from: all, to: all, rate: 10/s, start: 5s, stop: 10s }
  near: { from: n-1, to: n-2, rate: 10/s, start: 5s }
  far: { from: n-1, to: n-4, rate: 10/s, start: 5s }";

/// Host 0 has the lab, and hosts 1 and 2 reach it at 192.0.2.1 and 192.0.2.5.
struct Hosts<'a> {
    scratch: &'a Scratch,
    prefix: String,
}

fn sh(line: &str) {
    Outcome::from(Command::new("sh").args(["-ec", line]).output().unwrap()).exits_with(0);
}

impl<'a> Hosts<'a> {
    fn new(scratch: &'a Scratch) -> Self {
        let hosts = Self {
            scratch,
            prefix: format!("hoplab{}-", scratch.path("").file_name().unwrap().display()),
        };
        let lab = format!("{}0", hosts.prefix);
        sh(&format!("ip netns add {lab}"));
        for (number, near) in [(1, 1), (2, 5)] {
            let (host, far) = (format!("{}{number}", hosts.prefix), near + 1);
            sh(&format!(
                "ip netns add {host}; ip -n {lab} link add to{number} up type veth peer name up0 netns {host}
                 ip -n {lab} address add 192.0.2.{near}/30 dev to{number}
                 ip -n {host} address add 192.0.2.{far}/30 dev up0; ip -n {host} link set up0 up"
            ));
        }
        hosts
    }

    /// Each host's clock is a day ahead of the one before.
    fn start(&self, host: u64, words: &str) -> Running {
        let before = format!(
            "ip netns exec {}{host} unshare --time --monotonic {}",
            self.prefix,
            86_400 * host
        );
        self.scratch.start_behind(&before, words, &[])
    }

    /// Starts a lab with `n-2` and `n-3` on host 1 and `n-4` on host 2. The first of the three is the lab's.
    fn lab(&self, words: &str) -> [Running; 3] {
        let lab = self.start(
            0,
            &format!("run t.yaml --out out --listen 0.0.0.0:7700 --remote n-2,n-3,n-4 {words}"),
        );
        wait_until("there are credentials", || {
            self.scratch.path("out/credentials/n-4.pem").exists()
        });
        let first =
            self.start(1, "join 192.0.2.1:7700 out/credentials/n-2.pem out/credentials/n-3.pem");
        [lab, first, self.start(2, "join 192.0.2.5:7700 out/credentials/n-4.pem")]
    }
}

impl Drop for Hosts<'_> {
    fn drop(&mut self) {
        for number in 0..3 {
            let line = format!(
                "ip netns pids {0}{number} | xargs -r kill -9; ip netns delete {0}{number}",
                self.prefix
            );
            Command::new("sh").args(["-c", &line]).output().ok();
        }
    }
}

#[test]
#[ignore = "needs root and iproute2"]
fn three_hosts_with_three_clocks_deliver_what_one_does() {
    let scratch = Scratch::with(chain(4, ROUTED));
    let (hosts, alone) =
        (Hosts::new(&scratch), scratch.start("run t.yaml --duration 12s --out alone", &[]));
    for running in hosts.lab("--duration 12s").into_iter().chain([alone]) {
        running.wait().exits_with(0);
    }
    let [spread, alone] = ["out", "alone"].map(|directory| scratch.summary(directory));
    let figures = |summary: &Value| {
        ["sent", "received", "lost"].map(|key| summary["flows"]["all"][key].clone())
    };
    assert_eq!(figures(&spread), figures(&alone));
    assert!(
        number(&spread, "flows.all.received") > 100.0
            && number(&spread, "flows.all.lost.no_route") > 50.0
    );
    assert_accounted_for(&spread);
    assert!(number(&spread, "host.lateness_ms.p50") < 1_000.0);
    assert!(!scratch.path("out/credentials").exists());
}

#[test]
#[ignore = "needs root and iproute2"]
fn a_host_that_is_cut_off_drops_out_and_rejoins() {
    let scratch = Scratch::with(chain(4, ROUTED));
    let hosts = Hosts::new(&scratch);
    let (running, lab) = (hosts.lab(""), Lab::of(&scratch, "out"));
    lab.wait_for_more("flows.far.received", 10.0);
    sh(&format!("ip -n {}0 link set to2 down", hosts.prefix));
    wait_until("its node has dropped out", || {
        lab.log("events.jsonl").contains(r#""agent_died","node":"n-4""#)
    });
    lab.wait_for_more("flows.near.received", 20.0);
    // For a while it reaches the orchestrator, and not the emulator.
    let rule = |verb| format!("ip -n {}2 rule {verb} dport 7701 prohibit", hosts.prefix);
    sh(&format!("{}; ip -n {}0 link set to2 up", rule("add"), hosts.prefix));
    wait_until("it has tried", || lab.log("events.jsonl").contains("agent_failed"));
    lab.wait_for_more("flows.near.received", 20.0);
    sh(&rule("delete"));
    wait_until("it is back", || {
        lab.log("events.jsonl").contains(r#""agent_restarted","node":"n-4""#)
    });
    lab.wait_for_more("flows.far.received", 20.0);
    let summary = lab.down();
    assert_eq!(summary["status"], "completed");
    assert_accounted_for(&summary);
    assert_eq!(
        number(&summary, "flows.near.received") + number(&summary, "flows.near.lost.run_ended"),
        number(&summary, "flows.near.sent")
    );
    running.into_iter().for_each(|each| drop(each.wait().exits_with(0)));
}

/// Starts a lab on loopback that waits for `n-1` and `n-2`, and gives its port.
fn waiting(scratch: &Scratch, directory: &str) -> (Running, u16) {
    let is_free = |port: &u16| std::net::TcpListener::bind(("127.0.0.1", port + 1)).is_ok();
    let port = std::iter::repeat_with(free_port).find(is_free).unwrap();
    let lab =
        scratch.start(&format!("run t.yaml --out {directory} --listen {port} --remote n"), &[]);
    wait_until("both servers listen", || {
        std::net::TcpStream::connect(("127.0.0.1", port + 1)).is_ok()
    });
    (lab, port)
}

/// Why the orchestrator, or else the emulator, does not let a client play `n-1`.
async fn refusal(channel: anyhow::Result<Channel>, is_orchestrator: bool) -> Option<Code> {
    let Ok(channel) = channel else { return Some(Code::Unavailable) };
    let hello = v1::Report {
        kind: Some(report::Kind::Hello(v1::Hello { node: Some("n-1".into()), app: None })),
    };
    let mut attach = tonic::Request::new(tokio_stream::empty());
    attach.metadata_mut().insert(v1::NODE_METADATA, 0.into());
    let status = match is_orchestrator {
        true => LabClient::new(channel).join(tokio_stream::once(hello)).await.err(),
        false => RadioClient::new(channel).attach(attach).await.err(),
    };
    status.map(|status| status.code())
}

#[tokio::test]
async fn only_a_nodes_own_certificate_of_this_run_lets_it_in() {
    let scratch = Scratch::with(chain(
        2,
        "routing: none\ntraffic: { probe: { from: n-1, to: n-2, rate: 20/s } }",
    ));
    let ((lab, port), _other) = (waiting(&scratch, "out"), waiting(&scratch, "other"));
    let [own, neighbours, strangers] =
        ["out/credentials/n-1", "out/credentials/n-2", "other/credentials/n-1"]
            .map(|file| scratch.read(&format!("{file}.pem")));
    // These two clients trust the servers, so it is the servers that refuse them.
    let authority = &own[own.rfind("-----BEGIN").unwrap()..];
    let strangers = strangers[..strangers.rfind("-----BEGIN").unwrap()].to_owned() + authority;
    for (port, server) in [(port, tls::ORCHESTRATOR.to_owned()), (port + 1, tls::name(0))] {
        let (address, is_orchestrator) = (format!("127.0.0.1:{port}"), server == tls::ORCHESTRATOR);
        let with = async |pem: &str| {
            refusal(
                Credential::parse(pem).unwrap().connect(&address, &server).await,
                is_orchestrator,
            )
            .await
        };
        let anonymous = ClientTlsConfig::new()
            .ca_certificate(Certificate::from_pem(authority))
            .domain_name(&server);
        let anonymous = Endpoint::from_shared(format!("https://{address}"))
            .unwrap()
            .tls_config(anonymous)
            .unwrap();
        for endpoint in [anonymous, Endpoint::from_shared(format!("http://{address}")).unwrap()] {
            let code = refusal(endpoint.connect().await.map_err(Into::into), is_orchestrator).await;
            assert!(code.is_some_and(|code| code != Code::PermissionDenied), "{code:?}");
        }
        assert!(with(&strangers).await.is_some_and(|code| code != Code::PermissionDenied));
        assert_eq!(with(&neighbours).await, Some(Code::PermissionDenied));
    }
    let join = format!("join 127.0.0.1:{port}");
    scratch
        .hoplab(&format!("{join} other/credentials/n-1.pem"))
        .exits_with(1)
        .says(&["the credential is not for this run"]);
    scratch.hoplab(&format!("{join} t.yaml")).exits_with(2).says(&["not a credential"]);

    let start =
        || scratch.start(&format!("{join} out/credentials/n-1.pem out/credentials/n-2.pem"), &[]);
    let (agents, control) = (start(), Lab::of(&scratch, "out"));
    control.wait_for_more("traffic.received", 10.0);
    // Agents end with their `join`, and leave their places to another's.
    drop(agents);
    wait_until("both have gone", || control.log("events.jsonl").matches("agent_died").count() == 2);
    let agents = start();
    control.wait_for_more("traffic.received", 10.0);
    assert_accounted_for(&control.down());
    lab.wait().exits_with(0);
    agents.wait().exits_with(0);
}
