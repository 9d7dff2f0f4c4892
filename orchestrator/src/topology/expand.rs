//! Builds a [`Plan`] from a resolved topology. Every part is checked on the way.

use std::collections::BTreeSet;

use hoplab_proto::{Duration, Instant, NodeId, Seed};
use hoplab_radio_emulator::MediumSettings;

use super::files::{self, Files};
use super::names::NameTable;
use super::plan::Plan;
use super::spec::Spec;
use super::yaml::{Locations, Node};
use super::{
    apps, catalog, chaos, event_files, events, flows, measures, networks, nodes, outages, plugs,
    ports, radios, sites, static_routes,
};
use crate::error::InputError;

/// Checks a resolved topology, and builds its plan.
///
/// With `only_at`, movement, path loss and terrain files are loaded and checked only as far as that
/// instant needs. Such a plan suits commands such as `hoplab links --at`, but cannot be run.
pub fn expand(document: &Node, only_at: Option<Instant>) -> Result<Plan, InputError> {
    let spec: Spec = document.typed()?;
    let locations = Locations::of(document);
    locations.require(spec.duration > Duration::ZERO, "duration", "must be above zero")?;
    locations.require(
        spec.rotate.is_none_or(|rotation| rotation.size.0 >= 1_000),
        "rotate.size",
        "must be at least 1kB",
    )?;
    let name_table = NameTable::new(&spec, &locations)?;
    let mut files = Files::default();

    let mut medium = medium(&spec, &name_table, &locations, &mut files)?;
    let networks = networks::plans(&spec, &name_table, &locations, &medium)?;
    let site_paths = sites::paths(&spec, &name_table);
    files.load(&locations, &site_paths, Instant::ZERO + spec.duration, only_at, &mut medium)?;
    radios::assign(&spec, &name_table, &locations, &mut medium, &mut files)?;
    files::graph::add_links(&spec, &name_table, &locations, &mut medium, &mut files)?;

    // The nodes come after the files, which can set the origin and the radios' rates.
    let mut nodes = nodes::expand(&spec, &name_table, &locations, &networks, &medium)?;
    static_routes::assign(&name_table, &locations, &mut nodes)?;
    ports::assign(&spec, &name_table, &locations, &mut nodes)?;
    let tracked = nodes.iter().filter(|node| node.routing.uses_fixes() || node.gps.is_some());
    medium.tracked = tracked.map(|node| node.id).collect();

    let written_apps = spec.nodes.values().flat_map(|group| &group.apps);
    let templates = written_apps.flat_map(|app| app.templates.clone());
    files.paths.extend(templates.filter(|file| catalog::script(file).is_none()));
    let written_events = match document.get("events").map(Node::to_json) {
        Some(serde_json::Value::Array(events)) => events,
        _ => Vec::new(),
    };
    let mut plan = Plan {
        name: spec.name.clone(),
        duration: spec.duration,
        resolved_yaml: document.to_yaml(),
        apps: apps::expand(&spec, &name_table, &locations, &nodes)?,
        measures: measures::expand(&spec, &name_table, &locations)?,
        outages: outages::expand(&spec.outages, &name_table, &locations)?,
        private_runs: private_runs(&spec, &name_table),
        sysctls: super::sysctls::expand(&spec, &name_table, &locations)?,
        rotation: spec.rotate.or((spec.duration == Duration::FOREVER).then(Default::default)),
        recording: spec.recording.then(|| spec.rotate.unwrap_or_default()),
        compose_files: spec.compose.clone().map(|files| files.0).unwrap_or_default(),
        has_ipv6: spec.ipv6,
        expect: spec.expect.clone(),
        written_events: (0..).zip(written_events).collect(),
        medium,
        nodes,
        networks,
        files,
        locations,
        name_table,
        owners: Default::default(),
        flows: Vec::new(),
        metrics: Vec::new(),
        plugs: Vec::new(),
        until: None,
    };

    // The remaining parts look nodes, apps and addresses up in the plan.
    plan.until = spec.until.as_ref().map(|name| until(&plan, name)).transpose()?;
    events::assign(&spec, &mut plan)?;
    chaos::assign(&spec.chaos, &mut plan)?;
    event_files::assign(&spec, &mut plan)?;
    plugs::assign(&spec, &mut plan)?;
    flows::assign(&spec, &mut plan)?;
    super::metrics::assign(&spec, &mut plan)?;
    Ok(plan)
}

/// Builds the medium's settings from the sites and networks. Its sites are the nodes, in
/// the order of their ids, followed by the jammers.
fn medium(
    spec: &Spec,
    name_table: &NameTable,
    locations: &Locations,
    files: &mut Files,
) -> Result<MediumSettings, InputError> {
    let mut medium = MediumSettings::new(Seed(spec.seed));
    medium.airtime = spec.airtime;
    medium.origin = spec.origin;
    medium.networks = networks::expand(spec, name_table, locations, files)?;
    medium.sites = sites::of_nodes(spec, name_table, locations)?;
    sites::add_jammers(spec, name_table, locations, &mut medium)?;
    Ok(medium)
}

/// The nodes that have a `/run` of their own under `netns`.
fn private_runs(spec: &Spec, name_table: &NameTable) -> BTreeSet<NodeId> {
    let mut nodes = BTreeSet::new();
    for (member, id) in name_table.nodes.values().zip((0..).map(NodeId)) {
        let group = &spec.nodes[member.group];
        let has_templates = group.apps.iter().any(|app| !app.templates.is_empty());
        if group.private_run.unwrap_or(has_templates) {
            nodes.insert(id);
        }
    }
    nodes
}

/// The index of the app that `until` names.
fn until(plan: &Plan, name: &str) -> Result<usize, InputError> {
    let number = plan.app(name).map_err(|problem| plan.locations.locate("until", problem))?;
    let can_end = plan.apps[number].settings.restart != hoplab_node_agent::Restart::Always;
    let problem = "names an app with `restart: always`, which never ends";
    plan.locations.require(can_end, "until", problem)?;
    Ok(number)
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::topology::{self, yaml};

    /// Plans a topology of two nodes, after an assignment as `--set` makes it.
    fn plan(assignment: &str) -> Result<Plan, InputError> {
        let text = "
networks:
  net: { waveform: wb-tdma, link: { summary_interval: 3s } }
nodes:
  a: { networks: net, position: [0, 0] }
  b: { networks: net, position: [9, 0], routing: { protocol: olsr, summary_interval: 5s } }";
        let mut document = yaml::parse("t.yaml", text)?;
        document.set(assignment)?;
        topology::plan(document, Path::new("t.yaml"), None)
    }

    #[test]
    fn each_router_and_each_link_layer_gets_its_own_settings() {
        let plan = plan("routing.summary_interval=7s").unwrap();
        let [a, b] = &plan.nodes[..] else { panic!("there are two nodes") };
        let hoplab_node_agent::LinkSettings::Olsr(mesh) = &a.interfaces[0].link else {
            panic!("`wb-tdma` has a mesh")
        };
        let routers = [a.routing.olsr().unwrap(), b.routing.olsr().unwrap(), mesh];
        assert_eq!(routers.map(|each| each.summary_interval), [7, 5, 3].map(Duration::from_secs));
    }

    #[test]
    fn local_repair_is_a_key_of_the_on_demand_protocols_only() {
        assert!(plan("routing={ protocol: aodv, local_repair: true }").is_ok());
        assert!(plan("routing={ protocol: dual-path, local_repair: true }").is_ok());
        let error = plan("routing={ protocol: olsr, local_repair: true }").err().unwrap();
        assert_eq!(error.to_string(), "unknown key `local_repair`");
    }

    #[test]
    fn a_misspelt_key_or_choice_gets_a_suggestion_in_every_section() {
        for (assignment, meant) in [
            ("routing=statik", "static"),
            ("routing={ protocl: aodv }", "protocol"),
            ("networks.net.mac={ modle: csma }", "model"),
            ("routing={ protocol: static, gatway: b }", "gateway"),
            ("routing.sumary_interval=7s", "summary_interval"),
            ("networks.net.propagation={ model: egli, horizn: true }", "horizon"),
            ("networks.net.propagation={ model: free-space, horison: true }", "horizon"),
            ("networks.net.mac.prioritys=none", "priorities"),
            ("networks.net.mac.schedule=dinamic", "dynamic"),
            ("networks.net.phy.curv=c.xml", "curve"),
            ("nodes.a.mobility={ model: kmx, file: t.kml }", "kml"),
            ("nodes.a.mobility={ model: csv, file: t.csv, powerd: always }", "powered"),
            ("events=[{ at: 1s, impair: { betwen: [a, b] } }]", "between"),
            ("events=[{ at: 1s, impair: { between: [a, b], jiter: 1ms } }]", "jitter"),
        ] {
            let error = plan(assignment).err().expect(assignment);
            assert_eq!(error.advice(), Some(&*format!("did you mean `{meant}`?")), "{assignment}");
            assert_eq!(error.location(), Some(("--set", 1)), "{assignment}");
        }
    }

    #[test]
    fn a_value_out_of_range_is_named_by_its_whole_path() {
        let error = plan("routing.summary_interval=1ms").err().unwrap();
        assert!(error.to_string().starts_with("`routing.summary_interval` must be zero, or"));
        assert_eq!(error.location(), Some(("--set", 1)));
    }
}
