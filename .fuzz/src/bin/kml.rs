//! Fuzzes the reader of KML and KMZ files.

#![no_main]

use hoplab_formats::movement::Format;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let is_archive = bytes.starts_with(b"PK");
    let document = [b"<kml>", bytes, b"</kml>"].concat();
    hoplab_fuzz::movement(Format::Gpx, if is_archive { bytes } else { &document })
});
