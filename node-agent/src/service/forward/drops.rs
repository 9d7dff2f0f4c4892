//! Counts the datagrams that one end of a UDP forward drops, and warns of them.

use std::collections::{BTreeMap, HashMap};
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use tokio::net::UdpSocket;
use tokio::sync::Notify;
use tracing::warn;

/// The shortest time between two warnings about one end of a forward.
const REPORT_INTERVAL: Duration = Duration::from_secs(1);
/// The kernel's lists of the UDP sockets in this thread's network namespace.
const SOCKET_TABLES: [&str; 2] = ["/proc/thread-self/net/udp", "/proc/thread-self/net/udp6"];

/// Why a forward has dropped a datagram.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum DropReason {
    SocketFull,
    QueueFull,
    TooManyClients,
    OtherEndDown,
    Unsendable,
}

impl DropReason {
    fn description(self) -> &'static str {
        match self {
            Self::SocketFull => {
                "overflowed its socket's buffer, which without root `net.core.rmem_max` limits"
            }
            Self::QueueFull => "came faster than it could pass them on",
            Self::TooManyClients => "came from more clients than it serves at once",
            Self::OtherEndDown => "came while its other end was down",
            Self::Unsendable => "could not be sent",
        }
    }
}

#[derive(Default)]
struct Counts {
    by_reason: BTreeMap<DropReason, u64>,
    /// The overflows of each open socket that have been counted, by the socket's inode.
    overflows: HashMap<u64, u64>,
}

/// The drops of one end of a forward.
#[derive(Default)]
pub struct DropCounter {
    counts: Mutex<Counts>,
    /// Wakes the task that reports, so that an idle forward costs nothing.
    may_have_grown: Notify,
}

impl DropCounter {
    /// Creates a counter, and a task that warns whenever it has grown.
    pub fn start(address: SocketAddr) -> Arc<Self> {
        let counter = Arc::new(Self::default());
        tokio::spawn(counter.clone().report(address));
        counter
    }

    fn counts(&self) -> MutexGuard<'_, Counts> {
        self.counts.lock().expect("counting does not panic")
    }

    pub fn add(&self, reason: DropReason, datagrams: u64) {
        if datagrams > 0 {
            *self.counts().by_reason.entry(reason).or_default() += datagrams;
            self.may_have_grown.notify_one();
        }
    }

    /// Also counts what the kernel drops at `socket`, for as long as that is open.
    pub fn watch(&self, socket: &UdpSocket) -> io::Result<()> {
        let inode = nix::sys::stat::fstat(socket)?.st_ino;
        self.counts().overflows.insert(inode, 0);
        self.expect_overflows();
        Ok(())
    }

    /// Says that a watched socket has had traffic, so that the kernel's counts are read soon.
    pub fn expect_overflows(&self) {
        self.may_have_grown.notify_one();
    }

    /// How many datagrams have been dropped, including those that the kernel has dropped up to now.
    pub fn total(&self) -> u64 {
        let mut counts = self.counts();
        counts.add_overflows();
        counts.by_reason.values().sum()
    }

    async fn report(self: Arc<Self>, address: SocketAddr) {
        let mut reported = 0;
        loop {
            self.may_have_grown.notified().await;
            tokio::time::sleep(REPORT_INTERVAL).await;
            let total = self.total();
            if total > reported {
                reported = total;
                let counts = self.counts();
                let reasons = counts.by_reason.iter();
                let parts = reasons.map(|(why, count)| format!("{count} {}", why.description()));
                let parts = Vec::from_iter(parts).join("; ");
                warn!("the forward of UDP port {address} has dropped {total} datagrams: {parts}");
            }
        }
    }
}

impl Counts {
    /// Adds what the kernel has dropped at the watched sockets since the last call, and forgets the
    /// sockets that have been closed.
    fn add_overflows(&mut self) {
        // A kernel without IPv6 lacks the second table.
        let tables = SOCKET_TABLES.map(|path| std::fs::read_to_string(path).unwrap_or_default());
        let mut open = HashMap::new();
        for (inode, drops) in tables.iter().flat_map(|table| table.lines()).filter_map(socket_drops)
        {
            let Some(counted) = self.overflows.remove(&inode) else { continue };
            if drops > counted {
                *self.by_reason.entry(DropReason::SocketFull).or_default() += drops - counted;
            }
            open.insert(inode, drops);
        }
        self.overflows = open;
    }
}

/// Reads the columns `inode` and `drops` from a row of one of the [`SOCKET_TABLES`].
fn socket_drops(row: &str) -> Option<(u64, u64)> {
    let mut columns = row.split_whitespace();
    let inode = columns.nth(9)?.parse().ok()?;
    Some((inode, columns.nth(2)?.parse().ok()?))
}
