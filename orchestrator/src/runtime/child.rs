//! The child processes of a lab: their roles, names, arguments and environment.

use std::time::Duration;

use hoplab_proto::NodeId;
use tracing::{Span, debug_span};

use crate::topology::Plan;

/// The file name of the orchestrator's socket, in the lab's directory of sockets.
pub const LAB_SOCKET: &str = "lab.sock";
/// The file name of the emulator's socket, in the lab's directory of sockets.
pub const RADIO_SOCKET: &str = "radio.sock";

const TUNABLES: &str = "GLIBC_TUNABLES";
/// Turns off glibc's per-thread cache. The cache keeps freed blocks of every size that it has seen,
/// which makes an agent's memory grow for hours.
const NO_THREAD_CACHE: &str = "glibc.malloc.tcache_count=0";

/// The pause before an agent is restarted, so that a crash loop does not use up the host's CPU.
pub const RESTART_PAUSE: Duration = Duration::from_secs(1);

/// Makes SIGTERM end this process if it is a container's first process. Such a process has no
/// default signal handlers, and would ignore `docker stop`.
pub fn exit_on_sigterm() -> std::io::Result<()> {
    if std::process::id() == 1 {
        let always = std::sync::Arc::new(true.into());
        signal_hook::flag::register_conditional_shutdown(signal_hook::consts::SIGTERM, 0, always)?;
    }
    Ok(())
}

/// Starts this program again with huge pages for its heap, unless the user has set glibc's
/// tunables. A simulation touches every node's tables in turn, so with small pages it waits for
/// many misses of the TLB. glibc reads its tunables only when a program starts. This function
/// returns if the program is not started again.
pub fn restart_with_huge_pages() {
    use std::os::unix::process::CommandExt;

    if let (None, Ok(executable)) = (std::env::var_os(TUNABLES), std::env::current_exe()) {
        let mut words = std::env::args_os();
        let mut command = std::process::Command::new(executable);
        let error = command
            .arg0(words.next().unwrap_or_default())
            .args(words)
            .env(TUNABLES, "glibc.malloc.hugetlb=1")
            .exec();
        tracing::debug!(%error, "cannot start again with huge pages");
    }
}

/// The name and value of `GLIBC_TUNABLES` for an agent that inherits no environment.
pub fn agent_tunables() -> (&'static str, String) {
    (TUNABLES, NO_THREAD_CACHE.into())
}

/// The name and value of `GLIBC_TUNABLES` for an agent that inherits this process's environment.
/// The user's own tunables come last, so they take precedence.
pub fn inherited_agent_tunables() -> (&'static str, String) {
    let inherited = std::env::var(TUNABLES).ok().filter(|value| !value.is_empty());
    inherited.map_or_else(agent_tunables, |value| (TUNABLES, format!("{NO_THREAD_CACHE}:{value}")))
}

/// Identifies one child process of a lab.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub enum Child {
    Emulator,
    Agent(NodeId),
    /// The runner of the app with this index in the plan's apps.
    App(usize),
}

impl Child {
    /// The emulator, the agents and the runners, in order.
    pub fn all(plan: &Plan) -> impl Iterator<Item = Self> {
        let agents = plan.nodes.iter().map(|node| Self::Agent(node.id));
        std::iter::once(Self::Emulator).chain(agents).chain((0..plan.apps.len()).map(Self::App))
    }

    /// The names of the child's node and app. The emulator has neither, and an agent has no app.
    pub fn names(self, plan: &Plan) -> (Option<&str>, Option<&str>) {
        let name = |node: NodeId| Some(plan.nodes[node.index()].name.as_str());
        match self {
            Self::Emulator => (None, None),
            Self::Agent(node) => (name(node), None),
            Self::App(number) => (name(plan.apps[number].node), Some(&plan.apps[number].name)),
        }
    }

    /// The child's index in [`Self::all`].
    pub fn number(self, plan: &Plan) -> usize {
        match self {
            Self::Emulator => 0,
            Self::Agent(node) => 1 + node.index(),
            Self::App(number) => 1 + plan.nodes.len() + number,
        }
    }

    /// The child's name in results and in the log, such as `emulator` or `nodes.alpha`.
    pub fn label(self, plan: &Plan) -> String {
        match self.names(plan) {
            (None, _) => "emulator".into(),
            (Some(node), None) => format!("nodes.{node}"),
            (Some(node), Some(app)) => format!("apps.{node}.{app}"),
        }
    }

    /// The span for log events about the child. The span has no parent, so that an event never
    /// appears under two children.
    pub fn span(self, plan: &Plan) -> Span {
        // The field is not called `name`, because the JSON log uses that key for the span's name.
        debug_span!(parent: None, "child", id = %self.label(plan))
    }

    /// A phrase that names the child in error messages.
    pub fn title(self, plan: &Plan) -> String {
        match self.names(plan) {
            (None, _) => "the radio emulator".into(),
            (Some(node), None) => format!("the agent of `{node}`"),
            (Some(node), Some(app)) => format!("the runner of `{app}` on `{node}`"),
        }
    }

    /// The path of the child's log, relative to the run directory.
    pub fn log(self, plan: &Plan) -> String {
        match self.names(plan) {
            (None, _) => "logs/radio-emulator.log".into(),
            (Some(node), _) => format!("logs/node-{node}.log"),
        }
    }

    /// The arguments that make `hoplab` run as this child, without the orchestrator's address.
    pub fn arguments(self, plan: &Plan) -> Vec<&str> {
        match self.names(plan) {
            (None, _) => vec!["radio-emulator"],
            (Some(node), None) => vec!["node-agent", "--name", node],
            (Some(node), Some(app)) => vec!["node-app", "--name", node, "--app", app],
        }
    }
}
