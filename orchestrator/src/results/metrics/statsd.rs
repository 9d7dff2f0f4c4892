//! Turns StatsD lines into readings, and keeps what later lines build on: gauges and sets.

use std::collections::{HashMap, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};

use hoplab_formats::statsd::{Line, Value};
use hoplab_proto::NodeId;

use super::totals::Reading;

/// The most gauges of one metric whose values are kept. Each node and set of tags has its own.
const MAX_GAUGES: usize = 100_000;
/// The most members of one metric's sets, on all nodes together.
const MAX_MEMBERS: usize = 900_000;

/// What is remembered of one StatsD metric. Keys are 64-bit hashes, so that their size does not
/// depend on the programs' text.
#[derive(Default)]
pub struct StatsdState {
    gauges: HashMap<u64, f64>,
    members: HashSet<u64>,
}

impl StatsdState {
    /// Gives `sink` the readings of one of the metric's lines, which came from `node`.
    pub fn read(&mut self, node: NodeId, line: &Line, mut sink: impl FnMut(Reading)) {
        match &line.value {
            Value::Increase(increase) => sink(Reading::Increase(increase / line.rate)),
            Value::Gauge(value) => {
                if let Some(gauge) = self.gauge(node, line) {
                    *gauge = *value;
                }
                sink(Reading::Value(*value));
            }
            Value::GaugeChange(change) => match self.gauge(node, line) {
                Some(gauge) => {
                    *gauge += change;
                    sink(Reading::Value(*gauge));
                }
                None => sink(Reading::Dropped(1)),
            },
            Value::Measurements(values) => {
                for &value in values {
                    sink(Reading::Many { value, count: 1.0 / line.rate, sum: value / line.rate });
                }
            }
            Value::Member(member) => {
                let key = hash((node, member));
                if self.members.contains(&key) {
                    sink(Reading::Increase(0.0));
                } else if self.members.len() < MAX_MEMBERS {
                    self.members.insert(key);
                    sink(Reading::Increase(1.0));
                } else {
                    sink(Reading::Dropped(1));
                }
            }
        }
    }

    /// The value of the line's gauge, which begins at zero. `None` if there is no room for it.
    fn gauge(&mut self, node: NodeId, line: &Line) -> Option<&mut f64> {
        let mut tags = Vec::from_iter(line.tags.split(','));
        tags.sort_unstable();
        let key = hash((node, tags));
        if self.gauges.len() < MAX_GAUGES {
            return Some(self.gauges.entry(key).or_default());
        }
        self.gauges.get_mut(&key)
    }
}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}
