//! The Unix connections between an agent and the orchestrator that carry forwarded ports and plugs.
//!
//! Every container can see their sockets, so each connection begins with the node's key.

use std::io::{self, ErrorKind};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use hoplab_proto::admission::is_same_secret;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{UnixListener, UnixStream};

/// How long a connection has to present its key.
const KEY_TIMEOUT: Duration = Duration::from_secs(5);

pub fn listen(socket: &Path) -> Result<UnixListener> {
    // A restarted agent finds its predecessor's socket. The key guards the socket, not its mode.
    std::fs::remove_file(socket).ok();
    let listener = UnixListener::bind(socket)
        .with_context(|| format!("cannot listen on {}", socket.display()))?;
    std::fs::set_permissions(socket, PermissionsExt::from_mode(0o666))?;
    Ok(listener)
}

pub async fn connect(socket: &Path, key: &str) -> io::Result<UnixStream> {
    let mut stream = UnixStream::connect(socket).await?;
    write_message(&mut stream, key.as_bytes()).await.map(|()| stream)
}

/// Fails unless a connection that has just been accepted presents `key`.
pub async fn check_key(stream: &mut UnixStream, key: &str) -> io::Result<()> {
    let presented = tokio::time::timeout(KEY_TIMEOUT, read_message(stream)).await??;
    match is_same_secret(&String::from_utf8_lossy(&presented), key) {
        true => Ok(()),
        false => Err(io::Error::new(ErrorKind::PermissionDenied, "the key is wrong")),
    }
}

/// Writes up to 65,535 bytes, after their length.
pub async fn write_message(stream: &mut (impl AsyncWrite + Unpin), bytes: &[u8]) -> io::Result<()> {
    stream.write_all(&[&(bytes.len() as u16).to_be_bytes(), bytes].concat()).await
}

pub async fn read_message(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; stream.read_u16().await?.into()];
    stream.read_exact(&mut bytes).await.map(|_| bytes)
}
