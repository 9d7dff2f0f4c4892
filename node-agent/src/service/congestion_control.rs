//! Follows which TCP congestion control a node's kernel gives new connections.

use super::proc_table::ProcTable;

const SYSCTL: &str = "/proc/sys/net/ipv4/tcp_congestion_control";

/// The setting of one network namespace. A program on the node may change it at any time.
#[derive(Default)]
pub struct CongestionControl {
    file: ProcTable,
    reported: String,
}

impl CongestionControl {
    /// Opens the setting of this thread's network namespace.
    pub fn open() -> Self {
        Self { file: ProcTable::at(SYSCTL), reported: String::new() }
    }

    /// Returns the algorithm's name, if it has changed since the last call.
    pub fn poll_change(&mut self) -> Option<String> {
        let name = self.file.read().trim().to_owned();
        (std::mem::replace(&mut self.reported, name.clone()) != name).then_some(name)
    }
}
