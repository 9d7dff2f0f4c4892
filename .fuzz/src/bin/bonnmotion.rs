//! Fuzzes the reader of BonnMotion movement files.

#![no_main]

use hoplab_formats::movement::Format;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| hoplab_fuzz::movement(Format::BonnMotion(None), bytes));
