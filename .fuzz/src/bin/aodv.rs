#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    hoplab_fuzz::wire::router(&["aodv", "dual-path"], bytes);
});
