//! Checks the `apps` and `services` of a topology's nodes, and builds the settings that each app is
//! run with.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Component, Path, PathBuf};

use hoplab_node_agent::{AppSettings, NodeSettings};
use hoplab_proto::{Duration, Instant};

use super::catalog;
use super::names::{NameTable, check_names};
use super::plan::AppPlan;
use super::shell_line::shell_if_line;
use super::spec::{AppSpec, ServiceSpec, Spec};
use crate::common::format::file_name;
use crate::error::InputError;
use crate::topology::yaml::{Locations, Node, Value};

/// The longest `stop_timeout`. `hoplab down` waits five minutes for a lab to end.
pub const MAX_STOP_TIMEOUT: Duration = Duration::from_secs(240);

const MAX_TEMPLATE_BYTES: u64 = 1 << 20;

/// Makes the apps' host paths absolute, relative to `folder`, so that the copy of the topology in a
/// run directory refers to the same files. An app without an image gets `folder` as its default
/// working directory.
pub fn make_paths_absolute(document: &mut Node, folder: &Path) {
    let absolute = |path: &str| {
        let in_home = Path::new(path).strip_prefix("~").ok().zip(std::env::home_dir());
        let path = in_home.map_or(folder.join(path), |(rest, home)| home.join(rest));
        resolve_parents(&std::path::absolute(path.join(".")).unwrap_or_default())
    };
    let groups = document.get_mut("nodes").into_iter().flat_map(Node::values_mut);
    for app in groups.filter_map(|group| group.get_mut("apps")).flat_map(Node::items_mut) {
        if app.get("image").is_none() && matches!(app.value, Value::Map(_)) {
            app.fill_from(&Node::single("directory", &Node::scalar(".")));
            if let Some(Value::Scalar(path)) = app.get_mut("directory").map(|node| &mut node.value)
            {
                *path = absolute(path).to_string_lossy().into();
            }
        }
        for template in app.get_mut("templates").into_iter().flat_map(Node::items_mut) {
            let Value::Scalar(path) = &mut template.value else { continue };
            // As for a topology, a file of the user's comes before the built-in one of its name.
            if absolute(path).exists() || catalog::script(path.as_ref()).is_none() {
                *path = absolute(path).to_string_lossy().into();
            }
        }
        for volume in app.get_mut("volumes").into_iter().flat_map(Node::items_mut) {
            if let Some((host, rest)) = volume.text().and_then(|text| text.split_once(':')) {
                volume.value = Value::Scalar(format!("{}:{rest}", absolute(host).display()));
            }
        }
    }
}

/// Resolves each `..` in an absolute path. A container lacks the folders that such a path only
/// passes through.
fn resolve_parents(path: &Path) -> PathBuf {
    path.components().fold(PathBuf::new(), |resolved, part| {
        let longer = resolved.join(part);
        match part {
            Component::ParentDir => longer.canonicalize().unwrap_or(longer),
            _ => longer,
        }
    })
}

/// Builds a plan for each app on each node, in the order of the nodes. If two apps on a node have
/// the same default name, the later one gets its position in the list as a suffix.
pub fn expand(
    spec: &Spec,
    name_table: &NameTable,
    locations: &Locations,
    nodes: &[NodeSettings],
) -> Result<Vec<AppPlan>, InputError> {
    let mut apps: Vec<AppPlan> = Vec::new();
    for (node, member) in nodes.iter().zip(name_table.nodes.values()) {
        let group_spec = &spec.nodes[member.group];
        let mut names = BTreeSet::new();
        let services = Vec::from_iter(group_spec.services.iter().map(as_app));
        let own = group_spec.apps.iter().enumerate().map(|(number, app)| ("apps", number, app));
        let services = services.iter().enumerate().map(|(number, app)| ("services", number, app));
        for (key, number, app) in own.chain(services) {
            let path = format!("{}.{key}.{number}", member.path);
            let service = (key == "services").then(|| group_spec.services[number].name.clone());
            match &service {
                Some(name) => check_service(name, spec, name_table, locations, &path, node)?,
                None => locations.require(
                    app.command.as_ref().is_some_and(|command| !command.0.is_empty())
                        || app.image.is_some(),
                    &path,
                    "needs a `command`, an `image` or both",
                )?,
            }
            let settings = settings(app, variables(spec, node), locations, &path)?;
            let mut name = app.name.clone().unwrap_or_else(|| default_name(app));
            if names.contains(&name) {
                locations.require(
                    app.name.is_none(),
                    &format!("{path}.name"),
                    "is already used by another app on this node",
                )?;
                name = format!("{name}-{}", number + 1);
            }
            check_names(locations, &format!("{path}.name"), std::iter::once(&name))?;
            names.insert(name.clone());
            apps.push(AppPlan {
                node: node.id,
                name,
                path,
                service,
                image: app.image.clone(),
                volumes: app.volumes.clone(),
                needs: app.needs.clone(),
                project_check: None,
                templates: app.templates.clone(),
                settings,
            });
        }
    }
    Ok(apps)
}

/// The settings that a service has in common with an app. Its command comes from its project.
fn as_app(service: &ServiceSpec) -> AppSpec {
    AppSpec {
        // The paths of `expect` are dotted.
        name: Some(service.name.replace('.', "-")),
        start: service.start,
        stop: service.stop,
        stop_timeout: service.stop_timeout,
        restart: service.restart,
        ..AppSpec::default()
    }
}

/// Checks the service `name` at the dotted `path`, as far as that is possible without its project.
fn check_service(
    name: &str,
    spec: &Spec,
    name_table: &NameTable,
    locations: &Locations,
    path: &str,
    node: &NodeSettings,
) -> Result<(), InputError> {
    let has_project = spec.compose.as_ref().is_some_and(|files| !files.0.is_empty());
    locations.require(has_project, path, "needs `compose: FILE` at the top level")?;
    locations.require(
        name == node.name || !name_table.nodes.contains_key(name),
        path,
        "has the name of another node, so that name cannot resolve to both; rename the node",
    )
}

/// The environment variables that describe a node to its apps.
fn variables(spec: &Spec, node: &NodeSettings) -> BTreeMap<String, String> {
    let mut all = BTreeMap::from([
        ("NODE".to_owned(), node.name.clone()),
        ("INDEX".into(), (node.id.index() + 1).to_string()),
    ]);
    for (number, radio) in node.interfaces.iter().enumerate() {
        let address = radio.address().addr();
        let device =
            if node.routing.is_external() { format!("radio{number}") } else { "hop0".into() };
        let twin = spec
            .ipv6
            .then(|| ("ADDRESS6", "ADDRESSES6", hoplab_node_agent::ipv6_twin(address).to_string()));
        let values =
            [("ADDRESS", "ADDRESSES", address.to_string()), ("INTERFACE", "INTERFACES", device)];
        for (one, several, value) in values.into_iter().chain(twin) {
            all.entry(one.into()).or_insert(value.clone());
            all.entry(several.into())
                .and_modify(|list| {
                    if *list != value {
                        *list += &format!(" {value}")
                    }
                })
                .or_insert(value.clone());
            all.insert(format!("{one}_{}", radio.name.to_uppercase().replace('-', "_")), value);
        }
    }
    all.into_iter().map(|(name, value)| (format!("HOPLAB_{name}"), value)).collect()
}

/// Reads the templates of the app at the dotted `path`, and returns each one's file name and text.
fn templates(
    files: &[PathBuf],
    locations: &Locations,
    path: &str,
) -> Result<BTreeMap<String, String>, InputError> {
    let mut templates = BTreeMap::new();
    for (number, file) in files.iter().enumerate() {
        let path = format!("{path}.templates.{number}");
        let name = file.file_name().unwrap_or_default().to_string_lossy().into_owned();
        locations.require(
            !templates.contains_key(&name),
            &path,
            "has the same file name as another template",
        )?;
        if let Some(text) = catalog::script(file) {
            templates.insert(name, text.into());
            continue;
        }
        let is_small =
            file.metadata().map_or(true, |it| it.is_file() && it.len() <= MAX_TEMPLATE_BYTES);
        locations.require(is_small, &path, "must be a file of at most 1 MiB")?;
        let text = std::fs::read_to_string(file).map_err(|error| {
            locations
                .locate(&path, InputError::new(format!("cannot read {}: {error}", file.display())))
        })?;
        templates.insert(name, text);
    }
    Ok(templates)
}

impl super::Plan {
    /// Reads the templates of the app with this index again, as they are now.
    pub fn read_templates(&self, number: usize) -> Result<BTreeMap<String, String>, InputError> {
        templates(&self.apps[number].templates, &self.locations, &self.apps[number].path)
    }
}

/// The name for an app that has no `name` key: the base name of its program, or else of its image.
fn default_name(app: &AppSpec) -> String {
    let program = app
        .command
        .iter()
        .flat_map(|command| &command.0)
        .flat_map(|word| word.split_whitespace())
        .next();
    let last_part =
        program.or(app.image.as_deref()).unwrap_or_default().rsplit('/').next().unwrap_or_default();
    Some(file_name(last_part.split(':').next().unwrap_or_default()))
        .filter(|name| !name.is_empty() && name != "all")
        .unwrap_or("app".into())
}

/// Checks the app at the dotted `path`, and builds its settings for the node whose variables are
/// `environment`.
fn settings(
    app: &AppSpec,
    mut environment: BTreeMap<String, String>,
    locations: &Locations,
    path: &str,
) -> Result<AppSettings, InputError> {
    let key = |key: &str| format!("{path}.{key}");
    let stop = app.stop.unwrap_or(Instant::NEVER);
    locations.require(app.start.at < stop, &key("stop"), "must be after `start`")?;
    locations.require(
        app.volumes.is_empty() || app.image.is_some(),
        &key("volumes"),
        "needs an `image`",
    )?;
    locations.require(
        app.needs.is_empty() || app.image.is_none(),
        &key("needs"),
        "is for the host's programs, which an app with an `image` cannot use",
    )?;
    let is_mount = |volume: &String| volume.contains(":/");
    locations.require(
        app.volumes.iter().all(is_mount),
        &key("volumes"),
        "must each be HOST_PATH:/CONTAINER_PATH",
    )?;
    let is_image = |image: &String| {
        image.starts_with(char::is_alphanumeric) && !image.contains(char::is_whitespace)
    };
    locations.require(
        app.image.as_ref().is_none_or(is_image),
        &key("image"),
        "is not the name of an image",
    )?;
    let is_variable = |name: &String| !name.is_empty() && !name.contains('=');
    locations.require(
        app.environment.keys().all(is_variable),
        &key("environment"),
        "has a variable name that is empty or contains `=`",
    )?;

    let mut settings = AppSettings::default();
    settings.command = app.command.clone().map(|command| command.0).unwrap_or_default();
    if !shell_if_line(&mut settings.command) {
        // No shell will fill in the variables.
        settings.fills_command = app.command.is_some();
    }
    environment.extend(app.environment.clone());
    settings.environment = environment;
    settings.directory = app.directory.clone();
    settings.start = app.start.at;
    settings.awaits_routed = app.start.awaits_routed;
    settings.stop = stop;
    settings.restart = app.restart;
    settings.templates = templates(&app.templates, locations, path)?;
    if let Some(check) = &app.healthcheck {
        settings.healthcheck =
            Some(super::health::settings(check, locations, &key("healthcheck"))?);
    }
    if let Some(timeout) = app.stop_timeout {
        locations.require(
            timeout <= MAX_STOP_TIMEOUT,
            &key("stop_timeout"),
            "cannot exceed 4min",
        )?;
        settings.stop_timeout = std::time::Duration::from_nanos(timeout.as_nanos());
    }
    Ok(settings)
}
