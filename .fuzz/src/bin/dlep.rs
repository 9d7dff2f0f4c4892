//! Fuzzes a DLEP modem's session with arbitrary bytes from its router.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    hoplab_fuzz::wire::dlep(bytes);
});
