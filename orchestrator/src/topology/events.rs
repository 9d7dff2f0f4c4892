//! Checks an event of a topology, and resolves the names in it to the emulator's ids.

use std::collections::BTreeMap;
use std::slice;

use hoplab_node_agent::DIRECTORY_VARIABLE;
use hoplab_proto::{Duration, NetworkId, NodeId};
use hoplab_radio_emulator::{AppAction, EventKind, MediumEvent};

use super::plan::Plan;
use super::spec::{Disk, Ends, EventSpec, Spec};
use super::yaml::{Locations, Node};
use crate::error::InputError;

/// Adds the topology's `events` to the plan. Their ids are their places in that list.
pub fn assign(spec: &Spec, plan: &mut Plan) -> Result<(), InputError> {
    let mut events = Vec::new();
    for (event, id) in spec.events.iter().zip(0..) {
        events.push(resolve(event, id, plan, &plan.locations, &format!("events.{id}"))?);
    }
    plan.medium.events.splice(..0, events);
    Ok(())
}

impl Plan {
    /// Checks an event that is not in the topology's own file, and gives it the id `id`.
    pub fn event(&self, written: &Node, id: u32) -> Result<MediumEvent, InputError> {
        let locations = Locations::of(&Node::single("event", written));
        resolve(&written.typed()?, id, self, &locations, "event")
    }
}

/// Builds the emulator's event from `spec`, which was written at the dotted `path`. The emulator
/// reports `id` back when it has carried the event out.
fn resolve(
    spec: &EventSpec,
    id: u32,
    plan: &Plan,
    locations: &Locations,
    path: &str,
) -> Result<MediumEvent, InputError> {
    let network_path = format!("{path}.network");
    let network = match &spec.network {
        Some(name) => Some(plan.name_table.network(locations, &network_path, name)?),
        None => None,
    };
    let resolver = Resolver { plan, locations, path, network };
    let mut actions = resolver.actions_on_links(spec)?;
    let changes_links = !actions.is_empty();
    actions.extend(resolver.actions_on_nodes(spec)?);
    actions.extend(resolver.actions_on_apps(spec)?);

    let problem = "needs exactly one of cut, restore, pathloss, impair, move, node_down, node_up, \
                   reboot, app_kill, app_stop, app_start, app_pause and app_resume";
    locations.require(actions.len() == 1, path, problem)?;
    let problem = "applies only to cut, restore, pathloss and impair";
    locations.require(changes_links || network.is_none(), &network_path, problem)?;
    Ok(MediumEvent::new(id, spec.at, network, actions.remove(0)))
}

/// Checks the `disk` of a reboot of `nodes`, which was written at the dotted `path`, and returns
/// whether the disks are lost.
pub fn loses_disk(
    disk: Disk,
    nodes: &[NodeId],
    plan: &Plan,
    locations: &Locations,
    path: &str,
) -> Result<bool, InputError> {
    if disk == Disk::Keep {
        return Ok(false);
    }
    for (number, app) in plan.apps.iter().enumerate() {
        // Such a folder may hold anything of the user's.
        let is_users_folder = app.settings.environment.contains_key(DIRECTORY_VARIABLE);
        if is_users_folder && nodes.binary_search(&app.node).is_ok() {
            let problem = InputError::new(format!(
                "`disk: lose` would empty a folder of yours, because `{}` sets `{DIRECTORY_VARIABLE}`",
                plan.app_name(number)
            ));
            let help = "remove that variable from the app's `environment`";
            return Err(locations.locate(path, problem.help(help)));
        }
    }
    Ok(true)
}

/// Resolves the names in one event.
struct Resolver<'a> {
    plan: &'a Plan,
    locations: &'a Locations,
    /// The event's dotted path.
    path: &'a str,
    /// The only network on which the event takes effect, if it names one.
    network: Option<NetworkId>,
}

impl Resolver<'_> {
    fn actions_on_links(&self, spec: &EventSpec) -> Result<Vec<EventKind>, InputError> {
        let mut actions = Vec::new();
        if let Some(Ends(a, b)) = &spec.cut {
            let (nodes, peers) = self.ends("cut", &a.0, &b.0)?;
            actions.push(EventKind::cut(nodes, peers));
        }
        if let Some(Ends(a, b)) = &spec.restore {
            let (nodes, peers) = self.ends("restore", &a.0, &b.0)?;
            actions.push(EventKind::restore(nodes, peers));
        }
        if let Some(link) = &spec.pathloss {
            self.locations.check(self.path, link.validate("pathloss"))?;
            let (nodes, peers) =
                self.ends("pathloss", slice::from_ref(&link.0), slice::from_ref(&link.1))?;
            let (loss, reverse_loss) = link.losses();
            actions.push(EventKind::path_loss(nodes, peers, loss, reverse_loss));
        }
        if let Some(keys) = &spec.impair {
            let Ends(a, b) = &keys.between;
            let (nodes, peers) = self.ends("impair.between", &a.0, &b.0)?;
            let impairment = keys.impairment();
            self.locations.check(&self.path_of("impair"), impairment.validate())?;
            actions.push(if keys.one_way {
                EventKind::impair_one_way(nodes, peers, impairment)
            } else {
                EventKind::impair(nodes, peers, impairment)
            });
        }
        Ok(actions)
    }

    fn actions_on_nodes(&self, spec: &EventSpec) -> Result<Vec<EventKind>, InputError> {
        let mut actions = Vec::new();
        if let Some(keys) = &spec.r#move {
            let has_speed = keys.speed.is_none_or(|speed| speed.0 > 0.0);
            self.locations.require(has_speed, &self.path_of("move.speed"), "must be above zero")?;
            let nodes = self.select("move.node", &keys.node.0)?;
            actions.push(EventKind::move_to(nodes, keys.to, keys.speed));
        }
        if let Some(nodes) = &spec.node_down {
            actions.push(EventKind::power_off(self.select("node_down", &nodes.0)?));
        }
        if let Some(nodes) = &spec.node_up {
            actions.push(EventKind::power_on(self.select("node_up", &nodes.0)?));
        }
        if let Some(keys) = &spec.reboot {
            let nodes = self.select("reboot.node", &keys.node.0)?;
            let is_down = keys.down > Duration::ZERO;
            self.locations.require(is_down, &self.path_of("reboot.down"), "must be above zero")?;
            let disk_path = self.path_of("reboot.disk");
            let loses_disk = loses_disk(keys.disk, &nodes, self.plan, self.locations, &disk_path)?;
            actions.push(EventKind::reboot(nodes, keys.down, loses_disk));
        }
        Ok(actions)
    }

    fn actions_on_apps(&self, spec: &EventSpec) -> Result<Vec<EventKind>, InputError> {
        let mut actions = Vec::new();
        for (key, action, selector) in [
            ("app_kill", AppAction::Kill, &spec.app_kill),
            ("app_stop", AppAction::Stop, &spec.app_stop),
            ("app_start", AppAction::Start, &spec.app_start),
            ("app_pause", AppAction::Pause, &spec.app_pause),
            ("app_resume", AppAction::Resume, &spec.app_resume),
        ] {
            let Some(selector) = selector else { continue };
            let path = self.path_of(key);
            let apps = self.plan.select_apps_at(self.locations, &path, &selector.0)?;
            // An app's runner ends at the app's `stop`, so nothing could start the app later.
            for &number in apps.iter().filter(|_| action == AppAction::Start) {
                let stop = self.plan.apps[number].settings.stop;
                let name = self.plan.app_name(number);
                let problem = format!("cannot start `{name}` after its `stop` at {stop}");
                self.locations.require(spec.at < stop, &path, problem)?;
            }
            actions.push(EventKind::app(action, apps.into_iter().map(|it| it as u32).collect()));
        }
        Ok(actions)
    }

    fn path_of(&self, key: &str) -> String {
        format!("{}.{key}", self.path)
    }

    fn select(&self, key: &str, names: &[String]) -> Result<Vec<NodeId>, InputError> {
        self.plan.name_table.select(self.locations, &self.path_of(key), names)
    }

    /// Resolves the two ends of a set of links, and checks that the set has a link.
    fn ends(
        &self,
        key: &str,
        first: &[String],
        second: &[String],
    ) -> Result<(Vec<NodeId>, Vec<NodeId>), InputError> {
        let nodes = self.select(&format!("{key}.0"), first)?;
        let peers = self.select(&format!("{key}.1"), second)?;
        // The search starts from the smaller end, so that its cost does not grow with the topology.
        let (few, many) =
            if nodes.len() <= peers.len() { (&nodes, &peers) } else { (&peers, &nodes) };
        let networks_of = |node: &NodeId| &self.plan.name_table.nodes[node.index()].networks;
        // Two members on each network are enough, because one of two differs from any other node.
        let mut members = BTreeMap::<NetworkId, Vec<NodeId>>::new();
        for node in few {
            for &network in networks_of(node) {
                let members = members.entry(network).or_default();
                if members.len() < 2 && self.network.is_none_or(|only| only == network) {
                    members.push(*node);
                }
            }
        }
        let is_linked = many.iter().any(|peer| {
            let shared = networks_of(peer).iter().filter_map(|network| members.get(network));
            shared.flatten().any(|node| node != peer)
        });
        let problem = "names no link: its ends must be different nodes that share a network";
        self.locations.require(is_linked, &self.path_of(key), problem)?;
        Ok((nodes, peers))
    }
}
