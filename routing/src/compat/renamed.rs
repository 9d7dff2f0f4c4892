//! The released names of types that have only been renamed.

/// The former name of [`RouterContext`](crate::RouterContext).
#[deprecated(note = "renamed to `RouterContext`")]
pub type Identity = crate::RouterContext;

/// The former name of [`SalvageRequest`](crate::SalvageRequest).
#[deprecated(note = "renamed to `SalvageRequest`")]
pub type Recall = crate::SalvageRequest;

/// The former name of [`FloodState`](crate::FloodState).
#[deprecated(note = "renamed to `FloodState`")]
pub type Flooding = crate::FloodState;
