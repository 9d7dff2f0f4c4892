//! Measures the CPU time and the memory that this process uses.

use super::v1::Usage;
pub use crate::child::usage::heap_kib;

/// Measures this process's CPU time so far and its current memory. A figure that the kernel does
/// not give is zero.
#[deprecated(note = "use `internal::usage::measure`")]
pub fn measure() -> Usage {
    crate::child::usage::measure().to_released()
}
