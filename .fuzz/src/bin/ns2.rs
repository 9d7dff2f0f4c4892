//! Fuzzes the reader of ns-2 movement files.

#![no_main]

use hoplab_formats::movement::Format;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| hoplab_fuzz::movement(Format::Ns2, bytes));
