//! Reads each file once, however many groups, networks and runs of a sweep name it.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::{Arc, Mutex};

use hoplab_formats::movement::{self, Format, Trace};
use hoplab_formats::{Error, Warnings, eel};
use hoplab_proto::Instant;
use hoplab_proto::units::Hertz;
use hoplab_radio_emulator::{MediumConfig, PropagationConfig, RecordedConfig};

use crate::error::InputError;

struct Catalog<T>(Mutex<BTreeMap<String, (Arc<T>, Warnings)>>);

impl<T> Catalog<T> {
    const fn new() -> Self {
        Self(Mutex::new(BTreeMap::new()))
    }

    /// What `read` gives for a file, which `how` tells from other ways to read it.
    fn get(
        &self,
        (file, how): (&Path, String),
        warnings: &mut BTreeSet<String>,
        read: impl FnOnce(&mut Warnings) -> Result<T, Error>,
    ) -> Result<Arc<T>, InputError> {
        let (key, mut catalog) =
            (format!("{file:?} {how}"), self.0.lock().expect("a panic ends the program"));
        if !catalog.contains_key(&key) {
            let mut noted = Warnings::default();
            catalog
                .insert(key.clone(), (Arc::new(read(&mut noted).map_err(InputError::new)?), noted));
        }
        let (value, noted) = &catalog[&key];
        warnings.extend(noted.0.iter().map(|warning| format!("{}: {warning}", file.display())));
        Ok(value.clone())
    }
}

pub fn trace(
    format: Format,
    file: &Path,
    warnings: &mut BTreeSet<String>,
) -> Result<Arc<Trace>, InputError> {
    static TRACES: Catalog<Trace> = Catalog::new();
    TRACES.get((file, format!("{format:?}")), warnings, |noted| movement::read(format, file, noted))
}

/// The NEMs that a file has path losses for.
pub fn nems(file: &Path, warnings: &mut BTreeSet<String>) -> Result<Arc<Vec<u32>>, InputError> {
    static NEMS: Catalog<Vec<u32>> = Catalog::new();
    NEMS.get((file, String::new()), warnings, |noted| eel::ids(file, noted))
}

/// Reads all that a stretch of a run will, and gives the members that it does not name.
pub fn rehearse(
    config: &RecordedConfig,
    frequency: Hertz,
    stretch: &RangeInclusive<Instant>,
    warnings: &mut BTreeSet<String>,
) -> Result<Arc<Vec<usize>>, InputError> {
    static RUNS: Catalog<Vec<usize>> = Catalog::new();
    RUNS.get((&config.file, format!("{config:?} {stretch:?}")), warnings, |noted| {
        let mut losses = config.open(frequency, *stretch.start())?;
        losses.advance(config.time(*stretch.end()))?;
        noted.clone_from(&losses.warnings);
        Ok(losses.unnamed().collect())
    })
}

/// Reads every line of the files of path losses, and not only those that a run would.
pub fn inspect_losses(
    medium: &MediumConfig,
    warnings: &mut BTreeSet<String>,
) -> Result<(), InputError> {
    static WHOLE: Catalog<Vec<u32>> = Catalog::new();
    for network in &medium.networks {
        if let PropagationConfig::Eel(RecordedConfig { file, .. }) = &network.propagation {
            WHOLE.get((file, String::new()), warnings, |noted| eel::inspect(file, noted))?;
        }
    }
    Ok(())
}
