//! Fuzzes a node with `Downlink` messages, as if from the emulator.

#![no_main]

use hoplab_proto::Instant;
use hoplab_proto::contract::v1;
use prost::Message;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(downlink) = v1::Downlink::decode(bytes) else { return };
    let mut node = hoplab_fuzz::wire::node(downlink.reached_ns as u8);
    for (at, notice) in downlink.notices.into_iter().filter_map(v1::Notice::into_plain) {
        node.handle_radio(at.min(Instant::from_secs(60)), notice);
    }
});
