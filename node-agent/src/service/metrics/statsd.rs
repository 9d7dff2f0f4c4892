//! Takes StatsD datagrams on a node's loopback interface, up to a limit on their rate.

use std::io::ErrorKind;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, Shutdown, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use nix::sys::socket::{setsockopt, sockopt};
use socket2::SockRef;

use super::Inbox;
use crate::service::proc_table::ProcTable;
use crate::settings::STATSD_PORT;

/// The most bytes that a socket passes on in a second of the host's time, on average. Without a
/// limit, one program could keep the orchestrator from its other work.
const BYTES_PER_SECOND: f64 = 500_000.0;
/// The most bytes in a burst, which is also the most that wait for the agent.
const BURST_BYTES: usize = 2_000_000;
/// The size of the socket's buffer. The kernel charges about 1 kB for each short datagram.
const BUFFER_BYTES: usize = 8 << 20;
/// The least host time between two readings of the kernel's count of drops.
const DROP_CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// The threads that read StatsD. Dropping the value makes them read what is waiting, and end.
pub struct StatsdListener {
    is_stopping: Arc<AtomicBool>,
    threads: Vec<(Arc<UdpSocket>, JoinHandle<()>)>,
}

impl StatsdListener {
    /// Listens in the current network namespace.
    pub fn start(inbox: &Arc<Inbox>) -> Result<Self> {
        let mut listener = Self { is_stopping: Arc::default(), threads: Vec::new() };
        listener
            .listen(Ipv4Addr::LOCALHOST.into(), "udp", inbox)
            .with_context(|| format!("cannot take StatsD on the node's port {STATSD_PORT}"))?;
        // Some clients take `localhost` for ::1. A node without that address has no such clients.
        listener.listen(Ipv6Addr::LOCALHOST.into(), "udp6", inbox).ok();
        Ok(listener)
    }

    fn listen(&mut self, address: IpAddr, table: &str, inbox: &Arc<Inbox>) -> Result<()> {
        let socket = Arc::new(UdpSocket::bind((address, STATSD_PORT))?);
        // Only the host's root may exceed `net.core.rmem_max`.
        setsockopt(&*socket, sockopt::RcvBufForce, &BUFFER_BYTES)
            .or_else(|_| setsockopt(&*socket, sockopt::RcvBuf, &BUFFER_BYTES))?;
        let receiver = Receiver {
            socket: socket.clone(),
            inode: nix::sys::stat::fstat(&*socket)?.st_ino.to_string(),
            sockets: ProcTable::open(table),
            kernel_drops: 0,
            inbox: inbox.clone(),
            is_stopping: self.is_stopping.clone(),
        };
        let thread = std::thread::Builder::new().name("statsd".into());
        self.threads.push((socket, thread.spawn(move || receiver.run())?));
        Ok(())
    }
}

impl Drop for StatsdListener {
    fn drop(&mut self) {
        self.is_stopping.store(true, Ordering::SeqCst);
        for (socket, thread) in self.threads.drain(..) {
            // Linux wakes the reader, although it reports that the socket is not connected.
            SockRef::from(&*socket).shutdown(Shutdown::Read).ok();
            thread.join().ok();
        }
    }
}

/// The state of the thread that reads one socket.
struct Receiver {
    socket: Arc<UdpSocket>,
    /// The socket's inode, by which `sockets` lists it.
    inode: String,
    sockets: ProcTable,
    /// How many of the kernel's drops have been counted.
    kernel_drops: u64,
    inbox: Arc<Inbox>,
    is_stopping: Arc<AtomicBool>,
}

impl Receiver {
    fn run(mut self) {
        let mut datagram = vec![0; 1 << 16];
        let mut allowance = BURST_BYTES as f64;
        let mut refilled = Instant::now();
        let mut next_drop_check = refilled;
        loop {
            let length = match self.socket.recv(&mut datagram) {
                Ok(length) => length,
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                Err(error) => {
                    tracing::warn!("cannot read StatsD any longer: {error}");
                    self.inbox.add(|unreported| unreported.dropped_datagrams += 1);
                    break;
                }
            };
            let now = Instant::now();
            allowance += (now - refilled).as_secs_f64() * BYTES_PER_SECOND;
            allowance = allowance.min(BURST_BYTES as f64);
            refilled = now;
            let is_kept = length > 0 && self.pass_on(&datagram[..length], &mut allowance);
            // A socket that has been shut down gives what is waiting, and then nothing. Under a
            // flood it is never empty, but the allowance runs out.
            if !is_kept && self.is_stopping.load(Ordering::SeqCst) {
                break;
            }
            if now >= next_drop_check {
                next_drop_check = now + DROP_CHECK_INTERVAL;
                self.count_kernel_drops();
            }
        }
        self.count_kernel_drops();
    }

    /// Gives the agent a datagram, or counts it as dropped. Returns whether it was kept.
    fn pass_on(&self, datagram: &[u8], allowance: &mut f64) -> bool {
        let cost = datagram.len() + 1;
        let mut is_kept = false;
        self.inbox.add(|unreported| {
            is_kept = cost as f64 <= *allowance && unreported.statsd.len() + cost <= BURST_BYTES;
            if is_kept {
                *allowance -= cost as f64;
                unreported.statsd.extend(datagram);
                unreported.statsd.push(b'\n');
            } else {
                unreported.dropped_datagrams += 1;
            }
        });
        is_kept
    }

    /// Counts the datagrams for which the socket's buffer had no room.
    fn count_kernel_drops(&mut self) {
        const INODE_COLUMN: usize = 9;
        let table = self.sockets.read();
        let is_own = |row: &&str| row.split_whitespace().nth(INODE_COLUMN) == Some(&self.inode);
        let last_column = table.lines().find(is_own).and_then(|row| row.split_whitespace().last());
        let drops = last_column.and_then(|text| text.parse().ok()).unwrap_or(0);
        if drops > self.kernel_drops {
            self.inbox.add(|unreported| unreported.dropped_datagrams += drops - self.kernel_drops);
            self.kernel_drops = drops;
        }
    }
}
