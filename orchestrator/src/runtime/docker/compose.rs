//! Writes a lab's compose file, in the dialect that Compose 1.29 and 2 both accept.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use hoplab_node_agent::Restart;
use hoplab_proto::NodeId;
use hoplab_proto::internal::admission::{KEY_FILE, KEY_VARIABLE};
use serde_json::{Map, Value, json};

use super::image::{EXECUTABLE, PROGRAM_FOLDERS};
use super::project::{Placement, SERVICES_FILE};
use super::{Engine, document, names};
use crate::common::log_settings;
use crate::runtime::child::{Child, LAB_SOCKET, agent_tunables};
use crate::runtime::credentials::keys::Keys;
use crate::runtime::{node_os, start_gate};
use crate::topology::{AppPlan, Plan};

/// The directory of sockets, relative to the compose file. Its parent directory keeps the host's
/// other users out.
pub const SOCKETS: &str = ".private/sockets";
/// The parent of the apps' directories, relative to the compose file. Its own parent keeps the
/// host's other users out.
pub const DISKS: &str = ".private/disks";
/// Where the files of hoplab's image appear in a container that runs a user's image.
pub const GUEST_MOUNT: &str = "/.hoplab";
/// The live view's port inside the orchestrator's container, when Docker chooses the host's port.
const ANY_PORT_INSIDE: u16 = 8080;
/// The limit on open files in hoplab's own containers. An engine's default may be 1,024, which is
/// too few for the emulator of a large lab, or more than an engine without root is allowed to
/// grant.
const OPEN_FILES: u32 = 16_384;
/// An app's own directory, in its container.
const APP_DIRECTORY: &str = "/run/hoplab-app";
/// Where a container has the directory of sockets.
pub const SOCKETS_MOUNT: &str = "/run/hoplab";
const EMULATOR: &str = "radio-emulator";
const ORCHESTRATOR: &str = "orchestrator";

/// Everything that is needed to write a lab's compose file.
pub struct ComposeFile<'a> {
    pub engine: Engine,
    pub plan: &'a Plan,
    pub keys: &'a Keys,
    pub project: &'a str,
    pub image: &'a str,
    /// The command that runs hoplab in a user's image.
    pub guest_command: Vec<String>,
    /// The default command of each app's image, in the order of the plan's apps.
    pub image_commands: Vec<Vec<String>>,
    /// Whether the orchestrator is one of the file's services.
    pub has_orchestrator: bool,
    /// Whether that orchestrator runs with `--keep-state`.
    pub keeps_state: bool,
    /// Whether `docker compose up` builds the image.
    pub builds: bool,
    /// Whether containers mount the image's [`PROGRAM_FOLDERS`] from its build context. Under some
    /// storage drivers, such as fuse-overlayfs, each container would otherwise have its own copy of
    /// the programs in memory.
    pub shares_programs: bool,
    /// Where the host publishes the orchestrator's live view.
    pub web: Option<SocketAddr>,
    /// What a container mounts in place of a path of the host, relative to the compose file. A path
    /// without an entry is mounted itself.
    pub sources: BTreeMap<PathBuf, PathBuf>,
}

/// The name of a child's service. An agent's service has its node's name if Compose allows that.
/// Generated names contain a dot, which a node's name cannot, so names never collide.
pub fn service(plan: &Plan, child: Child) -> String {
    match child {
        Child::Emulator => EMULATOR.into(),
        Child::Agent(node) => match &plan.nodes[node.index()].name[..] {
            // Compose takes a key that starts with `x-` for an extension.
            name if name.is_ascii()
                && !name.starts_with("x-")
                && ![EMULATOR, ORCHESTRATOR].contains(&name) =>
            {
                name.into()
            }
            _ => format!("node.{}", node.0),
        },
        Child::App(number) => {
            let AppPlan { node, name, .. } = &plan.apps[number];
            let name = if name.is_ascii() { name.clone() } else { format!("no.{number}") };
            format!("{}.app.{name}", service(plan, Child::Agent(*node)))
        }
    }
}

/// The name of the service that owns a node's network namespace.
///
/// Restarting that service would disconnect the node's apps. A node with apps therefore gets a
/// separate service as the owner. That service runs `hoplab node-keeper`, which only waits for the
/// lab to end, and so is unlikely to crash.
pub fn network_owner(plan: &Plan, node: NodeId) -> String {
    let suffix = if plan.apps_on(node).next().is_some() { ".net" } else { "" };
    service(plan, Child::Agent(node)) + suffix
}

/// The directory of the app that the compose file calls `service`, relative to that file.
pub fn disk(service: &str) -> String {
    format!("{DISKS}/{service}")
}

/// The name of a service's container.
pub fn container(project: &str, service: &str) -> String {
    format!("{project}-{service}")
}

/// Adds the keys of `more` to `service`, in place of any that it has.
fn with(mut service: Value, more: Value) -> Value {
    if let (Value::Object(keys), Value::Object(more)) = (&mut service, more) {
        keys.extend(more);
    }
    service
}

impl ComposeFile<'_> {
    /// Writes the compose file and the files that it mounts.
    pub fn write(&self, folder: &Path) -> Result<()> {
        let services = self.services();
        let mut environment = format!(
            "COMPOSE_PROJECT_NAME={}\n\
             # Compose 1.29 hangs unless this exceeds the number of services.\n\
             COMPOSE_PARALLEL_LIMIT={}\nCOMPOSE_HTTP_TIMEOUT=600\n",
            self.project,
            2 * services.len() + self.plan.apps.len() + 64
        );
        if self.plan.services().next().is_some() {
            environment += &format!("COMPOSE_FILE=compose.yaml:{SERVICES_FILE}\n");
        }
        let comment = "Written by hoplab. A node's only network is its radios, which reach the emulator through a socket.";
        let text = document::to_text(comment, &json!({ "services": services }));
        let hosts = node_os::hosts(self.plan);
        let problem = || format!("cannot write to {}", folder.display());
        for (name, text) in [("compose.yaml", text), (".env", environment), ("hosts", hosts)] {
            std::fs::write(folder.join(name), text).with_context(problem)?;
        }
        for node in self.plan.nodes.iter().filter(|_| self.engine == Engine::Podman) {
            node_os::write_resolv_conf(folder, &node.name)?;
        }
        // A container may run as any user, whatever the host's umask.
        std::fs::set_permissions(folder.join("hosts"), PermissionsExt::from_mode(0o644))
            .with_context(problem)
    }

    /// Every service by its name, except the copies of the user's own.
    fn services(&self) -> Map<String, Value> {
        let mut services = Map::from_iter([(EMULATOR.into(), self.emulator())]);
        for node in &self.plan.nodes {
            services.extend(self.node(node.id));
        }
        for (number, app) in self.plan.apps.iter().enumerate() {
            if app.service.is_none() {
                services.insert(service(self.plan, Child::App(number)), self.app(number));
            } else {
                let gate = start_gate::name(app);
                let command = self.with_lab_arguments(["start-gate", &gate]);
                services.insert(gate, self.own_service(command));
            }
        }
        if self.has_orchestrator {
            let orchestrator = self.orchestrator(services.keys());
            services.insert(ORCHESTRATOR.into(), orchestrator);
        }
        for (name, service) in &mut services {
            service["pull_policy"] = "never".into();
            if self.shares_programs && service["image"] == self.image {
                self.share_programs(service);
            }
            self.add_common_keys(name, service);
        }
        services
    }

    /// Mounts the image's programs from the host, except in a folder that the service mounts
    /// something else into.
    fn share_programs(&self, service: &mut Value) {
        let Some(volumes) = service["volumes"].as_array_mut() else { return };
        for folder in PROGRAM_FOLDERS {
            let mut targets = volumes.iter().filter_map(|volume| {
                volume["target"].as_str().or_else(|| volume.as_str()?.split(':').nth(1))
            });
            if !targets.any(|target| {
                Path::new(target).starts_with(folder) || Path::new(folder).starts_with(target)
            }) {
                volumes.push(
                    self.bind(
                        Path::new(&format!("./image/rootfs{folder}")),
                        &format!("{folder}:ro"),
                    ),
                );
            }
        }
    }

    /// Adds the keys that every container of the lab has.
    fn add_common_keys(&self, name: &str, service: &mut Value) {
        // SELinux would keep containers from each other's sockets, even with a shared label on the
        // files.
        service["security_opt"] = json!(["label=disable"]);
        for (name, limit) in self.engine.required_limits() {
            service["ulimits"][name] = limit.into();
        }
        if !self.has_orchestrator {
            service["container_name"] = container(self.project, name).into();
        }
    }

    /// A service that runs hoplab with `command`, without a network or any capability.
    fn own_service(&self, command: Vec<String>) -> Value {
        json!({
            "image": self.image,
            "command": command,
            "network_mode": "none",
            "cap_drop": ["ALL"],
            "ulimits": { "nofile": OPEN_FILES },
            "volumes": mounts(),
            // Compose builds the image along with the emulator.
            "depends_on": [EMULATOR],
        })
    }

    /// The service of the emulator or of an agent. `volumes` come on top of every child's.
    fn child(&self, child: Child, volumes: Vec<Value>) -> Value {
        let keys = json!({ "volumes": self.volumes(child, volumes), "environment": self.environment(child) });
        with(self.own_service(self.command(child)), keys)
    }

    fn emulator(&self) -> Value {
        let mut emulator = self.child(Child::Emulator, self.data_volumes());
        emulator["depends_on"] = json!([]);
        if !self.plan.files.paths.is_empty() {
            // Without this, root in the container cannot read a private file of the host's user.
            emulator["cap_add"] = json!(["DAC_OVERRIDE"]);
        }
        if self.builds {
            emulator["build"] = "./image".into();
        }
        emulator
    }

    /// The service of a node's agent, after that of the node's [`network_owner`] if that is
    /// another.
    fn node(&self, id: NodeId) -> Vec<(String, Value)> {
        let node = &self.plan.nodes[id.index()];
        let child = Child::Agent(id);
        let name = service(self.plan, child);
        let owner = network_owner(self.plan, id);
        let mut network =
            json!({ "hostname": if node.name.is_ascii() { &node.name } else { &name } });
        network = with(network, names::owner_keys(self.engine));
        if let sysctls @ [_, ..] = &node_os::sysctls(self.plan, node)[..] {
            network["sysctls"] = json!(sysctls);
        }
        let keys = json!({ "cap_add": ["NET_ADMIN"], "devices": ["/dev/net/tun"], "restart": "on-failure" });
        let agent = with(self.child(child, Vec::new()), keys);
        if owner == name {
            return vec![(name, with(agent, network))];
        }
        let keeper = with(self.own_service(self.with_lab_arguments(["node-keeper"])), network);
        let agent = with(agent, json!({ "network_mode": format!("service:{owner}") }));
        vec![(owner, keeper), (name, agent)]
    }

    /// The orchestrator's service. Compose starts it after `others` and stops it before them, so
    /// after Ctrl-C it can still shut the children down in order.
    fn orchestrator<'n>(&self, others: impl Iterator<Item = &'n String>) -> Value {
        let mut command =
            ["run", "topology.yaml", "--runtime", "compose"].map(String::from).to_vec();
        command.extend(self.keeps_state.then(|| "--keep-state".into()));
        let mut network = json!({ "network_mode": "none" });
        if self.plan.nodes.iter().any(|node| !node.forwards.is_empty()) {
            // The orchestrator holds the host's ends of the forwarded ports.
            network["network_mode"] = "host".into();
            command.extend(self.web.map(|address| format!("--web={address}")));
        } else if let Some(address) = self.web {
            // Docker chooses a free port of the host if the entry leaves that port out.
            let inside = if address.port() == 0 { ANY_PORT_INSIDE } else { address.port() };
            let published = address.to_string();
            let published =
                published.strip_suffix(":0").map_or(published.clone(), |ip| format!("{ip}:"));
            command.push(format!("--web=0.0.0.0:{inside}"));
            network =
                json!({ "network_mode": "bridge", "ports": [format!("{published}:{inside}")] });
        }
        let longest_stop = self.plan.apps.iter().map(|app| app.settings.stop_timeout.as_secs());
        let grace_minutes = 1 + longest_stop.max().unwrap_or(0).saturating_sub(30).div_ceil(60);
        let keys = json!({
            "image": self.image,
            "command": command,
            "working_dir": "/lab",
            "volumes": Vec::from_iter([".:/lab".into()].into_iter().chain(self.data_volumes())),
            "environment": log_settings::VARIABLES,
            "ulimits": { "nofile": OPEN_FILES },
            "stop_grace_period": format!("{grace_minutes}m"),
            "depends_on": Vec::from_iter(others),
        });
        with(keys, network)
    }

    /// The volume that mounts `path` of the host, or its entry in `sources`, at `target`, which may
    /// end in options such as `:ro`.
    fn bind(&self, path: &Path, target: &str) -> Value {
        let source = self.sources.get(path).map_or(path, PathBuf::as_path).to_string_lossy();
        let (folder, is_read_only) =
            target.strip_suffix(":ro").map_or((target, false), |folder| (folder, true));
        if !self.has_orchestrator || folder.contains(':') {
            return format!("{source}:{target}").into();
        }
        // A stored lab may have been moved. The long form fails if the source is missing, where the
        // short form would mount an empty folder.
        json!({ "type": "bind", "source": source, "target": folder, "read_only": is_read_only })
    }

    /// The volumes that give a container the topology's data files, at the paths that the topology
    /// has.
    fn data_volumes(&self) -> Vec<Value> {
        let mut volumes = Vec::new();
        for (number, path) in self.plan.files.paths.iter().enumerate() {
            // A path such as `/a/b/../c` resolves only if `/a/b` exists. Mounting something in it
            // creates it.
            let left =
                path.ancestors().filter(|part| part.ends_with("..")).filter_map(Path::parent);
            let fillers =
                left.zip(0..).map(|(folder, step)| folder.join(format!(".hoplab-{number}-{step}")));
            let targets = fillers.chain([path.clone()]);
            volumes
                .extend(targets.map(|target| self.bind(path, &format!("{}:ro", target.display()))));
        }
        volumes
    }

    /// A child's volumes: those of every child, the folder with its key, and `more`.
    fn volumes(&self, child: Child, more: Vec<Value>) -> Value {
        let key_mount = Path::new(KEY_FILE).parent().unwrap_or(Path::new("")).display();
        let key = self
            .has_orchestrator
            .then(|| format!("./{}:{key_mount}:ro", Keys::folder(self.plan, child)));
        let [sockets, lab_hosts] = mounts();
        let hosts = self.node_hosts(child).unwrap_or(lab_hosts);
        let own = [sockets, hosts].into_iter().chain(key);
        let mut volumes = Vec::from_iter(own.map(Value::from).chain(more));
        if let (Some(node), _) = child.names(self.plan) {
            let resolv_conf = names::resolv_conf_volume(self.engine, Path::new("."), node);
            volumes.extend(resolv_conf.map(Value::from));
            names::prefer_users_resolv_conf(&mut volumes);
        }
        volumes.into()
    }

    /// In a lab with services, the volume with the hosts file of an agent's or an app's node. The
    /// node's name server reads the agent's. A service gets a file of its own later.
    fn node_hosts(&self, child: Child) -> Option<String> {
        self.plan.services().next()?;
        let node = match child {
            Child::Agent(node) => node,
            Child::App(app) if self.plan.apps[app].service.is_none() => self.plan.apps[app].node,
            _ => return None,
        };
        let name = match self.plan.services().any(|(_, app)| app.node == node) {
            true => names::hosts_of(self.plan.name_of(node)),
            false => names::OTHER_NODES.into(),
        };
        Some(format!("./{}/{name}:/etc/hosts:ro", names::HOSTS_FOLDER))
    }

    /// A child's environment. The logging variables have no values, so that Compose takes them from
    /// its own environment.
    fn environment(&self, child: Child) -> Value {
        let key = self.keys.of(self.plan, child);
        let key = (!key.is_empty()).then(|| (KEY_VARIABLE, key.to_string()));
        let all = key.into_iter().chain(matches!(child, Child::Agent(_)).then(agent_tunables));
        let variables = all.map(|(name, value)| (name, Some(value)));
        variables.chain(log_settings::VARIABLES.map(|name| (name, None))).collect()
    }

    /// Appends the arguments that make a hoplab command connect to the orchestrator.
    fn with_lab_arguments<'w>(&self, words: impl IntoIterator<Item = &'w str>) -> Vec<String> {
        let lab = ["--lab".into(), format!("{SOCKETS_MOUNT}/{LAB_SOCKET}")];
        words
            .into_iter()
            .map(String::from)
            .chain(lab)
            .chain(self.has_orchestrator.then(|| "--wait".into()))
            .collect()
    }

    fn command(&self, child: Child) -> Vec<String> {
        self.with_lab_arguments(child.arguments(self.plan))
    }

    /// The keys that run the runner of the app with this index on the app's node, without a command
    /// yet.
    fn runner(&self, number: usize) -> Value {
        let app = &self.plan.apps[number];
        let child = Child::App(number);
        let volumes = app.volumes.iter().map(|volume| super::mounts::split(volume));
        let mut volumes = Vec::from_iter(volumes.map(|(source, target)| self.bind(source, target)));
        let entrypoint = if app.runs_hosts_program() {
            let directory =
                app.settings.directory.iter().filter(|directory| directory.parent().is_some());
            volumes.extend(
                directory.map(|directory| self.bind(directory, &directory.to_string_lossy())),
            );
            vec![EXECUTABLE.into()]
        } else {
            volumes.push(self.bind(Path::new("./image/rootfs"), &format!("{GUEST_MOUNT}:ro")));
            self.guest_command.clone()
        };
        let mut keys = json!({
            "network_mode": format!("service:{}", network_owner(self.plan, app.node)),
            "entrypoint": entrypoint,
            "volumes": self.volumes(child, volumes),
            "environment": self.environment(child),
        });
        // An orchestrator in a container cannot replace a runner, so the engine must. The runner of
        // a service that is never restarted exits with the service's status, and must stay down.
        let is_final = app.service.is_some() && app.settings.restart == Restart::Never;
        if self.has_orchestrator && !is_final {
            keys["restart"] = "on-failure".into();
        }
        keys
    }

    /// The service that runs the entry of `apps` with this index.
    fn app(&self, number: usize) -> Value {
        let command = [
            self.command(Child::App(number)),
            vec!["--".into()],
            self.image_commands[number].clone(),
        ];
        let keys = json!({
            "image": self.plan.apps[number].image.as_deref().unwrap_or(self.image),
            "command": command.concat(),
            "cap_add": ["NET_ADMIN"],
        });
        let mut service = with(keys, self.runner(number));
        let folder = disk(&self::service(self.plan, Child::App(number)));
        if let Some(volumes) = service["volumes"].as_array_mut() {
            volumes.push(format!("./{folder}:{APP_DIRECTORY}").into());
        }
        service["environment"][hoplab_node_agent::DIRECTORY_VARIABLE] = APP_DIRECTORY.into();
        service
    }

    /// Where each copy of the user's own services runs, and the keys that make it run there.
    pub fn placements(&self) -> Vec<Placement> {
        let placement = |(number, app): (usize, &AppPlan)| {
            let name = service(self.plan, Child::App(number));
            let mut command = self.command(Child::App(number));
            // The gate has waited for the lab. If the lab is gone after that, it has ended.
            command.retain(|word| word != "--wait");
            let gate =
                json!({ start_gate::name(app): { "condition": "service_completed_successfully" } });
            let mut keys =
                with(self.runner(number), json!({ "command": command, "depends_on": gate }));
            self.add_common_keys(&name, &mut keys);
            Some(Placement {
                service: app.service.clone()?,
                node: service(self.plan, Child::Agent(app.node)),
                node_name: self.plan.name_of(app.node).into(),
                address: self.plan.main_address(app.node),
                name,
                keys,
            })
        };
        self.plan.services().filter_map(placement).collect()
    }
}

/// The volumes that every child's container has.
fn mounts() -> [String; 2] {
    [format!("./{SOCKETS}:{SOCKETS_MOUNT}"), "./hosts:/etc/hosts:ro".into()]
}
