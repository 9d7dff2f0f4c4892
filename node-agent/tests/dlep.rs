//! Tests of a DLEP modem's session against the rules of RFC 8175. The numbers are written out as
//! the RFC has them.

use hoplab_node_agent::dlep::wire::{Tlv, items, split_tlv, tlv, value_of};
use hoplab_node_agent::dlep::{Metrics, Neighbor, Quality, Session};
use hoplab_proto::Instant;

const MAC: [u8; 6] = [2, 0, 0, 0, 0, 9];

fn message(kind: u16, items: &[Tlv]) -> Vec<u8> {
    tlv(kind, &Vec::from_iter(items.iter().flat_map(|(kind, value)| tlv(*kind, value))))
}

fn metrics(quality: u8) -> Metrics {
    let quality = Quality { receiving: quality, sending: quality };
    Metrics::of_path(Default::default(), Default::default(), quality, 1)
}

fn neighbor(quality: u8) -> Vec<Neighbor> {
    vec![Neighbor { mac: MAC, address: [10, 0, 0, 9].into(), hops: 1, metrics: metrics(quality) }]
}

/// Takes the modem's messages, each as its type and its status code.
fn sent(session: &mut Session) -> Vec<(u16, Option<u8>)> {
    let output = std::mem::take(&mut session.output);
    let mut messages = Vec::new();
    let mut rest = &output[..];
    while let Some(((kind, body), after)) = split_tlv(rest) {
        messages.push((kind, value_of(&items(body).unwrap(), 1).map(|status| status[0])));
        rest = after;
    }
    messages
}

/// Gives the modem a message one byte at a time, and takes its answers.
fn answer(session: &mut Session, message: Vec<u8>) -> Vec<(u16, Option<u8>)> {
    for &byte in message.iter() {
        session.handle_input(Instant::ZERO, &[byte]);
    }
    sent(session)
}

/// A session whose router has a heartbeat interval of 4 s, and has been sent Destination Up for
/// [`MAC`].
fn session() -> Session {
    let mut session = Session::new(Instant::ZERO, metrics(100), 1500);
    session.handle_neighbors(neighbor(100));
    let initialization = message(1, &[(5, &4000u32.to_be_bytes()), (4, b"\0test")]);
    assert_eq!(answer(&mut session, initialization), [(2, Some(0)), (7, None)]);
    session
}

fn about_neighbor(kind: u16, status: u8) -> Vec<u8> {
    message(kind, &[(7, &MAC), (1, &[status])])
}

#[test]
fn a_flapping_destination_never_has_two_requests_open() {
    let mut session = session();
    session.handle_neighbors(Vec::new());
    assert_eq!(sent(&mut session), []);
    assert_eq!(answer(&mut session, about_neighbor(8, 0)), [(11, None)]);
    session.handle_neighbors(neighbor(50));
    assert_eq!(sent(&mut session), []);
    assert_eq!(answer(&mut session, about_neighbor(12, 0)), [(7, None)]);
    session.handle_neighbors(neighbor(75));
    assert_eq!(answer(&mut session, about_neighbor(8, 0)), [(13, None)]);
    session.handle_neighbors(neighbor(75));
    assert_eq!(sent(&mut session), []);
}

#[test]
fn a_declined_destination_is_not_mentioned_until_the_router_announces_it() {
    let mut session = session();
    assert_eq!(answer(&mut session, about_neighbor(8, 1)), []);
    session.handle_neighbors(Vec::new());
    assert_eq!(answer(&mut session, message(9, &[(7, &MAC)])), [(10, Some(2))]);
    session.handle_neighbors(neighbor(50));
    assert_eq!(answer(&mut session, message(9, &[(7, &MAC)])), [(10, Some(0))]);
    assert_eq!(answer(&mut session, message(11, &[(7, &MAC)])), [(12, Some(0))]);
    session.handle_neighbors(neighbor(25));
    assert_eq!(sent(&mut session), []);
}

#[test]
fn each_mistake_ends_the_session_with_its_status() {
    let mistakes = [
        (message(17, &[]), 128),
        (message(1, &[]), 129),
        (message(7, &[(7, &MAC)]), 129),
        (message(11, &[(7, &MAC)]), 129),
        (message(16, &[(1, &[0])]), 130),
        (message(8, &[(7, &MAC)]), 130),
        (message(8, &[(7, &MAC[..5]), (1, &[0])]), 130),
        (message(3, &[(10, &[1, 10, 0, 0, 0, 33])]), 130),
        (tlv(3, &[0, 8, 0, 5, 1]), 130),
        (message(11, &[(7, &[0; 6])]), 131),
        (about_neighbor(8, 255), 255),
    ];
    for (mistake, status) in mistakes {
        let mut session = session();
        assert_eq!(answer(&mut session, mistake.clone()), [(5, Some(status))], "{mistake:?}");
        assert_eq!(answer(&mut session, message(3, &[])), []);
        assert!(!session.is_over());
        answer(&mut session, message(6, &[]));
        assert!(session.is_over());
    }
}

#[test]
fn a_wrong_first_message_gets_no_answer() {
    let [interval, peer]: [Tlv; 2] = [(5, &[0, 0, 4, 0]), (4, &[0])];
    let wrong = [
        message(16, &[]),
        message(1, &[peer]),
        message(1, &[(5, &[0; 4]), peer]),
        message(1, &[interval, peer, (99, &[])]),
    ];
    for first in wrong {
        let mut session = Session::new(Instant::ZERO, metrics(100), 1500);
        assert_eq!((answer(&mut session, first), session.is_over()), (vec![], true));
    }
    let with_extension = message(1, &[interval, peer, (6, &[0, 1]), (99, &[])]);
    assert_eq!(
        answer(&mut Session::new(Instant::ZERO, metrics(100), 1500), with_extension),
        [(2, Some(0))]
    );
}

#[test]
fn the_modem_sends_heartbeats_and_gives_up_on_a_silent_router() {
    let mut session = session();
    let mut log = Vec::new();
    while !session.is_over() {
        let now = session.poll_timeout();
        session.handle_timeout(now);
        log.push((now.as_secs(), sent(&mut session)));
    }
    assert_eq!(
        log,
        [(5, vec![(16, None)]), (10, vec![(16, None)]), (12, vec![(5, Some(132))]), (32, vec![])]
    );
}
