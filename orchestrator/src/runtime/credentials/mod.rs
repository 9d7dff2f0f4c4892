//! The secrets by which a lab's processes prove who they are: keys on one host, and TLS
//! certificates between hosts. A runtime hands them to the children, and the lab checks them.

pub mod authority;
pub mod keys;
pub mod secret;
