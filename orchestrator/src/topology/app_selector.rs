//! Resolves app selectors, such as `member.etcd`, to the apps' indices in a plan.

use std::collections::BTreeSet;

use super::plan::Plan;
use super::yaml::Locations;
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
        let mut apps = BTreeSet::new();
        for (index, name) in names.iter().enumerate() {
            let locate = |problem| locations.locate(&format!("{path}.{index}"), problem);
            apps.extend(self.resolve_apps(name).map_err(locate)?);
        }
        locations.require(!apps.is_empty(), path, "selects no app")?;
        Ok(Vec::from_iter(apps))
    }

    /// The name of the app with this index in `apps`, as `NODE.APP`.
    pub fn app_name(&self, number: usize) -> String {
        let app = &self.apps[number];
        format!("{}.{}", self.name_of(app.node), app.name)
    }

    /// Resolves one `NODE.APP`. Some of the selected nodes may lack the app, but not all.
    fn resolve_apps(&self, name: &str) -> Result<Vec<usize>, InputError> {
        let Some((selector, wanted)) = name.split_once('.') else {
            let example = match self.apps.iter().any(|app| app.name == name) {
                true => format!("all.{name}"),
                false => format!("{name}.all"),
            };
            let problem = InputError::new(format!("`{name}` is not of the form NODE.APP"));
            return Err(problem.help(format!("name the nodes and the app, as in `{example}`")));
        };
        let nodes = self.name_table.resolve(selector)?;
        let mut candidates = Vec::from_iter(0..self.apps.len());
        candidates.retain(|&number| nodes.binary_search(&self.apps[number].node).is_ok());
        if candidates.is_empty() {
            return Err(InputError::new(format!("`{selector}` has no apps or services")));
        }
        let name_of = |&number: &usize| &self.apps[number].name;
        let is_wanted = |number: &usize| wanted == "all" || name_of(number) == wanted;
        let apps = Vec::from_iter(candidates.iter().copied().filter(is_wanted));
        if apps.is_empty() {
            let known = BTreeSet::from_iter(candidates.iter().map(name_of));
            let known = known.into_iter().map(|app| format!("{selector}.{app}"));
            return Err(InputError::unknown("app", name, known));
        }
        Ok(apps)
    }
}
