//! The AODV settings that [`AodvConfig`](super::AodvConfig) does not hold.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Further settings of an AODV or dual-path router. In a topology, they are written beside the keys
/// of [`AodvConfig`](super::AodvConfig).
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct AodvOptions {
    /// Whether a relay whose link breaks holds the data packets and looks for a new route itself,
    /// before it reports the break with a route error (RFC 3561, section 6.12).
    pub local_repair: bool,
}
