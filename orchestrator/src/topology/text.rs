//! Reads topologies and studies, however their editor saved them.

use std::path::Path;

use hoplab_formats::Warnings;

use crate::error::InputError;

/// A topology of ten thousand nodes, each written out, is a twentieth of this.
const LIMIT_MIB: u64 = 32;

/// The file's text with `\n` line ends.
pub fn read(path: &Path) -> Result<String, InputError> {
    let mut warnings = Warnings::default();
    let text =
        hoplab_formats::text::read(path, LIMIT_MIB, &mut warnings).map_err(InputError::new)?;
    warnings.0.iter().for_each(|warning| tracing::warn!("{}: {warning}", path.display()));
    Ok(text)
}
