//! Fuzzes the medium with `Uplink` messages, as if from an agent.

#![no_main]

use hoplab_proto::contract::v1;
use hoplab_proto::{Instant, NodeId};
use prost::Message;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(uplink) = v1::Uplink::decode(bytes) else { return };
    let mut medium = hoplab_fuzz::wire::medium();
    let now = Instant::from_secs(1);
    for tally in uplink.account.iter().flat_map(|account| &account.tallies) {
        assert!(!tally.is_plausible(now, NodeId(0)) || tally.second <= 2);
    }
    for timed in uplink.frames {
        if let Some(frame) = timed.frame.and_then(v1::Frame::into_plain) {
            medium.handle_radio_frame(
                Instant::from_nanos(timed.at_ns).min(now),
                NodeId(frame.from.0 % 3),
                frame,
            );
        }
    }
    medium.handle_timeout(now);
    medium.finish();
});
