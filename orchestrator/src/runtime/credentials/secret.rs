//! Generates the random secrets of a run.

use anyhow::{Context, Result};

/// 128 random bits from the operating system.
pub fn random() -> Result<u128> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).context("the host has no source of randomness")?;
    Ok(u128::from_ne_bytes(bytes))
}

/// 128 random bits, in hexadecimal.
pub fn token() -> Result<String> {
    Ok(format!("{:032x}", random()?))
}
