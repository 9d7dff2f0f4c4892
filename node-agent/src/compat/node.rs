//! The released methods of [`Node`] that others have replaced.

use bytes::Bytes;
use hoplab_proto::stats::StatsCollector;
use hoplab_proto::{FlowId, Instant};

use super::node_settings::{NodeConfig, NodeOptions};
use crate::{Node, ToKernel};

impl Node {
    /// Creates a node that is switched on at the start of the run.
    #[deprecated(note = "use `Node::from_settings`")]
    pub fn new(config: NodeConfig) -> Self {
        Self::from_settings(Instant::ZERO, config.into())
    }

    /// Creates a node that is switched on at `now`.
    #[deprecated(note = "use `Node::from_settings`")]
    pub fn starting_at(now: Instant, config: NodeConfig) -> Self {
        Self::from_settings(now, config.into())
    }

    /// Creates a node as [`Node::starting_at`] does, with further settings.
    #[deprecated(note = "use `Node::from_settings`")]
    pub fn with_options(now: Instant, config: NodeConfig, options: NodeOptions) -> Self {
        Self::from_settings(now, config.with_options(options))
    }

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
