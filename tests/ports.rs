//! Tests of `ports` and `host_ports`, which forward ports between the host and the nodes.

use std::io::{ErrorKind, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream, UdpSocket};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use nix::sys::signal::Signal;

use crate::docker::run;
use crate::harness::*;
use crate::http::free_port;
use crate::lab::Lab;

/// A lab in which `a` echoes on a published TCP and UDP port, and may reach a server on the host.
struct Fixture {
    scratch: Scratch,
    published: u16,
    host_server: TcpListener,
}

impl Fixture {
    fn new() -> Self {
        let host_server = TcpListener::bind("127.0.0.1:0").unwrap();
        let published = free_port();
        let scratch = Scratch::with(format!(
            "duration: forever
networks: {{ net: {{ waveform: mb-scb }} }}
nodes:
  a:
    networks: net
    position: [0, 0]
    ports: ['{published}:7', '{published}:7/udp']
    host_ports: ['{}:9092']
    apps:
      - {{ name: tcp, command: [socat, 'TCP4-LISTEN:7,fork', 'EXEC:cat'] }}
      - {{ name: udp, command: [socat, 'UDP4-RECVFROM:7,fork', PIPE] }}
      - {{ name: out, command: 'echo from-$HOPLAB_NODE | socat -u - TCP4:127.0.0.1:9092' }}
  b: {{ networks: net, position: [9, 0] }}",
            host_server.local_addr().unwrap().port()
        ));
        Self { scratch, published, host_server }
    }

    /// Whether a megabyte, which would take the radios minutes, comes back whole over TCP.
    fn echoes_tcp(&self) -> bool {
        let Ok(mut stream) = TcpStream::connect(("127.0.0.1", self.published)) else {
            return false;
        };
        let sent = Vec::from_iter((0..1_000_000u32).map(|n| (n % 251) as u8));
        let mut received = Vec::new();
        let mut writer = stream.try_clone().unwrap();
        std::thread::scope(|scope| {
            scope.spawn(|| writer.write_all(&sent).and_then(|()| writer.shutdown(Shutdown::Write)));
            stream.read_to_end(&mut received).ok();
        });
        received == sent
    }

    fn echoes_udp(&self) -> bool {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        let mut reply = [0; 4000];
        socket.set_read_timeout(Some(Duration::from_secs(1))).unwrap();
        socket.send_to(&[7; 3000], ("127.0.0.1", self.published)).unwrap();
        socket.recv(&mut reply).is_ok_and(|length| reply[..length] == [7; 3000])
    }

    fn assert_forwards_both_ways(&self) {
        wait_until("TCP is echoed", || self.echoes_tcp());
        wait_until("UDP is echoed", || self.echoes_udp());
        self.host_server.set_nonblocking(true).unwrap();
        let mut text = String::new();
        wait_until("the node has reached the host", || {
            self.host_server
                .accept()
                .and_then(|(mut stream, _)| stream.read_to_string(&mut text))
                .is_ok()
        });
        assert_eq!(text, "from-a\n");
        assert!(
            TcpStream::connect(("127.0.0.2", self.published)).is_err(),
            "only 127.0.0.1 is published"
        );
    }
}

#[test]
#[ignore = "needs root and socat"]
fn ports_pass_beside_the_radios_survive_a_crash_and_let_nothing_else_through() {
    let fixture = Fixture::new();
    let lab = Lab::up(&fixture.scratch, "out", "t.yaml --runtime netns");
    fixture.assert_forwards_both_ways();
    let host_port = fixture.host_server.local_addr().unwrap().port();
    for (node, port) in [("b", 9092), ("a", host_port)] {
        lab.sh(node, &format!("socat -u /dev/null TCP4:127.0.0.1:{port}"))
            .exits_with(1)
            .says(&["refused"]);
    }

    let state: serde_json::Value = lab.log("lab.json").parse().unwrap();
    let mut keyless = UnixStream::connect(format!(
        "{}/.private/sockets/port0.sock",
        state["home"].as_str().unwrap()
    ))
    .unwrap();
    keyless.write_all(b"\0\0hello").unwrap();
    assert!(
        !matches!(keyless.read(&mut [0; 5]), Ok(1..)),
        "a connection without the key is closed"
    );

    fixture
        .scratch
        .hoplab("run t.yaml --runtime netns --out second")
        .exits_with(1)
        .says(&["cannot listen on TCP port", "in use"]);
    signal(fixture.scratch.process("node-agent --name a"), Signal::SIGKILL);
    wait_until("the agent is back", || lab.log("events.jsonl").contains("agent_restarted"));
    wait_until("TCP is echoed again", || fixture.echoes_tcp());
    assert_eq!(number(&lab.down(), "app_traffic.all.sent"), 0.0);
}

#[test]
#[ignore = "needs root and socat"]
fn a_client_is_reset_when_the_agent_dies_and_a_flood_of_datagrams_is_reported() {
    let fixture = Fixture::new();
    let lab = Lab::up(&fixture.scratch, "out", "t.yaml --runtime netns");
    wait_until("TCP is echoed", || fixture.echoes_tcp());
    let mut stream = TcpStream::connect(("127.0.0.1", fixture.published)).unwrap();
    stream.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
    stream.write_all(b"x").unwrap();
    stream.read_exact(&mut [0]).unwrap();

    // 50 MB are more than the forward can hold while the agent takes nothing.
    let agent = fixture.scratch.process("node-agent --name a");
    signal(agent, Signal::SIGSTOP);
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    for _ in 0..1000 {
        socket.send_to(&[0; 50_000], ("127.0.0.1", fixture.published)).unwrap();
    }
    signal(agent, Signal::SIGKILL);
    assert_eq!(stream.read(&mut [0]).unwrap_err().kind(), ErrorKind::ConnectionReset);
    let warning = format!("the forward of UDP port 127.0.0.1:{} has dropped", fixture.published);
    wait_until("the drops are logged", || lab.log("logs/orchestrator.log").contains(&warning));
}

#[test]
#[ignore = "needs Docker and socat"]
fn ports_are_forwarded_under_docker() {
    let fixture = Fixture::new();
    let lab = Lab::up(&fixture.scratch, "out", "t.yaml --runtime docker");
    fixture.assert_forwards_both_ways();
    lab.down();
}

/// Removes the containers of the compose lab in `lab`, even if the test fails.
struct ComposeLab<'a>(&'a Scratch);

impl Drop for ComposeLab<'_> {
    fn drop(&mut self) {
        run(self.0, "lab", "docker-compose down");
    }
}

#[test]
#[ignore = "needs Docker and socat"]
fn ports_are_forwarded_in_a_compose_lab() {
    let fixture = Fixture::new();
    fixture.scratch.ok("compose t.yaml --out lab");
    let _lab = ComposeLab(&fixture.scratch);
    run(&fixture.scratch, "lab", "docker-compose up --detach").exits_with(0);
    fixture.assert_forwards_both_ways();
}

#[test]
fn check_lists_the_forwards_and_refuses_those_that_cannot_work() {
    let topology = |keys: &str| {
        Scratch::with(format!(
            "networks: {{ net: {{ waveform: wire }} }}\nnodes:\n  n: {{ count: 2, networks: net, {keys} }}"
        ))
    };
    let scratch = topology("ports: ['8001-8002:80'], host_ports: 9092");
    let printed = scratch.ok("check t.yaml").split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(
        printed.contains("n-2 ports tcp 127.0.0.1:8002 80 n-2 host_ports tcp 127.0.0.1:9092 9092"),
        "{printed}"
    );
    for command in ["sim t.yaml", "run t.yaml", "compose t.yaml --swarm --out stack"] {
        scratch.hoplab(command).exits_with(2).says(&["`ports`", "t.yaml:3"]);
    }
    for (keys, error) in [
        ("ports: ['8080:80']", "one port of the host for each node"),
        ("ports: [http]", "`http` is not a port"),
        ("ports: ['81-82:80', '0.0.0.0:82-83:90']", "an earlier entry has taken"),
        ("host_ports: [90, '91:90']", "an earlier entry has taken"),
    ] {
        topology(keys).hoplab("check t.yaml").exits_with(2).says(&[error, "t.yaml:3"]);
    }
}
