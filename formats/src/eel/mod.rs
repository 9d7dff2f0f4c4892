//! EMANE's event log: lines of `TIME nem:ID KEYWORD ...`.

mod losses;
mod reader;
mod sentence;

pub use losses::{Losses, ids, inspect};
pub use reader::Reader;
pub(crate) use sentence::{Keyword, Sentence};
