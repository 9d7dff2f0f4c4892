//! The report's excerpts of the apps' logs, around the start and the end of each outage and each
//! failed window. Their size and the time to find them do not grow with the logs.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::Range;
use std::path::Path;

use anyhow::Result;
use hoplab_proto::{Duration, Instant};
use maud::{Markup, html};

use crate::common::format::{clock_time, count, percent};
use crate::results::app_logs::{Content, Entry, MergedLog, Query, RunLogs, Step};
use crate::results::{outages, read_table, windows};
use crate::view::log_text::{self, EVENT_MARK};

/// The most outages that get an excerpt, and also the most runs of failed windows.
const MAX_INCIDENTS: usize = 20;
/// How far an excerpt reaches before an incident's start and after its end.
const MARGIN: Duration = Duration::from_secs(10);
/// The most lines of all apps, and the most events, on each side of a start or an end.
const MAX_LINES: usize = 25;
const MAX_EVENTS: usize = 10;
const MAX_LINE_CHARACTERS: usize = 300;
const MAX_WARNINGS: usize = 5;

/// An outage, or consecutive failed windows of one `expect`.
struct Incident {
    title: String,
    period: Range<Instant>,
}

fn moment(time_s: f64) -> Instant {
    Instant::ZERO + Duration::from_secs_f64(time_s)
}

/// The longest outages, and how many there were in all.
fn longest_outages(directory: &Path) -> (Vec<Incident>, usize) {
    let mut longest = Vec::new();
    let mut total = 0;
    for row in read_table::<outages::Row>(&directory.join(outages::FILE)) {
        total += 1;
        let title = format!("Outage: {} fell to {}", row.traffic, percent(row.worst_pdr));
        longest
            .push(Incident { title, period: moment(row.from_s as f64)..moment(row.to_s as f64) });
        longest.sort_by_key(|it| std::cmp::Reverse(it.period.end - it.period.start));
        longest.truncate(MAX_INCIDENTS);
    }
    (longest, total)
}

/// The first runs of failed windows, and how many there were in all.
fn first_failures(directory: &Path) -> (Vec<Incident>, usize) {
    let mut first = Vec::<Incident>::new();
    let mut total = 0;
    // The end of each path's latest failed window, and the index of the run that it is in.
    let mut latest = BTreeMap::<String, (Instant, usize)>::new();
    for row in read_table::<windows::Row>(&directory.join(windows::FILE)).filter(|it| !it.met) {
        let period = moment(row.from_s)..moment(row.to_s);
        let index = match latest.get(&row.path) {
            Some(&(end, index)) if end == period.start => index,
            _ => total,
        };
        latest.insert(row.path.clone(), (period.end, index));
        total = total.max(index + 1);
        if let Some(incident) = first.get_mut(index) {
            incident.title = format!("Failed windows: {}", row.path);
            incident.period.end = period.end;
        } else if index < MAX_INCIDENTS {
            let title = match row.value {
                Some(value) => format!("{} was {}", row.path, (value * 1e6).round() / 1e6),
                None => format!("{} had no sample", row.path),
            };
            first.push(Incident { title: format!("Failed window: {title}"), period });
        }
    }
    (first, total)
}

/// A line or an event, as it is shown.
struct Row {
    at: Instant,
    /// The app, or `None` for an event.
    app: Option<String>,
    text: String,
    /// How many rows of the same app are nearer to the edge.
    rank: usize,
}

fn shorten(text: &str) -> String {
    match text.char_indices().nth(MAX_LINE_CHARACTERS) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.into(),
    }
}

impl Row {
    fn new(Entry { at, content }: &Entry, rank: usize) -> Option<Self> {
        let (app, text) = match content {
            Content::Line { app, bytes, end } => {
                (Some(app.to_string()), shorten(&log_text::visible(bytes)) + log_text::ending(*end))
            }
            Content::Event(json) => (None, shorten(&log_text::event(json))),
            Content::Warning(_) => return None,
        };
        Some(Self { at: *at, app, text, rank })
    }
}

/// What was logged around the start or the end of an incident.
struct Edge {
    at: Instant,
    /// The period from which its rows may come.
    reach: Range<Instant>,
    /// The apps' lines on each side, the nearest of each app first.
    before: Vec<Row>,
    after: Vec<Row>,
    events_before: VecDeque<Row>,
    events_after: Vec<Row>,
}

impl Edge {
    fn new(at: Instant, reach: Range<Instant>) -> Self {
        Self {
            at,
            reach,
            before: Vec::new(),
            after: Vec::new(),
            events_before: VecDeque::new(),
            events_after: Vec::new(),
        }
    }

    /// Adds an app's nearest lines, and its warnings to `warnings`.
    fn add_app(&mut self, run: &RunLogs, app: &str, warnings: &mut BTreeSet<String>) -> Result<()> {
        let extent = run.extent();
        let mut reader = run.reader(app, self.at);
        let mut before = VecDeque::new();
        let mut after = Vec::new();
        while after.len() < MAX_LINES
            && let Some(entry) = reader.next(extent)?.filter(|it| it.at < self.reach.end)
        {
            if let Content::Warning(message) = entry.content {
                warnings.insert(message);
            } else if entry.at >= self.at {
                after.push(entry);
            } else if entry.at >= self.reach.start {
                before.push_front(entry);
                before.truncate(MAX_LINES);
            }
        }
        // The apps take turns, so that one which writes much cannot push the others out.
        for (rows, entries) in [(&mut self.before, Vec::from(before)), (&mut self.after, after)] {
            rows.extend(entries.iter().zip(0..).filter_map(|(entry, rank)| Row::new(entry, rank)));
            rows.sort_by_key(|row| (row.rank, row.at.as_nanos().abs_diff(self.at.as_nanos())));
            rows.truncate(MAX_LINES);
        }
        Ok(())
    }

    /// Adds an event if it is among the nearest. Events come in the order of their times.
    fn add_event(&mut self, entry: &Entry) {
        if (self.reach.start..self.at).contains(&entry.at) {
            self.events_before.extend(Row::new(entry, 0));
            if self.events_before.len() > MAX_EVENTS {
                self.events_before.pop_front();
            }
        } else if self.reach.contains(&entry.at) && self.events_after.len() < MAX_EVENTS {
            self.events_after.extend(Row::new(entry, 0));
        }
    }

    fn html(&self, name: &str) -> Markup {
        let side = |mut rows: Vec<&Row>| {
            // Rows of one moment keep their order, in which the lines come before the events.
            rows.sort_by_key(|row| row.at);
            html! { @for row in rows {
                tr.event[row.app.is_none()] {
                    td.number { (log_text::seconds(row.at)) }
                    td { (row.app.as_deref().unwrap_or(EVENT_MARK)) }
                    td { (row.text) }
                }
            } }
        };
        html! { tbody {
            (side(self.before.iter().rev().chain(&self.events_before).collect()))
            tr.edge { td.number { (log_text::seconds(self.at)) } td colspan="2" { (name) } }
            (side(self.after.iter().chain(&self.events_after).collect()))
        } }
    }
}

struct Excerpt {
    incident: Incident,
    start: Edge,
    end: Edge,
    warnings: BTreeSet<String>,
}

impl Excerpt {
    fn new(incident: Incident) -> Self {
        let Range { start, end } = incident.period;
        let middle = start + (end - start) / 2;
        let earliest = Instant::from_nanos(start.as_nanos().saturating_sub(MARGIN.as_nanos()));
        Self {
            incident,
            start: Edge::new(start, earliest..middle),
            end: Edge::new(end, middle..end + MARGIN),
            warnings: BTreeSet::new(),
        }
    }

    fn html(&self, is_open: bool) -> Markup {
        let Range { start, end } = self.incident.period;
        let length_s = (end - start).as_secs_f64();
        let since_s = self.start.reach.start.as_secs_f64();
        let until_s = self.end.reach.end.as_secs_f64();
        html! { details.excerpt open[is_open] {
            summary { (clock_time(start.as_secs_f64())) (format!(", for {length_s:.0} s. ")) (self.incident.title) }
            @for warning in self.warnings.iter().take(MAX_WARNINGS) { p.warning { "Note that " (warning) "." } }
            div.scroll { table { (self.start.html("It begins")) (self.end.html("It ends")) } }
            p.quiet { "All lines: " code { (format!("hoplab logs --events --since {since_s}s --until {until_s}s --lab DIR")) } }
        } }
    }
}

/// The excerpts of one run, or why it has none although it should.
pub struct Excerpts {
    excerpts: Result<Vec<Excerpt>, String>,
    /// The number of incidents that have no excerpt, because there are too many.
    left_out: usize,
}

impl Excerpts {
    pub fn read(directory: &Path) -> Self {
        let (mut incidents, outages) = longest_outages(directory);
        let (failures, failure_runs) = first_failures(directory);
        incidents.extend(failures);
        incidents.sort_by_key(|incident| incident.period.start);
        Self {
            left_out: outages + failure_runs - incidents.len(),
            excerpts: read_around(directory, incidents).map_err(|error| format!("{error:#}")),
        }
    }

    /// The markup is empty if the run has no apps, or nothing went wrong in it.
    pub fn html(&self) -> Markup {
        html! { @match &self.excerpts {
            Ok(excerpts) => @if !excerpts.is_empty() {
                p.quiet {
                    "Each app's lines, and the events, that are nearest to the start and the end. Lines between the two may be left out."
                    @if self.left_out > 0 {
                        " Only the " (MAX_INCIDENTS) " longest outages and the first " (MAX_INCIDENTS)
                        " runs of failed windows are shown, which leaves out " (count(self.left_out, "other")) "."
                    }
                }
                @for (number, excerpt) in excerpts.iter().enumerate() { (excerpt.html(number == 0)) }
            },
            Err(why) => p.quiet { "There are no excerpts: " (why) "." },
        } }
    }
}

fn read_around(directory: &Path, incidents: Vec<Incident>) -> Result<Vec<Excerpt>> {
    if incidents.is_empty() || !directory.join("logs").exists() {
        return Ok(Vec::new());
    }
    let run = RunLogs::open(directory)?;
    if run.apps.is_empty() {
        return Ok(Vec::new());
    }
    let mut excerpts = Vec::from_iter(incidents.into_iter().map(Excerpt::new));
    for Excerpt { start, end, warnings, .. } in &mut excerpts {
        for app in &run.apps {
            start.add_app(&run, app, warnings)?;
            end.add_app(&run, app, warnings)?;
        }
    }
    let query = Query {
        apps: Vec::new(),
        has_events: true,
        since: Instant::ZERO,
        until: Instant::NEVER,
        follows: false,
    };
    let mut events = MergedLog::new(run, &query)?;
    while let Step::Entry(event) = events.next(std::time::Instant::now)? {
        for excerpt in &mut excerpts {
            excerpt.start.add_event(&event);
            excerpt.end.add_event(&event);
        }
    }
    Ok(excerpts)
}
