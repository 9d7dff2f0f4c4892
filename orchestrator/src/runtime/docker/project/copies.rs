//! Writes the compose file with a copy of each of the user's services for each node that runs it.

use std::fs;
use std::io::Write;
use std::net::Ipv4Addr;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::config::{Project, entries, items, volume_source};
use super::disks::disks;
use super::images::{self, ServiceImage};
use super::{labels, refusals};
use crate::error::InputError;
use crate::runtime::docker::document::{self, text_of};
use crate::runtime::docker::names::{self, HOSTS_FOLDER};
use crate::runtime::docker::{Compose, Engine, portable};
use crate::runtime::node_os;

/// The file with the copies, beside the lab's `compose.yaml`. It has the values of the project's
/// variables, which may be secret.
pub const SERVICES_FILE: &str = "services.yaml";
/// The keys that a copy does not have, because hoplab has carried them out in another way.
const REPLACED_KEYS: [&str; 13] = [
    "build",
    "command",
    "container_name",
    "depends_on",
    "entrypoint",
    "expose",
    "extra_hosts",
    "hostname",
    "links",
    "networks",
    "ports",
    "profiles",
    "restart",
];

/// One copy of a service, on one node.
#[derive(Clone, Serialize, Deserialize)]
pub struct Placement {
    /// The service's name in the user's project.
    pub service: String,
    /// The copy's name in the lab's project.
    pub name: String,
    /// The name of the service of the node's agent.
    pub node: String,
    /// The node's name in the topology.
    #[serde(default)]
    pub node_name: String,
    /// The node's main address.
    pub address: Ipv4Addr,
    /// The keys that run the copy on the node, under an app runner. The service's command follows
    /// theirs.
    pub keys: Value,
}

struct Writer<'a> {
    project: &'a Project,
    placements: &'a [Placement],
    /// The lab's folder, as a canonical path.
    folder: PathBuf,
    /// The named volumes of all copies.
    volumes: Map<String, Value>,
}

/// Resolves the project in `files`, and returns a compose file with the copies that have these
/// `names`. Their images are prepared too. `folder` is the lab's, as a canonical path.
pub fn resolve(
    engine: Engine,
    compose: &Compose,
    files: &[PathBuf],
    placements: &[Placement],
    names: &[&str],
    rebuilds: bool,
    folder: PathBuf,
) -> Result<Value> {
    let placed = Vec::from_iter(placements.iter().map(|placement| &placement.service[..]));
    let project = &Project::read(compose, files, placed.iter().copied())?;
    let wanted = placements.iter().filter(|placement| names.contains(&&placement.name[..]));
    for placement in wanted.clone() {
        refusals::check(project, &placement.service, &placed)?;
    }
    let services = wanted.clone().map(|placement| &placement.service[..]);
    let images = images::prepare(engine, compose, project, services, rebuilds)?;
    let mut writer = Writer { project, placements, folder, volumes: Map::new() };
    let mut services = Map::new();
    for placement in wanted {
        let mut copy = writer.copy(placement, &images[&placement.service[..]])?;
        labels::add(&mut copy, project, &placement.service);
        services.insert(placement.name.clone(), copy);
    }
    writer.write_hosts_of_nodes()?;
    let mut file = json!({ "services": services, "volumes": writer.volumes });
    for section in ["secrets", "configs"] {
        for (name, entry) in entries(&project.0[section]) {
            file[section][name] = entry.clone();
            if let Some(path) = entry["file"].as_str() {
                file[section][name]["file"] = writer.movable(path).into();
            }
        }
    }
    Ok(file)
}

/// Replaces some copies in the [`SERVICES_FILE`] of the lab in `folder`, by those in `newer`.
pub fn update_copies(folder: &Path, newer: &Value) -> Result<()> {
    let mut file = document::read(&folder.join(SERVICES_FILE))?;
    for (section, definitions) in entries(newer) {
        for (name, definition) in entries(definitions) {
            file[section][name] = definition.clone();
        }
    }
    write(folder, &file)
}

/// Writes `file` as the [`SERVICES_FILE`] of the lab in `folder`.
pub fn write(folder: &Path, file: &Value) -> Result<()> {
    let comment =
        "Written by hoplab from your Compose project. `hoplab image --lab .` writes it again.";
    let path = folder.join(SERVICES_FILE);
    (fs::File::options().write(true).create(true).truncate(true).mode(0o600).open(&path))
        .and_then(|mut out| out.write_all(document::to_text(comment, file).as_bytes()))
        .with_context(|| format!("cannot write {}", path.display()))
}

impl Writer<'_> {
    /// The keys of one copy.
    fn copy(&mut self, placement: &Placement, image: &ServiceImage) -> Result<Value> {
        let service = self.project.service(&placement.service);
        let kept = entries(service.0).filter(|(key, _)| !REPLACED_KEYS.contains(&key.as_str()));
        let mut copy: Value = kept.map(|(key, value)| (key, value.clone())).collect();
        copy["volumes"] =
            items(&service.0["volumes"]).map(|volume| self.volume(volume, placement)).collect();
        for (key, added) in entries(&placement.keys) {
            match (&mut copy[key], added.clone()) {
                (Value::Array(own), Value::Array(added)) => own.extend(added),
                (Value::Object(own), Value::Object(mut added)) => {
                    // The service's own variables and limits win.
                    added.append(own);
                    *own = added;
                }
                (own, added) => *own = added,
            }
        }
        let hosts = format!("./{}:/etc/hosts:ro", self.write_hosts(placement)?);
        let volumes = copy["volumes"].as_array_mut().into_iter().flatten();
        for volume in volumes.filter(|volume| volume_source(volume) == Some("./hosts")) {
            *volume = hosts.clone().into();
        }
        if let Some(volumes) = copy["volumes"].as_array_mut() {
            names::prefer_users_resolv_conf(volumes);
        }
        for (name, condition, _) in service.dependencies() {
            for other in self.copies_seen_from(placement, name) {
                copy["depends_on"][&other.name] = json!({ "condition": condition });
            }
        }
        let check = super::health::hand_over(service, &image.config, &placement.name, &mut copy);
        let command = items(&copy["command"]).map(text_of).chain(check);
        let command = command.chain(self.runner_arguments(placement, image)?);
        copy["command"] = command.collect::<Vec<_>>().into();
        copy["image"] = image.tag.clone().into();
        copy["pull_policy"] = "never".into();
        // The runner restarts the service, and passes the service's own stop signal on to it.
        copy["stop_signal"] = "SIGTERM".into();
        if let Some(deploy) = copy.get_mut("deploy").and_then(Value::as_object_mut) {
            deploy.remove("restart_policy");
        }
        Ok(copy)
    }

    /// The runner's last arguments: the service's disks, how to stop it, and the command that
    /// Docker would have run.
    fn runner_arguments(&self, placement: &Placement, image: &ServiceImage) -> Result<Vec<String>> {
        let service = self.project.service(&placement.service);
        let config = &image.config;
        let entrypoint = service.words("entrypoint");
        let command = service.words("command");
        // A service's own entrypoint also discards the image's command.
        let command = command.or(config.cmd.clone().filter(|_| entrypoint.is_none()));
        let words = Vec::from_iter(
            entrypoint.or(config.entrypoint.clone()).into_iter().chain(command).flatten(),
        );
        if words.is_empty() {
            let problem = format!(
                "the service `{}` has no command, and nor has its image",
                placement.service
            );
            return Err(InputError::new(problem).into());
        }
        let signal = service.0.get("stop_signal").map(text_of).or(config.stop_signal.clone());
        let disks = disks(self.project, &placement.service, config);
        Ok([
            disks.iter().map(|path| format!("--disk={path}")).collect(),
            vec![
                format!("--service-stop-signal={}", signal.as_deref().unwrap_or("SIGTERM")),
                "--".into(),
            ],
            words,
        ]
        .concat())
    }

    /// The copies of the service `name` that `placement` deals with: the one on its own node, or
    /// else all.
    fn copies_seen_from(&self, placement: &Placement, name: &str) -> Vec<&Placement> {
        let all = self.placements.iter().filter(|other| other.service == name);
        match all.clone().find(|other| other.node == placement.node) {
            Some(local) => vec![local],
            None => all.collect(),
        }
    }

    /// Writes the `/etc/hosts` of one copy, and returns its path in the lab's folder.
    fn write_hosts(&self, placement: &Placement) -> Result<String> {
        let extra = self.project.service(&placement.service).extra_hosts().into_iter();
        let mut text = String::from_iter(extra.map(|(name, ip)| format!("{ip} {name}\n")));
        text += &self.service_lines(Some(placement));
        text += &self.node_lines()?;
        let name = format!("{HOSTS_FOLDER}/{}", placement.name);
        node_os::write_public(&self.folder.join(&name), &text)?;
        Ok(name)
    }

    /// Writes the hosts files that the nodes' name servers and other programs read. The nodes come
    /// first in them, so that an address has its node's name.
    fn write_hosts_of_nodes(&self) -> Result<()> {
        let nodes = self.node_lines()?;
        for placement in self.placements.iter().map(Some).chain([None]) {
            let name =
                placement.map_or(names::OTHER_NODES.into(), |it| names::hosts_of(&it.node_name));
            let text = nodes.clone() + &self.service_lines(placement);
            node_os::write_public(&self.folder.join(HOSTS_FOLDER).join(name), &text)?;
        }
        Ok(())
    }

    /// The lines of a hosts file for the services and their aliases, as seen from the node of
    /// `placement`, or else from a node without services.
    fn service_lines(&self, placement: Option<&Placement>) -> String {
        let mut text = String::new();
        for name in self.project.names() {
            let copy = match placement {
                Some(placement) => self.copies_seen_from(placement, name).first().copied(),
                None => self.placements.iter().find(|other| other.service == *name),
            };
            if let Some(copy) = copy {
                let names = [vec![name.clone()], self.project.aliases(name)].concat();
                text += &format!("{} {}\n", copy.address, names.join(" "));
            }
        }
        text
    }

    /// The lines of the lab's hosts file for the nodes. A resolver may return every line that has a
    /// name, so its lines for services are left out.
    fn node_lines(&self) -> Result<String> {
        let of_lab = fs::read_to_string(self.folder.join("hosts"))?;
        Ok(of_lab.split(node_os::SERVICES_HEADING).next().unwrap_or_default().into())
    }

    /// One entry of a copy's `volumes`. A node gets a named volume of its own, because nodes share
    /// nothing but their radios.
    fn volume(&mut self, volume: &Value, placement: &Placement) -> Value {
        let Some(source) = volume_source(volume) else { return volume.clone() };
        let renamed = match self.project.0["volumes"].get(source) {
            None => self.movable(source),
            Some(definition) => {
                let mut name = source.to_owned();
                let mut definition = definition.clone();
                if self.project.owns_volume(source) {
                    name = format!("{}.{source}", placement.node);
                    definition.as_object_mut().map(|keys| keys.remove("name"));
                }
                self.volumes.insert(name.clone(), definition);
                name
            }
        };
        match volume.clone() {
            Value::String(text) => text.replacen(source, &renamed, 1).into(),
            mut keys => {
                keys["source"] = renamed.into();
                keys
            }
        }
    }

    /// A path of the host, relative to the lab if the two belong to one project.
    fn movable(&self, path: &str) -> String {
        portable::relative(&self.folder, Path::new(path))
            .map_or(path.into(), |it| it.display().to_string())
    }
}
