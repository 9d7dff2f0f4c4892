//! Extracts one file from a zip archive.

use std::io::{Cursor, Read};

use crate::error::{Error, ensure};

pub fn is_zip(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04")
}

/// Extracts the first file whose name ends in `extension`, or returns `None` if there is none.
/// Fails if that file is longer than `limit` bytes.
pub fn extract(bytes: &[u8], extension: &str, limit: u64) -> Result<Option<Vec<u8>>, Error> {
    let damaged = |error| Error::new(format!("the archive is damaged: {error}"));
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    // macOS adds a metadata file with the same extension for each file, under `__MACOSX`.
    let is_wanted = |name: &String| {
        name.to_ascii_lowercase().ends_with(extension) && !name.starts_with("__MACOSX")
    };
    let Some(name) = archive.file_names().flatten().map(String::from).find(is_wanted) else {
        return Ok(None);
    };
    let mut content = Vec::new();
    archive.by_name(&name).map_err(damaged)?.take(limit + 1).read_to_end(&mut content)?;
    ensure(content.len() as u64 <= limit, || {
        format!("the archive's {name} is over the limit of {} MiB", limit.div_ceil(1 << 20))
    })?;
    Ok(Some(content))
}
