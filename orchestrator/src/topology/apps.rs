//! Checks the `apps` and `services` of a topology's nodes, and builds the config that each app is run with.

use std::collections::BTreeMap;
use std::path::{Component, Path, PathBuf};

use hoplab_node_agent::{AppConfig, AppOptions, NodeConfig};
use hoplab_proto::{Duration, Instant};

use super::names::{NameTable, check_names};
use super::plan::{AppPlan, NetworkPlan, address_in};
use super::spec::{AppSpec, ServiceSpec, Spec};
use crate::common::format::file_name;
use crate::error::InputError;
use crate::topology::yaml::{Node, Value};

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
            if let Value::Scalar(path) = &mut template.value {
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

/// Resolves each `..` in an absolute path. A container lacks the folders that such a path only passes through.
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
    document: &Node,
    nodes: &[NodeConfig],
    networks: &[NetworkPlan],
) -> Result<Vec<AppPlan>, InputError> {
    let mut apps: Vec<AppPlan> = Vec::new();
    for (node, member) in nodes.iter().zip(name_table.nodes.values()) {
        let (group, group_spec) =
            spec.nodes.get_index(member.group).expect("members come from groups");
        let first = apps.len();
        let services = Vec::from_iter(group_spec.services.iter().map(as_app));
        let own = group_spec.apps.iter().enumerate().map(|(number, app)| ("apps", number, app));
        let services = services.iter().enumerate().map(|(number, app)| ("services", number, app));
        for (key, number, app) in own.chain(services) {
            let path = format!("nodes.{group}.{key}.{number}");
            let service = (key == "services").then(|| group_spec.services[number].name.clone());
            match &service {
                Some(name) => check_service(name, spec, name_table, document, &path, node)?,
                None => document.require(
                    app.command.as_ref().is_some_and(|command| !command.0.is_empty())
                        || app.image.is_some(),
                    &path,
                    "needs a `command`, an `image` or both",
                )?,
            }
            let config = config(app, variables(spec, networks, node), document, &path)?;
            let mut name = app.name.clone().unwrap_or_else(|| default_name(app));
            if apps[first..].iter().any(|other| other.name == name) {
                document.require(
                    app.name.is_none(),
                    &format!("{path}.name"),
                    "is already used by another app on this node",
                )?;
                name = format!("{name}-{}", number + 1);
            }
            check_names(document, &format!("{path}.name"), std::iter::once(&name))?;
            let mut options = AppOptions::default();
            options.fills_command =
                app.command.as_ref().is_some_and(|words| words.0.len() == config.command.len());
            options.templates = templates(app, document, &path)?;
            options.awaits_routed = app.start.awaits_routed;
            if let Some(timeout) = app.stop_timeout {
                document.require(
                    timeout <= MAX_STOP_TIMEOUT,
                    &format!("{path}.stop_timeout"),
                    "cannot exceed 4min",
                )?;
                options.stop_timeout = std::time::Duration::from_nanos(timeout.as_nanos());
            }
            apps.push(AppPlan {
                options,
                node: node.id,
                name,
                path,
                service,
                image: app.image.clone(),
                volumes: app.volumes.clone(),
                needs: app.needs.clone(),
                config,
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
    document: &Node,
    path: &str,
    node: &NodeConfig,
) -> Result<(), InputError> {
    let has_project = spec.compose.as_ref().is_some_and(|files| !files.0.is_empty());
    document.require(has_project, path, "needs `compose: FILE` at the top level")?;
    document.require(
        name == node.name || !name_table.nodes.contains_key(name),
        path,
        "has the name of another node, so that name cannot resolve to both; rename the node",
    )
}

/// The environment variables that describe a node to its apps.
fn variables(spec: &Spec, networks: &[NetworkPlan], node: &NodeConfig) -> BTreeMap<String, String> {
    let mut all = BTreeMap::from([
        ("NODE".to_owned(), node.name.clone()),
        ("INDEX".into(), (node.id.index() + 1).to_string()),
    ]);
    for (number, radio) in node.interfaces.iter().enumerate() {
        let address = address_in(networks, radio);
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
    app: &AppSpec,
    document: &Node,
    path: &str,
) -> Result<Vec<(String, String)>, InputError> {
    let mut templates = Vec::<(String, String)>::new();
    for (number, file) in app.templates.iter().enumerate() {
        let (path, name) = (
            format!("{path}.templates.{number}"),
            file.file_name().unwrap_or_default().to_string_lossy(),
        );
        document.require(
            templates.iter().all(|(other, _)| *other != name),
            &path,
            "has the same file name as another template",
        )?;
        let is_small =
            file.metadata().map_or(true, |it| it.is_file() && it.len() <= MAX_TEMPLATE_BYTES);
        document.require(is_small, &path, "must be a file of at most 1 MiB")?;
        let text = std::fs::read_to_string(file).map_err(|error| {
            document
                .locate(&path, InputError::new(format!("cannot read {}: {error}", file.display())))
        })?;
        templates.push((name.into(), text));
    }
    Ok(templates)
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

/// Checks the app at the dotted `path` in `document`, and builds its config for the node whose variables are
/// `environment`.
fn config(
    app: &AppSpec,
    mut environment: BTreeMap<String, String>,
    document: &Node,
    path: &str,
) -> Result<AppConfig, InputError> {
    let key = |key: &str| format!("{path}.{key}");
    let mut command = app.command.clone().map(|command| command.0).unwrap_or_default();
    if matches!(&command[..], [line] if line.contains(char::is_whitespace)) {
        command.splice(..0, ["sh".into(), "-c".into()]);
    }
    let stop = app.stop.unwrap_or(Instant::NEVER);
    document.require(app.start.at < stop, &key("stop"), "must be after `start`")?;
    document.require(
        app.volumes.is_empty() || app.image.is_some(),
        &key("volumes"),
        "needs an `image`",
    )?;
    document.require(
        app.needs.is_empty() || app.image.is_none(),
        &key("needs"),
        "is for the host's programs, which an app with an `image` cannot use",
    )?;
    let is_mount = |volume: &String| volume.contains(":/");
    document.require(
        app.volumes.iter().all(is_mount),
        &key("volumes"),
        "must each be HOST_PATH:/CONTAINER_PATH",
    )?;
    let is_image = |image: &String| {
        image.starts_with(char::is_alphanumeric) && !image.contains(char::is_whitespace)
    };
    document.require(
        app.image.as_ref().is_none_or(is_image),
        &key("image"),
        "is not the name of an image",
    )?;
    let is_variable = |name: &String| !name.is_empty() && !name.contains('=');
    document.require(
        app.environment.keys().all(is_variable),
        &key("environment"),
        "has a variable name that is empty or contains `=`",
    )?;

    environment.extend(app.environment.clone());
    Ok(AppConfig {
        command,
        environment,
        directory: app.directory.clone(),
        start: app.start.at,
        stop,
        restart: app.restart,
    })
}
