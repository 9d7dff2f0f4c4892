//! The plain types, which need no feature: model time, units, seeds, ids and frames.

pub(crate) mod config;
pub(crate) mod dscp;
pub(crate) mod envelope;
pub(crate) mod frame;
pub(crate) mod radio;
pub(crate) mod seed;
pub(crate) mod time;
pub(crate) mod timer_queue;
pub mod units;
