//! Fuzzes the OLSR router and its variants with arbitrary packets.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    hoplab_fuzz::wire::router(&["olsr", "olsr-xl2", "holsr", "fast-olsr", "stable-olsr"], bytes);
});
