//! Fuzzes the reader of path losses in EEL files.

#![no_main]

use hoplab_formats::eel::{Losses, Reader};

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(reader) = Reader::from_text(text) {
        let mut losses = Losses::of(reader, &[1, 2, 3], 300e6);
        assert!(losses.advance(f64::INFINITY).is_err() || losses.loss(0, 1) >= 0.0);
    }
});
