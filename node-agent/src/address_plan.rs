//! The name by which `service::kernel_tables` knows an interface's addresses.

pub use crate::settings::InterfaceSettings as AddressPlan;
