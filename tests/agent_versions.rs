//! Tests of which agents a lab admits. The tests play the agents, as far as their handshakes.

use hoplab_proto::contract::v1::lab_client::LabClient;
use hoplab_proto::contract::v1::{self, command, report};
use hoplab_proto::tls::{self, Credential};
use serde_json::{Value, json};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Code, Status, Streaming};

use crate::harness::*;
use crate::lab::start_listening;

const PLAIN: &str = "
networks: { net: { waveform: 802.11b, subnet: 10.7.0.0/24, mtu: 1400 } }
nodes:
  far: { networks: net, position: [0, 0] }
  near: { networks: net, position: [9, 0] }";

/// The arguments that give `PLAIN` settings which release 0.1.0 does not have.
const NEWER_SETTINGS: &str = "--set ipv6=true --set nodes.near.addresses.net=10.7.0.77";

/// A lab that waits for the agent of the node `far`.
struct WaitingLab {
    running: Running,
    address: String,
    scratch: Scratch,
}

/// An agent's end of `Lab.Join`.
#[derive(Debug)]
struct Agent {
    reports: mpsc::Sender<v1::Report>,
    commands: Streaming<v1::Command>,
}

impl WaitingLab {
    fn start(args: &str) -> Self {
        let scratch = Scratch::with(PLAIN);
        let (running, port) =
            start_listening(&scratch, &format!("t.yaml --out out --remote far {args}"));
        Self { running, address: format!("127.0.0.1:{port}"), scratch }
    }

    /// Joins as an agent that states `version`. Without one, it looks like `hoplab join` of 0.1.0
    /// or 0.1.1, which use tonic too.
    async fn join(&self, version: &str) -> Result<Agent, Status> {
        let credential = Credential::parse(&self.scratch.read("out/credentials/far.pem")).unwrap();
        let channel = credential.connect(&self.address, tls::ORCHESTRATOR).await.unwrap();
        let hello =
            v1::Hello { node: Some("far".into()), version: version.into(), ..Default::default() };
        let (reports, outgoing) = mpsc::channel(4);
        reports.send(v1::Report { kind: Some(report::Kind::Hello(hello)) }).await.unwrap();
        let mut client = LabClient::new(channel);
        let join = client.join(ReceiverStream::new(outgoing));
        let commands = wait_for("the orchestrator's answer", join).await?;
        Ok(Agent { reports, commands: commands.into_inner() })
    }
}

impl Agent {
    async fn receive(&mut self) -> command::Kind {
        wait_for("a command", self.commands.message()).await.unwrap().unwrap().kind.unwrap()
    }

    async fn send(&self, kind: report::Kind) {
        self.reports.send(v1::Report { kind: Some(kind) }).await.unwrap();
    }

    /// Receives the configuration and reports `Ready`. Returns `config_json`.
    async fn get_ready(&mut self) -> Value {
        let command::Kind::Configure(configure) = self.receive().await else {
            panic!("the first command is Configure")
        };
        self.send(report::Kind::Ready(v1::Ready {})).await;
        configure.config_json.parse().unwrap()
    }
}

#[tokio::test]
async fn any_agent_may_run_a_node_that_has_only_the_first_releases_settings() {
    for version in ["", "0.1.0"] {
        let lab = WaitingLab::start("");
        let mut agent = lab.join(version).await.unwrap();
        assert_eq!(agent.get_ready().await["name"], "far");
        assert!(matches!(agent.receive().await, command::Kind::Start(_)));
    }
}

#[tokio::test]
async fn an_agent_that_is_too_old_is_told_why_and_a_newer_one_can_take_its_place() {
    let lab = WaitingLab::start(NEWER_SETTINGS);
    let refusal = lab.join("0.1.0").await.unwrap_err();
    assert_eq!(refusal.code(), Code::FailedPrecondition);
    for part in ["`far`", "0.1.0", "`ipv6`", "`addresses`"] {
        assert!(refusal.message().contains(part), "{refusal}");
    }

    let mut agent = lab.join("0.1.1").await.unwrap();
    let config = agent.get_ready().await;
    assert_eq!(config["options"]["interfaces"][0]["addresses"], json!(["10.7.0.1", "10.7.0.77"]));
    assert_eq!(config["options"]["ipv6"], true);
    assert!(matches!(agent.receive().await, command::Kind::Start(_)));
}

#[tokio::test(flavor = "multi_thread")]
async fn an_agent_without_a_version_that_outlives_a_newer_command_runs_its_node() {
    let lab = WaitingLab::start(&format!("{NEWER_SETTINGS} --duration forever"));
    let mut agent = lab.join("").await.unwrap();
    agent.get_ready().await;
    assert!(matches!(agent.receive().await, command::Kind::Start(_)));
    assert!(matches!(agent.receive().await, command::Kind::InspectIpv6(_)));
    for _ in 0..2 {
        agent.send(report::Kind::Progress(v1::Progress::default())).await;
    }
    // From here on, a lost connection is an ordinary fault, which the lab survives.
    let Agent { reports, commands } = agent;
    drop(reports);
    wait_for_end("the commands", commands).await;
    wait_until("the loss is logged", || {
        lab.scratch.read("out/events.jsonl").contains("agent_died")
    });
    lab.scratch.ok("down --lab out");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_first_releases_agent_fails_a_lab_whose_settings_it_would_ignore() {
    let lab = WaitingLab::start(NEWER_SETTINGS);
    let mut agent = lab.join("").await.unwrap();
    agent.get_ready().await;
    assert!(matches!(agent.receive().await, command::Kind::Start(_)));
    // That release closes its stream at a command that it does not know.
    assert!(matches!(agent.receive().await, command::Kind::InspectIpv6(_)));
    drop(agent);
    lab.running.wait().exits_with(1).says(&["`far`", "0.1.0", "`ipv6`", "`addresses`"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_agent_that_is_lost_during_a_fast_forward_fails_the_lab() {
    let lab = WaitingLab::start("--fast-forward 30s");
    let mut agent = lab.join("0.1.1").await.unwrap();
    agent.get_ready().await;
    assert!(matches!(agent.receive().await, command::Kind::Replay(_)));
    drop(agent);
    lab.running.wait().exits_with(1).says(&["far", "ended early"]);
}
