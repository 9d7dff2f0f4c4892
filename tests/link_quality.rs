//! Tests of fading, completion curves, impairments, antennas and the horizon.

use std::collections::BTreeMap;

use crate::harness::*;
use crate::lab::Lab;
use crate::samples::reference;

/// Two nodes on one network with these keys, and 6,000 packets from `a` to `b`.
fn pair(network: &str, b_position: &str) -> String {
    format!(
        "duration: 65s\nrouting: none\nnetworks: {{ net: {{ link: direct, {network} }} }}
nodes: {{ a: {{ networks: net, position: [0, 0] }}, b: {{ networks: net, position: {b_position} }} }}
traffic: {{ f: {{ from: a, to: b, rate: 100/s, size: 100, stop: 60s }} }}\n"
    )
}

/// Two nodes on `wb-tdma`, whose link has this margin above the threshold.
fn with_margin(margin_db: f64, keys: &str) -> Scratch {
    let propagation =
        format!("propagation: {{ model: matrix, links: [[a, b, {}]] }}", 141.0 - margin_db);
    Scratch::with(pair(&format!("waveform: wb-tdma, {propagation}, {keys}"), "[9, 0]"))
}

/// A column of `hoplab links` for the link from `a` to `b`.
fn link(scratch: &Scratch, arguments: &str, column: &str) -> f64 {
    cells(&row(&scratch.ok(&format!("links t.yaml {arguments}")), "net,a,b"), [column])[0]
}

fn delivered(scratch: &Scratch, arguments: &str) -> f64 {
    let summary = scratch.sim(&format!("t.yaml {arguments}"));
    assert_accounted_for(&summary);
    number(&summary, "flows.f.pdr")
}

#[track_caller]
fn assert_near(tolerance: f64, measured: f64, expected: f64) {
    assert!(
        (measured - expected).abs() <= tolerance,
        "{measured} is not within {tolerance} of {expected}"
    );
}

const ONE_CHANNEL: &str = "--set networks.net.hopping.channels=1";

#[test]
fn rayleigh_outage_follows_its_formula_and_hopping_lessens_it() {
    for margin_db in [3.0, 10.0] {
        let scratch = with_margin(margin_db, "fading: { model: rayleigh, coherence: 1ms }");
        let expected = (-10f64.powf(-margin_db / 10.0)).exp();
        let longer = format!("{ONE_CHANNEL} --duration 305s --set traffic.f.stop=300s");
        assert_near(0.01, delivered(&scratch, &longer), expected);
        assert_near(0.02, link(&scratch, ONE_CHANNEL, "delivery"), expected);
        let hopping = delivered(&scratch, "");
        assert_near(0.03, link(&scratch, "", "delivery"), hopping);
        assert!(margin_db < 10.0 || hopping > expected + 0.03, "{hopping}");
    }
}

#[test]
fn a_fade_is_the_same_in_both_directions_and_lasts_while_nothing_moves() {
    let scratch = with_margin(0.0, "fading: rayleigh");
    scratch.hoplab("check t.yaml").says(&["give `fading.coherence`"]);
    let back = "--duration 2s --set traffic.f.stop=1s --set traffic.g.from=b --set traffic.g.to=a --set traffic.g.rate=9/s --set traffic.g.stop=1s";
    let outcomes = (1..=12).map(|seed| {
        let summary = scratch.sim(&format!("t.yaml {ONE_CHANNEL} {back} --seed {seed}"));
        ["f", "g"].map(|flow| number(&summary["flows"][flow], "pdr").to_string()).join(" ")
    });
    assert_eq!(
        std::collections::BTreeSet::from_iter(outcomes),
        ["0 0", "1 1"].map(String::from).into()
    );
}

#[test]
fn shadowing_changes_with_the_distance_travelled() {
    let keys = "waveform: wb-tdma, propagation: { model: log-distance, exponent: 0.001, shadowing: 8dB, decorrelation_distance: 50m }";
    let moving = "[9, 0], mobility: { model: waypoints, speed: 1m/s, points: [[99km, 0]] }";
    let scratch = Scratch::with(pair(keys, moving));
    let loss = |second: u32| link(&scratch, &format!("--duration 1d --at {second}s"), "snr_db");
    let changes = |step| {
        (1..=20).map(|index| (loss(index * 500 + step) - loss(index * 500)).powi(2)).sum::<f64>()
            / 20.0
    };
    // Independent values differ by twice the variance, on average.
    assert!(changes(1) < 1.0 && (50.0..250.0).contains(&changes(200)));
}

#[test]
fn a_curve_replaces_the_threshold_and_is_scaled_by_size() {
    let curve = r#"<pcr><table pktsize="128"><row sinr="-6" por="63.5"/><row sinr="-5" por="90.7"/></table></pcr>"#;
    let scratch = Scratch::with(pair(
        "waveform: pipe, phy: { curve: pcr.xml }, propagation: { model: matrix, links: [[a, b, 156.5]] }",
        "[9, 0]",
    ));
    scratch.hoplab("check t.yaml").exits_with(2).says(&["t.yaml:3:", "pcr.xml"]);
    std::fs::write(scratch.path("pcr.xml"), curve).unwrap();
    assert_eq!(link(&scratch, "", "delivery"), 0.771);
    assert_near(0.02, delivered(&scratch, ""), 0.771);
    assert_near(0.02, delivered(&scratch, "--set traffic.f.size=228"), 0.594);
}

#[test]
fn impairments_lose_delay_and_duplicate_on_every_mac_and_are_accounted_for() {
    for waveform in ["pipe", "wire", "wb-tdma", "802.11b"] {
        let keys = format!(
            "waveform: {waveform}, impair: {{ loss: 10%, delay: 200ms, jitter: 50ms, duplicate: 30% }}"
        );
        let summary = Scratch::with(pair(&keys, "[9, 0]")).sim("t.yaml --duration 60s");
        assert_accounted_for(&summary);
        let figure = |path| number(&summary["flows"]["f"], path);
        assert_near(0.015, figure("lost.impaired") / figure("sent"), 0.1);
        assert!(figure("lost.run_ended") > 5.0);
        assert_near(5.0, figure("latency_ms.min"), 153.0);
        assert_near(6.0, figure("latency_ms.max"), 254.0);
    }
}

#[test]
fn bursts_have_their_mean_length_and_copies_arrive() {
    let scratch = Scratch::with(
        pair("waveform: pipe, impair: { loss: 20%, burst: 5, duplicate: 50% }", "[9, 0]")
            + "pcap: b",
    );
    let share = delivered(&scratch, "--duration 305s --set traffic.f.stop=300s");
    assert_near(0.025, share, 0.8);
    let mut frames = pcap_frames(&std::fs::read(scratch.path("out/pcap/b.pcap")).unwrap());
    let received = share * 30_000.0;
    assert_near(0.02, frames.len() as f64 / received, 1.5);
    frames.dedup();

    let numbers = Vec::from_iter(
        frames
            .iter()
            .map(|frame| u32::from_be_bytes(frame[SEQUENCE_AT..][..4].try_into().unwrap())),
    );
    let bursts = numbers.windows(2).filter(|pair| pair[1] > pair[0] + 1).count();
    assert_near(0.5, (30_000.0 - received) / bursts as f64, 5.0);
}

/// Where a frame has the sequence number of a flow's packet.
const SEQUENCE_AT: usize = 46;

#[test]
fn an_event_impairs_a_link_until_it_is_restored_in_a_running_lab_too() {
    let events = "events: [{ at: 10s, impair: { between: [a, b], loss: 100%, one_way: true } }, { at: 25s, restore: [a, b] }]";
    let scratch = Scratch::with(pair("waveform: pipe", "[9, 0]") + events);
    assert_near(0.001, delivered(&scratch, ""), 0.75);
    let during = scratch.ok("links t.yaml --at 20s");
    assert_eq!(
        ["net,a,b", "net,b,a"].map(|link| row(&during, link)["usable"].clone()),
        ["false", "true"]
    );

    let lab = Lab::up(
        &scratch,
        "live",
        "t.yaml --duration forever --set events=null --set traffic.f.stop=null",
    );
    lab.command("event", &["impair: { between: [a, b], loss: 40% }"]).exits_with(0);
    lab.wait_for_more("flows.f.lost.impaired", 5.0);
    assert!(lab.command("why", &["a", "b"]).exits_with(0).stdout.contains("delivers 60.0%"));
    assert_accounted_for(&lab.down());
    assert!(
        number(&scratch.sim("live/topology.yaml --duration 5min"), "flows.f.lost.impaired")
            > 1000.0
    );
}

#[test]
fn an_event_log_impairs_the_links_that_it_names_and_silences_the_others() {
    let scratch = Scratch::with(pair("waveform: pipe, emane_events: { file: e.eel }", "[9, 0]"));
    let log = "0 nem:1 commeffect nem:2,0.1,0,25,0,0,0\n30 nem:1 commeffect nem:2,0,0,0,0,51200,0\n40 nem:3 commeffect nem:1,0,0,0,0,0,0";
    std::fs::write(scratch.path("e.eel"), log).unwrap();
    let summary = scratch.sim("t.yaml");
    assert_near(70.0, number(&summary, "flows.f.lost.impaired"), 750.0);
    // The rate carries 50 of the 100 packets in each second, and a second's worth may wait.
    assert_near(5.0, number(&summary, "flows.f.lost.queue_full"), 1450.0);
    assert_eq!(
        link(&scratch, "--set networks.net.emane_events.ids=[1,3] --at 50s", "delivery"),
        1.0
    );
}

#[test]
fn radios_differ_and_a_sector_turns_with_its_vehicle() {
    let turning =
        "[0, 2km], mobility: { model: waypoints, speed: 10m/s, points: [[0, 1900], [100, 1900]] }";
    let scratch = Scratch::with(pair("waveform: wb-tdma", turning));
    let usual = link(&scratch, "", "snr_db");
    for (setting, gain) in [
        ("a.radios.net.power=50dBm", 3.0),
        ("b.radios.net.power=50dBm", 0.0),
        ("b.radios.net.antenna_height=6m", 6.021),
        ("b.radios.net.antenna_height=1.5m", -6.021),
        ("b.radios.net.antenna.gain=5dB", 5.0),
    ] {
        assert_near(
            0.002,
            link(&scratch, &format!("--set nodes.{setting}"), "snr_db") - usual,
            gain,
        );
    }
    let sector =
        "--set nodes.b.radios.net.antenna.gain=9dB --set nodes.b.radios.net.antenna.beamwidth=60";
    let gains = |azimuth| {
        [5, 99].map(|at| {
            link(
                &scratch,
                &format!("{sector} --set nodes.b.radios.net.antenna.azimuth={azimuth} --at {at}s"),
                "gain_db",
            )
        })
    };
    assert_eq!([gains(0), gains(90)], [[9.0, -16.0], [-16.0, 9.0]]);
}

#[test]
fn a_jammer_jams_only_where_its_antenna_points() {
    let jammer = "jammers: { j: { network: net, position: [1km, -500], antenna: { beamwidth: 30, front_to_back: 40dB } } }";
    let scratch = Scratch::with(pair("waveform: wb-tdma", "[1km, 0]") + jammer);
    let arguments = "--set jammers.j.power=60dBm --set jammers.j.antenna.azimuth";
    assert_eq!(
        [0, 90].map(|azimuth| delivered(&scratch, &format!("{arguments}={azimuth}"))),
        [0.0, 1.0]
    );
}

#[test]
fn the_horizon_ends_a_link_and_a_satellite_is_a_time_of_flight_away() {
    let scratch = Scratch::with(pair(
        "waveform: pipe, phy: { power: 120dBm }, propagation: { model: free-space }",
        "[200km, 0]",
    ));
    scratch.hoplab("check t.yaml").says(&["from beyond the radio horizon, at 200 km"]);
    let round = "--set networks.net.propagation.horizon=true";
    assert_eq!([delivered(&scratch, ""), delivered(&scratch, round)], [1.0, 0.0]);
    let satellite = |x| format!("{round} --set nodes.b.position=[{x},0,35786km]");
    assert_eq!(delivered(&scratch, &satellite("10000km")), 0.0);
    // By the law of cosines, with 45 degrees between the two.
    assert_near(1e3, link(&scratch, &satellite("5003.772km"), "distance_m"), 37_920_570.0);
    let summary = scratch.sim(&format!("t.yaml {}", satellite("5003.772km")));
    assert_near(0.1, number(&summary, "flows.f.latency_ms.mean"), 126.49 + 1.024);
}

#[test]
fn wrong_settings_are_refused_where_they_are_written() {
    for (keys, problem) in [
        ("fading: rice", "`rice` needs `k`"),
        ("fading: { model: rayleigh, m: 2 }", "applies only to `nakagami`"),
        ("fading: raleigh", "did you mean `rayleigh`"),
        ("impair: { loss: 5 }", "written as `5%` or `0.05`"),
        ("impair: { los: 5% }", "did you mean `loss`"),
        ("impair: { jitter: 1ms }", "cannot exceed `delay`"),
        ("impair: { loss: 90%, burst: 2 }", "must be at least 9.0"),
        ("propagation: { model: egli, decorrelation_distance: 9m }", "needs `model: log-distance`"),
    ] {
        let scratch = Scratch::with(pair(&format!("waveform: wb-tdma, {keys}"), "[9, 0]"));
        scratch.hoplab("check t.yaml").exits_with(2).says(&["t.yaml:3:", problem]);
    }
    let scratch = Scratch::with(pair(
        "waveform: wb-tdma",
        "[9, 0], radios: { net: { antenna: { azimuth: 9 } } }",
    ));
    scratch
        .hoplab("check t.yaml")
        .exits_with(2)
        .says(&["t.yaml:4:", "needs `beamwidth` or `pattern`"]);
}

#[test]
#[ignore = "needs root, ping and iperf3"]
fn ping_and_iperf3_cross_an_impaired_pipe() {
    let scratch = Scratch::with(pair(
        "waveform: pipe, impair: { delay: 100ms, loss: 5%, duplicate: 5% }",
        "[9, 0]",
    ));
    let lab =
        Lab::up(&scratch, "out", "t.yaml --runtime netns --duration forever --set traffic=null");
    let ping = lab.sh("a", "ping -c 300 -i 0.01 b").stdout;
    let shortest =
        ping.split("mdev = ").nth(1).and_then(|times| times.split('/').next()?.parse::<f64>().ok());
    assert!(ping.contains("duplicates") && shortest.is_some_and(|time| time >= 200.0), "{ping}");
    let _server = lab.spawn("b", "iperf3 --server");
    wait_until("iperf3 has sent its bytes", || {
        lab.sh("a", "iperf3 --client b --bytes 100K --length 10K").stdout.contains("iperf Done")
    });
    let summary = lab.down();
    assert_accounted_for(&summary);
    assert_near(
        0.035,
        number(&summary, "app_traffic.all.lost.impaired")
            / number(&summary, "app_traffic.all.sent"),
        0.05,
    );
}

/// Tests that need the reference data.
mod reference {
    use super::*;

    #[test]
    #[ignore = "needs the reference data: set HOPLAB_REFERENCE_DIR"]
    fn gains_of_emanes_own_test_are_matched() {
        let target =
            std::fs::read_to_string(reference("data/antenna-oracle/testcase-target.txt")).unwrap();
        let manifest = reference("data/antenna-oracle/antennaprofiles.xml");
        // The latest sentence of each kind, by NEM.
        let mut sentences = BTreeMap::<(&str, &str), String>::new();
        let mut compared = 0;
        for line in target.lines() {
            let words = Vec::from_iter(line.split_whitespace().skip(1));
            match words[..] {
                ["profile", nem, _, id, _, azimuth, _, elevation] => drop(
                    sentences.insert((nem, "antennaprofile"), [id, azimuth, elevation].join(",")),
                ),
                ["location", nem, ref parts @ ..] => {
                    for (kind, values) in
                        parts.iter().filter_map(|part| part.strip_suffix(']')?.split_once(":["))
                    {
                        let keyword = BTreeMap::from([
                            ("P", "location gps"),
                            ("O", "orientation"),
                            ("V", "velocity"),
                        ])[kind];
                        sentences.insert((nem, keyword), values.into());
                    }
                }
                ["request", nem, ref fixed @ .., "->", "gain:", expected] => {
                    let fixed_gain = |name| fixed.iter().find_map(|word| word.strip_prefix(name));
                    let gains = [("1", fixed_gain("rxgain=")), (nem, fixed_gain("txgain="))];
                    let has_profile = |nem| gains.contains(&(nem, None));
                    let used = sentences.iter().filter(|((nem, keyword), _)| {
                        *keyword != "antennaprofile" || has_profile(nem)
                    });
                    let log = String::from_iter(used.map(|((nem, keyword), values)| {
                        format!("0 nem:{nem} {keyword} {values}\n")
                    }));
                    let nodes = gains.iter().zip(["a", "b"]).map(|((nem, gain), name)| {
                    let mobility = if log.is_empty() { "null".into() } else { format!("{{ model: eel, file: e.eel, ids: {nem} }}") };
                    format!("  {name}: {{ networks: net, mobility: {mobility}, radios: {{ net: {{ antenna: {{ gain: {} }} }} }} }}\n", gain.unwrap_or("0"))
                });
                    let events = if log.is_empty() {
                        "null".into()
                    } else {
                        format!("{{ file: e.eel, ids: [1, {nem}], profiles: {manifest} }}")
                    };
                    let scratch = Scratch::with(format!(
                        "networks: {{ net: {{ waveform: pipe, emane_events: {events} }} }}\nnodes:\n{}",
                        String::from_iter(nodes)
                    ));
                    std::fs::write(scratch.path("e.eel"), log).unwrap();
                    assert_eq!(link(&scratch, "", "gain_db").to_string(), expected, "{line}");
                    compared += 1;
                }
                _ => {}
            }
        }
        assert_eq!(compared, 41);
    }

    #[test]
    #[ignore = "needs the reference data: set HOPLAB_REFERENCE_DIR"]
    fn curves_and_patterns_load() {
        for (file, waveform, delivery) in [
            ("tdma-default", "wb-tdma", 0.771),
            ("rfpipe-linear", "pipe", 0.0),
            ("rfpipe-unconfigured", "pipe", 0.0),
            ("ieee80211abg", "802.11b", 0.0),
        ] {
            let curve = reference(&format!("data/pcr/{file}.xml"));
            let keys = format!(
                "waveform: {waveform}, phy: {{ curve: {curve} }}, propagation: {{ model: matrix, links: [[a, b, 156.5]] }}"
            );
            let scratch = Scratch::with(pair(&keys, "[9, 0]"));
            assert_eq!(
                [
                    link(&scratch, "", "delivery"),
                    delivered(&scratch, "--set networks.net.propagation.links.0.2=60")
                ],
                [delivery, 1.0]
            );
        }
        let scratch = Scratch::with(pair("waveform: wb-tdma", "[0, 900]"));
        let gain = |key, file| {
            link(
                &scratch,
                &format!(
                    "--set nodes.a.radios.net.antenna.{key}={}",
                    reference(&format!("data/antenna/{file}.xml"))
                ),
                "gain_db",
            )
        };
        assert_eq!([gain("pattern", "sector-30"), gain("blockage", "blockage-aft")], [6.0, 0.0]);
        // The file gives this gain straight ahead, where `b` is.
        assert_eq!(gain("pattern", "ka-horn-measured"), -10.95);
    }
}
