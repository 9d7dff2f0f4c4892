//! Reads the metrics of a node's programs, and passes them to the orchestrator as text.
//!
//! Threads of their own do the reading, so that neither a flood of datagrams nor an endpoint that
//! does not answer holds the agent up. What the text means is left to the orchestrator, which
//! outlives an agent's restart.

mod scraper;
mod statsd;

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use anyhow::Result;
use hoplab_proto::Instant;
use hoplab_proto::contract::v1::{self, report};
use hoplab_proto::internal::session::Session;
use tokio::sync::Notify;

use crate::settings::NodeSettings;
use scraper::Scraper;
use statsd::StatsdListener;

/// The least host time between two reports, so that busy programs do not cost one per datagram.
const REPORT_PAUSE: Duration = Duration::from_millis(20);
/// How long before the end of the run the last scrape begins, in the host's time. At the end
/// itself, the apps are told to stop.
const LAST_SCRAPE_LEAD: Duration = Duration::from_millis(200);
/// How long an agent waits, after the end of the run, for the scrapes that it has begun.
const FINISH_TIMEOUT: Duration = Duration::from_millis(500);

/// What the threads have read, and the agent has yet to report.
#[derive(Default)]
struct Inbox {
    unreported: Mutex<Unreported>,
    has_news: Notify,
}

#[derive(Default)]
struct Unreported {
    statsd: Vec<u8>,
    dropped_datagrams: u64,
    /// Each scrape, with the host's time at which it ended.
    scrapes: Vec<(v1::Scrape, std::time::Instant)>,
}

impl Inbox {
    fn lock(&self) -> MutexGuard<'_, Unreported> {
        self.unreported.lock().expect("no thread panics while it holds the inbox")
    }

    fn add(&self, change: impl FnOnce(&mut Unreported)) {
        change(&mut self.lock());
        self.has_news.notify_one();
    }
}

/// A node's StatsD listener and its scrapers.
pub struct MetricReader {
    inbox: Arc<Inbox>,
    statsd: Option<StatsdListener>,
    scrapers: Vec<Scraper>,
    /// The number of scrapes that have been asked for and not yet reported.
    awaited_scrapes: usize,
    next_report: tokio::time::Instant,
    /// The end of the run for which the last scrape has been asked for. The end can move forward.
    scraped_end: Option<Instant>,
}

impl MetricReader {
    /// Starts the threads, which stay in this thread's present network namespace. Returns `None`
    /// if no metric is read on the node.
    pub fn start(settings: &NodeSettings) -> Result<Option<Self>> {
        let wanted = &settings.metrics;
        if !settings.has_kernel || (!wanted.statsd && wanted.prometheus.is_empty()) {
            return Ok(None);
        }
        let inbox = Arc::new(Inbox::default());
        let mut scrapers = Vec::new();
        for (index, scrape) in (0..).zip(&wanted.prometheus) {
            let addresses = settings.addresses().map(|address| address.addr());
            scrapers.push(Scraper::start(index, scrape, addresses, &inbox)?);
        }
        Ok(Some(Self {
            statsd: wanted.statsd.then(|| StatsdListener::start(&inbox)).transpose()?,
            inbox,
            scrapers,
            awaited_scrapes: 0,
            next_report: tokio::time::Instant::now(),
            scraped_end: None,
        }))
    }

    /// Waits until there is something to report, or for ever without a reader. It is cancel safe.
    pub async fn wait(reader: Option<&Self>) {
        let Some(reader) = reader else { return std::future::pending().await };
        if reader.next_report > tokio::time::Instant::now() {
            tokio::time::sleep_until(reader.next_report).await;
        }
        reader.inbox.has_news.notified().await
    }

    /// The model time at which [`Self::scrape_if_due`] next has work.
    pub fn next_scrape(&self, session: &Session) -> Instant {
        let regular = self.scrapers.iter().map(|scraper| scraper.next).min();
        match regular {
            Some(regular) if self.scraped_end != Some(session.end) => {
                regular.min(last_scrape(session))
            }
            _ => Instant::NEVER,
        }
    }

    /// Begins the scrapes whose time has come.
    pub fn scrape_if_due(&mut self, session: &Session) {
        let now = session.clock.now();
        if now < self.next_scrape(session) {
            return;
        }
        let is_last = now >= last_scrape(session);
        if is_last {
            self.scraped_end = Some(session.end);
        }
        for scraper in &mut self.scrapers {
            if (is_last || scraper.next <= now) && scraper.request(now) {
                self.awaited_scrapes += 1;
            }
        }
    }

    /// Sends the orchestrator what has been read.
    pub async fn report(&mut self, session: &Session) -> Result<()> {
        self.next_report = tokio::time::Instant::now() + REPORT_PAUSE;
        let Unreported { statsd, dropped_datagrams, scrapes } =
            std::mem::take(&mut *self.inbox.lock());
        if statsd.is_empty() && dropped_datagrams == 0 && scrapes.is_empty() {
            return Ok(());
        }
        self.awaited_scrapes -= scrapes.len();
        let now = session.clock.now();
        let in_model_time = |(scrape, ended): (v1::Scrape, std::time::Instant)| {
            let age = session.clock.scale(ended.elapsed());
            v1::Scrape { ended_ns: now.as_nanos().saturating_sub(age.as_nanos()), ..scrape }
        };
        let scrapes = scrapes.into_iter().map(in_model_time).collect();
        let at_ns = now.min(session.end).as_nanos();
        let input = v1::MetricInput { at_ns, statsd: statsd.into(), dropped_datagrams, scrapes };
        session.send(report::Kind::Metrics(input)).await
    }

    /// Reports what is left at the end of the run.
    pub async fn finish(mut self, session: &Session) -> Result<()> {
        // A short notice of the end may have left no time for the last scrape.
        self.scrape_if_due(session);
        // The listener reads its sockets empty as it stops.
        self.statsd = None;
        let deadline = tokio::time::Instant::now() + FINISH_TIMEOUT;
        loop {
            self.report(session).await?;
            let news = tokio::time::timeout_at(deadline, self.inbox.has_news.notified());
            if self.awaited_scrapes == 0 || news.await.is_err() {
                return Ok(());
            }
        }
    }
}

/// The model time of the run's last scrape.
fn last_scrape(session: &Session) -> Instant {
    if session.end == Instant::NEVER {
        return Instant::NEVER;
    }
    let lead = session.clock.scale(LAST_SCRAPE_LEAD);
    Instant::from_nanos(session.end.as_nanos().saturating_sub(lead.as_nanos()))
}
