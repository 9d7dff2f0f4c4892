//! The runtimes that a lab can be started on.

/// What the emulator, the agents and the apps of a lab run in.
#[derive(Clone, Copy, Default, PartialEq, Eq, Debug)]
pub enum RuntimeKind {
    #[default]
    Process,
    Netns,
    Docker,
    Podman,
    /// The command on a swarm's manager that deploys a stack and follows it.
    Swarm,
    /// The orchestrator inside a swarm's stack.
    Stack,
    /// The orchestrator inside a lab that `hoplab compose` wrote.
    Compose,
}

impl RuntimeKind {
    /// The value of `--runtime` that selects this runtime.
    pub fn name(self) -> &'static str {
        match self {
            Self::Process => "process",
            Self::Netns => "netns",
            Self::Docker => "docker",
            Self::Podman => "podman",
            Self::Swarm => "swarm",
            Self::Stack => "stack",
            Self::Compose => "compose",
        }
    }
}
