//! Fuzzes the reader of StatsD lines.

#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(Some(line)) = hoplab_formats::statsd::parse(text) {
        assert!(line.rate > 0.0 && line.rate <= 1.0);
        line.has_tag("a", "b");
    }
});
