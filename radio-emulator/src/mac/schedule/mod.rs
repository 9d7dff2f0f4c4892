//! The schedulers, which assign turns to stations under TDMA and SCB.
//!
//! A turn is a slot under TDMA and a CB slot under SCB. Turns are numbered from the start of the
//! run.
//!
//! | Scheduler | Topology's `schedule` |
//! |---|---|
//! | [`Fixed`] | `static`, with or without `shares`, and `{ file }` |
//! | [`Demand`] | `demand` |
//! | [`Lending`] | `dynamic` under SCB, and under TDMA with `reuse: false` |
//! | [`Election`] | `dynamic` under TDMA |

mod choice;
mod demand;
mod election;
mod epochs;
mod fixed;
mod interface;
mod lending;
mod neighbourhood;
#[cfg(test)]
mod safety;

pub use choice::Choice;
pub use demand::Demand;
pub use election::Election;
pub use fixed::{Fixed, spread};
pub use interface::{Grant, Scheduler};
pub use lending::Lending;
