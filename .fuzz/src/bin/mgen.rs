//! Fuzzes the reader of MGEN scripts, and the generation of their messages.

#![no_main]

use std::net::Ipv4Addr;

libfuzzer_sys::fuzz_target!(|text: &str| {
    // A CLONE pattern would open whatever file the input names.
    if text.to_ascii_lowercase().contains("cl") {
        return;
    }
    let resolve = |_: &str| Ok(Ipv4Addr::LOCALHOST);
    let script = hoplab_formats::mgen::parse(text, ".".as_ref(), &resolve, &mut Default::default());
    for flow in script.into_iter().flat_map(|script| script.flows) {
        assert!(flow.messages(hoplab_proto::Seed(1)).take(100).is_sorted_by_key(|it| it.time));
    }
});
