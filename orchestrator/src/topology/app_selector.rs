//! Resolves app selectors, such as `member.etcd`, to the apps' indices in a plan.

use std::collections::BTreeSet;
use std::path::Path;

use hoplab_proto::NodeId;

use super::names::NameTable;
use super::plan::Plan;
use super::text;
use super::yaml::{self, Locations};
use crate::error::InputError;

impl Plan {
    /// Resolves the app selector that was given to a command or a call, to indices in `apps` in
    /// ascending order. Without any name, it selects every app.
    pub fn select_apps(&self, names: &[String]) -> Result<Vec<usize>, InputError> {
        match names {
            [] => Ok(Vec::from_iter(0..self.apps.len())),
            _ => self.select_apps_at(&Locations::default(), "apps", names),
        }
    }

    /// Resolves an app selector to indices in `apps`, in ascending order and without duplicates.
    /// Errors point at the dotted `path`.
    pub(super) fn select_apps_at(
        &self,
        locations: &Locations,
        path: &str,
        names: &[String],
    ) -> Result<Vec<usize>, InputError> {
        let all = Vec::from_iter(self.apps.iter().map(|app| (app.node, &app.name[..])));
        let mut apps = BTreeSet::new();
        for (index, name) in names.iter().enumerate() {
            let locate = |problem| locations.locate(&format!("{path}.{index}"), problem);
            apps.extend(resolve(&self.name_table, &all, name).map_err(locate)?);
        }
        locations.require(!apps.is_empty(), path, "selects no app")?;
        Ok(Vec::from_iter(apps))
    }

    /// The name of the app with this index in `apps`, as `NODE.APP`.
    pub fn app_name(&self, number: usize) -> String {
        let app = &self.apps[number];
        format!("{}.{}", self.name_of(app.node), app.name)
    }
}

/// Resolves an app selector for a stored run, which has the file `topology` and the apps `names`,
/// each as `NODE.APP`. Returns the selected names. Unlike a plan, this needs none of the files that
/// the topology names, which may be gone or in a container.
pub fn select_stored_apps(
    topology: &Path,
    names: &[String],
    selector: &[String],
) -> Result<Vec<String>, InputError> {
    let document = yaml::parse(&topology.to_string_lossy(), &text::read(topology)?)?;
    let name_table = NameTable::new(&document.typed()?, &Locations::of(&document))?;
    let known = names.iter().filter_map(|name| {
        let (node, app) = name.split_once('.')?;
        Some((name, (NodeId(name_table.nodes.get_index_of(node)? as u16), app)))
    });
    let (names, apps): (Vec<_>, Vec<_>) = known.unzip();
    let mut selected = BTreeSet::new();
    for name in selector {
        selected.extend(resolve(&name_table, &apps, name)?);
    }
    Ok(selected.into_iter().map(|number| names[number].clone()).collect())
}

/// Resolves one `NODE.APP` to indices in `apps`, which has each app's node and name. Some of the
/// selected nodes may lack the app, but not all.
fn resolve(
    name_table: &NameTable,
    apps: &[(NodeId, &str)],
    name: &str,
) -> Result<Vec<usize>, InputError> {
    let Some((selector, wanted)) = name.split_once('.') else {
        let example = match apps.iter().any(|&(_, app)| app == name) {
            true => format!("all.{name}"),
            false => format!("{name}.all"),
        };
        let problem = InputError::new(format!("`{name}` is not of the form NODE.APP"));
        return Err(problem.help(format!("name the nodes and the app, as in `{example}`")));
    };
    let nodes = name_table.resolve(selector)?;
    let mut candidates = Vec::from_iter(0..apps.len());
    candidates.retain(|&number| nodes.binary_search(&apps[number].0).is_ok());
    if candidates.is_empty() {
        return Err(InputError::new(format!("`{selector}` has no apps or services")));
    }
    let name_of = |&number: &usize| apps[number].1;
    let is_wanted = |number: &usize| wanted == "all" || name_of(number) == wanted;
    let selected = Vec::from_iter(candidates.iter().copied().filter(is_wanted));
    if selected.is_empty() {
        let known = BTreeSet::from_iter(candidates.iter().map(name_of));
        let known = known.into_iter().map(|app| format!("{selector}.{app}"));
        return Err(InputError::unknown("app", name, known));
    }
    Ok(selected)
}
