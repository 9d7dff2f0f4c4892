//! Writes the files of a stack. The stack has a service for each node, and services for the
//! emulator and the orchestrator, which both run on this manager.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::path::Path;

use anyhow::{Context, Result};
use hoplab_node_agent::NodeSettings;
use hoplab_proto::tls;
use ipnet::Ipv4Net;
use serde_json::{Value, json};

use super::container::ContainerSpec;
use super::images::{self, Images};
use super::names::{self, EMULATOR, ORCHESTRATOR};
use crate::common::log_settings;
use crate::results::Directory;
use crate::runtime::child::{Child, LAB_SOCKET};
use crate::runtime::credentials::authority::Authority;
use crate::runtime::docker::Engine;
use crate::runtime::docker::compose::SOCKETS;
use crate::runtime::docker::tool::{self, docker};
use crate::runtime::node_os;
use crate::topology::Plan;

/// The name of the stack's compose file.
pub const FILE: &str = "stack.yaml";
/// Where the stack's folder is mounted in the orchestrator's and the emulator's containers.
const FOLDER: &str = "/lab";
const SECRETS: &str = "secrets";

/// A lab whose images are built, and whose stack is ready to be written.
pub struct Stack<'a> {
    plan: &'a Plan,
    images: Images,
    /// The default command of each app's image, in the order of the plan's apps.
    image_commands: Vec<Vec<String>>,
    /// This host's name in the swarm.
    manager: String,
}

fn mount(source: &Path, target: &Path, is_read_only: bool) -> Value {
    json!({ "type": "bind", "source": source, "target": target, "read_only": is_read_only })
}

/// Chooses the subnet of the stack's overlay network.
///
/// Swarm's default subnet holds only 254 tasks, whereas this subnet has room to replace every
/// node's task. It lies at random in the upper half of Swarm's address pool, which Swarm fills from
/// below.
fn overlay_subnet(nodes: usize, random: u32) -> Ipv4Net {
    let host_bits = (2 * nodes + 256).next_power_of_two().ilog2() as u8;
    let address = Ipv4Addr::new(10, 128, 0, 0) | Ipv4Addr::from_bits(random >> 9);
    Ipv4Net::new_assert(address, 32 - host_bits).trunc()
}

impl<'a> Stack<'a> {
    /// Checks the plan, and builds its images.
    pub fn prepare(plan: &'a Plan, registry: Option<&str>) -> Result<Self> {
        plan.require_no_forwards("a swarm")?;
        plan.require_no_services("a swarm")?;
        plan.require_no_plugs("a swarm")?;
        images::check(plan)?;
        Engine::Docker.check()?;
        let image_commands = plan
            .apps
            .iter()
            .map(|app| tool::image_command(Engine::Docker, plan, app))
            .collect::<Result<_>>()?;
        let images = Images::build(plan, registry)?;
        crate::runtime::sysctls::check_in_container(plan, Engine::Docker, &images.own.tag)?;
        Ok(Self {
            plan,
            image_commands,
            images,
            manager: docker(["info", "--format", "{{.Name}}"])?,
        })
    }

    /// The tags of all the images that the stack uses.
    pub fn tags(&self) -> std::collections::BTreeSet<&str> {
        self.images.guests.values().chain([&self.images.own]).map(|image| &image.tag[..]).collect()
    }

    /// The words that make a command run on a node, from within the node's container.
    pub fn exec_prefix(&self, node: &NodeSettings) -> Vec<String> {
        let image = self.images.of(node.id);
        [&image.hoplab[..], &["node-confine".into(), format!("--user={}", image.user), "--".into()]]
            .concat()
    }

    /// Writes the stack's files to `folder`. `arguments` are added to the orchestrator's `run`
    /// command. The `shared` directories are mounted at the same paths in the orchestrator's and
    /// the emulator's containers.
    pub fn write(&self, folder: &Path, arguments: &[String], shared: &[&Path]) -> Result<()> {
        let plan = self.plan;
        let folder = std::path::absolute(folder)?;
        let authority = Authority::new()?;
        let directory = Directory::existing(folder.clone());
        let secrets = Directory::create(Some(&folder.join(SECRETS)), "")?;
        let children =
            (0..Child::all(plan).count()).map(|number| (names::secret(number), tls::name(number)));
        let mut declared = BTreeMap::new();
        for (secret, name) in children.chain([(ORCHESTRATOR.into(), tls::ORCHESTRATOR.into())]) {
            secrets.replace(&secret, authority.issue(&name)?)?;
            declared.insert(secret.clone(), json!({ "file": format!("./{SECRETS}/{secret}") }));
        }
        let mut services = self.servers(&folder, arguments, shared);
        for node in &plan.nodes {
            services[names::service(node)] = self.node(node);
        }
        let subnet =
            overlay_subnet(plan.nodes.len(), crate::runtime::credentials::secret::random()? as u32);
        let stack = json!({
            "version": "3.8",
            "services": services,
            "networks": { "default": { "driver": "overlay", "internal": true, "ipam": { "config": [{ "subnet": subnet }] } } },
            "configs": { "hosts": { "file": "./hosts" } },
            "secrets": declared,
        });
        std::fs::create_dir_all(folder.join(SOCKETS))
            .context("cannot create the directory for sockets")?;
        directory.replace("hosts", node_os::hosts(plan))?;
        directory.replace("topology.yaml", &plan.resolved_yaml)?;
        // JSON is valid YAML in which every string is quoted. Doubling `$` stops Docker from
        // substituting variables.
        directory.replace(
            FILE,
            format!("# Written by hoplab, for `docker stack deploy`.\n{stack:#}\n")
                .replace('$', "$$"),
        )
    }

    /// The services of the orchestrator and the emulator.
    fn servers(&self, folder: &Path, arguments: &[String], shared: &[&Path]) -> Value {
        let files = self.plan.files.paths.iter().map(|path| mount(path, path, true));
        let volumes = files
            .chain([mount(folder, Path::new(FOLDER), false)])
            .chain(shared.iter().map(|path| mount(path, path, false)));
        let server = json!({
            "image": self.images.own.tag,
            // Run as this user, so that the results belong to whoever owns the lab.
            "user": format!("{}:{}", nix::unistd::geteuid(), nix::unistd::getegid()),
            "cap_drop": ["ALL"],
            "working_dir": FOLDER,
            // Avoid /tmp: Docker creates the mounted home's parents there, open to all users, and
            // hoplab refuses to keep a lab's state in such a directory.
            "environment": ["TMPDIR=/dev/shm", log_settings::FILTER_VARIABLE, log_settings::FORMAT_VARIABLE],
            "volumes": Vec::from_iter(volumes),
            "stop_grace_period": "1m",
            "deploy": {
                "endpoint_mode": "dnsrr",
                "restart_policy": { "condition": "none" },
                "placement": { "constraints": ["node.role == manager", format!("node.hostname == {}", self.manager)] },
            },
        });
        let mut orchestrator = server.clone();
        let mut emulator = server;
        let run = ["run", "topology.yaml", "--runtime=stack"].map(String::from);
        orchestrator["command"] = json!([&run, arguments].concat());
        orchestrator["secrets"] = json!([ORCHESTRATOR, names::secret(0)]);
        emulator["command"] = json!([
            "radio-emulator",
            "--wait",
            "--lab",
            format!("{FOLDER}/{SOCKETS}/{LAB_SOCKET}")
        ]);
        json!({ ORCHESTRATOR: orchestrator, EMULATOR: emulator })
    }

    /// The service of a node.
    fn node(&self, node: &NodeSettings) -> Value {
        let plan = self.plan;
        let image = self.images.of(node.id);
        let apps = || plan.apps_on(node.id);
        let command = |child: Child, more: Vec<String>| {
            let credential = names::secret_path(&names::secret(child.number(plan)));
            let connection = [
                format!("--lab=tasks.{ORCHESTRATOR}:{}", names::LAB_PORT),
                format!("--credential={}", credential.display()),
            ];
            let own = child.arguments(plan).into_iter().map(String::from);
            image.hoplab.iter().cloned().chain(own).chain(connection).chain(more).collect()
        };
        let prefix_flags =
            Vec::from_iter(self.exec_prefix(node).iter().map(|word| format!("--through={word}")));
        let spec = ContainerSpec {
            agent: command(
                Child::Agent(node.id),
                vec![format!("--namespace={}", names::NAMESPACE)],
            ),
            runners: apps()
                .map(|(number, _)| {
                    command(
                        Child::App(number),
                        [&prefix_flags[..], &["--".into()], &self.image_commands[number]].concat(),
                    )
                })
                .collect(),
            directories: apps()
                .filter(|(_, app)| app.image.is_none())
                .filter_map(|(_, app)| app.settings.directory.clone())
                .collect(),
            sysctls: node_os::sysctls(plan, node),
        };
        let children = std::iter::once(Child::Agent(node.id))
            .chain(apps().map(|(number, _)| Child::App(number)));
        let secrets = children
            .map(|child| json!({ "source": names::secret(child.number(plan)), "mode": 0o400 }));
        json!({
            "image": image.tag,
            "entrypoint": image.hoplab,
            "command": ["node-container", json!(spec).to_string()],
            "hostname": if node.name.is_ascii() { node.name.clone() } else { names::service(node) },
            "environment": log_settings::VARIABLES,
            "user": "0:0",
            "cap_add": ["NET_ADMIN", "SYS_ADMIN"],
            "healthcheck": { "disable": true },
            "secrets": Vec::from_iter(secrets),
            "configs": [{ "source": "hosts", "target": names::HOSTS }],
            "volumes": std::collections::BTreeSet::from_iter(apps().flat_map(|(_, app)| &app.volumes)),
            "deploy": {
                "endpoint_mode": "dnsrr",
                // An agent that finds no lab fails after ten minutes. Limit its restarts, so that
                // it does not try for ever.
                "restart_policy": { "condition": "on-failure", "delay": "1s", "max_attempts": 3, "window": "1h" },
            },
        })
    }
}

/// Runs `hoplab compose --swarm`: builds the images, and writes a stack's files to `out`.
pub fn export(plan: &Plan, out: &Path, registry: Option<&str>) -> Result<()> {
    let stack = Stack::prepare(plan, registry)?;
    Directory::create(Some(out), &plan.name)?;
    stack.write(out, &[], &[])?;
    tracing::info!(
        "run `docker stack deploy --compose-file {0}/{FILE} NAME` here; the results will be under {0}/runs",
        out.display()
    );
    if registry.is_none() {
        tracing::info!(
            "each host needs the images {}: load them there, or give --registry",
            Vec::from_iter(stack.tags()).join(" and ")
        );
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_overlay_has_room_for_any_lab() {
        assert_eq!(overlay_subnet(3, 0).to_string(), "10.128.0.0/23");
        assert_eq!(overlay_subnet(960, u32::MAX).to_string(), "10.255.240.0/20");
    }
}
