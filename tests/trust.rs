//! Tests of how a lab's gRPC servers treat a client that breaks the protocol. Each test acts as
//! that client, against a lab that it has started.

use std::path::PathBuf;

use hoplab_proto::contract::v1::lab_client::LabClient;
use hoplab_proto::contract::v1::radio_client::RadioClient;
use hoplab_proto::contract::v1::{self, notice, report};
use hoplab_proto::endpoint::connect;
use nix::sys::signal::Signal;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Code, Request, Status, Streaming};

use crate::harness::*;
use crate::lab::{Lab, chain};

const PROBE: &str = "routing: none\ntraffic: { probe: { from: n-3, to: n-4, rate: 20/s } }";

/// Returns the path of one of the lab's Unix sockets.
fn socket(lab: &Lab, name: &str) -> PathBuf {
    let state: serde_json::Value = lab.log("lab.json").parse().unwrap();
    [state["home"].as_str().unwrap(), ".private/sockets", name].iter().collect()
}

/// Returns the secret that the orchestrator gave to a node's agent.
fn key(scratch: &Scratch, node: &str) -> String {
    let environment =
        std::fs::read(format!("/proc/{}/environ", scratch.process(&format!("--name {node}"))))
            .unwrap();
    String::from_utf8_lossy(&environment)
        .split('\0')
        .find_map(|each| each.strip_prefix("HOPLAB_KEY="))
        .unwrap()
        .into()
}

/// Wraps a message in a request that carries a child's secret.
fn with_key<T>(message: T, key: &str) -> Request<T> {
    let mut request = Request::new(message);
    request.metadata_mut().insert(v1::KEY_METADATA, key.parse().unwrap());
    request
}

/// Attaches to the emulator as the agent of `node`, and returns the uplink and the downlink.
async fn attach(
    lab: &Lab<'_>,
    node: u16,
    key: &str,
) -> Result<(mpsc::Sender<v1::Uplink>, Streaming<v1::Downlink>), Status> {
    let (uplink, frames) = mpsc::channel(4);
    let mut request = with_key(ReceiverStream::new(frames), key);
    request.metadata_mut().insert(v1::NODE_METADATA, node.into());
    request.metadata_mut().insert(v1::ACCOUNTS_METADATA, 1.into());
    let mut radio = RadioClient::new(connect(&socket(lab, "radio.sock")).await.unwrap());
    let response = wait_for("the emulator's answer", radio.attach(request)).await?;
    Ok((uplink, response.into_inner()))
}

/// Returns an uplink message with `count` copies of `frame`.
fn frames(count: usize, frame: v1::Frame) -> v1::Uplink {
    v1::Uplink {
        frames: vec![v1::TimedFrame { at_ns: u64::MAX, frame: Some(frame) }; count],
        ..Default::default()
    }
}

/// Returns the next notice on a downlink. Messages that only tell the time are skipped.
async fn next_notice(downlink: &mut Streaming<v1::Downlink>) -> v1::Notice {
    loop {
        if let Some(notice) = downlink.message().await.unwrap().unwrap().notices.pop() {
            return notice;
        }
    }
}

fn wait_for_refusals(lab: &Lab, reason: &str, count: f64) {
    wait_until(reason, || number(&lab.status(), &format!("host.refused.{reason}")) >= count);
}

#[tokio::test]
async fn a_client_cannot_act_as_a_node_without_its_key_or_while_its_agent_is_connected() {
    let scratch = Scratch::with(chain(4, PROBE));
    let lab = Lab::up(&scratch, "out", "t.yaml");
    let own = key(&scratch, "n-3");
    let other = key(&scratch, "n-1");
    for (key, code) in [
        ("", Code::PermissionDenied),
        (&other, Code::PermissionDenied),
        (&own, Code::AlreadyExists),
    ] {
        assert_eq!(attach(&lab, 2, key).await.unwrap_err().code(), code);
        let hello = v1::Report {
            kind: Some(report::Kind::Hello(v1::Hello {
                node: Some("n-3".into()),
                ..Default::default()
            })),
        };
        let mut client = LabClient::new(connect(&socket(&lab, "lab.sock")).await.unwrap());
        let join = client.join(with_key(tokio_stream::once(hello), key));
        assert_eq!(wait_for("the orchestrator's answer", join).await.unwrap_err().code(), code);
    }
    wait_for_refusals(&lab, "impostor", 6.0);
    assert!(
        lab.log("events.jsonl")
            .contains(r#""event":"input_refused","node":"n-3","reason":"impostor""#)
    );
    let probe = &lab.down()["traffic"];
    assert_eq!(number(probe, "received") + number(probe, "lost.run_ended"), number(probe, "sent"));
}

#[tokio::test]
async fn an_agent_sends_only_as_itself_and_its_bad_input_is_refused_and_counted() {
    let scratch = Scratch::with(chain(4, PROBE));
    let lab = Lab::up(&scratch, "out", "t.yaml");
    // `run --detach` can return while the command that starts the emulator is still queued in the
    // orchestrator. A delivered packet shows that the command has arrived.
    lab.wait_for_total("traffic.received", 1.0);
    // A stopped orchestrator restarts no agent, so the test can attach in place of two killed ones.
    let keys = ["n-1", "n-2"].map(|node| key(&scratch, node));
    signal(lab.orchestrator(), Signal::SIGSTOP);
    for agent in ["--name n-1", "--name n-2"].iter() {
        signal(scratch.process(agent), Signal::SIGKILL);
    }
    let (uplink, own) = attach(&lab, 0, &keys[0]).await.unwrap();
    let (listener, mut heard) = attach(&lab, 1, &keys[1]).await.unwrap();

    let frame = v1::Frame { from: 2, to: Some(1), payload: "as n-3".into(), ..Default::default() };
    uplink.send(frames(1, frame.clone())).await.unwrap();
    let notice = wait_for("the frame", next_notice(&mut heard)).await;
    assert_eq!(notice.kind, Some(notice::Kind::Frame(v1::Frame { from: 0, ..frame.clone() })));

    let impossible_tally = v1::Tally {
        flows: vec![v1::FlowTally { sent: u64::MAX, ..Default::default() }],
        ..Default::default()
    };
    let account = Some(v1::Account { tallies: vec![impossible_tally], ..Default::default() });
    for message in [
        frames(1, v1::Frame { protocol: 99, ..frame.clone() }),
        v1::Uplink { account, ..Default::default() },
        frames(1, v1::Frame { payload: vec![0; 2_000].into(), ..frame.clone() }),
        frames(200_001, v1::Frame::default()),
        frames(1, v1::Frame { payload: vec![0; 5 << 20].into(), ..frame }),
    ] {
        wait_for("room on the uplink", uplink.send(message)).await.unwrap();
    }
    wait_for_end("the sender's downlink", own).await;
    drop(listener);
    wait_for_end("the listener's downlink", heard).await;
    signal(lab.orchestrator(), Signal::SIGCONT);
    wait_for_refusals(&lab, "oversized", 2.0);
    wait_until("both agents have restarted", || {
        lab.log("events.jsonl").matches("agent_restarted").count() == 2
    });
    let summary = lab.down();
    assert_eq!(
        ["malformed", "oversized", "flooding"]
            .map(|reason| number(&summary["host"]["refused"], reason)),
        [2.0, 2.0, 200_001.0]
    );
    let probe = &summary["traffic"];
    assert_eq!(number(probe, "received") + number(probe, "lost.run_ended"), number(probe, "sent"));
}
