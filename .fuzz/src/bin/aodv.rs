//! Fuzzes the AODV and dual-path routers with arbitrary packets.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    hoplab_fuzz::wire::router(&["aodv", "dual-path"], bytes);
});
