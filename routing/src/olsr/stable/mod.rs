//! MPRs chosen by the stability of nodes and links. Numbers in brackets are the equations of the
//! paper that `docs/olsr-extensions.md` names.

mod lifetime;
mod weights;

pub use lifetime::{link_lifetime, link_stability};
pub use weights::StableOlsr;
