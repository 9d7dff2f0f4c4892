//! Reads each network's `NetworkOptions` from the keys under its `mac`: the schedule, the priorities and
//! the queue discipline.

use hoplab_proto::{Dscp, NodeId, OneOrMany};
use hoplab_radio_emulator::{
    DynamicSchedule, MacConfig, MediumOptions, NetworkOptions, Policy, Priorities, Priority,
    Schedule,
};
use indexmap::IndexMap;

use super::files::{Files, schedule};
use super::names::NameTable;
use super::spec::{NetworkSpec, Spec};
use super::yaml::Node;
use super::yaml::mac_keys::{NameOr, PriorityMap, QueueKeys, ScheduleKeys, ScheduleName};
use crate::error::InputError;

/// Reads the options of every network. Also sets what the schedule decides in `spec`: the `demand` policy,
/// and a schedule file's slots and radio settings. Any such file is added to `files`.
pub fn expand(
    spec: &mut Spec,
    name_table: &NameTable,
    document: &Node,
    files: &mut Files,
) -> Result<MediumOptions, InputError> {
    let mut all = MediumOptions::default();
    for (name, network) in &mut spec.networks {
        let reader = Reader { name, path: format!("networks.{name}.mac"), name_table, document };
        let QueueKeys { queue, priorities } = document.options_at(&reader.path)?;
        let mut options = NetworkOptions::default();
        options.queue = queue;
        options.priorities = match priorities {
            NameOr::Name(PriorityMap::Rfc4594) => Priorities::rfc4594(),
            NameOr::Name(PriorityMap::Emane) => Priorities::emane(),
            NameOr::Name(PriorityMap::None) => Priorities::from_iter([]),
            NameOr::Mapping(classes) => reader.priorities(classes)?,
        };
        options.schedule = reader.schedule(network, files)?;
        all.networks.push(options);
    }
    Ok(all)
}

/// The name of a network's schedule, unless its MAC has no slots.
pub fn schedule_name(mac: &MacConfig, options: &NetworkOptions) -> Option<&'static str> {
    let (MacConfig::Tdma(slots) | MacConfig::Scb(slots)) = mac else { return None };
    Some(match options.schedule {
        Some(Schedule::Dynamic(_)) => "dynamic",
        Some(Schedule::Planned(_)) => "file",
        _ if slots.schedule == Policy::Demand => "demand",
        _ => "static",
    })
}

/// Reads the keys of one network.
struct Reader<'a> {
    name: &'a str,
    /// The dotted path of the network's `mac`.
    path: String,
    name_table: &'a NameTable,
    document: &'a Node,
}

impl Reader<'_> {
    fn require(
        &self,
        condition: bool,
        key: &str,
        problem: impl std::fmt::Display,
    ) -> Result<(), InputError> {
        self.document.require(condition, &format!("{}.{key}", self.path), problem.to_string())
    }

    fn priorities(
        &self,
        classes: IndexMap<Priority, OneOrMany<Dscp>>,
    ) -> Result<Priorities, InputError> {
        let mut class_of = IndexMap::new();
        for (class, members) in classes {
            for dscp in members.0 {
                let is_new = class_of.insert(dscp, class).is_none();
                self.require(is_new, "priorities", format!("names `{dscp}` twice"))?;
            }
        }
        Ok(class_of.into_iter().map(|(dscp, class)| (class, dscp)).collect())
    }

    fn schedule(
        &self,
        network: &mut NetworkSpec,
        files: &mut Files,
    ) -> Result<Option<Schedule>, InputError> {
        let is_tdma = matches!(network.mac, MacConfig::Tdma(_));
        let (MacConfig::Tdma(slots) | MacConfig::Scb(slots)) = &mut network.mac else {
            return Ok(None);
        };
        let ScheduleKeys { schedule, shares, reuse, epoch_frames } =
            self.document.options_at(&self.path)?;
        let schedule = schedule.unwrap_or(NameOr::Name(ScheduleName::Static));
        let is_static = matches!(schedule, NameOr::Name(ScheduleName::Static));
        self.require(
            is_static || shares.is_none(),
            "shares",
            "applies only to `schedule: static`",
        )?;
        self.require(
            is_tdma || reuse.is_none(),
            "reuse",
            "applies only to TDMA, and this network uses SCB",
        )?;
        match schedule {
            NameOr::Name(ScheduleName::Static) => {
                shares.map(|shares| self.shares(&shares)).transpose()
            }
            NameOr::Name(ScheduleName::Demand) => {
                slots.schedule = Policy::Demand;
                Ok(None)
            }
            NameOr::Name(ScheduleName::Dynamic) => {
                let mut dynamic = DynamicSchedule::default();
                dynamic.reuse = reuse.unwrap_or(is_tdma);
                dynamic.epoch_frames = epoch_frames.unwrap_or(dynamic.epoch_frames);
                Ok(Some(Schedule::Dynamic(dynamic)))
            }
            NameOr::Mapping(file) => {
                self.require(is_tdma, "schedule", "can be a file only under TDMA")?;
                let (path, stations) =
                    (format!("{}.schedule", self.path), self.name_table.networks[self.name].len());
                files.paths.insert(file.file.clone());
                let radio = (&mut network.phy, slots);
                let plan = schedule::load(
                    self.document,
                    &path,
                    &file,
                    stations,
                    radio,
                    &mut files.warnings,
                )?;
                Ok(Some(Schedule::Planned(plan)))
            }
        }
    }

    /// Gives each member the share of the last selector that matches it.
    fn shares(&self, by_selector: &IndexMap<String, u16>) -> Result<Schedule, InputError> {
        let members = &self.name_table.networks[self.name];
        let mut shares = vec![1; members.len()];
        for (selector, &share) in by_selector {
            let key = format!("shares.{selector}");
            let (path, selectors) =
                (format!("{}.{key}", self.path), std::slice::from_ref(selector));
            let selected = match self.name_table.select(self.document, &path, selectors) {
                // A group or node of that name comes first.
                Err(_) if selector == "gateways" => {
                    let is_gateway =
                        |node: &NodeId| self.name_table.nodes[node.index()].networks.len() > 1;
                    members.iter().copied().filter(is_gateway).collect()
                }
                selected => selected?,
            };
            let stations =
                Vec::from_iter(selected.iter().filter_map(|node| members.binary_search(node).ok()));
            self.require(
                !stations.is_empty(),
                &key,
                format!("selects no node on `{}`", self.name),
            )?;
            stations.into_iter().for_each(|station| shares[station] = share);
        }
        Ok(Schedule::Shares(shares))
    }
}
