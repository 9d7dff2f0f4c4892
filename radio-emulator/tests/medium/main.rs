//! Tests of the medium through its public interface. The expected values follow by arithmetic from
//! `docs/models/radios.md`.

mod diffraction;
mod phy;
mod propagation;
mod scb;
mod scb_causes;
mod settings;
mod tdma;
mod util;
