//! Reads the emulation event log (EEL) of the EMANE emulator.
//!
//! Each line of an EEL file is a *sentence* of the form `TIME nem:ID KEYWORD ...`. A NEM (network
//! emulation module) is EMANE's name for a radio. [`Losses`] follows the sentences about path loss
//! through time. The sentences about movement are read by [`crate::movement`].

mod losses;
mod reader;
mod sentence;

pub use losses::{Losses, ids, inspect};
pub use reader::Reader;
pub(crate) use sentence::{Keyword, Sentence};
