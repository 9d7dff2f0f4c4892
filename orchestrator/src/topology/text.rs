//! Reads the text of a topology or study file, whichever encoding and line endings it has.

use std::path::Path;

use hoplab_formats::Warnings;

use crate::error::InputError;

/// The size limit of a file. A topology that lists ten thousand nodes one by one takes about a
/// twentieth of this.
const LIMIT_MIB: u64 = 32;

/// Returns the file's text with `\n` line endings, and logs any warnings about its encoding.
pub fn read(path: &Path) -> Result<String, InputError> {
    let mut warnings = Warnings::default();
    let text =
        hoplab_formats::text::read(path, LIMIT_MIB, &mut warnings).map_err(InputError::new)?;
    for warning in &warnings.0 {
        tracing::warn!("{}: {warning}", path.display());
    }
    Ok(text)
}
