//! Which stream errors a server counts as the peer's bad input, on both transports.

use std::os::unix::net::UnixStream;

use hoplab_proto::contract::v1::radio_server::{Radio, RadioServer};
use hoplab_proto::contract::v1::refusal::Reason;
use hoplab_proto::contract::v1::{self, Text};
use hoplab_proto::endpoint::{connect, listen};
use hoplab_proto::internal::admission::refusal_reason;
use hoplab_proto::unix;
use tokio::sync::mpsc;
use tonic::transport::Server;
use tonic::{Request, Response, Status, Streaming};
use tonic_prost::ProstCodec;

const MAX_MESSAGE_BYTES: usize = 100;

/// A `Radio` service that passes on the outcome of reading each stream's first message.
struct FirstMessage(mpsc::Sender<Result<Option<v1::Uplink>, Status>>);

#[tonic::async_trait]
impl Radio for FirstMessage {
    type AttachStream = tokio_stream::Empty<Result<v1::Downlink, Status>>;

    async fn attach(
        &self,
        request: Request<Streaming<v1::Uplink>>,
    ) -> Result<Response<Self::AttachStream>, Status> {
        self.0.send(request.into_inner().message().await).await.unwrap();
        Ok(Response::new(tokio_stream::empty()))
    }
}

/// Sends `message` to `Radio.Attach` in place of an `Uplink`, and returns the server's error.
async fn grpc_error(message: Text) -> Option<Status> {
    let directory = tempfile::tempdir().unwrap();
    let socket = directory.path().join("radio.sock");
    let (sender, mut outcomes) = mpsc::channel(1);
    let radio = RadioServer::new(FirstMessage(sender)).max_decoding_message_size(MAX_MESSAGE_BYTES);
    tokio::spawn(Server::builder().serve_with_incoming(radio, listen(&socket).unwrap()));

    let mut client = tonic::client::Grpc::new(connect(&socket).await.unwrap());
    client.ready().await.unwrap();
    let request = Request::new(tokio_stream::once(message));
    let path = "/hoplab.v1.Radio/Attach";
    let codec = ProstCodec::<Text, v1::Downlink>::default();
    client.streaming(request, path.parse().unwrap(), codec).await.unwrap();
    outcomes.recv().await.unwrap().err()
}

/// Sends `message` by the `unix` transport in place of an `Uplink`, and returns the reader's error.
async fn unix_error(message: Text) -> Option<Status> {
    let (agent, emulator) = UnixStream::pair().unwrap();
    let (_, mut writer) = unix::open(agent, MAX_MESSAGE_BYTES).unwrap();
    let (mut reader, _) = unix::open(emulator, MAX_MESSAGE_BYTES).unwrap();
    assert!(writer.send(&message));
    reader.message::<v1::Uplink>().await.err()
}

/// Returns the reason for refusing `text` by gRPC and by the `unix` transport, or `None` where it
/// was accepted. `Text.text` has the field number of `Uplink.frames`, so `text` is read as a
/// `TimedFrame`.
async fn reasons(text: &str) -> [Option<Reason>; 2] {
    let message = Text { text: text.into() };
    [grpc_error(message.clone()).await, unix_error(message).await]
        .map(|error| error.map(|status| refusal_reason(&status).expect("the input is to blame")))
}

#[tokio::test]
async fn undecodable_bytes_are_malformed() {
    // This byte is the key of field 1 with wire type 7, which protobuf does not have.
    assert_eq!(reasons("\x0f").await, [Some(Reason::Malformed); 2]);
}

#[tokio::test]
async fn a_message_at_the_limit_is_accepted_and_a_longer_one_is_oversized() {
    // Each repetition sets `at_ns` in two bytes, and the key and length of `frames` take two more.
    assert_eq!(reasons(&"\x08\x01".repeat(49)).await, [None; 2]);
    assert_eq!(reasons(&"\x08\x01".repeat(50)).await, [Some(Reason::Oversized); 2]);
}

#[tokio::test]
async fn a_reset_connection_is_not_bad_input() {
    let (agent, emulator) = UnixStream::pair().unwrap();
    let (mut reader, mut writer) = unix::open(emulator, MAX_MESSAGE_BYTES).unwrap();
    // Closing a socket that has unread data resets the connection.
    assert!(writer.send(&v1::Downlink::default()));
    drop(agent);
    let error = reader.message::<v1::Uplink>().await.unwrap_err();
    assert_eq!(refusal_reason(&error), None);
}

#[test]
fn the_text_of_a_status_does_not_decide_its_reason() {
    assert_eq!(refusal_reason(&Status::internal("failed to decode Protobuf message")), None);
}
