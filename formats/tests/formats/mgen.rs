//! Tests of MGEN scripts, against the times that MGEN's manual gives.

use hoplab_formats::{Error, Warnings, mgen};
use hoplab_proto::Seed;

fn parse(text: &str) -> Result<mgen::Script, Error> {
    let resolve = |host: &str| host.parse().map_err(|_| "is unknown".to_owned());
    mgen::parse(text, ".".as_ref(), &resolve, &mut Warnings::default())
}

fn messages(text: &str) -> Vec<mgen::Message> {
    parse(text)
        .unwrap()
        .flows
        .iter()
        .flat_map(|flow| flow.messages(Seed(1)).take(100_000))
        .collect()
}

/// Returns the times, in whole milliseconds, of a flow that starts at 1 s with `rest`.
fn times(rest: &str) -> Vec<u64> {
    let all = messages(&format!("1 ON 1 UDP DST 10.0.0.1/9 {rest}"));
    all.iter().map(|message| message.time.as_nanos() / 1_000_000).collect()
}

#[test]
fn the_first_message_goes_at_once_and_none_at_the_off() {
    assert_eq!(times("PERIODIC [3 64]\n2 OFF 1"), [1000, 1333, 1666]);
    assert_eq!(times("PERIODIC [10 64]\n2 OFF 1").len(), 10);
}

#[test]
fn after_a_mod_the_next_message_goes_one_new_gap_after_the_last_or_at_once() {
    assert_eq!(
        times("PERIODIC [1 64]\n2.1 MOD 1 PERIODIC [2 64]\n3.2 OFF 1"),
        [1000, 2000, 2500, 3000]
    );
    assert_eq!(
        times("PERIODIC [1 64]\n2.9 MOD 1 PERIODIC [2 64]\n3.5 OFF 1"),
        [1000, 2000, 2900, 3400]
    );
    assert_eq!(
        times("PERIODIC [0 64]\n5 MOD 1 PERIODIC [1 64]\n6.5 MOD 1 PERIODIC [0 64]"),
        [5000, 6000]
    );
}

#[test]
fn a_count_pauses_the_flow_unless_it_says_off() {
    assert_eq!(times("PERIODIC [1 64] COUNT 2\n9 MOD 1 COUNT 1"), [1000, 2000, 9000]);
    assert_eq!(times("PERIODIC [1 64] COUNT 2,off\n9 MOD 1 COUNT 1"), [1000, 2000]);
}

#[test]
fn bursts_repeat_from_start_to_start_and_nest() {
    let burst = "BURST [REGULAR 1.0 PERIODIC [10.0 100] FIXED 0.25]";
    assert_eq!(times(&format!("{burst}\n2.15 OFF 1")), [1000, 1100, 1200, 2000, 2100]);
    assert_eq!(times("BURST [REG 1 PER [2 64] FIX 9]\n3 OFF 1"), [1000, 1500, 2000, 2500]);
    assert_eq!(
        times(&format!("BURST [REGULAR 10 {burst} FIXED 0.5]\n12 OFF 1")),
        [1000, 1100, 1200, 11000, 11100, 11200]
    );
}

#[test]
fn random_patterns_have_their_mean_rate_and_their_spread() {
    let gaps = |times: Vec<u64>| {
        Vec::from_iter(times.windows(2).map(|pair| (pair[1] - pair[0]) as f64 / 1e3))
    };
    let moments = |gaps: &[f64]| {
        [1, 2].map(|power| gaps.iter().map(|gap| gap.powi(power)).sum::<f64>() / gaps.len() as f64)
    };
    // An exponential distribution with a mean of 1 has a mean square of 2.
    for pattern in ["POISSON [1 64]", "BURST [RANDOM 1 PERIODIC [1 64] EXP 0.000001]"] {
        let [mean, square] = moments(&gaps(times(pattern)));
        assert!(
            (mean - 1.0).abs() < 0.01 && (square - 2.0).abs() < 0.05,
            "{pattern}: {mean}, {square}"
        );
    }
    let offsets = times("JITTER [1 64 .25]")
        .into_iter()
        .zip(1..)
        .map(|(time, n): (u64, i64)| time as i64 - 1000 * n);
    assert_eq!(offsets.map(i64::abs).max(), Some(250));
    let sizes = messages("ON 1 UDP DST 10.0.0.1/9 POISSON [1 28:30]")
        .into_iter()
        .map(|message| message.size);
    assert!(std::collections::BTreeSet::from_iter(sizes).into_iter().eq(28..=30));
}

#[test]
fn keywords_may_be_short_lines_continued_and_defaults_anywhere() {
    let text = "# A comment \\\n2 off 1\n1 on 1 udp src 5 dst 224.1.1.1/9 \\\n  per[1 64] tos 0xb8 # why\nTOS 4\n\
                0 LISTEN TCP 1,2-3\nON 2 UDP DST 10.0.0.1/9 PER [1 64] COUNT 1 DF ON\nTXBUFFER 10\nTTL 7";
    let headers =
        messages(text).into_iter().map(|message| (message.tos, message.ttl, message.dont_fragment));
    assert_eq!(Vec::from_iter(headers), [(4, 255, true), (0xb8, 7, false)]);
}

#[test]
fn an_offset_that_would_take_hours_to_reach_is_refused() {
    let error = parse("OFFSET 1000000\nON 1 UDP DST 10.0.0.1/9 PER [1000 64]").unwrap_err();
    assert!(error.to_string().contains("limit of 10000000 messages"), "{error}");
}

#[test]
fn what_cannot_be_played_is_refused_with_its_line() {
    let on = "ON 1 UDP DST 10.0.0.1/9";
    for (line, error) in [
        ("ON 1 TCP DST 10.0.0.1/9 PER [1 64]", "TCP cannot be played"),
        (&format!("{on} PER [-1 64]"), "a rate of -1"),
        (&format!("{on} PER [1 9000]"), "the size must be"),
        (&format!("{on} P [1 64]"), "`P` could be"),
        (&format!("{on} PER [1 64"), "the line ends"),
        (&format!("{on} PER [1 64] FAST"), "`FAST` is not an option"),
        (on, "the flow has no pattern"),
        ("ON 1 UDP DST host/9 PER [1 64]", "`host` is unknown"),
        ("1 MOD 7 PER [1 64]", "flow 7 is not on"),
        ("1,5 OFF 1", "the time must be"),
        ("JOIN 224.1.1.1 SRC 10.0.0.1", "a group with a SRC"),
        ("INPUT more.mgn", "INPUT cannot be played"),
    ] {
        let said = parse(&format!("TTL 1\n\n{line}")).unwrap_err().to_string();
        assert!(said.starts_with(&format!("line 3: {error}")), "{said}");
    }
}

#[test]
#[ignore = "needs the reference data: set HOPLAB_REFERENCE_DIR"]
fn public_scripts_send_what_they_say_or_name_the_line_that_cannot_be_played() {
    let folder = std::env::var("HOPLAB_REFERENCE_DIR").expect("HOPLAB_REFERENCE_DIR");
    let text = |name| std::fs::read_to_string(format!("{folder}/data/mgen/{name}.mgn")).unwrap();
    assert_eq!(messages(&text("tutorial-overload")).len(), 50 * 150);
    assert_eq!(messages(&text("tutorial-listener")), []);
    for name in ["tutorial-multicast", "guide-template"] {
        assert_eq!(
            (parse(&text(name)).unwrap().joins.len(), messages(&text(name))[0].ttl),
            (1, 64)
        );
    }
    // The second flow has a count of 2, and the third has three bursts of three.
    let flows = parse(&text("mgen-5.02b")).unwrap().flows;
    assert_eq!([1, 2].map(|index| flows[index].messages(Seed(1)).count()), [2, 9]);
    let refusal = parse(&text("nrl-example")).unwrap_err().to_string();
    assert!(refusal.contains("TCP cannot be played"), "{refusal}");
}
