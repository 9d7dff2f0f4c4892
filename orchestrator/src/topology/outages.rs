//! The topology's `outages` key: what counts as an outage, and which packets are kept around one.

use std::collections::BTreeSet;

use hoplab_proto::NodeId;

use super::names::NameTable;
use super::spec::OutagesSpec;
use super::yaml::Locations;
use crate::error::InputError;

const DEFAULT_BELOW: f64 = 0.8;
const MAX_CAPTURED: u64 = 100;

/// The checked form of [`OutagesSpec`].
pub struct OutagePlan {
    pub below: f64,
    pub capture: u64,
    /// The nodes whose packets are kept around an outage. Empty if `capture` is zero.
    pub nodes: BTreeSet<NodeId>,
}

pub fn expand(
    spec: &OutagesSpec,
    name_table: &NameTable,
    locations: &Locations,
) -> Result<OutagePlan, InputError> {
    let problem = format!("cannot exceed {MAX_CAPTURED}");
    locations.require(spec.capture <= MAX_CAPTURED, "outages.capture", problem)?;
    let below = spec.below.map_or(DEFAULT_BELOW, |share| share.0);
    locations.require(
        below > 0.0 && below <= 1.0,
        "outages.below",
        "must be above 0% and at most 100%",
    )?;
    let all_nodes = ["all".to_owned()];
    let names = spec.nodes.as_ref().map_or(&all_nodes[..], |names| &names.0);
    let nodes = name_table.select(locations, "outages.nodes", names)?;
    Ok(OutagePlan {
        below,
        capture: spec.capture,
        nodes: nodes.into_iter().filter(|_| spec.capture > 0).collect(),
    })
}
