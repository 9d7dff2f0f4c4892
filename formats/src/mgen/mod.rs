//! Reads the scripts of MGEN, the US Naval Research Laboratory's traffic generator, and generates
//! their UDP messages.
//!
//! ```
//! use hoplab_formats::{Warnings, mgen};
//! use hoplab_proto::Seed;
//!
//! let text = "1.0 ON 1 UDP DST 10.1.0.2/5001 PERIODIC [10 512]\n3.0 OFF 1";
//! let resolve = |host: &str| host.parse().map_err(|_| "is not an address".to_owned());
//! let script = mgen::parse(text, ".".as_ref(), &resolve, &mut Warnings::default())?;
//! assert_eq!(script.flows[0].messages(Seed(1)).count(), 20);
//! # Ok::<(), hoplab_formats::Error>(())
//! ```

mod events;
mod flow;
mod pattern;
mod script;
mod words;

pub use flow::{Flow, Message};
pub use script::{Join, Script, parse, read};
