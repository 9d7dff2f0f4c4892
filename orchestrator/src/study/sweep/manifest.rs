//! `sweep.json`, which records the variants in a sweep's directory so that the sweep can be
//! resumed.
//!
//! Seeds, metrics and plots are not recorded, because the user may change them and then resume.

use std::collections::BTreeMap;
use std::hash::Hasher;
use std::path::Path;

use serde::{Deserialize, Serialize};
use siphasher::sip::SipHasher13;

use super::study::Study;
use crate::common::digest::Digest;

pub const FILE: &str = "sweep.json";
const FORMAT: u32 = 1;

/// The resolved topology, as YAML, of each of [`Study::checked_variants`], by its index.
pub type Topologies = BTreeMap<usize, String>;

#[derive(Serialize, Deserialize)]
pub struct Manifest {
    format: u32,
    /// The version of hoplab that created the sweep. It is not compared when the sweep resumes,
    /// because each run records its own build.
    hoplab: String,
    axes: Vec<String>,
    variants: Vec<StoredVariant>,
}

#[derive(Serialize, Deserialize)]
struct StoredVariant {
    labels: Vec<String>,
    /// It is empty for a variant that is not checked before the first run. Each run records its own
    /// topology too.
    topology_digest: String,
}

/// Why a stored sweep is not a sweep of a given study.
#[derive(Debug, thiserror::Error)]
pub enum Mismatch {
    #[error("its {FILE} has format {0}, and this hoplab reads format {FORMAT}")]
    Format(u32),
    #[error("its axes or their choices differ from the study's")]
    Variants,
    #[error("the topology in runs/{0} differs from the study's")]
    Topology(String),
}

/// The digest that identifies a variant's resolved topology, given as YAML.
pub fn topology_digest(yaml: &str) -> String {
    Digest::new().add(yaml).hex()
}

/// The digest that the first release stored in place of [`topology_digest`]. That release hashed a
/// `str` with Rust's `DefaultHasher`: SipHash-1-3 with zero keys, of the bytes followed by 0xff.
fn released_topology_digest(yaml: &str) -> String {
    let mut hasher = SipHasher13::new_with_keys(0, 0);
    hasher.write(yaml.as_bytes());
    hasher.write(&[0xff]);
    format!("{:016x}", hasher.finish())
}

impl Manifest {
    /// The manifest of a new sweep.
    pub fn new(study: &Study, topologies: &Topologies) -> Self {
        let variants = study.variants.iter().enumerate().map(|(index, variant)| StoredVariant {
            labels: variant.labels.clone(),
            topology_digest: topologies
                .get(&index)
                .map(|yaml| topology_digest(yaml))
                .unwrap_or_default(),
        });
        Self {
            format: FORMAT,
            hoplab: env!("CARGO_PKG_VERSION").into(),
            axes: study.axes.clone(),
            variants: variants.collect(),
        }
    }

    /// Reads the manifest in `directory`. Returns `None` if there is no valid manifest.
    pub fn read(directory: &Path) -> Option<Self> {
        serde_json::from_slice(&std::fs::read(directory.join(FILE)).ok()?).ok()
    }

    /// Checks that the stored sweep has the variants of `study`.
    pub fn check(&self, study: &Study, topologies: &Topologies) -> Result<(), Mismatch> {
        if self.format != FORMAT {
            return Err(Mismatch::Format(self.format));
        }
        let labels = study.variants.iter().map(|variant| &variant.labels);
        if self.axes != study.axes || !self.variants.iter().map(|stored| &stored.labels).eq(labels)
        {
            return Err(Mismatch::Variants);
        }
        let differs = |&(&variant, yaml): &(&usize, &String)| {
            ![topology_digest(yaml), released_topology_digest(yaml)]
                .contains(&self.variants[variant].topology_digest)
        };
        match topologies.iter().find(differs) {
            Some((&variant, _)) => Err(Mismatch::Topology(study.directory_name(variant))),
            None => Ok(()),
        }
    }
}
