//! The report's timeline of outages, failed windows, faults and apps' restarts. However long the
//! run, each lane has a bounded number of marks: those that would overlap on the page are merged.

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;
use std::path::Path;

use hoplab_proto::Duration;
use maud::{Markup, html};
use serde::Deserialize;
use serde_json::Value;

use super::health_periods::HealthPeriods;
use crate::common::format::{clock_time, percent};
use crate::results::{events, outages, read_table, windows};
use crate::topology::DEFAULT_DOWN;

/// The most marks in a lane.
const COLUMNS: f64 = 240.0;

/// The timeline's lanes, from the top down.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Lane {
    Outages,
    Windows,
    Health,
    Memory,
    Partitions,
    Reboots,
    Crashes,
    Pauses,
    Apps,
    Processes,
    Events,
    Restarts,
    Flaps,
}

impl Lane {
    /// The lane's title, and whether the lane shows harm as opposed to its causes.
    fn describe(self) -> (&'static str, bool) {
        match self {
            Self::Outages => ("Outages", true),
            Self::Windows => ("Failed windows", true),
            Self::Health => ("Unhealthy apps", true),
            Self::Memory => ("Out of memory", true),
            Self::Partitions => ("Partitions", false),
            Self::Reboots => ("Reboots", false),
            Self::Crashes => ("Apps killed or stopped", false),
            Self::Pauses => ("Apps paused", false),
            Self::Apps => ("Apps' restarts", true),
            Self::Processes => ("hoplab's own faults", true),
            Self::Events => ("Events", false),
            Self::Restarts => ("Node restarts", false),
            Self::Flaps => ("Link flaps", false),
        }
    }
}

/// The longest of the things that began in one column of a lane, and how many began there.
struct Mark {
    from_s: f64,
    to_s: f64,
    text: String,
    count: u64,
}

impl Mark {
    /// The moment that the replay shows for the mark: a whole second, a little after its start.
    fn moment(&self) -> u64 {
        (self.from_s + ((self.to_s - self.from_s) / 2.0).min(5.0)).ceil() as u64
    }
}

/// What tells one fault from the others that are in progress at the same time.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Fault {
    kind: String,
    nodes: String,
}

/// A period in which a fault keeps an app down or frozen.
struct Hold {
    lane: Lane,
    from_s: f64,
    verb: &'static str,
}

impl Hold {
    /// The period that a line of `events.jsonl` begins at the time `from_s`, if it begins one.
    fn begun_by(line: &Value, from_s: f64) -> Option<Self> {
        let by_fault = line["by_fault"] == true;
        match line["event"].as_str()? {
            "app_exited" if by_fault => Some(Self { lane: Lane::Crashes, from_s, verb: "killed" }),
            "app_stopped" if by_fault => {
                Some(Self { lane: Lane::Crashes, from_s, verb: "stopped" })
            }
            "app_paused" => Some(Self { lane: Lane::Pauses, from_s, verb: "paused" }),
            _ => None,
        }
    }
}

pub struct Timeline {
    duration_s: f64,
    /// The marks of each lane, by their columns.
    lanes: BTreeMap<Lane, BTreeMap<u32, Mark>>,
}

/// Lists the first few words in a JSON value, such as the nodes of a fault.
fn words(value: &Value) -> String {
    fn collect(value: &Value) -> Vec<String> {
        match value {
            Value::Array(items) => items.iter().flat_map(collect).collect(),
            Value::Object(keys) => keys.values().flat_map(collect).collect(),
            Value::String(text) => vec![text.clone()],
            _ => Vec::new(),
        }
    }
    crate::common::format::list_names(&collect(value))
}

impl Timeline {
    pub fn read(directory: &Path, duration_s: f64) -> Self {
        let mut timeline = Self { duration_s: duration_s.max(1e-3), lanes: BTreeMap::new() };
        for row in read_table::<outages::Row>(&directory.join(outages::FILE)) {
            let text = format!("{} fell to {}", row.traffic, percent(row.worst_pdr));
            timeline.add(Lane::Outages, row.from_s as f64..row.to_s as f64, text);
        }
        for row in read_table::<windows::Row>(&directory.join(windows::FILE)).filter(|it| !it.met) {
            let text = match row.value {
                Some(value) => format!("{} was {}", row.path, (value * 1e6).round() / 1e6),
                None => format!("{} had no sample", row.path),
            };
            timeline.add(Lane::Windows, row.from_s..row.to_s, text);
        }
        timeline.add_events(directory);
        timeline
    }

    fn add_events(&mut self, directory: &Path) {
        // The start times of the faults that are not over.
        let mut ongoing = BTreeMap::<Fault, Vec<f64>>::new();
        let mut started = HashSet::new();
        // What faults are doing to apps, by the apps' titles.
        let mut holds = BTreeMap::<String, Hold>::new();
        let mut unhealthy = HealthPeriods::default();
        for line in events::read(directory) {
            let at = line["time_s"].as_f64().unwrap_or(0.0);
            let event = words(&line["event"]);
            let fault = || Fault { kind: words(&line["kind"]), nodes: words(&line["nodes"]) };
            let node = words(&line["node"]);
            let app = words(&line["app"]);
            let title = format!("{app} on {node}");
            let ends_hold = ["app_started", "app_resumed", "app_exited", "app_stopped"];
            let ended = ends_hold.contains(&&event[..]).then(|| holds.remove(&title)).flatten();
            if let Some(hold) = &ended {
                self.add_hold(&title, hold, at);
            }
            if let Some(hold) = Hold::begun_by(&line, at) {
                holds.insert(title, hold);
                continue;
            }
            match &event[..] {
                // The app's own events say what a crash or a pause has done.
                "fault" | "fault_over" if !app.is_empty() => {}
                "fault" => ongoing.entry(fault()).or_default().push(at),
                "fault_over" => {
                    let mut starts = ongoing.remove(&fault()).unwrap_or_default();
                    self.add_fault(&fault(), starts.pop().unwrap_or(at)..at);
                    if !starts.is_empty() {
                        ongoing.insert(fault(), starts);
                    }
                }
                "app_started" if !started.insert(title.clone()) && ended.is_none() => {
                    self.add(Lane::Apps, at..at, format!("{title} started again"))
                }
                "app_fault_missed" => {
                    let text = format!("no {} of {title} was possible", words(&line["action"]));
                    self.add(Lane::Events, at..at, text)
                }
                "reboot" => {
                    let keys = &line["reboot"];
                    let down = Duration::deserialize(&keys["down"]).unwrap_or(DEFAULT_DOWN);
                    let end = self.duration_s.min(at + down.as_secs_f64());
                    self.add(Lane::Reboots, at..end, format!("reboot of {}", words(&keys["node"])))
                }
                "app_exited" if line["exit_status"] != 0 => {
                    let text = format!("{title} exited with {}", line["exit_status"]);
                    self.add(Lane::Apps, at..at, text)
                }
                "app_health" => {
                    if let Some((period_s, text)) = unhealthy.add(&line) {
                        self.add(Lane::Health, period_s, text);
                    }
                }
                "app_out_of_memory" => {
                    let text = format!("{app} on {node} was killed for its memory");
                    self.add(Lane::Memory, at..at, text)
                }
                "agent_died" | "agent_frozen" | "app_runner_died" | "app_runner_frozen" => {
                    self.add(Lane::Processes, at..at, format!("{event}: {node}"))
                }
                // An event of the topology has its action as a key.
                action if !line[action].is_null() => {
                    self.add(Lane::Events, at..at, format!("{action}: {}", words(&line[action])))
                }
                _ => {}
            }
        }
        for (period_s, text) in unhealthy.finish(self.duration_s) {
            self.add(Lane::Health, period_s, text);
        }
        for (fault, starts) in ongoing {
            for at in starts {
                self.add_fault(&fault, at..self.duration_s);
            }
        }
        for (title, hold) in holds {
            self.add_hold(&title, &hold, self.duration_s);
        }
    }

    fn add_hold(&mut self, title: &str, hold: &Hold, to_s: f64) {
        self.add(hold.lane, hold.from_s..to_s, format!("{title} {}", hold.verb));
    }

    fn add_fault(&mut self, fault: &Fault, period_s: Range<f64>) {
        let Fault { kind, nodes } = fault;
        let lane = match &kind[..] {
            "restart" => Lane::Restarts,
            "flap" => Lane::Flaps,
            "reboot" => Lane::Reboots,
            _ => Lane::Partitions,
        };
        self.add(lane, period_s, format!("{kind} of {nodes}"));
    }

    fn add(&mut self, lane: Lane, period_s: Range<f64>, text: String) {
        let Range { start: from_s, end: to_s } = period_s;
        let column = (from_s / self.duration_s * COLUMNS).clamp(0.0, COLUMNS - 1.0) as u32;
        let marks = self.lanes.entry(lane).or_default();
        let earlier = marks.remove(&column);
        let count = 1 + earlier.as_ref().map_or(0, |mark| mark.count);
        let longer = earlier.filter(|mark| mark.to_s - mark.from_s >= to_s - from_s);
        let mark = longer.unwrap_or(Mark { from_s, to_s, text, count });
        marks.insert(column, Mark { count, ..mark });
    }

    /// The second to which each mark moves the replay, the top lane's first.
    pub fn moments(&self) -> impl Iterator<Item = u64> {
        self.lanes.values().flat_map(BTreeMap::values).map(Mark::moment)
    }

    /// Draws the timeline with marks that move the page's replay number `replay`. The markup is
    /// empty if nothing has happened.
    pub fn html(&self, replay: Option<usize>) -> Markup {
        let share = |seconds: f64| format!("{:.2}%", 100.0 * seconds / self.duration_s);
        let mark = |mark: &Mark, most: u64| {
            let period = match mark.to_s - mark.from_s {
                0.0 => clock_time(mark.from_s),
                length => format!("{}, for {length:.0} s", clock_time(mark.from_s)),
            };
            let more = (mark.count > 1).then(|| format!(" (and {} more)", mark.count - 1));
            let title = format!("{period}: {}{}", mark.text, more.unwrap_or_default());
            let left = share(mark.from_s);
            let width = share(mark.to_s - mark.from_s);
            let opacity = 0.35 + 0.65 * mark.count as f64 / most as f64;
            let style = format!("left:{left};width:{width};opacity:{opacity:.2}");
            html! { button.mark data-run=[replay] data-time=(mark.moment()) title=(title) style=(style) {} }
        };
        html! { @if !self.lanes.is_empty() {
            div.timeline {
                @for (lane, marks) in &self.lanes {
                    @let (title, is_harm) = lane.describe();
                    @let counts = || marks.values().map(|it| it.count);
                    span { (title) " " span.quiet { (counts().sum::<u64>()) } }
                    div.lane.harm[is_harm] { @for each in marks.values() { (mark(each, counts().max().unwrap_or(1))) } }
                }
                span {}
                div.axis.quiet { @for step in 0..=4 { span { (clock_time(self.duration_s * f64::from(step) / 4.0)) } } }
            }
        } }
    }
}
