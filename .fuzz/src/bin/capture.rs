//! Fuzzes the reader of pcap and pcapng files.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(datagrams) = hoplab_formats::capture::parse(bytes, &mut Default::default()) {
        assert!(datagrams.iter().all(|datagram| datagram.payload_bytes <= datagram.ip_bytes));
    }
});
