//! Decides whether an agent can honour its node's settings, from what it says of its version.
//!
//! A child of the orchestrator's own version reads the settings as they are. Any other agent gets
//! them as `config_json`, in the shape of release 0.1.1. Release 0.1.0 reads that shape too, but
//! ignores a part of it.

use hoplab_node_agent::ConfigJson;
use hoplab_proto::contract::v1::{self, command, report};
use hoplab_proto::internal::session::VERSION;
use tonic::Status;
use tonic::metadata::MetadataMap;

/// What a child is, as far as its `Hello` and its request show.
#[derive(Debug, Clone, Default, PartialEq)]
pub enum Version {
    /// This version of hoplab.
    #[default]
    Own,
    /// Another version of hoplab, or a user's agent that was written against this version.
    Stated(String),
    /// hoplab 0.1.0 or 0.1.1, which do not state their version. A user's agent that states none,
    /// and uses the same gRPC library, looks the same.
    EarlyHoplab,
    /// A user's agent that does not state a version.
    Unstated,
}

/// Whether an agent may be its node's.
#[derive(Debug, PartialEq)]
pub enum Fitness {
    Fit,
    /// The agent may join, and the user is warned that it has to honour some settings.
    Unknown {
        warning: String,
    },
    /// The agent may join, but is unfit if a [`Probe`] shows it to be release 0.1.0.
    FitUnlessFirstRelease {
        reason: String,
    },
    Unfit {
        reason: String,
    },
}

/// How many reports show that an agent has outlived a [`Probe`]. The first may have crossed it.
const REPORTS_AFTER_PROBE: u8 = 2;

/// Tells an agent of release 0.1.0 from later ones that look the same.
///
/// That release closes its connection at a command that it does not know. Any other agent answers
/// such a command or ignores it, though only once the run has started.
pub struct Probe {
    /// Why an agent of release 0.1.0 is unfit.
    pub reason: String,
    /// How many reports the agent has sent since it got a command that 0.1.0 lacks, if it has.
    reports: Option<u8>,
}

impl Probe {
    pub fn new(reason: String) -> Self {
        Self { reason, reports: None }
    }

    /// A command that release 0.1.0 lacks, and whose answer nobody waits for.
    pub fn command() -> command::Kind {
        command::Kind::InspectIpv6(v1::Inspect { id: u64::MAX, destination: None })
    }

    /// Notes that the agent has been sent a command that release 0.1.0 lacks.
    pub fn mark_sent(&mut self) {
        self.reports.get_or_insert(0);
    }

    /// Whether an agent that closes its connection now is taken for release 0.1.0.
    pub fn is_sent(&self) -> bool {
        self.reports.is_some()
    }

    /// Notes a report of the agent. Returns whether the agent has passed the probe.
    pub fn is_passed_by(&mut self, report: &report::Kind) -> bool {
        let Some(reports) = &mut self.reports else { return false };
        *reports += 1;
        let is_answer = matches!(report, report::Kind::Insight(_) | report::Kind::Replayed(_));
        is_answer || *reports >= REPORTS_AFTER_PROBE
    }
}

impl Version {
    pub fn of(hello: &v1::Hello, metadata: &MetadataMap) -> Self {
        let client = metadata.get("user-agent").and_then(|value| value.to_str().ok());
        if hello.reads_settings && hello.version == VERSION {
            Self::Own
        } else if !hello.version.is_empty() {
            // The text comes from another process, and ends up in the log.
            Self::Stated(hello.version.escape_debug().take(40).collect())
        } else if client.is_some_and(|client| client.starts_with("tonic/")) {
            Self::EarlyHoplab
        } else {
            Self::Unstated
        }
    }

    /// Judges the agent of the node called `node`, whose settings are `config`.
    pub fn fitness(&self, node: &str, config: &ConfigJson) -> Fitness {
        let refusal = |version: &str, ignored: &[String]| {
            let ignored = quoted(ignored);
            format!(
                "the agent of `{node}` {version}, and would ignore {ignored}: use an agent of hoplab {VERSION}"
            )
        };
        let ConfigJson { beyond_0_1_0, beyond_0_1_1, .. } = config;
        match self {
            Self::Own => Fitness::Fit,
            _ if beyond_0_1_0.is_empty() => Fitness::Fit,
            Self::Stated(version) if version == "0.1.0" => {
                Fitness::Unfit { reason: refusal("is version 0.1.0", beyond_0_1_0) }
            }
            _ if !beyond_0_1_1.is_empty() => {
                Fitness::Unfit { reason: refusal("reads `config_json`", beyond_0_1_1) }
            }
            Self::Stated(_) => Fitness::Fit,
            Self::EarlyHoplab => {
                Fitness::FitUnlessFirstRelease { reason: refusal("is version 0.1.0", beyond_0_1_0) }
            }
            Self::Unstated => Fitness::Unknown {
                warning: format!(
                    "the agent of `{node}` does not state its version, so hoplab cannot tell whether it honours {}",
                    quoted(beyond_0_1_0)
                ),
            },
        }
    }

    /// The status that makes an agent of this version show `reason`, and stop.
    pub fn refusal(&self, reason: &str) -> Status {
        match self {
            // Those releases retry after any other status, and blame the credential for this one.
            Self::EarlyHoplab => {
                Status::permission_denied(format!("the credential is good, but {reason}"))
            }
            _ => Status::failed_precondition(reason),
        }
    }
}

fn quoted(settings: &[String]) -> String {
    Vec::from_iter(settings.iter().map(|name| format!("`{name}`"))).join(", ")
}
