//! Mutual TLS between hosts.
//!
//! Each run has its own certificate authority. The authority issues one certificate to the
//! orchestrator and one to each child process, and the name in a certificate says which child its
//! holder may join as.

use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use tonic::transport::server::TcpIncoming;
use tonic::transport::{
    Certificate, Channel, ClientTlsConfig, Endpoint, Identity, Server, ServerTlsConfig,
};

/// The DNS name in the orchestrator's certificate.
pub const ORCHESTRATOR: &str = "orchestrator.hoplab";

/// How often each end of a connection sends an HTTP/2 keep-alive ping.
const PING_INTERVAL: Duration = Duration::from_secs(2);
/// A connection is closed if a ping has had no answer for this long.
const PING_TIMEOUT: Duration = Duration::from_secs(8);
/// The time limit for the TCP connection, and again for the TLS handshake.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// Returns the DNS name in the certificate of the child with this number. The emulator is number 0,
/// the nodes' agents follow in the topology's order, and the apps' runners come last.
pub fn name(child: usize) -> String {
    format!("part-{child}.hoplab")
}

/// Whether a certificate in DER form names the child with this number. The TLS handshake must
/// already have verified the certificate's signature.
pub(crate) fn is_issued_to(certificate: &[u8], child: usize) -> bool {
    let certificate = certificate.into();
    let name = name(child);
    let check = || {
        let certificate = webpki::EndEntityCert::try_from(&certificate).ok()?;
        certificate.verify_is_valid_for_subject_name(&name.as_str().try_into().ok()?).ok()
    };
    check().is_some()
}

/// The error from a credential whose PEM blocks do not hold a certificate and its private key.
#[derive(Debug, thiserror::Error)]
#[error("the credential's certificate or private key is damaged")]
pub(crate) struct UnusableCredential;

/// One process's TLS identity: its certificate and private key, and the certificate of the run's
/// authority, against which it verifies its peers.
#[derive(Clone)]
pub struct Credential {
    identity: Identity,
    authority: Certificate,
}

impl Credential {
    /// Parses three PEM blocks, in this order: the process's certificate, its private key, and the
    /// authority's certificate.
    pub fn parse(pem: &str) -> Result<Self> {
        let blocks = pem.split("-----BEGIN").skip(1).map(|rest| format!("-----BEGIN{rest}"));
        let [own, key, authority] = <[_; 3]>::try_from(Vec::from_iter(blocks))
            .ok()
            .context("this is not a credential from hoplab, which has three PEM blocks")?;
        Ok(Self {
            identity: Identity::from_pem(own, key),
            authority: Certificate::from_pem(authority),
        })
    }

    /// Reads a credential from a file in the format that [`Self::parse`] takes.
    pub fn read(path: &Path) -> Result<Self> {
        let text = std::fs::read_to_string(path).map_err(anyhow::Error::from);
        text.and_then(|text| Self::parse(&text))
            .with_context(|| format!("cannot read {}", path.display()))
    }

    /// Connects to the gRPC server at `address`, which is `HOST:PORT`. The server's certificate
    /// must have the DNS name `server`, and come from the run's authority.
    pub async fn connect(&self, address: &str, server: &str) -> Result<Channel> {
        let tls = ClientTlsConfig::new()
            .identity(self.identity.clone())
            .ca_certificate(self.authority.clone())
            .domain_name(server);
        let endpoint = Endpoint::from_shared(format!("https://{address}"))?
            .tls_config(tls.timeout(CONNECT_TIMEOUT))
            .context(UnusableCredential)?
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(PING_INTERVAL)
            .keep_alive_timeout(PING_TIMEOUT);
        endpoint.connect().await.with_context(|| format!("cannot connect to {address}"))
    }

    /// Listens on `address`. Returns a server that accepts only clients with a certificate from the
    /// run's authority, and the stream of incoming connections for it to serve.
    pub fn listen(&self, address: SocketAddr) -> Result<(Server, TcpIncoming)> {
        let tls = ServerTlsConfig::new()
            .identity(self.identity.clone())
            .client_ca_root(self.authority.clone());
        let server = Server::builder()
            .tls_config(tls.timeout(CONNECT_TIMEOUT))?
            .http2_keepalive_interval(Some(PING_INTERVAL))
            .http2_keepalive_timeout(Some(PING_TIMEOUT));
        let connections =
            TcpIncoming::bind(address).with_context(|| format!("cannot listen on {address}"))?;
        Ok((server, connections.with_nodelay(Some(true))))
    }
}
