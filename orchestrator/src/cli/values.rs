//! Parses the values of flags.

use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};

use clap::ValueEnum;
use clap::builder::PossibleValue;
use hoplab_proto::Instant;

use crate::lab::Transport;
use crate::runtime::RuntimeKind;

impl ValueEnum for RuntimeKind {
    fn value_variants<'a>() -> &'a [Self] {
        &[
            Self::Process,
            Self::Netns,
            Self::Docker,
            Self::Podman,
            Self::Swarm,
            Self::Stack,
            Self::Compose,
        ]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        let value = PossibleValue::new(self.name());
        Some(match self {
            Self::Process => value.help("One process per node, with built-in traffic only"),
            Self::Netns => {
                value.help("One network namespace per node, which can run this host's programs")
            }
            Self::Docker => value.help("One container per node, which can run any image"),
            Self::Podman => value.help("As `docker`, with Podman"),
            Self::Swarm => value
                .help("One container per node, spread over a Docker swarm; run it on a manager"),
            Self::Stack | Self::Compose => value.hide(true),
        })
    }
}

impl ValueEnum for Transport {
    fn value_variants<'a>() -> &'a [Self] {
        &[Self::Grpc, Self::Unix]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        let value = PossibleValue::new(self.name());
        Some(match self {
            Self::Grpc => value.help("A gRPC stream for each node"),
            Self::Unix => value
                .alias("lane")
                .help("The same messages over a bare Unix socket, which uses a little less CPU"),
        })
    }
}

/// Parses `--speed`.
pub fn speed(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|speed| (0.001..=10_000.0).contains(speed))
        .ok_or("must be a number from 0.001 to 10000")
}

/// Parses `HOST:PORT`, or a bare port, which means that port on the loopback address.
pub fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let on_loopback =
        text.trim_start_matches(':').parse().map(|port| (Ipv4Addr::LOCALHOST, port).into());
    let named = || text.to_socket_addrs().ok()?.min_by_key(SocketAddr::is_ipv6);
    on_loopback
        .ok()
        .or_else(named)
        .ok_or("must be a port or HOST:PORT; if this is the topology, put it before --web")
}

/// Parses a point in model time, such as `30s`.
pub fn moment(text: &str) -> Result<Instant, String> {
    match text.parse::<Instant>().map_err(|error| error.to_string())? {
        Instant::NEVER => Err("must be a finite time".into()),
        at => Ok(at),
    }
}

/// Parses a signal as Docker does: `SIGQUIT`, `QUIT` or `3`.
pub fn signal(text: &str) -> Result<i32, &'static str> {
    let name = format!("SIG{}", text.to_ascii_uppercase().trim_start_matches("SIG"));
    let named = name.parse::<nix::sys::signal::Signal>().map(|signal| signal as i32);
    named.or(text.parse()).map_err(|_| "is not a signal that hoplab can send")
}

/// Parses a model time, or `routed`.
pub fn start(text: &str) -> Result<crate::topology::Start, &'static str> {
    text.to_owned().try_into().map_err(|_| "must be a time, such as 5min, or `routed`")
}
