//! Tests of writing the apps' logs and reading them back.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration as HostDuration, Instant as HostInstant};

use hoplab_proto::Instant;
use hoplab_proto::contract::v1::AppEvent;
use hoplab_proto::contract::v1::app_event::Kind;
use hoplab_proto::units::Size;
use proptest::prelude::*;
use serde_json::json;

use super::*;
use crate::results::app_lines::{LineEnd, LineSplitter, MAX_LINE};
use crate::results::log::Log;
use crate::results::{Directory, events};
use crate::topology::Rotation;
use crate::view::log_text;

const APPS: [&str; 2] = ["n.a", "n.b"];

/// A run directory with two apps, whose lab is running until [`Run::end`].
struct Run {
    scratch: tempfile::TempDir,
    events: Option<Log>,
    writers: [LogWriter; 2],
}

fn millis(count: u64) -> Instant {
    Instant::from_nanos(count * 1_000_000)
}

fn event(at_ms: u64, kind: Kind) -> AppEvent {
    AppEvent { at_ns: millis(at_ms).as_nanos(), kind: Some(kind), ..AppEvent::default() }
}

fn everything() -> Query {
    Query {
        apps: APPS.map(String::from).into(),
        has_events: true,
        since: Instant::ZERO,
        until: Instant::NEVER,
        follows: false,
    }
}

fn rotation(size: u64, keep: u16) -> Option<Rotation> {
    Some(Rotation { size: Size(size as _), keep })
}

impl Run {
    fn new(rotation: Option<Rotation>) -> Self {
        let scratch = tempfile::tempdir().unwrap();
        std::fs::create_dir(scratch.path().join("logs")).unwrap();
        let directory = Directory::existing(scratch.path().into());
        let events = directory.log(events::FILE).unwrap();
        events.lock();
        let writers = APPS.map(|app| LogWriter::create(&directory, app, rotation).unwrap());
        Self { scratch, events: Some(events), writers }
    }

    fn write(&mut self, app: usize, at_ms: u64, text: &str) {
        self.writers[app].add(&event(at_ms, Kind::Output(text.to_owned().into()))).unwrap();
    }

    fn log_event(&mut self, at_ms: u64, name: &str) {
        let line = json!({ "time_s": at_ms as f64 / 1e3, "event": name });
        self.events.as_mut().unwrap().line(line).unwrap();
    }

    fn end(&mut self) {
        self.events = None;
        // A process that another test has just forked may still hold the lock.
        let file = std::fs::File::open(self.scratch.path().join(events::FILE)).unwrap();
        file.lock_shared().unwrap();
    }

    fn open(&self, query: &Query) -> MergedLog {
        MergedLog::new(RunLogs::open(self.scratch.path()).unwrap(), query).unwrap()
    }

    fn read(&self, query: &Query) -> Vec<String> {
        let (entries, last) = take(&mut self.open(query), HostInstant::now());
        assert_eq!(last, Step::End);
        entries
    }
}

fn describe(Entry { at, content }: Entry) -> String {
    let at_ms = at.as_nanos() / 1_000_000;
    match content {
        Content::Line { app, bytes, end } => {
            format!("{at_ms} {app} {}{}", log_text::visible(&bytes), log_text::ending(end))
        }
        Content::Event(json) => format!("{at_ms} {}", log_text::event(&json)),
        Content::Warning(message) => message,
    }
}

/// The entries that are ready at the host's time `now`, and the step after them.
fn take(log: &mut MergedLog, now: HostInstant) -> (Vec<String>, Step) {
    let mut entries = Vec::new();
    loop {
        match log.next(|| now).unwrap() {
            Step::Entry(entry) => entries.push(describe(entry)),
            last => return (entries, last),
        }
    }
}

#[test]
fn lines_and_events_are_merged_by_time_whatever_their_order_of_arrival() {
    let mut run = Run::new(None);
    run.write(1, 30, "late\n");
    run.log_event(30, "app_exited");
    run.write(0, 10, "one\ntw");
    run.write(0, 40, "o\nthr");
    run.log_event(10, "app_started");
    run.log_event(20, "fault");
    run.writers[0].add(&event(50, Kind::Exited(137))).unwrap();
    run.write(0, 60, "again");
    run.end();
    let all = [
        "10 app_started",
        "10 n.a one",
        "20 fault",
        "30 n.b late",
        "30 app_exited",
        "40 n.a two",
        "40 n.a thr [no newline]",
        "60 n.a again [no newline]",
    ];
    assert_eq!(run.read(&everything()), all);
    assert_eq!(
        run.read(&Query { since: millis(20), until: millis(40), ..everything() }),
        all[2..7]
    );
    let plain = std::fs::read_to_string(run.scratch.path().join("logs/app-n.a.log")).unwrap();
    assert_eq!(plain, "one\ntwo\nthragain");
}

#[test]
fn within_one_moment_each_apps_lines_are_between_its_own_start_and_its_own_end() {
    // Apps can start and exit while the clock still stands at zero.
    for [first, second] in [["a", "b"], ["b", "a"]] {
        let mut run = Run::new(None);
        run.write(0, 0, "one\ntwo\n");
        run.write(1, 0, "one\ntwo\n");
        let mut expected = Vec::new();
        for app in [first, second] {
            for name in ["app_started", "app_exited"] {
                let line = json!({ "time_s": 0.0, "event": name, "node": "n", "app": app });
                run.events.as_mut().unwrap().line(line).unwrap();
            }
            expected.push(format!("0 app_started (node: n, app: {app})"));
            expected.push(format!("0 n.{app} one"));
            expected.push(format!("0 n.{app} two"));
            expected.push(format!("0 app_exited (node: n, app: {app})"));
        }
        run.end();
        assert_eq!(run.read(&everything()), expected);
    }
}

#[test]
fn a_runner_that_has_reconnected_does_not_continue_its_line() {
    let mut run = Run::new(None);
    run.write(0, 10, "befo");
    run.writers[0].add(&AppEvent { is_repeat: true, ..event(0, Kind::Started(true)) }).unwrap();
    run.write(0, 20, "ter\n");
    assert_eq!(run.read(&everything()), ["10 n.a befo [no newline]", "20 n.a ter"]);
}

#[test]
fn following_waits_for_slower_reports_and_ends_with_the_lab() {
    let mut run = Run::new(None);
    let mut log = run.open(&Query { follows: true, ..everything() });
    let began = HostInstant::now();
    let mut after = |ms| take(&mut log, began + HostDuration::from_millis(ms));
    run.write(0, 1_000, "fast\nunfin");
    assert_eq!(after(0), (vec![], Step::Waiting));
    run.write(1, 900, "slow\n");
    run.log_event(950, "fault");
    run.write(1, 2_000, "recent\n");
    assert_eq!(after(1_000), (vec![], Step::Waiting));
    assert_eq!(after(1_500).0, ["900 n.b slow", "950 fault", "1000 n.a fast"]);
    // What comes later still is not lost, and keeps its true time.
    run.log_event(500, "very_late");
    assert_eq!(after(1_600).0, ["500 very_late"]);
    run.end();
    let (rest, last) = after(1_700);
    assert_eq!(rest, ["1000 n.a unfin [no newline]", "2000 n.b recent"]);
    assert_eq!(last, Step::End);
}

#[test]
fn following_ends_once_the_lab_has_passed_the_period() {
    let mut run = Run::new(None);
    let mut log = run.open(&Query { follows: true, until: millis(100), ..everything() });
    let began = HostInstant::now();
    run.write(0, 100, "in\n");
    run.write(0, 101, "out\n");
    assert_eq!(take(&mut log, began), (vec![], Step::Waiting));
    let later = began + HostDuration::from_secs(2);
    assert_eq!(take(&mut log, later), (vec!["100 n.a in".into()], Step::End));
}

#[test]
fn a_look_at_a_running_lab_ends_where_the_log_then_did() {
    let mut run = Run::new(None);
    run.write(0, 1, "old\n");
    let mut log = run.open(&everything());
    run.write(0, 2, "new\n");
    assert_eq!(take(&mut log, HostInstant::now()), (vec!["1 n.a old".into()], Step::End));
}

#[test]
fn rotation_bounds_the_times_too_and_the_reader_says_what_it_has_discarded() {
    let mut run = Run::new(rotation(1_000, 2));
    for at_ms in 1..=1_000 {
        run.write(0, at_ms, "x\n");
    }
    run.end();
    let files = run.scratch.path().join(TIMES_FOLDER).read_dir().unwrap();
    let sizes = Vec::from_iter(files.map(|file| file.unwrap().metadata().unwrap().len()));
    assert!(sizes.len() == 4 && sizes.iter().all(|&size| size <= 1_000), "{sizes:?}");
    // A file takes 59 pieces of output, so 14 generations have gone.
    let entries = run.read(&everything());
    assert_eq!(entries[0], "rotation has discarded what n.a wrote from 0.000 s to 0.826 s");
    assert_eq!(entries[1..], Vec::from_iter((827..=1_000).map(|at_ms| format!("{at_ms} n.a x"))));
    assert_eq!(run.read(&Query { since: millis(827), ..everything() }), entries[1..]);
    assert_eq!(run.read(&Query { until: millis(5), ..everything() }), entries[..1]);
}

#[test]
fn a_follower_gets_each_line_with_its_own_time_or_a_warning_while_the_files_rotate() {
    const LINES: u64 = 20_000;
    for keep in [0, 3] {
        let mut run = Run::new(rotation(1_000, keep));
        let mut log = run.open(&Query { follows: true, ..everything() });
        let has_ended = AtomicBool::new(false);
        std::thread::scope(|scope| {
            scope.spawn(|| {
                for at_ms in 1..=LINES {
                    run.write(0, at_ms, &format!("{at_ms:099}\n"));
                }
                run.end();
                has_ended.store(true, Ordering::SeqCst);
            });
            let mut now = HostInstant::now();
            let mut previous = Some(0);
            loop {
                now += HostDuration::from_secs(2);
                let must_end = has_ended.load(Ordering::SeqCst);
                let (entries, last) = take(&mut log, now);
                for entry in entries {
                    if entry.starts_with("rotation has discarded") {
                        previous = None;
                        continue;
                    }
                    let (time, text) = entry.split_once(" n.a ").expect(&entry);
                    let time: u64 = time.parse().unwrap();
                    assert_eq!(text.parse(), Ok(time));
                    assert!(previous.is_none_or(|previous| previous + 1 == time), "{entry}");
                    previous = Some(time);
                }
                if last == Step::End {
                    break;
                }
                assert!(!must_end);
            }
            assert_eq!(previous, Some(LINES));
        });
    }
}

#[test]
fn a_log_that_does_not_match_its_times_is_reported() {
    let log = "logs/app-n.a.log";
    let times = "log-times/n.a.bin";
    for (file, length, lines) in
        [(log, 2, 1), (log, 6, 2), (times, 40, 1), (times, 64, 2), (times, 0, 0)]
    {
        let mut run = Run::new(None);
        run.write(0, 1, "a\n");
        run.write(0, 2, "b\n");
        run.end();
        let opened = std::fs::File::options().write(true).open(run.scratch.path().join(file));
        opened.unwrap().set_len(length).unwrap();
        let mut entries = run.read(&everything());
        assert!(entries.pop().unwrap().starts_with("lines of n.a are missing"), "{file} {length}");
        assert_eq!(entries, ["1 n.a a", "2 n.a b"][..lines]);
    }
}

#[test]
fn memory_does_not_grow_with_the_log_or_with_a_line() {
    let mut run = Run::new(None);
    for at_ms in 0..50_000 {
        run.write(0, at_ms, &"a line\n".repeat(10));
        run.write(1, at_ms, &"endless ".repeat(50));
        run.log_event(at_ms, &"fault".repeat(20));
    }
    run.end();
    let mut count = 0;
    let allocated = allocation_counter::measure(|| {
        let mut log = run.open(&everything());
        while let Step::Entry(_) = log.next(HostInstant::now).unwrap() {
            count += 1;
        }
    });
    assert_eq!(count, 500_000 + 20_000_000usize.div_ceil(MAX_LINE) + 50_000);
    // Of the 30 MB, the reader holds little more than its megabyte of events.
    assert!(allocated.bytes_max < 2_500_000, "{allocated:?}");
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(64))]

    #[test]
    fn any_period_has_the_lines_that_the_splitter_gives_for_it(
        pieces in prop::collection::vec((0..3u64, 0..3_000usize, prop::bool::weighted(0.2)), 0..120),
        size in prop::option::of(1_000..80_000u64),
        since_ms in 0..130u64,
    ) {
        let mut run = Run::new(size.and_then(|size| rotation(size, 200)));
        let mut splitter = LineSplitter::default();
        let mut expected = Vec::new();
        let mut at_ms = 0;
        for (number, (step, length, dies)) in pieces.into_iter().enumerate() {
            at_ms += step;
            // The output ends within a line, and no line is too long.
            let text = format!("{}\n{number:length$}", "x".repeat(length));
            let kind = if dies { Kind::Exited(1) } else { Kind::Output(text.into()) };
            let event = event(at_ms, kind);
            run.writers[0].add(&event).unwrap();
            splitter.add(&event, |line| expected.push((line.at, line.bytes.to_vec(), line.end)));
        }
        expected.extend(splitter.cut().map(|line| (line.at, line.bytes.to_vec(), LineEnd::Cut)));
        run.end();
        let expected = expected.into_iter().filter(|line| line.0 >= millis(since_ms)).map(|(at, bytes, end)| {
            describe(Entry { at, content: Content::Line { app: APPS[0].into(), bytes, end } })
        });
        let entries = run.read(&Query { since: millis(since_ms), ..everything() });
        prop_assert_eq!(entries, Vec::from_iter(expected));
    }

    #[test]
    fn damaged_times_never_cause_a_panic_or_an_endless_read(
        damage in prop::collection::vec((0..16 * 41usize, any::<u8>()), 1..20),
        since_ms in 0..50u64,
    ) {
        let mut run = Run::new(None);
        for at_ms in 0..40 {
            run.write(0, at_ms, &format!("{at_ms:2000}\n"));
        }
        run.end();
        let path = run.scratch.path().join("log-times/n.a.bin");
        let mut bytes = std::fs::read(&path).unwrap();
        for (index, byte) in damage {
            bytes[index] = byte;
        }
        std::fs::write(path, bytes).unwrap();
        let entries = run.read(&Query { since: millis(since_ms), ..everything() });
        // At most the lines, one of them in two parts, and a warning of each kind.
        prop_assert!(entries.len() <= 43);
    }
}
