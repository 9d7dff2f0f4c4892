//! Tests that every routing protocol survives a simulated day of faults without leaking memory.
//!
//! The test counts the bytes that a run has allocated and not freed, which are the same on every
//! host. `host.memory_growth` covers the whole process, in which other tests run too.

use std::path::Path;

use hoplab_proto::Instant;

use super::Stepper;
use crate::results::{Clock, Host, Recorder, Summary};
use crate::topology::{self, yaml};
use crate::view::network::NetworkView;

/// A topology of two groups joined by gateways, on the waveform that `protocol` is designed for.
/// `west-1` is never restarted and sends more than 65,536 messages, so its 16-bit sequence numbers
/// wrap.
fn day_of_faults(protocol: &str) -> String {
    let (waveform, routing) = match protocol {
        "olsr-xl1" => ("waveform: wb-tdma, link: { hello_interval: 1s }", ""),
        "olsr-xl2" => ("waveform: wb-scb", ""),
        _ => ("waveform: wb-tdma, link: direct", ", hello_interval: 1s"),
    };
    format!(
        "
duration: 24h
networks:
  a: &radio {{ {waveform}, propagation: {{ model: range, range: 1km }} }}
  b: *radio
  top: {{ <<: *radio, level: 2, propagation: {{ model: range, range: 9km }} }}
nodes:
  west: {{ count: 3, networks: a, gateways: {{ top: [2] }}, position: [0, 0], step: [800, 0] }}
  east: {{ count: 3, networks: b, gateways: {{ top: [1] }}, position: [0, 5km], step: [800, 0] }}
routing: {{ protocol: {protocol}{routing} }}
traffic:
  always: {{ from: west-1, to: east-3, rate: 1/s }}
  after: {{ from: all, to: all, rate: 0.2/s, start: 85200s, stop: 86390s }}
chaos:
  stop: 23.5h
  restarts: {{ rate: 12/h, lasts: [1s, 1min], nodes: [west-2, west-3, east] }}
  flaps: {{ rate: 30/h, lasts: [1s, 1min] }}
  partitions: {{ rate: 2/h, lasts: [10s, 5min] }}
"
    )
}

/// Simulates the day. Returns the summary, and the bytes allocated at the end of each hour.
fn run_day(protocol: &str) -> (Summary, Vec<i64>) {
    let document = yaml::parse("day.yaml", &day_of_faults(protocol)).unwrap();
    let plan = topology::plan(document, Path::new("day.yaml"), None).unwrap();
    let directory = tempfile::tempdir().unwrap();
    let mut recorder = Recorder::create(&plan, Some(directory.path()), Clock::Virtual).unwrap();
    let mut stepper = Stepper::new(&plan);
    let mut view = NetworkView::new(&plan, plan.script());
    let mut held = 0;
    let mut hours = Vec::new();
    for hour in 1..=24 {
        let end = Instant::from_secs(hour * 3600);
        let counted = allocation_counter::measure(|| {
            while stepper.reached() < end {
                stepper.step(end, &mut recorder, || &mut view).unwrap();
            }
            recorder.checkpoint(end, Host::blank()).unwrap();
        });
        held += counted.bytes_current;
        hours.push(held);
    }
    stepper.simulation.finish();
    stepper.simulation.report(|tally| recorder.add(tally)).unwrap();
    (recorder.summary_so_far(stepper.reached(), Host::blank()), hours)
}

#[test]
#[ignore = "takes minutes"]
fn every_protocol_recovers_from_a_day_of_faults_without_memory_growth() {
    let day = |protocol: &str| {
        let (summary, hours) = run_day(protocol);
        let [during, after] = ["always", "after"].map(|flow| summary.flows[flow].pdr.unwrap());
        // Buffers fill and empty, so compare the peaks. Leave out the last hour, which has more
        // traffic.
        let [early, late] = [&hours[..12], &hours[12..23]].map(|half| *half.iter().max().unwrap());
        println!(
            "{protocol}: {during:.3} under faults, {after:.4} after them, {early} then {late} bytes"
        );
        assert!(early > 0 && late <= early + early / 50, "{protocol}: {hours:?}");
        for flow in summary.flows.values() {
            assert_eq!(
                flow.expected,
                flow.received + flow.lost.values().sum::<u64>(),
                "{protocol}"
            );
        }
        assert!(during < 0.95 && after == 1.0, "{protocol}");
    };
    std::thread::scope(|scope| {
        for protocols in [
            ["olsr", "olsr-xl1", "olsr-xl2", "aodv"],
            ["holsr", "fast-olsr", "stable-olsr", "dual-path"],
        ] {
            scope.spawn(move || {
                for protocol in protocols {
                    day(protocol);
                }
            });
        }
    });
}
