//! Mutual TLS between hosts. A run has an authority of its own, which vouches for the orchestrator
//! and for each child under a name that says which part is theirs.

use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use tonic::transport::server::TcpIncoming;
use tonic::transport::{
    Certificate, Channel, ClientTlsConfig, Endpoint, Identity, Server, ServerTlsConfig,
};

/// The orchestrator's name.
pub const ORCHESTRATOR: &str = "orchestrator.hoplab";

/// Both ends ping this often, and give a connection up after so long without an answer.
const PING_INTERVAL: Duration = Duration::from_secs(2);
const PING_PATIENCE: Duration = Duration::from_secs(8);
const CONNECT_PATIENCE: Duration = Duration::from_secs(5);

/// A child's name: the emulator is number 0, the nodes follow in order, and then the apps.
pub fn name(part: usize) -> String {
    format!("part-{part}.hoplab")
}

/// Whether a certificate, which the handshake has verified, is that of a child.
pub(crate) fn is_of(certificate: &[u8], part: usize) -> bool {
    let (certificate, name) = (certificate.into(), name(part));
    let check = || {
        let certificate = webpki::EndEntityCert::try_from(&certificate).ok()?;
        certificate.verify_is_valid_for_subject_name(&name.as_str().try_into().ok()?).ok()
    };
    check().is_some()
}

/// What one process needs to prove who it is, and to check others.
#[derive(Clone)]
pub struct Credential {
    identity: Identity,
    authority: Certificate,
}

impl Credential {
    /// From PEM: its certificate, its key, and the authority's certificate.
    pub fn parse(pem: &str) -> Result<Self> {
        let blocks = pem.split("-----BEGIN").skip(1).map(|rest| format!("-----BEGIN{rest}"));
        let [own, key, authority] = <[_; 3]>::try_from(Vec::from_iter(blocks))
            .ok()
            .context("it is not a credential from hoplab")?;
        Ok(Self {
            identity: Identity::from_pem(own, key),
            authority: Certificate::from_pem(authority),
        })
    }

    /// The same from a file.
    pub fn read(path: &Path) -> Result<Self> {
        let text = std::fs::read_to_string(path).map_err(anyhow::Error::from);
        text.and_then(|text| Self::parse(&text))
            .with_context(|| format!("cannot read {}", path.display()))
    }

    /// Connects to `HOST:PORT`, where the holder of the name `server` must answer.
    pub async fn connect(&self, address: &str, server: &str) -> Result<Channel> {
        let tls = ClientTlsConfig::new()
            .identity(self.identity.clone())
            .ca_certificate(self.authority.clone())
            .domain_name(server);
        let endpoint = Endpoint::from_shared(format!("https://{address}"))?
            .tls_config(tls.timeout(CONNECT_PATIENCE))?
            .connect_timeout(CONNECT_PATIENCE)
            .http2_keep_alive_interval(PING_INTERVAL)
            .keep_alive_timeout(PING_PATIENCE);
        endpoint.connect().await.with_context(|| format!("cannot connect to {address}"))
    }

    /// A server that lets in only the run's own processes, and its connections.
    pub fn listen(&self, address: SocketAddr) -> Result<(Server, TcpIncoming)> {
        let tls = ServerTlsConfig::new()
            .identity(self.identity.clone())
            .client_ca_root(self.authority.clone());
        let server = Server::builder()
            .tls_config(tls.timeout(CONNECT_PATIENCE))?
            .http2_keepalive_interval(Some(PING_INTERVAL))
            .http2_keepalive_timeout(Some(PING_PATIENCE));
        let connections =
            TcpIncoming::bind(address).with_context(|| format!("cannot listen on {address}"))?;
        Ok((server, connections.with_nodelay(Some(true))))
    }
}
