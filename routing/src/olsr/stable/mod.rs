//! Stable OLSR, which selects MPRs by the stability of nodes and links. Equation numbers refer to
//! the paper by Wang, Shi and Wang that `docs/models/olsr-extensions.md` cites.

mod lifetime;
mod weights;

pub use lifetime::{link_lifetime, link_stability};
pub use weights::StableOlsr;
