//! The released names of items that have since been renamed. Each forwards to its replacement.

use bytes::Bytes;
use hoplab_proto::stats::StatsCollector;
use hoplab_proto::{FlowId, Instant};

use crate::{Node, ToKernel};

// This is a re-export because `use ToHost::Device` would not compile through a type alias.
#[doc(hidden)]
pub use crate::ToKernel as ToHost;
#[cfg(feature = "service")]
pub use service::*;

impl Node {
    /// The former name of [`Node::stats`].
    #[deprecated(note = "renamed to `stats`")]
    pub fn ledger(&mut self) -> &mut StatsCollector {
        self.stats()
    }

    /// The former name of [`Node::held_packets`].
    #[deprecated(note = "renamed to `held_packets`")]
    pub fn held(&self) -> Vec<(FlowId, u64)> {
        self.held_packets()
    }

    /// The former name of [`Node::handle_kernel`].
    #[deprecated(note = "renamed to `handle_kernel`")]
    pub fn handle_host(&mut self, at: Instant, device: usize, bytes: Bytes) {
        self.handle_kernel(at, device, bytes);
    }

    /// The former name of [`Node::poll_kernel`].
    #[deprecated(note = "renamed to `poll_kernel`")]
    pub fn poll_host(&mut self) -> Option<ToKernel> {
        self.poll_kernel()
    }
}

#[cfg(feature = "service")]
mod service {
    use std::path::Path;
    use std::pin::Pin;

    use anyhow::Result;
    use hoplab_proto::endpoint::LabEndpoint;

    use crate::{run_agent, run_app};

    /// Calls [`run_agent`] for a lab whose orchestrator listens on the Unix socket `lab_socket`.
    #[deprecated(note = "use `run_agent` with a local endpoint")]
    pub async fn serve(lab_socket: &Path, name: &str) -> Result<()> {
        run_agent(&LabEndpoint::Local(lab_socket.into()), name, None).await
    }

    /// The former name of [`run_agent`].
    #[deprecated(note = "renamed to `run_agent`")]
    pub fn serve_by<'a>(
        endpoint: &'a LabEndpoint,
        name: &'a str,
        namespace: Option<&'a Path>,
    ) -> Pin<Box<dyn Future<Output = Result<()>> + 'a>> {
        run_agent(endpoint, name, namespace)
    }

    /// Calls [`run_app`] for a lab whose orchestrator listens on the Unix socket `lab_socket`.
    #[deprecated(note = "use `run_app` with a local endpoint")]
    pub async fn serve_app(
        lab_socket: &Path,
        node: &str,
        app: &str,
        image_command: Vec<String>,
    ) -> Result<()> {
        run_app(&LabEndpoint::Local(lab_socket.into()), [node, app], Vec::new(), image_command)
            .await
    }

    /// The former name of [`run_app`].
    #[deprecated(note = "renamed to `run_app`")]
    pub async fn serve_app_by(
        endpoint: &LabEndpoint,
        names: [&str; 2],
        command_prefix: Vec<String>,
        image_command: Vec<String>,
    ) -> Result<()> {
        run_app(endpoint, names, command_prefix, image_command).await
    }
}
