//! Fuzzes a node with frames from its radio and packets from its kernel.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    hoplab_fuzz::wire::frames(bytes);
});
