//! The names of 0.1.0 that 0.1.1 changed.

use hoplab_proto::Instant;
use hoplab_proto::stats::StatsCollector;

use super::NetworkConfig;
use crate::{ChannelModel, Medium, Script};

/// The former name of [`ChannelModel`].
#[deprecated(note = "renamed to `ChannelModel`")]
pub type Field = ChannelModel;

impl ChannelModel {
    /// The former name of [`ChannelModel::apply_script`].
    #[deprecated(note = "renamed to `apply_script`")]
    pub fn follow(&mut self, script: &mut Script, until: Instant) {
        self.apply_script(script, until);
    }
}

impl Medium {
    /// The former name of [`Medium::stats`].
    #[deprecated(note = "renamed to `stats`")]
    pub fn ledger(&mut self) -> &mut StatsCollector {
        self.stats()
    }

    /// The former name of [`Medium::earliest_notice`].
    #[deprecated(note = "renamed to `earliest_notice`")]
    pub fn poll_outcome(&self) -> Instant {
        self.earliest_notice()
    }
}

impl NetworkConfig {
    /// The former name of [`NetworkConfig::max_discovery_bytes`].
    #[deprecated(note = "renamed to `max_discovery_bytes`")]
    pub fn discovery_room(&self) -> Option<usize> {
        self.max_discovery_bytes()
    }
}
