//! A project as `docker compose config` resolves it. Compose 1.29 and later versions print some
//! keys in different forms, and the methods here read both.

use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result};
use serde_json::Value;

use crate::error::InputError;
use crate::runtime::docker::Compose;
use crate::runtime::docker::command::log_command;
use crate::runtime::docker::document::{self, text_of};

/// How many of the last lines of a failed Compose command's output are shown.
const ERROR_LINES: usize = 12;

/// A resolved project.
pub struct Project(pub Value);

/// Runs a Compose command to its end, and returns its stdout. The error has the end of what it
/// printed.
pub fn output_of(command: &mut Command) -> Result<String, String> {
    log_command(command);
    let output = command.output().map_err(|error| format!("cannot run Compose: {error}"))?;
    let [stdout, stderr] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
    if output.status.success() {
        return Ok(stdout.into());
    }
    let lines =
        Vec::from_iter(stdout.lines().chain(stderr.lines()).filter(|line| !line.is_empty()));
    Err(lines[lines.len().saturating_sub(ERROR_LINES)..].join("\n"))
}

/// The items of a list. Any other value has none.
pub fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

/// The keys and values of a mapping. Any other value has none.
pub fn entries(value: &Value) -> impl Iterator<Item = (&String, &Value)> {
    value.as_object().into_iter().flatten()
}

impl Project {
    /// Resolves the project in `files`. If it lacks one of the `wanted` services, all profiles are
    /// enabled.
    pub fn read<'a>(
        compose: &Compose,
        files: &[PathBuf],
        mut wanted: impl Iterator<Item = &'a str>,
    ) -> Result<Self> {
        let read = |profiles: Option<(&str, &str)>| {
            let mut command = compose.command(files);
            command.arg("config").envs(profiles).current_dir(files[0].with_file_name("."));
            let text = output_of(&mut command).map_err(|output| {
                InputError::new(format!("Compose cannot read {}", files[0].display())).help(output)
            })?;
            document::from_text(&text)
                .map(Self)
                .context("cannot parse what `compose config` prints")
        };
        if let Some(missing) = files.iter().find(|file| !file.is_file()) {
            return Err(InputError::new(format!("there is no file {}", missing.display())).into());
        }
        let project = read(None)?;
        match wanted.all(|name| project.has(name)) {
            true => Ok(project),
            false => read(Some(("COMPOSE_PROFILES", "*"))),
        }
    }

    pub fn names(&self) -> impl Iterator<Item = &String> {
        entries(&self.0["services"]).map(|(name, _)| name)
    }

    pub fn has(&self, name: &str) -> bool {
        self.0["services"].get(name).is_some()
    }

    pub fn service(&self, name: &str) -> Service<'_> {
        Service(&self.0["services"][name])
    }

    /// The names, besides its own, under which the other services may look a service up.
    pub fn aliases(&self, name: &str) -> Vec<String> {
        let Service(keys) = self.service(name);
        let of_networks =
            entries(&keys["networks"]).flat_map(|(_, network)| items(&network["aliases"]));
        let own = ["hostname", "container_name"].into_iter().filter_map(|key| keys.get(key));
        let links = entries(&self.0["services"]).flat_map(|(_, other)| items(&other["links"]));
        let of_links =
            links.filter_map(|link| link.as_str()?.strip_prefix(name)?.strip_prefix(':'));
        own.chain(of_networks).map(text_of).chain(of_links.map(String::from)).collect()
    }

    /// Whether `name` is a named volume that belongs to the project, and so is not `external`.
    pub fn owns_volume(&self, name: &str) -> bool {
        self.0["volumes"]
            .get(name)
            .is_some_and(|volume| matches!(volume["external"], Value::Null | Value::Bool(false)))
    }
}

/// The keys of one service.
#[derive(Clone, Copy)]
pub struct Service<'a>(pub &'a Value);

/// The named volume or the host's path that an entry of `volumes` mounts. An anonymous volume has
/// none.
pub fn volume_source(volume: &Value) -> Option<&str> {
    volume["source"].as_str().or_else(|| Some(volume.as_str()?.split_once(':')?.0))
}

impl<'a> Service<'a> {
    /// The words of `command` or `entrypoint`, if the service has that key.
    pub fn words(self, key: &str) -> Option<Vec<String>> {
        match &self.0[key] {
            Value::String(line) => shlex::split(line),
            Value::Array(words) => Some(words.iter().map(text_of).collect()),
            _ => None,
        }
    }

    /// The services that this one waits for, each with its condition and whether it is required.
    pub fn dependencies(self) -> impl Iterator<Item = (&'a str, &'a Value, bool)> {
        entries(&self.0["depends_on"])
            .map(|(name, how)| (&name[..], &how["condition"], how["required"] != false))
    }

    /// The ports that the service publishes on fixed ports of the host, as entries of a node's
    /// `ports`.
    pub fn published_ports(self) -> Vec<String> {
        let entry = |port: &Value| match port.as_str() {
            Some(text) => (!text.rsplit(':').nth(1)?.is_empty()).then(|| text.to_owned()),
            None => {
                let address =
                    port["host_ip"].as_str().map(|ip| format!("{ip}:")).unwrap_or_default();
                let protocol = port["protocol"].as_str().unwrap_or("tcp");
                Some(format!(
                    "{address}{}:{}/{protocol}",
                    text_of(port.get("published")?),
                    port["target"]
                ))
            }
        };
        items(&self.0["ports"]).filter_map(entry).collect()
    }

    /// The service's `extra_hosts`, each as a name and an address.
    pub fn extra_hosts(self) -> Vec<(&'a str, &'a str)> {
        let hosts = &self.0["extra_hosts"];
        let listed = items(hosts).filter_map(|host| host.as_str()?.split_once([':', '=']));
        let mapped = entries(hosts).filter_map(|(name, ip)| Some((&name[..], ip.as_str()?)));
        listed.chain(mapped).collect()
    }

    /// The service's `stop_grace_period` in seconds. Compose's default is 10.
    pub fn stop_seconds(self) -> f64 {
        self.0["stop_grace_period"].as_str().map_or(10.0, seconds)
    }
}

/// The seconds in a duration, which Compose prints as numbers with units, such as `1m30s`.
pub fn seconds(mut text: &str) -> f64 {
    let mut seconds = 0.0;
    while let Some(at) = text.find(char::is_alphabetic) {
        let unit_length = text[at..].find(|c: char| !c.is_alphabetic()).unwrap_or(text.len() - at);
        let units = [("h", 3600.0), ("m", 60.0), ("s", 1.0), ("ms", 1e-3)];
        let unit = units.iter().find(|(name, _)| *name == &text[at..at + unit_length]);
        seconds += text[..at].parse().unwrap_or(0.0) * unit.map_or(0.0, |(_, length)| *length);
        text = &text[at + unit_length..];
    }
    seconds
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn both_dialects_of_compose_give_the_same_settings() {
        let old = json!({
            "command": "sh -c 'echo \"a b\"'",
            "ports": [{ "published": 8080, "target": 80 }, "127.0.0.1:53:53/udp", "127.0.0.1::70/tcp", { "target": 90 }],
            "extra_hosts": ["old:::1"],
            "stop_grace_period": "1m30s500ms",
        });
        let new = json!({
            "command": ["sh", "-c", "echo \"a b\""],
            "ports": [
                { "published": "8080", "target": 80, "protocol": "tcp" },
                { "host_ip": "127.0.0.1", "published": "53", "target": 53, "protocol": "udp" },
                { "target": 90, "protocol": "tcp" },
            ],
            "extra_hosts": ["old=::1"],
            "stop_grace_period": "1m30.5s",
        });
        for service in [Service(&old), Service(&new)] {
            assert_eq!(service.words("command").unwrap(), ["sh", "-c", "echo \"a b\""]);
            assert_eq!(service.published_ports(), ["8080:80/tcp", "127.0.0.1:53:53/udp"]);
            assert_eq!(service.extra_hosts(), [("old", "::1")]);
            assert_eq!(service.stop_seconds(), 90.5);
        }
    }
}
