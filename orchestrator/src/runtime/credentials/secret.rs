//! Secrets that are made for one run.

use anyhow::{Context, Result};

pub fn random() -> Result<u128> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).context("the host has no source of randomness")?;
    Ok(u128::from_ne_bytes(bytes))
}

/// 128 random bits, in hexadecimal.
pub fn token() -> Result<String> {
    Ok(format!("{:032x}", random()?))
}
