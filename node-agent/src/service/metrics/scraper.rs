//! Scrapes one Prometheus endpoint on a node, in a thread of its own.

use std::io::{BufRead, BufReader, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};

use anyhow::{Result, anyhow, ensure};
use hoplab_proto::contract::v1;
use hoplab_proto::{Duration, Instant};

use super::Inbox;
use crate::settings::ScrapeSettings;

/// The most host time that one scrape may take.
const TIMEOUT: std::time::Duration = std::time::Duration::from_secs(5);
/// The most bytes in an endpoint's answer.
const MAX_BODY_BYTES: u64 = 32_000_000;
/// The most bytes of an answer that are passed on to the orchestrator.
const MAX_KEPT_BYTES: usize = 1_000_000;

/// The agent's handle on a scraping thread, which ends when this is dropped.
pub struct Scraper {
    requests: SyncSender<()>,
    interval: Duration,
    /// The model time of the next regular scrape.
    pub next: Instant,
}

impl Scraper {
    /// Starts the thread for the node's endpoint number `index`, in the current network namespace.
    /// The server may listen on loopback, or on one of the node's `addresses`.
    pub fn start(
        index: u32,
        settings: &ScrapeSettings,
        addresses: impl Iterator<Item = Ipv4Addr>,
        inbox: &Arc<Inbox>,
    ) -> Result<Self> {
        // Neither a proxy in the environment nor a redirect may lead off the node. An idle
        // connection would block a server that has only one thread.
        let config = ureq::Agent::config_builder()
            .proxy(None)
            .max_redirects(0)
            .max_idle_connections(0)
            .http_status_as_error(false)
            .timeout_global(Some(TIMEOUT))
            .accept("text/plain; version=0.0.4")
            .user_agent("hoplab");
        let ipv4 = std::iter::once(Ipv4Addr::LOCALHOST).chain(addresses).map(IpAddr::V4);
        let mut client = Client {
            http: config.build().new_agent(),
            addresses: ipv4.chain([Ipv6Addr::LOCALHOST.into()]).collect(),
            settings: settings.clone(),
        };
        // One request can wait, so that a slow scrape does not lose the run's last one.
        let (requests, requested) = sync_channel(1);
        let inbox = inbox.clone();
        std::thread::Builder::new().name("scrape".into()).spawn(move || {
            for () in requested {
                let scrape = v1::Scrape { endpoint: index, ..client.scrape() };
                let ended = std::time::Instant::now();
                inbox.add(|unreported| unreported.scrapes.push((scrape, ended)));
            }
        })?;
        Ok(Self { requests, interval: settings.endpoint.interval, next: Instant::ZERO })
    }

    /// Asks for a scrape, and schedules the next. Returns `false` if the thread is behind.
    pub fn request(&mut self, now: Instant) -> bool {
        let intervals = now.as_nanos() / self.interval.as_nanos();
        self.next = Instant::ZERO + self.interval * (intervals + 1);
        self.requests.try_send(()).is_ok()
    }
}

/// The state of the scraping thread.
struct Client {
    http: ureq::Agent,
    /// Where the server may listen. The address that last took a connection is first.
    addresses: Vec<IpAddr>,
    settings: ScrapeSettings,
}

impl Client {
    fn scrape(&mut self) -> v1::Scrape {
        let endpoint = &self.settings.endpoint;
        for (index, &address) in self.addresses.iter().enumerate() {
            // A request to an address that the node has given up would go out by radio.
            if UdpSocket::bind((address, 0)).is_err() {
                continue;
            }
            let url =
                format!("http://{}{}", SocketAddr::new(address, endpoint.port), endpoint.path);
            let outcome = match self.http.get(url).header("Connection", "close").call() {
                Err(ureq::Error::Io(error)) if is_nobody_there(error.kind()) => continue,
                Err(ureq::Error::Timeout(_)) => Err(anyhow!("no answer came within {TIMEOUT:?}")),
                Err(error) => Err(error.into()),
                Ok(response) => self.wanted_lines(response),
            };
            self.addresses.swap(0, index);
            return match outcome {
                Ok(text) => v1::Scrape { text, ..Default::default() },
                Err(error) => v1::Scrape { error: error.to_string(), ..Default::default() },
            };
        }
        let error = "nothing listens there".into();
        v1::Scrape { error, is_refused: true, ..Default::default() }
    }

    fn wanted_lines(&self, response: ureq::http::Response<ureq::Body>) -> Result<String> {
        let status = response.status();
        ensure!(status == 200, "the server answered with {status}");
        let body = response.into_body().into_with_config().limit(MAX_BODY_BYTES).reader();
        let mut text = String::new();
        for line in BufReader::new(body).split(b'\n') {
            let line = line?;
            let line = String::from_utf8_lossy(&line);
            if !line.starts_with("# HELP") && self.settings.names.iter().any(|it| line.contains(it))
            {
                let fits = text.len() + line.len() < MAX_KEPT_BYTES;
                ensure!(fits, "the wanted metrics take more than {MAX_KEPT_BYTES} bytes");
                text += &line;
                text.push('\n');
            }
        }
        Ok(text)
    }
}

/// Whether a failure to connect means that the server is not at that address.
fn is_nobody_there(kind: ErrorKind) -> bool {
    use ErrorKind::{AddrNotAvailable, ConnectionRefused, NetworkUnreachable};
    matches!(kind, ConnectionRefused | AddrNotAvailable | NetworkUnreachable)
}
