//! Tests of both ends of a forward, joined in one thread on the loopback address.

use std::io::ErrorKind;

use socket2::SockRef;
use tokio::io::{AsyncReadExt, AsyncWriteExt, Interest};
use tokio::net::UdpSocket;

use super::*;

const KEY: &str = "key";
const ANY_PORT: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 0);

/// Returns the output of `future`. Only a hang takes longer than this waits.
async fn wait_for<T>(description: &str, future: impl Future<Output = T>) -> T {
    let outcome = tokio::time::timeout(Duration::from_secs(120), future).await;
    outcome.unwrap_or_else(|_| panic!("gave up waiting for {description}"))
}

/// A forward to one server. Its ends are served by tasks of the test's runtime.
struct Fixture {
    end: Arc<ForwardEnd>,
    _sockets: tempfile::TempDir,
}

impl Fixture {
    fn without_exit(server: SocketAddr, is_udp: bool) -> Self {
        let sockets = tempfile::tempdir().unwrap();
        let forward = Forward { is_udp, ..Forward::new(0, ForwardDirection::ToHost, server, 0) };
        let end = Arc::new(ForwardEnd::on_host(&forward, sockets.path(), KEY));
        Self { end, _sockets: sockets }
    }

    async fn new(server: SocketAddr, is_udp: bool) -> Self {
        let fixture = Self::without_exit(server, is_udp);
        ForwardEnd::clone(&fixture.end).start().await.unwrap();
        fixture
    }

    /// Starts a TCP entry, and connects to it.
    async fn tcp_client(&self) -> TcpStream {
        let listener = TcpListener::bind(ANY_PORT).await.unwrap();
        let client = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
        tokio::spawn(self.end.clone().serve_tcp_entry(listener));
        client
    }

    /// Starts a UDP entry, and returns it with its address.
    async fn udp_entry(&self) -> (Arc<udp::Relay>, SocketAddr) {
        let relay = Arc::new(udp::Relay::new(ANY_PORT));
        let socket = relay.bind(ANY_PORT).await.unwrap();
        let address = socket.local_addr().unwrap();
        tokio::spawn(relay.clone().serve_entry(self.end.clone(), socket));
        (relay, address)
    }
}

/// The two sides of a forwarded connection: once with the client first, and once with the server.
async fn connections() -> [[TcpStream; 2]; 2] {
    let listener = TcpListener::bind(ANY_PORT).await.unwrap();
    let fixture = Fixture::new(listener.local_addr().unwrap(), false).await;
    let connect = async || {
        let client = fixture.tcp_client().await;
        [client, wait_for("the connection", listener.accept()).await.unwrap().0]
    };
    let [client, server] = connect().await;
    [connect().await, [server, client]]
}

fn reset(stream: TcpStream) {
    SockRef::from(&stream).set_linger(Some(Duration::ZERO)).unwrap();
}

/// Reads until the connection ends. Returns the bytes, and the error if it did not end with a FIN.
async fn read_all(stream: &mut TcpStream) -> (Vec<u8>, Option<ErrorKind>) {
    let mut bytes = Vec::new();
    let ended = wait_for("the end of the stream", stream.read_to_end(&mut bytes)).await;
    (bytes, ended.err().map(|error| error.kind()))
}

#[tokio::test]
async fn a_reset_arrives_as_a_reset_after_the_bytes_that_came_before_it() {
    for [mut near, mut far] in connections().await {
        near.write_all(b"half a reply").await.unwrap();
        reset(near);
        let expected = (b"half a reply".to_vec(), Some(ErrorKind::ConnectionReset));
        assert_eq!(read_all(&mut far).await, expected);
    }
}

#[tokio::test]
async fn a_reset_that_the_forward_meets_while_writing_is_still_a_reset() {
    for [mut near, mut far] in connections().await {
        far.write_all(&[0; 30_000]).await.unwrap();
        wait_for("the first byte", near.read_u8()).await.unwrap();
        far.write_all(b"more").await.unwrap();
        // Closing a socket that has unread bytes resets its connection.
        drop(near);
        assert_eq!(read_all(&mut far).await, (vec![], Some(ErrorKind::ConnectionReset)));
    }
}

#[tokio::test]
async fn a_fin_ends_one_direction_and_leaves_the_other_open() {
    let reply = Vec::from_iter((0..1_000_000u32).map(|n| (n % 251) as u8));
    for [mut near, mut far] in connections().await {
        near.write_all(b"request").await.unwrap();
        near.shutdown().await.unwrap();
        assert_eq!(read_all(&mut far).await, (b"request".to_vec(), None));
        let reply = &reply;
        let send = async move { far.write_all(reply).await.unwrap() };
        let ((), (bytes, error)) = tokio::join!(send, read_all(&mut near));
        assert!(bytes == *reply && error.is_none(), "{} bytes, {error:?}", bytes.len());
    }
}

#[tokio::test]
async fn a_reset_is_passed_on_after_a_fin_too() {
    for [mut near, mut far] in connections().await {
        near.shutdown().await.unwrap();
        assert_eq!(read_all(&mut far).await, (vec![], None));
        reset(near);
        wait_for("the reset", far.ready(Interest::ERROR)).await.unwrap();
        assert!(far.write_all(b"reply").await.is_err());
    }
}

#[tokio::test]
async fn a_client_is_reset_if_the_server_refuses_or_the_exit_is_down() {
    // A socket that is bound and does not listen refuses connections, and keeps its port.
    let closed = tokio::net::TcpSocket::new_v4().unwrap();
    closed.bind(ANY_PORT).unwrap();
    let server = closed.local_addr().unwrap();
    for fixture in [Fixture::new(server, false).await, Fixture::without_exit(server, false)] {
        let mut client = fixture.tcp_client().await;
        assert_eq!(read_all(&mut client).await, (vec![], Some(ErrorKind::ConnectionReset)));
    }
}

/// Sends datagrams that start with their numbers. The forward cannot run meanwhile, because it
/// shares the thread.
fn send_burst(from: &UdpSocket, to: SocketAddr, datagrams: u32, size: usize) {
    let mut datagram = vec![0; size];
    for number in 0..datagrams {
        datagram[..4].copy_from_slice(&number.to_be_bytes());
        SockRef::from(from).send_to(&datagram, &to.into()).unwrap();
    }
}

#[tokio::test]
async fn a_burst_of_datagrams_passes_whole_and_in_order_in_both_directions() {
    // This many fit into the receive buffer that any user gets from a kernel's default limit.
    const BURST: u32 = 300;
    let roomy = udp::Relay::new(ANY_PORT);
    let client = roomy.bind(ANY_PORT).await.unwrap();
    let server = roomy.bind(ANY_PORT).await.unwrap();
    let fixture = Fixture::new(server.local_addr().unwrap(), true).await;
    let (_, mut to) = fixture.udp_entry().await;
    for [sender, receiver] in [[&client, &server], [&server, &client]] {
        send_burst(sender, to, BURST, 4);
        for number in 0..BURST {
            let mut datagram = [0; 4];
            (_, to) = wait_for("a datagram", receiver.recv_from(&mut datagram)).await.unwrap();
            assert_eq!(u32::from_be_bytes(datagram), number);
        }
    }
}

/// Waits until `is_done` holds for the total that `relay` has dropped.
async fn wait_for_drops(relay: &udp::Relay, is_done: impl Fn(u64) -> bool) {
    let poll = async {
        while !is_done(relay.drops.total()) {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    wait_for("the drops to be counted", poll).await;
}

#[tokio::test]
async fn every_datagram_of_a_flood_is_either_passed_on_or_counted() {
    const SIZE: usize = 50_000;
    let fixture = Fixture::without_exit(ANY_PORT, true);
    let exit = side_channel::listen(&fixture.end.unix_socket).unwrap();
    let (relay, entry) = fixture.udp_entry().await;
    let client = UdpSocket::bind(ANY_PORT).await.unwrap();
    // The first 25 MB overflow the socket's buffer. The rest overflow the queue, while the exit
    // reads nothing.
    send_burst(&client, entry, 500, SIZE);
    for _ in 0..500 {
        tokio::task::yield_now().await;
        send_burst(&client, entry, 1, SIZE);
    }

    let (mut stream, _) = wait_for("the entry", exit.accept()).await.unwrap();
    side_channel::check_key(&mut stream, KEY).await.unwrap();
    let passed = std::cell::Cell::new(0);
    let read = async {
        loop {
            assert_eq!(side_channel::read_message(&mut stream).await.unwrap().len(), SIZE);
            passed.set(passed.get() + 1);
        }
    };
    tokio::select! {
        () = wait_for_drops(&relay, |dropped| dropped + passed.get() >= 1000) => {}
        () = read => {}
    }
    assert_eq!(relay.drops.total() + passed.get(), 1000);
    assert!(passed.get() < 500, "{} datagrams were held in memory", passed.get());
}

#[tokio::test]
async fn datagrams_that_find_the_exit_down_are_counted() {
    let fixture = Fixture::without_exit(ANY_PORT, true);
    let (relay, entry) = fixture.udp_entry().await;
    send_burst(&UdpSocket::bind(ANY_PORT).await.unwrap(), entry, 100, 4);
    wait_for_drops(&relay, |dropped| dropped == 100).await;
}
