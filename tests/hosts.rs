//! Tests of labs that span several hosts. Each host is a network namespace, joined to the
//! orchestrator's namespace by a veth pair.

use std::process::Command;

use hoplab_proto::contract::v1::lab_client::LabClient;
use hoplab_proto::contract::v1::radio_client::RadioClient;
use hoplab_proto::contract::v1::{self, report};
use hoplab_proto::tls::{self, Credential};
use serde_json::Value;
use tonic::Code;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint};

use crate::harness::*;
use crate::lab::{Lab, chain, start_listening};

const ROUTED: &str = "  lost: { networks: net, position: [9km, 0] }
routing: { hello_interval: 300ms, tc_interval: 500ms, tc_min_interval: 300ms, neighbor_hold_time: 5s, topology_hold_time: 9s }
traffic:
  all: { from: all, to: all, rate: 10/s, start: 5s, stop: 10s }
  near: { from: n-1, to: n-2, rate: 10/s, start: 5s }
  far: { from: n-1, to: n-4, rate: 10/s, start: 5s }";

/// Three hosts. Host 0 runs the orchestrator, which host 1 reaches at 192.0.2.1 and host 2 reaches
/// at 192.0.2.5. Dropping the value deletes the hosts.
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
            let host = format!("{}{number}", hosts.prefix);
            let far = near + 1;
            sh(&format!(
                "ip netns add {host}; ip -n {lab} link add to{number} up type veth peer name up0 netns {host}
                 ip -n {lab} address add 192.0.2.{near}/30 dev to{number}
                 ip -n {host} address add 192.0.2.{far}/30 dev up0; ip -n {host} link set up0 up"
            ));
        }
        hosts
    }

    /// Starts `hoplab` on a host. Each host's monotonic clock is a day ahead of the previous
    /// host's.
    fn start(&self, host: u64, args: &str) -> Running {
        let before = format!(
            "ip netns exec {}{host} unshare --time --monotonic {}",
            self.prefix,
            86_400 * host
        );
        self.scratch.start_with_prefix(&before, args, &[])
    }

    /// Starts a lab with `n-2` and `n-3` on host 1, and `n-4` on host 2. Returns the `hoplab run`
    /// command, followed by the two `hoplab join` commands.
    fn start_lab(&self) -> [Running; 3] {
        let lab = self.start(0, "run t.yaml --out out --listen 0.0.0.0:7700 --remote n-2,n-3,n-4");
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

/// Tries to join the orchestrator, or to attach to the emulator, as node `n-1`. Returns the status
/// code of the refusal, or `None` if the server accepts the client.
async fn refusal(channel: anyhow::Result<Channel>, is_orchestrator: bool) -> Option<Code> {
    let Ok(channel) = channel else { return Some(Code::Unavailable) };
    let hello = v1::Report {
        kind: Some(report::Kind::Hello(v1::Hello {
            node: Some("n-1".into()),
            ..Default::default()
        })),
    };
    let mut attach = tonic::Request::new(tokio_stream::empty());
    attach.metadata_mut().insert(v1::NODE_METADATA, 0.into());
    let call = async {
        match is_orchestrator {
            true => LabClient::new(channel).join(tokio_stream::once(hello)).await.err(),
            false => RadioClient::new(channel).attach(attach).await.err(),
        }
    };
    let status = wait_for("the server's answer", call).await;
    status.map(|status| status.code())
}

#[tokio::test]
async fn a_node_joins_only_with_its_own_certificate_from_this_run() {
    let scratch = Scratch::with(chain(
        2,
        "routing: none\ntraffic: { probe: { from: n-1, to: n-2, rate: 20/s } }",
    ));
    let (lab, port) = start_listening(&scratch, "t.yaml --out out --remote n");
    let _other = start_listening(&scratch, "t.yaml --out other --remote n");
    let [own, other_node, other_run] =
        ["out/credentials/n-1", "out/credentials/n-2", "other/credentials/n-1"]
            .map(|file| scratch.read(&format!("{file}.pem")));
    // The anonymous client and the client from the other run both trust this run's authority, so
    // any refusal comes from the server.
    let authority = &own[own.rfind("-----BEGIN").unwrap()..];
    let other_run = other_run[..other_run.rfind("-----BEGIN").unwrap()].to_owned() + authority;
    for (port, server) in [(port, tls::ORCHESTRATOR.to_owned()), (port + 1, tls::name(0))] {
        let address = format!("127.0.0.1:{port}");
        let is_orchestrator = server == tls::ORCHESTRATOR;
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
        assert!(with(&other_run).await.is_some_and(|code| code != Code::PermissionDenied));
        assert_eq!(with(&other_node).await, Some(Code::PermissionDenied));
    }
    let join = format!("join 127.0.0.1:{port}");
    scratch
        .hoplab(&format!("{join} other/credentials/n-1.pem"))
        .exits_with(1)
        .says(&["the credential is not for this run"]);
    scratch.hoplab(&format!("{join} t.yaml")).exits_with(2).says(&["not a credential"]);

    let start =
        || scratch.start(&format!("{join} out/credentials/n-1.pem out/credentials/n-2.pem"), &[]);
    let agents = start();
    let control = Lab::existing(&scratch, "out");
    control.wait_for_more("traffic.received", 10.0);
    // Killing a `hoplab join` ends its agents, and another `hoplab join` can then take their nodes.
    drop(agents);
    wait_until("both agents have ended", || {
        control.log("events.jsonl").matches("agent_died").count() == 2
    });
    let agents = start();
    control.wait_for_more("traffic.received", 10.0);
    assert_accounted_for(&control.down());
    lab.wait().exits_with(0);
    agents.wait().exits_with(0);
}

/// Tests that need the host to themselves, and that CI therefore runs one at a time.
mod alone {
    use super::*;

    /// Stops a lab of [`ROUTED`] once every packet of the flow `all` has arrived or been found to
    /// have no route. Returns the summary.
    fn finish_flow_all(lab: Lab) -> Value {
        // Five nodes each send ten packets a second for five seconds.
        const PACKETS: f64 = 5.0 * 10.0 * 5.0;
        wait_until("the flow has ended", || {
            let flow = &lab.status()["flows"]["all"];
            let unroutable = flow["lost"]["no_route"].as_f64().unwrap_or(0.0);
            number(flow, "received") + unroutable == PACKETS
        });
        lab.down()
    }

    #[test]
    #[ignore = "needs root and iproute2"]
    fn three_hosts_with_different_clocks_deliver_the_same_packets_as_one_host() {
        let scratch = Scratch::with(chain(4, ROUTED));
        let hosts = Hosts::new(&scratch);
        let on_one_host = Lab::up(&scratch, "alone", "t.yaml");
        let commands = hosts.start_lab();
        let distributed = finish_flow_all(Lab::existing(&scratch, "out"));
        let alone = finish_flow_all(on_one_host);
        for command in commands {
            command.wait().exits_with(0);
        }
        let figures = |summary: &Value| {
            ["sent", "received", "lost"].map(|key| summary["flows"]["all"][key].clone())
        };
        assert_eq!(figures(&distributed), figures(&alone));
        assert!(
            number(&distributed, "flows.all.received") > 100.0
                && number(&distributed, "flows.all.lost.no_route") > 50.0
        );
        assert_accounted_for(&distributed);
        // Nothing can be later than the run is long, unless the clocks' offsets are counted.
        let run_ms = 1e3 * number(&distributed, "host.wall_s");
        assert!(number(&distributed, "host.lateness_ms.max") < run_ms);
        assert!(!scratch.path("out/credentials").exists());
    }

    #[test]
    #[ignore = "needs root and iproute2"]
    fn a_host_that_is_cut_off_drops_out_and_rejoins() {
        let scratch = Scratch::with(chain(4, ROUTED));
        let hosts = Hosts::new(&scratch);
        let commands = hosts.start_lab();
        let lab = Lab::existing(&scratch, "out");
        lab.wait_for_more("flows.far.received", 10.0);
        sh(&format!("ip -n {}0 link set to2 down", hosts.prefix));
        wait_until("n-4 has dropped out", || {
            lab.log("events.jsonl").contains(r#""agent_died","node":"n-4""#)
        });
        lab.wait_for_more("flows.near.received", 20.0);
        // For a while, host 2 can reach the orchestrator (port 7700) but not the emulator (port
        // 7701).
        let rule = |verb| format!("ip -n {}2 rule {verb} dport 7701 prohibit", hosts.prefix);
        sh(&format!("{}; ip -n {}0 link set to2 up", rule("add"), hosts.prefix));
        wait_until("n-4 has failed to attach", || lab.log("events.jsonl").contains("agent_failed"));
        lab.wait_for_more("flows.near.received", 20.0);
        sh(&rule("delete"));
        wait_until("n-4 has rejoined", || {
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
        for command in commands {
            command.wait().exits_with(0);
        }
    }
}
