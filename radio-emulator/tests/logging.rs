//! Tests of the medium's debug log.
//!
//! They have a test binary of their own because `tracing` caches, for the whole process, whether
//! anybody listens to each event. Here every test listens, so that cache cannot hide an event.

#[allow(dead_code, reason = "the `medium` tests use the other helpers")]
#[path = "medium/util.rs"]
mod util;

use std::io;
use std::sync::{Arc, Mutex};

use hoplab_proto::{NetworkId, NodeId};
use hoplab_radio_emulator::{ChaosKind, EventKind, MediumEvent, RandomFault};
use util::*;

/// Collects what a subscriber writes.
#[derive(Default)]
struct Buffer(Mutex<Vec<u8>>);

impl io::Write for &Buffer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The lines that `run` logs at the debug level.
fn log_of(run: impl FnOnce() -> Outcome) -> Vec<String> {
    let buffer = Arc::new(Buffer::default());
    let subscriber = tracing_subscriber::fmt()
        .with_max_level(tracing::Level::DEBUG)
        .with_writer(buffer.clone())
        .with_ansi(false)
        .with_level(false)
        .with_target(false)
        .without_time()
        .finish();
    tracing::subscriber::with_default(subscriber, run);
    let text = String::from_utf8(buffer.0.lock().unwrap().clone()).unwrap();
    text.lines().map(String::from).collect()
}

#[test]
fn each_dropped_frame_is_logged_with_its_time_nodes_network_and_cause() {
    // Node 1 reaches node 0 but not node 2. Its slot ends at 5.4 ms, and its queues hold 2000
    // bytes.
    let settings = medium_of(3, vec![wideband("net", 0..3, matrix(&[(0, 1, 100.0)]))]);
    let routing = routing(None, 1001);
    let frames = [data(Some(0), 9), data(Some(2), 9)].map(|frame| (1, 1, frame));
    let overflow = [(6000, 0, routing.clone()), (6000, 0, routing)];
    assert_eq!(
        log_of(|| run_for(7000, &settings, frames.into_iter().chain(overflow))),
        [
            r#"frame dropped time=5.4ms node="1" to="2" network="net" class="traffic" cause="weak_signal""#,
            r#"frame dropped time=6ms node="0" network="net" class="routing" cause="queue_full""#,
            r#"frame dropped time=7ms node="0" network="net" class="routing" cause="run_ended""#,
        ]
    );
}

#[test]
fn a_frame_that_names_an_unknown_network_or_station_is_logged_without_that_name() {
    let frames = [data_on(7, None, 1), data(Some(5), 1)];
    assert_eq!(
        log_of(|| run(&clique(2), frames.map(|frame| (1, 1, frame)))),
        [
            r#"frame dropped time=1us node="1" class="traffic" cause="malformed""#,
            r#"frame dropped time=1us node="1" network="net" class="traffic" cause="no_link_route""#,
        ]
    );
}

#[test]
fn events_and_faults_are_logged_before_the_drops_that_they_cause() {
    let mut settings = clique(3);
    let restart = RandomFault::new(ChaosKind::Restart, vec![NodeId(2)]);
    let event = |id, network, kind| MediumEvent::new(id, at(1000 * u64::from(id)), network, kind);
    settings.events = vec![
        event(1, Some(NetworkId(0)), EventKind::cut(vec![NodeId(0)], vec![NodeId(1), NodeId(2)])),
        event(2, None, EventKind::FaultStart(restart.clone())),
        event(3, None, EventKind::FaultEnd(restart)),
    ];
    assert_eq!(
        log_of(|| run(&settings, [(1, 2, data(Some(1), 9))])),
        [
            r#"event applied time=1ms action="cut" nodes="0" peers="1,2" network="net""#,
            r#"fault started time=2ms kind="restart" nodes="2""#,
            r#"frame dropped time=2ms node="2" to="1" network="net" class="traffic" cause="node_down""#,
            r#"fault ended time=3ms kind="restart" nodes="2""#,
        ]
    );
}
