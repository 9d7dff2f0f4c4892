//! Starts a gRPC call that has a connection of its own on a Unix socket, at the cost of the `unix`
//! transport.
//!
//! The call's messages then pass through a [`Reader`] and a [`Writer`]. Both ends must be this
//! release of hoplab, as the processes on one host are. A server passes every other client on to
//! tonic.

use std::io;
use std::os::unix::net::UnixStream;

use tokio::io::AsyncReadExt;
use tonic::Status;

use super::authority::GrpcConnection;
use super::http2::{self, Fields};
use super::socket::Socket;
use super::unix::{self, Reader, Writer};

const CONTENT_TYPE: (&str, &str) = ("content-type", "application/grpc");

fn field<'a>(fields: &'a Fields, name: &str) -> Option<&'a str> {
    str::from_utf8(&fields.iter().find(|(each, _)| each == name.as_bytes())?.1).ok()
}

/// Calls the streaming method at `path`, such as `/hoplab.v1.Radio/Attach`, and waits until the
/// server accepts.
pub async fn call(
    stream: UnixStream,
    path: &str,
    metadata: &[(&str, &str)],
    max_message_bytes: usize,
) -> Result<(Reader, Writer), Status> {
    let (mut reader, mut writer) = unix::open_http2(stream, max_message_bytes)?;
    let request = [
        (":method", "POST"),
        (":scheme", "http"),
        (":path", path),
        (":authority", "localhost"),
        ("te", "trailers"),
        CONTENT_TYPE,
    ];
    writer.write(
        &[
            http2::opening(),
            http2::headers(request.into_iter().chain(metadata.iter().copied()), false),
        ]
        .concat(),
    );
    let fields = reader.headers().await?;
    if let Some(code) = field(&fields, "grpc-status") {
        let message = field(&fields, "grpc-message").unwrap_or_default().replace("%20", " ");
        return Err(Status::new(tonic::Code::from_bytes(code.as_bytes()), message));
    }
    writer.closing_frame = http2::end_of_request();
    Ok((reader, writer))
}

/// A connection that a server has accepted.
#[non_exhaustive]
pub enum Accepted {
    /// The client has used [`call`].
    Call(Box<Call>),
    /// Any other client, which is for tonic to serve.
    Other(GrpcConnection),
}

/// A call that the server has yet to accept or refuse.
pub struct Call {
    fields: Fields,
    reader: Reader,
    writer: Writer,
}

/// Reads enough from a new connection to tell which kind of client it has.
pub async fn accept(stream: UnixStream, max_message_bytes: usize) -> Result<Accepted, Status> {
    let mut socket = Socket::new(stream)?;
    let opening = http2::opening();
    let mut first = vec![0; opening.len()];
    let mut length = 0;
    while length < opening.len() {
        let count = socket.read(&mut first[length..]).await?;
        length += count;
        if count == 0 || first[..length] != opening[..length] {
            return Ok(Accepted::Other(GrpcConnection::after(socket, &first[..length])?));
        }
    }
    Ok(Accepted::Call(Box::new(
        Call::after_preface(socket.into_std(), &opening[http2::PREFACE.len()..], max_message_bytes)
            .await?,
    )))
}

impl Call {
    /// Reads a call's headers from a connection that has sent its preface, and then the bytes
    /// `first`.
    async fn after_preface(
        stream: UnixStream,
        first: &[u8],
        max_message_bytes: usize,
    ) -> Result<Self, Status> {
        let (mut reader, mut writer) = unix::open_http2(stream, max_message_bytes)?;
        reader.unread(first);
        writer
            .write(&http2::settings())
            .then_some(())
            .ok_or(io::Error::from(io::ErrorKind::BrokenPipe))?;
        Ok(Self { fields: reader.headers().await?, reader, writer })
    }

    /// The value of one of the request's headers, such as `:path`, or of its metadata.
    pub fn header(&self, name: &str) -> Option<&str> {
        field(&self.fields, name)
    }

    /// Starts the response. Dropping the writer ends it with the status `OK`.
    pub fn accept(mut self) -> (Reader, Writer) {
        self.writer.write(&http2::headers([(":status", "200"), CONTENT_TYPE], false));
        self.writer.closing_frame = http2::headers([("grpc-status", "0")], true);
        (self.reader, self.writer)
    }

    /// Ends the call with `status`, whose message must be printable ASCII without `%`.
    pub fn refuse(mut self, status: &Status) {
        let code = (status.code() as i32).to_string();
        let fields = [
            (":status", "200"),
            CONTENT_TYPE,
            ("grpc-status", &code),
            ("grpc-message", status.message()),
        ];
        self.writer.write(&http2::headers(fields, true));
    }
}

/// Each end is tested against tonic as the other end, which shows that the bytes are ordinary gRPC.
#[cfg(test)]
mod tests {
    use std::pin::Pin;

    use tokio_stream::{Stream, StreamExt};
    use tonic::{Request, Response, Streaming};

    use super::*;
    use crate::contract::v1::radio_client::RadioClient;
    use crate::contract::v1::radio_server::{Radio, RadioServer};
    use crate::contract::v1::{self, ATTACH_PATH};
    use crate::endpoint;

    fn uplink(bytes: usize) -> v1::Uplink {
        let frame = v1::Frame { payload: vec![7; bytes].into(), ..Default::default() };
        v1::Uplink {
            frames: vec![v1::TimedFrame { at_ns: 0, frame: Some(frame) }],
            ..Default::default()
        }
    }

    /// The answer to a message, which gives the size of its payload.
    fn answer(uplink: &v1::Uplink) -> v1::Downlink {
        v1::Downlink {
            reached_ns: uplink.frames[0].frame.as_ref().unwrap().payload.len() as u64,
            ..Default::default()
        }
    }

    struct Echo;

    #[tonic::async_trait]
    impl Radio for Echo {
        type AttachStream = Pin<Box<dyn Stream<Item = Result<v1::Downlink, Status>> + Send>>;

        async fn attach(
            &self,
            request: Request<Streaming<v1::Uplink>>,
        ) -> Result<Response<Self::AttachStream>, Status> {
            request.metadata().get("word").ok_or(Status::permission_denied("no word"))?;
            Ok(Response::new(Box::pin(request.into_inner().map(|message| Ok(answer(&message?))))))
        }
    }

    #[tokio::test]
    async fn tonic_serves_and_refuses_our_client() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("socket");
        let connections = endpoint::listen_for_grpc(&path).unwrap();
        tokio::spawn(
            tonic::transport::Server::builder()
                .serve_with_incoming(RadioServer::new(Echo), connections),
        );
        let attach = async |metadata| {
            call(UnixStream::connect(&path).unwrap(), ATTACH_PATH, metadata, 100).await
        };
        let refusal = attach(&[]).await.err().unwrap();
        assert_eq!((refusal.code(), refusal.message()), (tonic::Code::PermissionDenied, "no word"));
        let (mut reader, mut writer) = attach(&[("word", "please")]).await.unwrap();
        let sizes = [0, 200, 16_384, 40_000];
        assert!(sizes.iter().all(|&bytes| writer.send(&uplink(bytes))));
        drop(writer);
        for bytes in sizes {
            assert_eq!(reader.message().await.unwrap(), Some(answer(&uplink(bytes))));
        }
        assert_eq!(reader.message::<v1::Downlink>().await.unwrap(), None);
    }

    #[tokio::test]
    async fn our_server_answers_tonics_client_across_renewals_of_the_window() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("socket");
        let mut connections = endpoint::listen(&path).unwrap();
        tokio::spawn(async move {
            let mut stream = connections.next().await.unwrap().unwrap();
            stream.read_exact(&mut [0; http2::PREFACE.len()]).await.unwrap();
            let call = Call::after_preface(stream.into_std().unwrap(), &[], 1 << 20).await.unwrap();
            assert_eq!(call.header(":path"), Some(ATTACH_PATH));
            let (mut reader, mut writer) = call.accept();
            while let Some(message) = reader.message().await.unwrap() {
                writer.send(&answer(&message));
            }
        });
        let sizes = (0..100).map(|step| step * 1_000);
        let mut client = RadioClient::new(endpoint::connect(&path).await.unwrap());
        let answers = client
            .attach(tokio_stream::iter(sizes.clone().map(uplink)))
            .await
            .unwrap()
            .into_inner();
        let answers: Vec<_> =
            answers.map(|answer| answer.unwrap().reached_ns as usize).collect().await;
        assert_eq!(answers, Vec::from_iter(sizes));
    }
}
