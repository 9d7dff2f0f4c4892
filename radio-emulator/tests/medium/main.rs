//! The medium through its public interface. Expected values come from the arithmetic in the docs.

mod bench;
mod diffraction;
mod phy;
mod propagation;
mod scb;
mod tdma;
