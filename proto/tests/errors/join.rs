//! When a child on another host stops trying to join its lab, and when it keeps trying.

use std::cell::Cell;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use anyhow::Result;
use hoplab_proto::contract::v1::lab_server::{Lab, LabServer};
use hoplab_proto::contract::v1::{self, command, report};
use hoplab_proto::endpoint::LabEndpoint;
use hoplab_proto::internal::admission::{ClientSlot, PeerCredentials};
use hoplab_proto::internal::session::{Child, ChildSettings, Handshake};
use hoplab_proto::tls::{self, Credential};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket};
use tonic::{Request, Response, Status, Streaming};

/// The certificate authority of one run.
struct Authority(CertifiedIssuer<'static, KeyPair>);

impl Authority {
    fn new(run: &str) -> Self {
        let mut params = CertificateParams::default();
        params.distinguished_name.push(DnType::CommonName, run);
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }

    /// Issues a credential for `name`, whose holder verifies its peers against `trusted`.
    fn issue(&self, name: &str, trusted: &Self) -> Credential {
        let key = KeyPair::generate().unwrap();
        let certificate = CertificateParams::new([name.into()]).unwrap().signed_by(&key, &self.0);
        let pem = certificate.unwrap().pem() + &key.serialize_pem() + &trusted.0.pem();
        Credential::parse(&pem).unwrap()
    }
}

/// A lab whose agents are all child number 1. It sends node `a` both forms of its configuration and
/// node `old` only `config_json`, and refuses the agent of node `new`.
struct SmallLab;

#[tonic::async_trait]
impl Lab for SmallLab {
    type JoinStream = tokio_stream::Once<Result<v1::Command, Status>>;

    async fn join(
        &self,
        request: Request<Streaming<v1::Report>>,
    ) -> Result<Response<Self::JoinStream>, Status> {
        let credentials = PeerCredentials::from_request(&request);
        let first = request.into_inner().message().await?.and_then(|report| report.kind);
        let Some(report::Kind::Hello(hello)) = first else {
            return Err(Status::invalid_argument("the first report is not Hello"));
        };
        let settings_json = match hello.node() {
            "a" if hello.reads_settings && hello.version == env!("CARGO_PKG_VERSION") => "1",
            "old" => "",
            "new" => return Err(Status::failed_precondition("node new needs hoplab 9")),
            _ => return Err(Status::not_found("no such node")),
        };
        let _guard = ClientSlot::new(1, String::new()).admit(&credentials).await?;
        let configure = v1::Configure {
            config_json: "[2]".into(),
            settings_json: settings_json.into(),
            ..Default::default()
        };
        let command = v1::Command { kind: Some(command::Kind::Configure(configure)) };
        Ok(Response::new(tokio_stream::once(Ok(command))))
    }
}

/// Settings that are a number, which `config_json` has in a list.
#[derive(Debug, PartialEq, serde::Deserialize)]
struct Settings(u32);

impl ChildSettings for Settings {
    fn from_config_json(json: &str) -> serde_json::Result<Self> {
        let [number] = serde_json::from_str(json)?;
        Ok(Self(number))
    }
}

/// Serves a [`SmallLab`] on loopback, and returns its address.
fn serve(authority: &Authority) -> String {
    let credential = authority.issue(tls::ORCHESTRATOR, authority);
    let (server, connections) = credential.listen(([127, 0, 0, 1], 0).into()).unwrap();
    let address = connections.local_addr().unwrap().to_string();
    tokio::spawn(server.serve_with_incoming(LabServer::new(SmallLab), connections));
    address
}

/// Tries to join as the agent of `node` for up to `limit`. Returns what `retry` returned, or `None`
/// if it was still trying, and the number of attempts.
async fn join(
    endpoint: &LabEndpoint,
    node: &str,
    is_rejoining: bool,
    limit: Duration,
) -> (Option<Result<Option<()>>>, u32) {
    let attempts = Cell::new(0);
    let attempt = async || {
        attempts.set(attempts.get() + 1);
        Handshake::join::<Settings>(endpoint, Child::Agent { node }).await.map(drop)
    };
    let outcome = tokio::time::timeout(limit, endpoint.retry(is_rejoining, attempt)).await;
    (outcome.ok(), attempts.get())
}

/// A limit that only a child which never stops trying reaches, even on a busy host.
const LONG: Duration = Duration::from_secs(60);

/// Asserts that a new child fails and blames its credential, and that a rejoining child concludes
/// that its lab has ended. Returns the larger of their numbers of attempts.
async fn assert_rejected(endpoint: LabEndpoint, node: &str) -> u32 {
    let (outcome, first) = join(&endpoint, node, false, LONG).await;
    let error = outcome.expect("the child is still trying").unwrap_err().to_string();
    assert!(error.starts_with("the credential is not for this run"), "{error}");
    let (outcome, second) = join(&endpoint, node, true, LONG).await;
    assert_eq!(outcome.expect("the child is still trying").unwrap(), None);
    first.max(second)
}

#[tokio::test]
async fn a_child_with_its_own_credential_joins_at_the_first_attempt() {
    let run = Authority::new("run");
    let endpoint = LabEndpoint::Remote(serve(&run), run.issue(&tls::name(1), &run));
    let (outcome, attempts) = join(&endpoint, "a", false, LONG).await;
    assert_eq!((outcome.unwrap().unwrap(), attempts), (Some(()), 1));
}

#[tokio::test]
async fn a_child_reads_settings_json_if_it_is_sent_and_otherwise_config_json() {
    let run = Authority::new("run");
    let endpoint = LabEndpoint::Remote(serve(&run), run.issue(&tls::name(1), &run));
    for (node, expected) in [("a", Settings(1)), ("old", Settings(2))] {
        let joined = Handshake::join::<Settings>(&endpoint, Child::Agent { node }).await;
        let (_handshake, settings) = joined.unwrap();
        assert_eq!(settings, expected);
    }
}

#[tokio::test]
async fn a_child_whose_version_is_refused_fails_at_once_with_the_orchestrators_reason() {
    let run = Authority::new("run");
    let endpoint = LabEndpoint::Remote(serve(&run), run.issue(&tls::name(1), &run));
    for is_rejoining in [false, true] {
        let (outcome, attempts) = join(&endpoint, "new", is_rejoining, LONG).await;
        let error = outcome.expect("the child is still trying").unwrap_err();
        assert_eq!(
            format!("{error:#}"),
            "the orchestrator refused this process: node new needs hoplab 9"
        );
        assert_eq!(attempts, 1);
    }
}

#[tokio::test]
async fn a_child_gives_up_on_a_server_whose_certificate_is_from_another_authority() {
    let run = Authority::new("run");
    let other = Authority::new("other");
    let endpoint = LabEndpoint::Remote(serve(&run), other.issue(&tls::name(1), &other));
    assert_eq!(assert_rejected(endpoint, "a").await, 1);
}

#[tokio::test]
async fn a_child_gives_up_when_the_server_rejects_its_certificate() {
    let run = Authority::new("run");
    // An unknown issuer and a known issuer's name with the wrong signature give different alerts.
    for issuer in [Authority::new("other"), Authority::new("run")] {
        let endpoint = LabEndpoint::Remote(serve(&run), issuer.issue(&tls::name(1), &run));
        // The connection may break before the alert is read, which costs another attempt.
        assert_rejected(endpoint, "a").await;
    }
}

#[tokio::test]
async fn a_child_gives_up_with_another_childs_certificate_or_an_unknown_name() {
    let run = Authority::new("run");
    for (child, node) in [(2, "a"), (1, "b")] {
        let endpoint = LabEndpoint::Remote(serve(&run), run.issue(&tls::name(child), &run));
        assert_eq!(assert_rejected(endpoint, node).await, 1);
    }
}

#[tokio::test]
async fn a_child_gives_up_with_a_damaged_credential() {
    let pem = "-----BEGIN CERTIFICATE-----\n?\n-----END CERTIFICATE-----\n".repeat(3);
    let address = serve(&Authority::new("run"));
    let endpoint = LabEndpoint::Remote(address, Credential::parse(&pem).unwrap());
    assert_eq!(assert_rejected(endpoint, "a").await, 1);
}

#[tokio::test]
async fn a_server_that_does_not_speak_tls_is_not_blamed_on_the_credential() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let run = Authority::new("run");
    let address = listener.local_addr().unwrap().to_string();
    let endpoint = LabEndpoint::Remote(address, run.issue(&tls::name(1), &run));
    let answer_twice = async {
        for _ in 0..2 {
            let (mut stream, _) = listener.accept().await.unwrap();
            stream.write_all(b"HTTP/1.1 400 Bad Request\r\n\r\n").await.unwrap();
            stream.read_to_end(&mut Vec::new()).await.ok();
        }
    };
    tokio::select! {
        () = answer_twice => {}
        outcome = join(&endpoint, "a", false, LONG) => panic!("it stopped trying: {outcome:?}"),
    }
}

#[tokio::test]
async fn refused_connections_end_a_rejoin_after_3_s_while_a_first_join_warns_and_keeps_trying() {
    // No other test sets a subscriber, and the port number tells this test's events from theirs.
    let log = tempfile::NamedTempFile::new().unwrap();
    let writer = Mutex::new(log.reopen().unwrap());
    tracing_subscriber::fmt().with_max_level(tracing::Level::WARN).with_writer(writer).init();

    // A socket that is bound but does not listen reserves its port, and refuses connections.
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let run = Authority::new("run");
    let address = socket.local_addr().unwrap().to_string();
    let endpoint = LabEndpoint::Remote(address.clone(), run.issue(&tls::name(1), &run));
    let has_warned = || {
        let log = std::fs::read_to_string(log.path()).unwrap();
        log.lines().any(|line| line.contains("still trying") && line.contains(&address))
    };
    let rejoin = async {
        let began = Instant::now();
        assert_eq!(join(&endpoint, "a", true, LONG).await.0.unwrap().unwrap(), None);
        assert!(began.elapsed() > Duration::from_secs(3));
        // Give the first join time to stop too, if it wrongly would.
        tokio::time::sleep(Duration::from_secs(1)).await;
        while !has_warned() {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    };
    tokio::select! {
        () = rejoin => {}
        outcome = join(&endpoint, "a", false, LONG) => panic!("it stopped trying: {outcome:?}"),
    }
}

#[tokio::test]
async fn a_local_child_makes_only_one_attempt() {
    let directory = tempfile::tempdir().unwrap();
    let endpoint = LabEndpoint::Local(directory.path().join("lab.sock"));
    let (outcome, attempts) = join(&endpoint, "a", false, LONG).await;
    assert!(outcome.unwrap().unwrap_err().is::<hoplab_proto::endpoint::LabGone>());
    assert_eq!(attempts, 1);
}
