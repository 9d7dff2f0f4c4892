//! Commands that do many runs: sweeps over the variants of a topology, and benchmarks of this host.

pub mod bench;
pub mod sweep;
