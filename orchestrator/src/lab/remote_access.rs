//! The addresses and TLS credentials that let children on other hosts join a lab.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::path::Path;

use anyhow::Result;
use hoplab_proto::contract::v1;
use hoplab_proto::tls::{self, Credential};

use super::options::RunOptions;
use crate::error::InputError;
use crate::results::Directory;
use crate::runtime::RuntimeKind;
use crate::runtime::child::Child;
use crate::runtime::credentials::authority::Authority;
use crate::runtime::swarm::names;
use crate::topology::Plan;

/// The folder, in the run directory, that holds the remote children's credentials.
const CREDENTIALS: &str = "credentials";

/// A lab's settings for children on other hosts.
pub struct RemoteAccess {
    /// The children that run on other hosts.
    pub children: BTreeSet<Child>,
    /// The address on which the orchestrator listens.
    pub address: SocketAddr,
    /// The orchestrator's credential.
    pub credential: Credential,
    /// The address on which the emulator listens, and the emulator's credential.
    pub listen: v1::Listen,
    /// The address at which agents reach the emulator. An empty host means the orchestrator's host.
    pub radio_address: String,
    /// The issuer of the children's credentials. It is `None` in a swarm, where the children get
    /// their credentials as Docker secrets.
    authority: Option<Authority>,
}

impl RemoteAccess {
    /// Checks the options and makes the servers' credentials. Returns `None` if every child is
    /// local.
    pub fn prepare(plan: &Plan, options: &RunOptions) -> Result<Option<Self>> {
        if options.runtime == RuntimeKind::Stack {
            let [address, radio] =
                [names::LAB_PORT, names::RADIO_PORT].map(|port| SocketAddr::from(([0; 4], port)));
            return Ok(Some(Self {
                children: Child::all(plan).skip(1).collect(),
                address,
                credential: Credential::read(&names::secret_path(names::ORCHESTRATOR))?,
                listen: v1::Listen {
                    address: radio.to_string(),
                    credential: std::fs::read_to_string(names::secret_path(&names::secret(0)))?,
                },
                radio_address: format!("tasks.{}:{}", names::EMULATOR, radio.port()),
                authority: None,
            }));
        }
        let Some(address) = options.listen else { return Ok(None) };
        if options.runtime != RuntimeKind::Process {
            let problem = InputError::new("--remote works only with the `process` runtime");
            return Err(problem
                .help("for applications on several hosts, use --runtime swarm")
                .into());
        }
        let next = address.port().checked_add(1).filter(|&next| next > 1);
        let radio = SocketAddr::new(
            address.ip(),
            next.ok_or_else(|| {
                InputError::new(
                    "--listen needs a port from 1 to 65534, because the emulator uses the next port",
                )
            })?,
        );
        for each in [address, radio] {
            std::net::TcpListener::bind(each)
                .map_err(|error| InputError::new(format!("cannot listen on {each}: {error}")))?;
        }
        let authority = Authority::new()?;
        Ok(Some(Self {
            children: plan
                .select("--remote", &options.remote)?
                .into_iter()
                .map(Child::Agent)
                .collect(),
            address,
            credential: Credential::parse(&authority.issue(tls::ORCHESTRATOR)?)?,
            listen: v1::Listen {
                address: radio.to_string(),
                credential: authority.issue(&tls::name(0))?,
            },
            radio_address: format!(":{}", radio.port()),
            authority: Some(authority),
        }))
    }

    /// Writes each remote child's credential to the run directory, and tells the user how to join.
    pub fn write_credentials(&self, plan: &Plan, directory: &Path) -> Result<()> {
        let Some(authority) = &self.authority else { return Ok(()) };
        let folder = Directory::create(Some(&directory.join(CREDENTIALS)), "")?;
        for &child in &self.children {
            let pem = authority.issue(&tls::name(child.number(plan)))?;
            folder.replace(&format!("{}.pem", child.names(plan).0.unwrap_or_default()), pem)?;
        }
        let host = if self.address.ip().is_unspecified() {
            format!("THIS_HOST:{}", self.address.port())
        } else {
            self.address.to_string()
        };
        tracing::info!(
            "waiting for the remote nodes: copy each node's file from {} to its host, and there run\n  hoplab join {host} FILE...",
            folder.path().display()
        );
        Ok(())
    }

    /// Removes the credentials from the run directory. They are useless once the run is over.
    pub fn remove_credentials(directory: &Path) {
        std::fs::remove_dir_all(directory.join(CREDENTIALS)).ok();
    }
}
