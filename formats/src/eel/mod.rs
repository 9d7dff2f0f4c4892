//! Reads the emulation event log (EEL) of the EMANE emulator.
//!
//! Each line of an EEL file is a *sentence* of the form `TIME nem:ID KEYWORD ...`. A NEM (network
//! emulation module) is EMANE's name for a radio. [`Losses`] follows the sentences about path loss
//! through time, and [`settings()`] reads those about impairments and antennas. The sentences about
//! movement are read by [`crate::movement`].

mod losses;
mod reader;
mod sentence;
mod settings;

pub use losses::{Losses, ids, inspect};
pub use reader::Reader;
pub(crate) use sentence::{Keyword, Sentence};
pub use settings::{SETTING_KEYWORDS, Setting, TimedSetting, settings};
