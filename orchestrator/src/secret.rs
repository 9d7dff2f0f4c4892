//! Secrets that are made for one run.

use anyhow::{Context, Result};

/// 128 random bits, in hexadecimal.
pub fn token() -> Result<String> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).context("the host has no source of randomness")?;
    Ok(format!("{:032x}", u128::from_ne_bytes(bytes)))
}
