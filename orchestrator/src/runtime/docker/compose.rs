//! Writes a lab's compose file, in the dialect that Compose 1.29 and 2 both accept.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use hoplab_proto::NodeId;
use hoplab_proto::admission::{KEY_FILE, KEY_VARIABLE};

use super::image::EXECUTABLE;
use crate::common::log_settings;
use crate::runtime::child::{Child, LAB_SOCKET, agent_tunables};
use crate::runtime::credentials::keys::Keys;
use crate::runtime::node_os;
use crate::topology::{AppPlan, Plan};

/// The directory of sockets, relative to the compose file. Its parent directory keeps the host's
/// other users out.
pub const SOCKETS: &str = ".private/sockets";
/// Where the files of hoplab's image appear in a container that runs a user's image.
pub const GUEST_MOUNT: &str = "/.hoplab";
/// The live view's port inside the orchestrator's container, when Docker chooses the host's port.
const ANY_PORT_INSIDE: u16 = 8080;
const SOCKETS_MOUNT: &str = "/run/hoplab";
const EMULATOR: &str = "radio-emulator";
const ORCHESTRATOR: &str = "orchestrator";

/// Everything that is needed to write a lab's compose file.
pub struct ComposeFile<'a> {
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
    /// Whether `docker compose up` builds the image.
    pub builds: bool,
    /// Where the host publishes the orchestrator's live view.
    pub web: Option<SocketAddr>,
    /// What a container mounts in place of a path of the host, relative to the compose file. A path
    /// without an entry is mounted itself.
    pub sources: BTreeMap<PathBuf, PathBuf>,
}

/// Quotes `text` so that neither YAML nor Compose's substitution of variables changes it.
fn quote(text: &str) -> String {
    serde_json::Value::from(text.replace('$', "$$")).to_string()
}

/// Writes items that are already YAML as a flow sequence.
fn sequence(items: impl IntoIterator<Item = String>) -> String {
    format!("[{}]", Vec::from_iter(items).join(", "))
}

fn list<S: AsRef<str>>(items: impl IntoIterator<Item = S>) -> String {
    sequence(items.into_iter().map(|item| quote(item.as_ref())))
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
    let suffix = if plan.apps.iter().any(|app| app.node == node) { ".net" } else { "" };
    service(plan, Child::Agent(node)) + suffix
}

/// The name of a service's container.
pub fn container(project: &str, service: &str) -> String {
    format!("{project}-{service}")
}

impl ComposeFile<'_> {
    /// Writes the compose file and the files that it mounts.
    pub fn write(&self, folder: &Path) -> Result<()> {
        let services = 2 + 2 * self.plan.nodes.len() + self.plan.apps.len();
        let environment = format!(
            "COMPOSE_PROJECT_NAME={}\n\
             # Compose 1.29 hangs unless this exceeds the number of services.\n\
             COMPOSE_PARALLEL_LIMIT={}\nCOMPOSE_HTTP_TIMEOUT=600\n",
            self.project,
            services + 64
        );
        [("compose.yaml", self.text()), (".env", environment), ("hosts", node_os::hosts(self.plan))]
            .iter()
            .try_for_each(|(name, text)| std::fs::write(folder.join(name), text))
            // A container may run as any user, whatever the host's umask.
            .and_then(|()| {
                std::fs::set_permissions(folder.join("hosts"), PermissionsExt::from_mode(0o644))
            })
            .with_context(|| format!("cannot write to {}", folder.display()))
    }

    fn text(&self) -> String {
        let mut text = format!(
            "# Written by hoplab. A node's only network is its radios, which reach the emulator through a socket.\n\
             x-hoplab: &hoplab\n  image: {}\n  cap_drop: [ALL]\n  volumes: {}\n\
             x-node: &node\n  <<: *hoplab\n  cap_add: [NET_ADMIN]\n  devices: [/dev/net/tun]\n  restart: on-failure\n  \
             depends_on: [{EMULATOR}]\n\nservices:\n",
            quote(self.image),
            list(mounts()),
        );
        let mut names = Vec::new();
        let mut add = |name: String, keys: Vec<(&str, String)>| {
            text += &format!("  {}:\n", quote(&name));
            let container = (!self.has_orchestrator)
                .then(|| ("container_name", quote(&container(self.project, &name))));
            keys.into_iter()
                .chain(container)
                .for_each(|(key, value)| text += &format!("    {key}: {value}\n"));
            names.push(name);
        };
        let isolated = || ("network_mode", "none".to_owned());

        let mut keys = vec![
            ("<<", "*hoplab".into()),
            isolated(),
            ("command", list(self.command(Child::Emulator))),
        ];
        let files = self.data_volumes().into_iter();
        keys.push(self.volumes(Child::Emulator, files.clone()));
        if files.len() > 0 {
            // Without this, root in the container cannot read a private file of the host's user.
            keys.push(("cap_add", "[DAC_OVERRIDE]".into()));
        }
        keys.extend(self.builds.then(|| ("build", "./image".into())));
        keys.push(self.environment(Child::Emulator));
        add(EMULATOR.into(), keys);
        for node in &self.plan.nodes {
            let (name, owner) =
                (service(self.plan, Child::Agent(node.id)), network_owner(self.plan, node.id));
            let mut network = vec![
                isolated(),
                ("hostname", quote(if node.name.is_ascii() { &node.name } else { &name })),
            ];
            network.extend(
                Some(node_os::sysctls(node))
                    .filter(|all| !all.is_empty())
                    .map(|all| ("sysctls", list(all))),
            );
            if owner != name {
                let keeper = [
                    ("<<", "*hoplab".into()),
                    ("depends_on", list([EMULATOR])),
                    ("command", list(self.with_lab_arguments(["node-keeper"]))),
                ];
                add(owner.clone(), keeper.into_iter().chain(network).collect());
                network = vec![("network_mode", quote(&format!("service:{owner}")))];
            }
            let agent =
                [("<<", "*node".into()), ("command", list(self.command(Child::Agent(node.id))))];
            add(
                name,
                agent
                    .into_iter()
                    .chain([
                        self.environment(Child::Agent(node.id)),
                        self.volumes(Child::Agent(node.id), []),
                    ])
                    .chain(network)
                    .collect(),
            );
        }
        for number in 0..self.plan.apps.len() {
            add(
                service(self.plan, Child::App(number)),
                self.app(number)
                    .into_iter()
                    .chain([self.environment(Child::App(number))])
                    .collect(),
            );
        }
        if self.has_orchestrator {
            // Compose starts the orchestrator last and stops it first, so after Ctrl-C it can still
            // shut the children down in order.
            let mut command =
                ["run", "topology.yaml", "--runtime", "compose"].map(String::from).to_vec();
            let mut network = "none".to_owned();
            if self.plan.first_forward().is_some() {
                // The orchestrator holds the host's ends of the forwarded ports.
                network = "host".into();
                command.extend(self.web.map(|address| format!("--web={address}")));
            } else if let Some(address) = self.web {
                // Docker chooses a free port of the host if the entry leaves that port out.
                let inside = if address.port() == 0 { ANY_PORT_INSIDE } else { address.port() };
                let published = address.to_string();
                let published =
                    published.strip_suffix(":0").map_or(published.clone(), |ip| format!("{ip}:"));
                command.push(format!("--web=0.0.0.0:{inside}"));
                network = format!("bridge\n    ports: {}", list([format!("{published}:{inside}")]));
            }
            let longest_stop = self.plan.apps.iter().map(|app| app.options.stop_timeout.as_secs());
            let grace_minutes = 1 + longest_stop.max().unwrap_or(0).saturating_sub(30).div_ceil(60);
            text += &format!(
                "  {ORCHESTRATOR}:\n    image: {}\n    network_mode: {network}\n    command: {}\n    working_dir: /lab\n    \
                 volumes: {}\n    environment: {}\n    stop_grace_period: {grace_minutes}m\n    depends_on:\n",
                quote(self.image),
                list(command),
                sequence([quote(".:/lab")].into_iter().chain(files)),
                list(log_settings::VARIABLES),
            );
            names.iter().for_each(|name| text += &format!("      - {}\n", quote(name)));
        }
        text
    }

    /// The volume that mounts `path` of the host, or its entry in `sources`, at `target`, which may end in
    /// options such as `:ro`.
    fn bind(&self, path: &Path, target: &str) -> String {
        let source = self.sources.get(path).map_or(path, PathBuf::as_path).to_string_lossy();
        let (folder, is_read_only) =
            target.strip_suffix(":ro").map_or((target, false), |folder| (folder, true));
        if !self.has_orchestrator || folder.contains(':') {
            return quote(&format!("{source}:{target}"));
        }
        // A stored lab may have been moved. The long form fails if the source is missing, where the short
        // form would mount an empty folder.
        format!(
            "{{ type: bind, source: {}, target: {}, read_only: {is_read_only} }}",
            quote(&source),
            quote(folder)
        )
    }

    /// The volumes that give a container the topology's data files, at the paths that the topology has.
    fn data_volumes(&self) -> Vec<String> {
        let mut volumes = Vec::new();
        for (number, path) in self.plan.files.paths.iter().enumerate() {
            // A path such as `/a/b/../c` resolves only if `/a/b` exists. Mounting something in it creates it.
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

    /// A child's `volumes` entry: the volumes of every child, the folder with its key, and `more`.
    fn volumes(
        &self,
        child: Child,
        more: impl IntoIterator<Item = String>,
    ) -> (&'static str, String) {
        let key_mount = Path::new(KEY_FILE).parent().unwrap_or(Path::new("")).display();
        let key = self
            .has_orchestrator
            .then(|| format!("./{}:{key_mount}:ro", Keys::folder(self.plan, child)));
        let all = mounts().into_iter().chain(key).map(|volume| quote(&volume)).chain(more);
        ("volumes", sequence(all))
    }

    /// A child's `environment` entry. The logging variables are listed without values, so that
    /// Compose takes them from its own environment.
    fn environment(&self, child: Child) -> (&'static str, String) {
        let key = self.keys.of(self.plan, child);
        let key = (!key.is_empty()).then(|| (KEY_VARIABLE, key.to_string()));
        let all = key.into_iter().chain(matches!(child, Child::Agent(_)).then(agent_tunables));
        let variables = all.map(|(name, value)| format!("{name}={value}"));
        ("environment", list(variables.chain(log_settings::VARIABLES.map(String::from))))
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

    /// The entries of the service that runs the app with this index.
    fn app(&self, number: usize) -> Vec<(&'static str, String)> {
        let app = &self.plan.apps[number];
        let volumes = app.volumes.iter().map(|volume| super::mounts::split(volume));
        let mut volumes = Vec::from_iter(volumes.map(|(source, target)| self.bind(source, target)));
        let entrypoint = if app.image.is_some() {
            volumes.push(self.bind(Path::new("./image/rootfs"), &format!("{GUEST_MOUNT}:ro")));
            self.guest_command.clone()
        } else {
            let directory =
                app.config.directory.iter().filter(|directory| directory.parent().is_some());
            volumes.extend(
                directory.map(|directory| self.bind(directory, &directory.to_string_lossy())),
            );
            vec![EXECUTABLE.into()]
        };
        let command = self
            .command(Child::App(number))
            .into_iter()
            .chain(["--".into()])
            .chain(self.image_commands[number].clone());
        vec![
            ("image", quote(app.image.as_deref().unwrap_or(self.image))),
            ("network_mode", quote(&format!("service:{}", network_owner(self.plan, app.node)))),
            ("cap_add", "[NET_ADMIN]".into()),
            ("entrypoint", list(entrypoint)),
            ("command", list(command)),
            self.volumes(Child::App(number), volumes),
        ]
    }
}

/// The volumes that every child's container has.
fn mounts() -> [String; 2] {
    [format!("./{SOCKETS}:{SOCKETS_MOUNT}"), "./hosts:/etc/hosts:ro".into()]
}
