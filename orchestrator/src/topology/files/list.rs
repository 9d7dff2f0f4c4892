//! The list of the files that a topology refers to.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hoplab_formats::antenna::{self, Pattern, PatternKind};
use hoplab_formats::curves::{self, Curves};
use hoplab_formats::movement::Reading;
use hoplab_formats::{Error, Warnings, text};

use crate::error::InputError;

/// The largest file that [`Files::parse`] reads, in MiB.
const MAX_MIB: u64 = 512;

/// The files that a topology refers to, and the warnings from reading them.
#[derive(Default)]
pub struct Files {
    /// The absolute path of every file or directory, so that containers can mount them.
    pub paths: BTreeSet<PathBuf>,
    /// The warnings, each of which starts with the path of its file.
    pub warnings: BTreeSet<String>,
    /// The movement files, as they were read.
    pub traces: Vec<(PathBuf, Arc<Reading>)>,
    /// What was understood of the other files, by their paths.
    pub contents: BTreeSet<(PathBuf, String)>,
}

impl Files {
    /// Adds a warning about a file.
    pub fn warn(&mut self, file: &Path, warning: impl std::fmt::Display) {
        self.warnings.insert(format!("{}: {warning}", file.display()));
    }

    /// Adds a text file to the list, and parses it.
    pub fn parse<T>(
        &mut self,
        file: &Path,
        parse: impl FnOnce(&str) -> Result<T, Error>,
    ) -> Result<T, InputError> {
        let mut warnings = Warnings::default();
        let parsed = text::read(file, MAX_MIB, &mut warnings).and_then(|text| parse(&text));
        self.paths.insert(file.into());
        for warning in &warnings.0 {
            self.warn(file, warning);
        }
        parsed.map_err(|error| InputError::new(error.in_file(file)))
    }

    pub fn curves(&mut self, file: &Path) -> Result<Curves, InputError> {
        self.parse(file, curves::parse)
    }

    pub fn pattern(&mut self, file: &Path, kind: PatternKind) -> Result<Pattern, InputError> {
        self.parse(file, |text| antenna::parse_pattern(text, kind))
    }
}
