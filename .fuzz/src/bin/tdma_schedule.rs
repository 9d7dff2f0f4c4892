//! Fuzzes the reader of EMANE's TDMA schedules.

#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(schedule) = hoplab_formats::tdma_schedule::parse(text, &mut Default::default()) {
        let mut named = schedule.slots.iter().flat_map(|slot| slot.keys());
        assert!(named.all(|nem| schedule.nems.binary_search(nem).is_ok()));
    }
});
