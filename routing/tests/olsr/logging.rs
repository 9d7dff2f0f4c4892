//! Tests that the debug log says why routes change, and that logging changes no result.

use std::collections::BTreeMap;

use hoplab_proto::{Duration, Fix, Seed};
use hoplab_routing::olsr::wire::{Body, Header, Message, Packet, Tc, Vtime, kind};
use hoplab_routing::olsr::{FastOlsr, FastSettings, Holsr, Olsr, OlsrSettings, StableOlsr};
use hoplab_routing::{LinkReport, Origin, Router, RoutingSettings};
use tracing::Level;

use crate::harness::{Constructor, Edge, Net, address};
use crate::log_capture::{Event, capture};

const TRIANGLE: [Edge; 3] = [(0, 0, 1), (0, 1, 2), (0, 0, 2)];

fn debug(action: impl FnOnce()) -> Vec<Event> {
    capture(Level::DEBUG, action)
}

/// Returns the given `fields`, joined by `|`, of each event of one router that has this `message`.
fn select(events: &[Event], router: &str, message: &str, fields: &[&str]) -> Vec<String> {
    let selected = events
        .iter()
        .filter(|event| event.get("address") == router && event.get("message") == message);
    selected
        .map(|event| Vec::from_iter(fields.iter().map(|field| event.get(field))).join("|"))
        .collect()
}

fn holsr_settings() -> OlsrSettings {
    RoutingSettings::preset("holsr").unwrap().olsr().unwrap().clone()
}

#[test]
fn a_silent_link_is_logged_as_lost_one_hold_time_after_its_last_hello() {
    let mut net = Net::new(3, &TRIANGLE, |_| OlsrSettings::default());
    let events = debug(|| net.run(20));
    let mut links = select(&events, "10.0.0.1", "link became symmetric", &["neighbor", "reason"]);
    links.sort();
    assert_eq!(
        links,
        ["10.0.0.2|the neighbour hears this node", "10.0.0.3|the neighbour hears this node"]
    );

    let last_hello = net.messages(2).into_iter().rfind(|(_, header, _)| header.is_hello());
    let expiry = last_hello.unwrap().0 + Duration::from_secs(6);
    net.cut(0, 2);
    let events = debug(|| net.run(20));
    assert_eq!(
        select(&events, "10.0.0.1", "link lost", &["time", "neighbor", "reason"]),
        [format!("{expiry}|10.0.0.3|hold time expired")]
    );
    let fields = ["time", "destination", "old_next_hop", "next_hop", "old_hops", "hops", "reason"];
    assert_eq!(
        select(&events, "10.0.0.1", "route changed", &fields),
        [format!("{expiry}|10.0.0.3/32|10.0.0.3|10.0.0.2|1|2|link or neighbour entry expired")]
    );
    assert_eq!(
        select(&events, "10.0.0.1", "MPR set changed", &["time", "old_mprs", "mprs"]),
        [format!("{expiry}|[]|[10.0.0.2]")]
    );
}

#[test]
fn each_way_of_losing_a_link_has_its_own_reason() {
    let reasons = |settings: OlsrSettings, break_link: fn(&mut Net)| {
        let mut net = Net::chain(2, |_| settings.clone());
        debug(|| net.run(20));
        let events = debug(|| {
            break_link(&mut net);
            net.run(5);
        });
        select(&events, "10.0.0.1", "link lost", &["reason"])
    };
    let report_failure = |net: &mut Net| {
        let report =
            LinkReport { interface: 0, neighbor: address(0, 1), error_rate: 1.0, is_broken: true };
        net.routers[0].handle_link_report(net.now, report);
    };
    let feedback = changed!(OlsrSettings::default(), link_feedback = true);
    assert_eq!(reasons(feedback.clone(), report_failure), ["link-layer feedback"]);
    let report_failure_at_neighbor = |net: &mut Net| {
        let report =
            LinkReport { interface: 0, neighbor: address(0, 0), error_rate: 1.0, is_broken: true };
        net.routers[1].handle_link_report(net.now, report);
    };
    assert_eq!(
        reasons(feedback, report_failure_at_neighbor),
        ["the neighbour lists the link as lost"]
    );
    assert_eq!(
        reasons(changed!(OlsrSettings::default(), hysteresis = true), |net| net.cut(0, 1)),
        ["hysteresis: link quality fell below the low threshold"]
    );
    assert_eq!(
        reasons(OlsrSettings::xl1(), |net| net.cut(0, 1)),
        ["layer 2 no longer reaches the neighbour"]
    );
}

/// Delivers a packet with one message to node 0, as if the node `from` had sent it.
fn deliver(net: &mut Net, from: usize, header: Header, body: &[u8]) {
    let packet = Packet { sequence: 0, messages: vec![Message { header, body: body.into() }] };
    let origin = Origin::neighbor(0, address(0, from));
    // The tests check the log, which has any error too.
    let _ = net.routers[0].handle_packet(net.now, origin, &packet.encode());
}

/// Returns the header of a TC from node 2 that is valid for one second.
fn tc_header(sequence: u16) -> Header {
    let vtime = Vtime::at_least(Duration::from_secs(1));
    Header { kind: kind::TC, vtime, originator: address(0, 2), ttl: 1, hop_count: 1, sequence }
}

fn tc_body(ansn: u16, advertised: usize) -> Vec<u8> {
    Body::Tc(Tc { ansn, advertised: vec![address(0, advertised)] }).encode().1
}

#[test]
fn topology_entries_are_logged_with_the_routes_that_they_add_and_remove() {
    // Node 2 ends the chain, so it sends no TCs of its own.
    let mut net = Net::chain(3, |_| OlsrSettings::default());
    debug(|| net.run(20));
    let events = debug(|| {
        deliver(&mut net, 1, tc_header(1), &tc_body(1, 7));
        deliver(&mut net, 1, tc_header(2), &tc_body(2, 8));
        net.run(2);
    });
    let logged = |message, fields: &[&str]| select(&events, "10.0.0.1", message, fields);
    assert_eq!(
        logged("topology entry added", &["originator", "advertised"]),
        ["10.0.0.3|10.0.0.8", "10.0.0.3|10.0.0.9"]
    );
    assert_eq!(
        logged("topology entry removed", &["time", "advertised", "reason"]),
        ["20s|10.0.0.8|a newer TC does not list it", "21s|10.0.0.9|hold time expired"]
    );
    assert_eq!(
        logged("route added", &["destination", "next_hop", "hops"]),
        ["10.0.0.8/32|10.0.0.2|3", "10.0.0.9/32|10.0.0.2|3"]
    );
    assert_eq!(
        logged("route removed", &["time", "destination", "reason"]),
        ["20s|10.0.0.8/32|TC changed the topology", "21s|10.0.0.9/32|topology entry expired"]
    );
}

#[test]
fn discards_are_logged_with_their_reason_and_routine_ones_only_at_trace_level() {
    let reasons = |level| {
        let mut net = Net::chain(3, |_| OlsrSettings::default());
        net.run(20);
        let events = capture(level, || {
            let origin = Origin::neighbor(0, address(0, 1));
            net.routers[0].handle_packet(net.now, origin, &[0]).unwrap_err();
            deliver(&mut net, 1, tc_header(1), &[0]);
            deliver(&mut net, 1, Header { ttl: 0, ..tc_header(2) }, &tc_body(5, 7));
            deliver(&mut net, 9, tc_header(3), &tc_body(5, 7));
            deliver(&mut net, 1, tc_header(4), &tc_body(5, 7));
            deliver(&mut net, 1, tc_header(5), &tc_body(4, 7));
            deliver(&mut net, 1, tc_header(4), &tc_body(5, 7));
            deliver(&mut net, 1, Header { originator: address(0, 0), ..tc_header(6) }, &[]);
        });
        let discards = events.iter().filter(|event| event.get("message").ends_with("discarded"));
        Vec::from_iter(discards.map(|event| event.get("reason").to_owned()))
    };
    let expected = [
        "malformed packet: no packet header",
        "malformed packet: truncated TC",
        "the time to live is zero",
        "the sender is not a symmetric neighbour",
        "a TC with a newer ANSN has been received",
        "duplicate",
        "this node originated it",
    ];
    assert_eq!(reasons(Level::TRACE), expected);
    assert_eq!(reasons(Level::DEBUG), expected[..5]);
}

#[test]
fn entering_and_leaving_fast_mode_is_logged_with_its_threshold() {
    let edges = Vec::from_iter((1..6).map(|cell| (0, 0, cell)));
    let mut net = Net::of(FastOlsr::from_settings, 6, &edges, |_| OlsrSettings::default());
    net.hears.clear();
    let events = debug(|| {
        for cell in 1..6 {
            net.cut(0, cell - 1);
            net.join(0, 0, cell);
            net.run(10);
        }
        net.run(100);
    });
    let logged = |message, fields: &[&str]| select(&events, "10.0.0.1", message, fields);
    assert_eq!(logged("fast mode entered", &["threshold"]), ["0.5"]);
    assert_eq!(logged("fast mode left", &["threshold"]), ["0.25"]);
    assert_eq!(
        logged("fast MPR set changed", &["old_mprs", "mprs", "reason"]).last().unwrap(),
        "[10.0.0.6]|[]|fast mode left"
    );
}

#[test]
fn a_change_of_cluster_head_is_logged_with_its_reason() {
    // Nodes 0 and 1 are heads. Node 3 starts two hops from head 0, and out of reach of head 1.
    let edges = [(2, 0, 1), (1, 0, 2), (1, 2, 3), (1, 1, 3)];
    let mut net = Net::of(Holsr::from_settings, 4, &edges, |_| holsr_settings());
    let events = debug(|| {
        net.cut(1, 3);
        net.run(30);
        net.join(1, 1, 3);
        net.run(30);
        net.hears.retain(|&(_, from, to)| from != 3 && to != 3 || from == 1 || to == 1);
        net.run(30);
        net.cut(1, 3);
        net.run(30);
    });
    assert_eq!(
        select(
            &events,
            "10.1.0.4",
            "cluster head changed",
            &["level", "old_head", "head", "reason"]
        ),
        [
            "1||10.1.0.1|a neighbour announced a head",
            "1|10.1.0.1|10.1.0.2|another head is nearer",
            "1|10.1.0.2||no neighbour leads to the old head"
        ]
    );
    let members =
        select(&events, "10.1.0.1", "cluster members changed", &["head", "joined", "left"]);
    assert_eq!(members, ["10.1.0.2|[10.1.0.4]|[]", "10.1.0.2|[]|[10.1.0.4]"]);
}

/// Runs two copies of a network whose links keep changing, one of them with logging on. Asserts
/// that both send the same packets, and that replaying the logged route events gives the tables.
fn assert_log_is_faithful<R: Router>(constructor: Constructor<R>, settings: OlsrSettings) {
    const NODES: usize = 10;
    let chain = |network, nodes| (1..nodes).map(move |node| (network, node - 1, node));
    let edges = Vec::from_iter(chain(1, NODES).chain(chain(2, 3)));
    let [mut logged, mut silent] =
        [(); 2].map(|_| Net::of(constructor, NODES, &edges, |_| settings.clone()));
    let mut rng = Seed(1).rng();
    let mut replayed = BTreeMap::new();
    let mut route_events = 0;
    for _ in 0..300 {
        let [a, b, c] = [(); 3].map(|_| rng.below(NODES as u64) as usize);
        let fix = Fix { position: [0.0; 3], velocity: [rng.unit(), 0.0, 0.0] };
        let step = |net: &mut Net<R>| {
            net.routers[a].handle_fix(net.now, fix);
            for other in (0..NODES).filter(|other| other % 2 == c % 2) {
                net.cut(a, other);
            }
            if a != b {
                net.join(1, a, b);
            }
            net.run(1);
        };
        step(&mut silent);
        for event in debug(|| step(&mut logged)) {
            assert_ne!(event.get("time"), "", "{event:?}");
            if event.get("message").starts_with("route ") {
                assert_ne!(event.get("reason"), "", "{event:?}");
                route_events += 1;
                let key = ["address", "destination"].map(|field| event.get(field).to_owned());
                let old = match event.get("message") {
                    "route removed" => replayed.remove(&key),
                    _ => replayed
                        .insert(key, ["next_hop", "hops"].map(|field| event.get(field).to_owned())),
                };
                assert_eq!(
                    old.unwrap_or_default(),
                    [event.get("old_next_hop"), event.get("old_hops")]
                );
            }
        }
        let mut tables = BTreeMap::new();
        for node in 0..NODES {
            for (destination, route) in logged.routers[node].routes(logged.now) {
                let key = [address(1, node).to_string(), destination.to_string()];
                tables.insert(key, [route.next_hop.to_string(), route.hops.to_string()]);
            }
        }
        assert_eq!(replayed, tables, "at {}", logged.now);
    }
    assert!(route_events > 1000, "only {route_events} routes changed");
    let packets = |net: &Net<R>| {
        Vec::from_iter(net.log.iter().map(|sent| (sent.at, sent.node, sent.payload.clone())))
    };
    assert!(packets(&logged) == packets(&silent), "logging changed the packets");
    for (logged_router, silent_router) in logged.routers.iter_mut().zip(&mut silent.routers) {
        assert_eq!(logged_router.routes(logged.now), silent_router.routes(silent.now));
    }
}

#[test]
fn the_log_has_every_route_change_and_logging_changes_no_packet() {
    let hna = vec!["192.168.0.0/16".parse().unwrap()];
    assert_log_is_faithful(Olsr::from_settings, OlsrSettings::default());
    assert_log_is_faithful(
        Olsr::from_settings,
        changed!(OlsrSettings::default(), hysteresis = true, tc_redundancy = 1, hna = hna),
    );
    assert_log_is_faithful(Olsr::from_settings, changed!(OlsrSettings::xl2(), mute = false));
    let fast = changed!(FastSettings::default(), churn_window = Duration::from_secs(20));
    assert_log_is_faithful(
        FastOlsr::from_settings,
        changed!(OlsrSettings::default(), fast = Some(fast)),
    );
    assert_log_is_faithful(StableOlsr::from_settings, OlsrSettings::default());
    assert_log_is_faithful(Holsr::from_settings, holsr_settings());
}
