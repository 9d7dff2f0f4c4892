//! Tests the debug events of AODV and dual-path.
//!
//! These tests have a binary of their own because they install a global subscriber. It captures
//! events separately for each thread, so the tests can run in parallel.

#[macro_use]
mod common;

#[allow(dead_code)]
#[path = "aodv/harness.rs"]
mod harness;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fmt;
use std::sync::Once;

use harness::*;
use hoplab_proto::{Duration, Instant, Seed};
use hoplab_routing::aodv::wire::{Message, Packet, Reply};
use hoplab_routing::aodv::{Aodv, AodvSettings, DualPath};
use hoplab_routing::{LinkReport, Origin, Router};
use tracing::field::Field;
use tracing::subscriber::Interest;
use tracing::{Level, Metadata, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

/// An event's fields by name, including its `message`.
type Event = BTreeMap<&'static str, String>;

thread_local! {
    /// The events of this thread. Logging is off while this is `None`.
    static EVENTS: RefCell<Option<Vec<Event>>> = const { RefCell::new(None) };
}

struct Capture;

impl<S: Subscriber> Layer<S> for Capture {
    fn register_callsite(&self, _: &'static Metadata<'static>) -> Interest {
        Interest::sometimes()
    }

    fn enabled(&self, _: &Metadata, _: Context<S>) -> bool {
        EVENTS.with_borrow(Option::is_some)
    }

    fn on_event(&self, event: &tracing::Event, _: Context<S>) {
        let mut fields = Event::new();
        event.record(&mut |field: &Field, value: &dyn fmt::Debug| {
            fields.insert(field.name(), format!("{value:?}").trim_matches('"').into());
        });
        assert!(*event.metadata().level() == Level::DEBUG && fields.contains_key("time"));
        EVENTS.with_borrow_mut(|events| events.as_mut().unwrap().push(fields));
    }
}

/// Builds a network, after making sure that the subscriber is installed before any router runs.
fn network<R: TestRouter>(nodes: usize, edges: &[Edge], settings: AodvSettings) -> TestNetwork<R> {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        tracing::subscriber::set_global_default(tracing_subscriber::registry().with(Capture))
            .unwrap()
    });
    TestNetwork::new(nodes, edges, settings, wifi_radio)
}

/// Runs `action` with logging on, and returns the events of all routers.
fn capture<T>(action: impl FnOnce() -> T) -> Vec<Event> {
    EVENTS.set(Some(Vec::new()));
    action();
    EVENTS.take().unwrap()
}

/// The events that have all of these field values.
fn matching<'a>(events: &'a [Event], fields: &[(&str, &str)]) -> Vec<&'a Event> {
    let has = |event: &Event, name, value| event.get(name).is_some_and(|own| own == value);
    events
        .iter()
        .filter(|event| fields.iter().all(|&(name, value)| has(event, name, value)))
        .collect()
}

/// The history of all nodes' routes to `destination`, as `message (reason) via next hop`.
fn history(events: &[Event], destination: &str) -> Vec<String> {
    let events = matching(events, &[("destination", destination)]).into_iter();
    events
        .filter(|event| event.contains_key("next_hop"))
        .map(|event| {
            format!("{} ({}) via {}", event["message"], event["reason"], event["next_hop"])
        })
        .collect()
}

/// The reasons for which control packets were discarded, in order.
fn discards(events: &[Event]) -> Vec<&str> {
    let events = matching(events, &[("message", "control packet discarded")]);
    events.into_iter().map(|event| &event["reason"][..]).collect()
}

/// 10.0.0.1 - 10.0.0.2 - 10.0.0.3.
const CHAIN: [Edge; 2] = [(0, 0, 1), (0, 1, 2)];
/// Two paths from 10.0.0.1 to 10.0.0.4: through 10.0.0.2, and through 10.0.0.3.
const DIAMOND: [Edge; 4] = [(0, 0, 1), (0, 0, 2), (0, 1, 3), (0, 2, 3)];

fn without_jitter() -> AodvSettings {
    changed!(AodvSettings::default(), max_jitter = Duration::ZERO)
}

#[test]
fn a_rreq_adds_reverse_routes_and_a_rrep_adds_forward_routes() {
    fn check<R: TestRouter>(finished_ms: u64) {
        let mut net = network::<R>(3, &CHAIN, changed!(without_jitter(), hellos = false));
        let events = capture(|| net.stream(0, 2, 1));
        assert_eq!(
            history(&events, "10.0.0.1"),
            ["route added (RREQ) via 10.0.0.1", "route added (RREQ) via 10.0.0.2"]
        );
        assert_eq!(
            history(&events, "10.0.0.3"),
            ["route added (RREP) via 10.0.0.3", "route added (RREP) via 10.0.0.2"]
        );
        let time = Duration::from_millis(finished_ms).to_string();
        let success = [("message", "route discovery succeeded"), ("time", &time)];
        assert_eq!(matching(&events, &success).len(), 1);
        assert_eq!(discards(&events), ["originated by this node"]);
    }
    // The messages cross four links, and dual-path's destination waits NODE_TRAVERSAL_TIME.
    check::<Aodv>(4);
    check::<DualPath>(44);
}

#[test]
fn a_discovery_logs_its_start_each_retry_and_its_failure() {
    let settings = changed!(without_jitter(), ttl_threshold = 4, rreq_retries = 1);
    let mut net = network::<Aodv>(2, &[], settings);
    let events = capture(|| (net.send(0, 1), net.run(30_000)));
    let steps = events.iter().map(|event| {
        let millis = event["time"].parse::<Instant>().unwrap().as_nanos() / 1_000_000;
        (millis, &event["message"][..], &event.get("ttl").unwrap_or_else(|| &event["reason"])[..])
    });
    // The waits are 80 ms x (TTL + 2) for a ring, and then 2.8 s and 5.6 s.
    assert_eq!(
        Vec::from_iter(steps),
        [
            (0, "route discovery started", "2"),
            (320, "route discovery retried", "4"),
            (800, "route discovery retried", "35"),
            (3600, "route discovery retried", "35"),
            (9200, "route discovery failed", "no RREP"),
        ]
    );
}

#[test]
fn a_broken_link_is_attributed_to_feedback_or_hello_loss_and_upstream_to_the_rerr() {
    for (link_feedback, reason) in [(true, "link-layer feedback"), (false, "hello loss")] {
        let mut net =
            network::<Aodv>(3, &CHAIN, changed!(without_jitter(), link_feedback = link_feedback));
        net.stream(0, 2, 5);
        net.cut(1, 2);
        let events = capture(|| net.stream(0, 2, 3));
        assert_eq!(
            history(&events, "10.0.0.3"),
            [
                &format!("route invalidated ({reason}) via 10.0.0.3"),
                "route invalidated (RERR) via 10.0.0.2"
            ]
        );
        let lost = [("message", "link lost"), ("neighbor", "10.0.0.3"), ("reason", reason)];
        assert_eq!(matching(&events, &lost).len(), 1);
    }
}

#[test]
fn an_unused_route_is_logged_once_as_expired_with_the_time_its_lifetime_ended() {
    let mut net = network::<Aodv>(3, &CHAIN, changed!(without_jitter(), hellos = false));
    net.stream(0, 2, 10);
    net.run(4000);
    let events = capture(|| [(); 2].map(|()| net.routers[0].handle_timeout(net.now)));
    assert_eq!(history(&events, "10.0.0.3"), ["route expired (lifetime) via 10.0.0.2"]);
    assert!(events.iter().all(|event| event["time"] == "14s" && event["expired_at"] == "13s"));
}

#[test]
fn a_hello_from_the_destination_changes_a_longer_route() {
    let mut net = network::<Aodv>(3, &CHAIN, without_jitter());
    net.stream(0, 2, 2);
    net.links.extend([(0, 0, 2), (0, 2, 0)]);
    // The first hello starts a link check, and the second changes the route.
    let events = capture(|| net.stream(0, 2, 2));
    assert_eq!(history(&events, "10.0.0.3"), ["route changed (hello) via 10.0.0.3"]);
    let change = [("destination", "10.0.0.3"), ("old_next_hop", "10.0.0.2"), ("hops", "1")];
    assert_eq!(matching(&events, &change).len(), 1);
}

#[test]
fn dual_path_logs_its_slave_route_and_every_switch() {
    let mut net = network::<DualPath>(4, &DIAMOND, without_jitter());
    let events = capture(|| net.stream(0, 3, 2));
    assert_eq!(
        history(&events, "10.0.0.4").last().unwrap(),
        "slave route added (RREP) via 10.0.0.3"
    );

    let all_links = net.links.clone();
    net.cut(0, 1);
    let events = capture(|| net.send(0, 3));
    assert_eq!(
        history(&events, "10.0.0.4"),
        [
            "route changed (link-layer feedback) via 10.0.0.3",
            "slave route removed (link-layer feedback) via 10.0.0.3"
        ]
    );

    net.links = all_links;
    let neighbor = address(0, 2);
    let report = LinkReport { interface: 0, neighbor, error_rate: 0.5, is_broken: false };
    net.routers[0].handle_link_report(net.now, report);
    let events = capture(|| net.stream(0, 3, 2));
    assert_eq!(
        history(&events, "10.0.0.4"),
        [
            "slave route added (link heard again) via 10.0.0.2",
            "route changed (lower airtime) via 10.0.0.2",
            "slave route changed (lower airtime) via 10.0.0.3"
        ]
    );
}

#[test]
fn a_discarded_rreq_has_its_reason() {
    fn reasons<R: TestRouter>(ttl_start: u8, is_restarted: bool) -> Vec<String> {
        let settings = changed!(without_jitter(), ttl_start = ttl_start, hellos = false);
        // The destination, node 3, is out of reach of the triangle.
        let mut net = network::<R>(4, &[(0, 0, 1), (0, 0, 2), (0, 1, 2)], settings);
        net.run(1);
        if is_restarted {
            net.routers[2] = net.new_router(2);
        }
        let events = capture(|| (net.send(0, 3), net.run(100)));
        let mut reasons = Vec::from_iter(discards(&events).into_iter().map(String::from));
        reasons.sort();
        reasons.dedup();
        reasons
    }
    for reasons in [reasons::<Aodv>, reasons::<DualPath>] {
        assert_eq!(reasons(1, false), ["TTL exhausted"]);
        assert_eq!(reasons(2, false), ["duplicate", "originated by this node"]);
        assert_eq!(reasons(1, true), ["TTL exhausted", "waiting after a restart"]);
    }
}

#[test]
fn a_one_way_link_is_logged_as_blacklisted() {
    let mut net = network::<Aodv>(2, &[(0, 0, 1)], changed!(without_jitter(), rrep_ack = true));
    net.links.remove(&(0, 1, 0));
    let events = capture(|| (net.send(0, 1), net.run(400)));
    let blacklisted = [("message", "neighbor blacklisted"), ("reason", "no RREP-ACK")];
    assert_eq!(matching(&events, &blacklisted).len(), 1);
    assert_eq!(discards(&events), ["neighbor blacklisted"]);
}

#[test]
fn other_discarded_packets_have_their_reasons() {
    let mut net = network::<Aodv>(3, &CHAIN, without_jitter());
    net.stream(0, 2, 1);
    let reply = |destination, destination_sequence| {
        let reply = Reply {
            flags: 0,
            prefix_size: 0,
            hop_count: 1,
            destination: address(0, destination),
            destination_sequence,
            originator: address(0, 9),
            lifetime_ms: 1000,
        };
        Packet::from(Message::Reply(reply)).encode()
    };
    let error = |no_delete| {
        Packet::from(Message::Error { no_delete, unreachable: vec![(address(0, 7), 1)] }).encode()
    };
    for (payload, reason) in [
        (vec![1, 0, 0], "malformed packet: truncated message"),
        (reply(2, u32::MAX), "stale sequence number"),
        (reply(8, 1), "no reverse route"),
        (reply(0, 1), "route to this node"),
        (error(true), "no route through its sender"),
        (error(false), "no route through its sender"),
    ] {
        let origin = Origin { is_broadcast: false, ..Origin::neighbor(0, address(0, 1)) };
        let events = capture(|| net.routers[0].handle_packet(net.now, origin, &payload));
        assert_eq!(discards(&events), [reason]);
    }
}

#[test]
fn logging_changes_no_packet() {
    /// Sends random traffic over a ring whose links break and recover, with pauses in which routes
    /// expire.
    fn run<R: TestRouter>() -> TestNetwork<R> {
        let ring = Vec::from_iter((0..6).map(|node| (0, node, (node + 1) % 6)));
        let mut net = network::<R>(6, &ring, AodvSettings::default());
        let all_links = net.links.clone();
        let mut rng = Seed(1).rng();
        net.impairment = (0.1, Duration::from_millis(20));
        for _ in 0..500 {
            let [from, hops] = [rng.below(6), 1 + rng.below(5)].map(|number| number as usize);
            match rng.below(10) {
                0 => net.cut(from, (from + 1) % 6),
                1 => net.links = all_links.clone(),
                2 => net.run(rng.below(8000)),
                _ => drop(net.send(from, (from + hops) % 6)),
            }
            net.run(100);
        }
        net
    }
    fn check<R: TestRouter>() {
        let silent = run::<R>();
        let events = capture(|| assert!(run::<R>().log == silent.log));
        for message in ["route added", "route changed", "route invalidated", "route expired"] {
            assert!(!matching(&events, &[("message", message)]).is_empty(), "{message}");
        }
    }
    check::<Aodv>();
    check::<DualPath>();
}
