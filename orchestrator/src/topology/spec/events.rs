//! The keys under `events` and `chaos`.

use hoplab_proto::units::{BitRate, Rate, Share, Speed};
use hoplab_proto::{Duration, Instant, OneOrMany};
use hoplab_radio_emulator::{Impairment, MatrixLink, Point};
use schemars::JsonSchema;
use serde::Deserialize;

use super::values::{AppSelector, Selector};

/// How long a `reboot` event takes the power away, unless it says.
pub const DEFAULT_DOWN: Duration = Duration::from_secs(10);

/// A change at a fixed time. An event has `at` and exactly one action: `cut`, `restore`,
/// `pathloss`, `impair`, `move`, `node_down`, `node_up`, `reboot`, `app_kill`, `app_stop`,
/// `app_start`, `app_pause` or `app_resume`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct EventSpec {
    /// When the event happens, in model time from the start of the run.
    pub at: Instant,
    /// The only network on which a `cut`, `restore`, `pathloss` or `impair` takes effect. By
    /// default these actions apply to every network.
    pub network: Option<String>,
    /// Cuts every link between two sets of nodes, in both directions. For example, `cut: [hq,
    /// rovers]`.
    pub cut: Option<Ends>,
    /// Undoes any `cut`, `pathloss` or `impair` between two sets of nodes. For example,
    /// `restore: [hq, rovers]`.
    pub restore: Option<Ends>,
    /// Fixes the path loss between two nodes or sets of nodes, whatever the propagation model says.
    /// For example, `pathloss: [a, b, 130dB]`. An optional fourth value is the loss from `b` to
    /// `a`.
    pub pathloss: Option<MatrixLink>,
    /// Replaces the loss, delay, jitter and duplicates of the links between two sets of nodes. For
    /// example, `impair: { between: [a, b], loss: 20% }`.
    pub impair: Option<ImpairSpec>,
    /// Sends nodes to a new position, where they then stay.
    pub r#move: Option<MoveSpec>,
    /// The nodes to switch off: a node, a group, a network, `all`, or a list of those. They lose
    /// their queued packets and routing state, and their flows pause. Their apps keep running.
    pub node_down: Option<Selector>,
    /// The nodes to switch on again after a `node_down`: a node, a group, a network, `all`, or a
    /// list of those.
    pub node_up: Option<Selector>,
    /// Takes nodes' power away for a while. Their radios, routers, apps and connections all go, and
    /// no FIN or reset gets out. For example, `reboot: { node: hq, down: 8s }`.
    pub reboot: Option<RebootSpec>,
    /// The apps to kill with SIGKILL, such as `hq.broker`. Their `restart` policy then applies.
    pub app_kill: Option<AppSelector>,
    /// The apps to send their stop signal, such as `hq.broker`. They stay stopped until
    /// `app_start`, whatever their `restart` policy.
    pub app_stop: Option<AppSelector>,
    /// The apps to start, unless they are running. An app that is still stopping starts once it has
    /// ended.
    pub app_start: Option<AppSelector>,
    /// The apps to freeze with SIGSTOP. Their connections stay open.
    pub app_pause: Option<AppSelector>,
    /// The apps that run on after an `app_pause`.
    pub app_resume: Option<AppSelector>,
}

/// Which nodes a `reboot` event takes the power of, and for how long.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RebootSpec {
    /// The nodes that lose their power: a node, a group, a network, `all`, or a list of those.
    pub node: Selector,
    /// How long the power is off. The apps that were running then start again. The default is
    /// `10s`.
    #[serde(default = "default_down")]
    pub down: Duration,
    /// What becomes of the nodes' disks: `keep` (the default) or `lose`.
    #[serde(default)]
    pub disk: Disk,
}

/// What a reboot does to a node's disk, which is its apps' `HOPLAB_DIR` and its services' volumes.
#[derive(Deserialize, Clone, Copy, Default, PartialEq, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Disk {
    /// The files stay as they were.
    #[default]
    Keep,
    /// The files are removed. An app's `templates` are written again.
    Lose,
}

/// The two ends of a set of links, `[a, b]`. Each end is a node, a group, a network, `all`, or a
/// list of those.
#[derive(Deserialize, JsonSchema)]
#[serde(expecting = "two ends, such as [a, b]")]
pub struct Ends(pub Selector, pub Selector);

/// Which links an `impair` event changes, and how.
// The keys of `Impairment` are repeated, because `serde(flatten)` would lose the line of an error
// and the suggestion for a misspelt key.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ImpairSpec {
    /// The two ends of the links, such as `[a, b]`.
    pub between: Ends,
    /// Whether only the links from the first end to the second are changed. The default is false.
    #[serde(default)]
    pub one_way: bool,
    /// The share of frames that are lost, such as `2%`.
    #[serde(default)]
    pub loss: Share,
    /// The mean number of frames that are lost in a row. By default each frame is lost
    /// independently.
    pub burst: Option<f64>,
    /// The time by which each frame is delayed, up to `10min`.
    #[serde(default)]
    pub delay: Duration,
    /// The most that a frame's delay is longer or shorter, uniformly at random. Frames can overtake
    /// each other.
    #[serde(default)]
    pub jitter: Duration,
    /// The share of frames that arrive twice.
    #[serde(default)]
    pub duplicate: Share,
    /// A limit on each link's rate of unicast frames. Frames that would wait for over a second are
    /// dropped.
    pub rate: Option<BitRate>,
    /// A limit on each link's rate of broadcast frames, which wait in one line with its unicast
    /// frames. The default is no limit.
    pub broadcast_rate: Option<BitRate>,
}

impl ImpairSpec {
    /// The new impairment of the links.
    pub fn impairment(&self) -> Impairment {
        let mut impairment = Impairment::default();
        impairment.loss = self.loss;
        impairment.burst = self.burst;
        impairment.delay = self.delay;
        impairment.jitter = self.jitter;
        impairment.duplicate = self.duplicate;
        impairment.rate = self.rate;
        impairment.broadcast_rate = self.broadcast_rate;
        impairment
    }
}

/// Which nodes a `move` event moves, where to, and how fast.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MoveSpec {
    /// The nodes to move: a node, a group, a network, `all`, or a list of those.
    pub node: Selector,
    /// The position to move to, `[x, y]` or `[x, y, z]` in metres. It is required, under this name
    /// or an alias.
    #[serde(alias = "position")]
    pub to: Point,
    /// How fast the nodes travel, such as `30km/h`. Without a speed, they arrive at once.
    pub speed: Option<Speed>,
}

/// Faults that happen at random times. One seed always gives the same faults.
#[derive(Deserialize, Default, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ChaosSpec {
    /// When random faults may begin, in model time from the start of the run. The default is `0s`.
    pub start: Instant,
    /// When all random faults are over, in model time from the start of the run. By default faults
    /// go on until the end of the run.
    pub stop: Option<Instant>,
    /// Random node restarts. Each fault switches one node off, and the node comes back without its
    /// routing state.
    pub restarts: Option<FaultSpec>,
    /// Random link flaps. Each fault cuts one link for a while.
    pub flaps: Option<FaultSpec>,
    /// Random partitions. Each fault cuts a quarter to a half of the nodes off from the rest for a
    /// while.
    pub partitions: Option<FaultSpec>,
    /// Random crashes. Each fault kills one app with SIGKILL, and starts it again after `lasts`,
    /// whatever its `restart` policy.
    pub crashes: Option<AppFaultSpec>,
    /// Random pauses. Each fault freezes one app for a while.
    pub pauses: Option<AppFaultSpec>,
    /// Random reboots. Each fault takes one node's power away, as a `reboot` event does.
    pub reboots: Option<RebootFaultSpec>,
}

/// How often one kind of random fault happens, how long it lasts, and which nodes it can hit.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FaultSpec {
    /// The mean rate of faults, such as `4/min`, for all of `nodes` together. Faults arrive as a
    /// Poisson process.
    pub rate: Rate,
    /// How long each fault lasts: one time, or `[shortest, longest]` for a random time in that
    /// range. The default is `10s`.
    #[serde(default = "default_lasts")]
    pub lasts: OneOrMany<Duration>,
    /// The nodes that the faults can hit: a node, a group, a network, or a list of those. The
    /// default is `all`.
    pub nodes: Option<Selector>,
}

/// How often one kind of random fault hits apps, how long it lasts, and which apps it can hit.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AppFaultSpec {
    /// The mean rate of faults, such as `1/min`, for all of `apps` together. Faults arrive as a
    /// Poisson process.
    pub rate: Rate,
    /// How long each fault lasts: one time, or `[shortest, longest]` for a random time in that
    /// range. The default is `10s`.
    #[serde(default = "default_lasts")]
    pub lasts: OneOrMany<Duration>,
    /// The apps that the faults can hit, such as `member.etcd`, or a list of those. The default is
    /// every app.
    pub apps: Option<AppSelector>,
}

/// How often random reboots happen, how long they last, and which nodes they can hit.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RebootFaultSpec {
    /// The mean rate of reboots, such as `2/h`, for all of `nodes` together. Reboots arrive as a
    /// Poisson process.
    pub rate: Rate,
    /// How long the power is off: one time, or `[shortest, longest]` for a random time in that
    /// range. The default is `10s`.
    #[serde(default = "default_lasts")]
    pub lasts: OneOrMany<Duration>,
    /// The nodes that the reboots can hit: a node, a group, a network, or a list of those. The
    /// default is `all`.
    pub nodes: Option<Selector>,
    /// What becomes of the node's disk: `keep` (the default) or `lose`.
    #[serde(default)]
    pub disk: Disk,
}

fn default_down() -> Duration {
    DEFAULT_DOWN
}

fn default_lasts() -> OneOrMany<Duration> {
    OneOrMany(vec![Duration::from_secs(10)])
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn keys<T: JsonSchema>() -> BTreeSet<String> {
        let schema = schemars::schema_for!(T).to_value();
        schema["properties"].as_object().unwrap().keys().cloned().collect()
    }

    #[test]
    fn an_impair_event_has_every_key_of_a_networks_impairment() {
        let mut expected = keys::<Impairment>();
        expected.extend(["between".into(), "one_way".into()]);
        assert_eq!(keys::<ImpairSpec>(), expected);
    }
}
