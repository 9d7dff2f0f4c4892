//! A process-wide cache of parsed input files. Each file is read once, however many groups,
//! networks and runs of a sweep refer to it.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::{Arc, Mutex};

use hoplab_formats::capture::{self, Datagram};
use hoplab_formats::graph::{self, Graph};
use hoplab_formats::movement::{self, Format, ReadOptions, Reading};
use hoplab_formats::{Error, Warnings, eel, tdma_schedule, text};
use hoplab_proto::Instant;
use hoplab_proto::units::Hertz;
use hoplab_radio_emulator::{MediumSettings, PropagationSettings, RecordedSettings};

use crate::error::InputError;
use crate::topology::recording::Recording;

/// The results of reading files, each with the warnings that reading it gave.
struct Cache<T>(Mutex<BTreeMap<String, (Arc<T>, Warnings)>>);

impl<T> Cache<T> {
    const fn new() -> Self {
        Self(Mutex::new(BTreeMap::new()))
    }

    /// Returns the cached result for `file`, or calls `read` and caches its result. `options`
    /// distinguishes different ways of reading one file. The file's warnings are added to
    /// `warnings` on every call.
    fn get(
        &self,
        file: &Path,
        options: &str,
        warnings: &mut BTreeSet<String>,
        read: impl FnOnce(&mut Warnings) -> Result<T, Error>,
    ) -> Result<Arc<T>, InputError> {
        let key = format!("{file:?} {options}");
        let mut entries = self.0.lock().expect("a panic ends the program");
        if !entries.contains_key(&key) {
            let mut file_warnings = Warnings::default();
            entries.insert(
                key.clone(),
                (Arc::new(read(&mut file_warnings).map_err(InputError::new)?), file_warnings),
            );
        }
        let (value, file_warnings) = &entries[&key];
        warnings
            .extend(file_warnings.0.iter().map(|warning| format!("{}: {warning}", file.display())));
        Ok(value.clone())
    }
}

/// Reads the applications' datagrams in a pcap or pcapng file.
pub fn capture(
    file: &Path,
    warnings: &mut BTreeSet<String>,
) -> Result<Arc<Vec<Datagram>>, InputError> {
    static CAPTURES: Cache<Vec<Datagram>> = Cache::new();
    CAPTURES.get(file, "", warnings, |file_warnings| capture::read(file, file_warnings))
}

/// Reads the recording of the applications' traffic in a run directory.
pub fn recording(
    directory: &Path,
    warnings: &mut BTreeSet<String>,
) -> Result<Arc<Recording>, InputError> {
    static RECORDINGS: Cache<Recording> = Cache::new();
    RECORDINGS.get(directory, "", warnings, |own| Recording::read(directory, own))
}

/// Reads an EMANE TDMA schedule.
pub fn schedule(
    file: &Path,
    warnings: &mut BTreeSet<String>,
) -> Result<Arc<tdma_schedule::Schedule>, InputError> {
    static SCHEDULES: Cache<tdma_schedule::Schedule> = Cache::new();
    SCHEDULES.get(file, "", warnings, |own| tdma_schedule::read(file, own))
}

/// Reads a movement file.
pub fn trace(
    format: Format,
    file: &Path,
    options: &ReadOptions,
    warnings: &mut BTreeSet<String>,
) -> Result<Arc<Reading>, InputError> {
    static TRACES: Cache<Reading> = Cache::new();
    TRACES.get(file, &format!("{format:?} {options:?}"), warnings, |file_warnings| {
        movement::read_with(format, file, options, file_warnings)
    })
}

/// Reads the nodes and links of a NetJSON or meshnet-lab file.
pub fn graph(file: &Path, warnings: &mut BTreeSet<String>) -> Result<Arc<Graph>, InputError> {
    const MAX_MIB: u64 = 64;
    static GRAPHS: Cache<Graph> = Cache::new();
    GRAPHS.get(file, "", warnings, |own| {
        graph::parse(&text::read(file, MAX_MIB, own)?, own).map_err(|error| error.in_file(file))
    })
}

/// The ids of the NEMs (EMANE's name for radios) for which an EEL file has path losses.
pub fn nems(file: &Path, warnings: &mut BTreeSet<String>) -> Result<Arc<Vec<u32>>, InputError> {
    static NEMS: Cache<Vec<u32>> = Cache::new();
    NEMS.get(file, "", warnings, |file_warnings| eel::ids(file, file_warnings))
}

/// Reads the path losses that a run would read during `period`, so that errors in the file show
/// before the run starts. Returns the indices of the network's members that the file gives no loss
/// for.
pub fn check_losses(
    config: &RecordedSettings,
    frequency: Hertz,
    period: &RangeInclusive<Instant>,
    warnings: &mut BTreeSet<String>,
) -> Result<Arc<Vec<usize>>, InputError> {
    static CHECKED_PERIODS: Cache<Vec<usize>> = Cache::new();
    CHECKED_PERIODS.get(
        &config.file, &format!("{config:?} {frequency:?} {period:?}"),
        warnings,
        |file_warnings| {
            let mut losses = config.open(frequency, *period.start())?;
            losses.advance(config.time(*period.end()))?;
            file_warnings.clone_from(&losses.warnings);
            if losses.uses_other_frequency() {
                let megahertz = frequency.0 / 1e6;
                file_warnings.add(format!("some links have no loss for {megahertz} MHz, and get that of the nearest frequency"));
            }
            Ok(losses.unnamed().collect())
        },
    )
}

/// Checks every line of the networks' path loss files, including those that a run would not read.
pub fn inspect_losses(
    medium: &MediumSettings,
    warnings: &mut BTreeSet<String>,
) -> Result<(), InputError> {
    static CHECKED_FILES: Cache<Vec<u32>> = Cache::new();
    for network in &medium.networks {
        if let PropagationSettings::Eel(RecordedSettings { file, .. }) = &network.propagation {
            CHECKED_FILES
                .get(file, "", warnings, |file_warnings| eel::inspect(file, file_warnings))?;
        }
    }
    Ok(())
}
