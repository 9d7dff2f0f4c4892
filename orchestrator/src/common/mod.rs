//! Small helpers that every layer may use, and that know nothing about radio networks.

pub mod digest;
pub mod excerpt;
pub mod format;
pub mod log_settings;
pub mod progress;
pub mod suggest;
