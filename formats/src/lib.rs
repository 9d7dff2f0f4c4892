//! Reads the files that users bring from other tools, and writes NMEA.
//!
//! | Module | What it is for |
//! |---|---|
//! | [`movement`] | Movement traces in the formats of ns-2, BonnMotion, EMANE, GPX, KML, SUMO and CSV |
//! | [`eel`] | Path losses over time, from EMANE's event logs |
//! | [`srtm`] | Terrain heights, from SRTM, DTED and GeoTIFF files |
//! | [`graph`] | Nodes and links, from NetJSON and meshnet-lab files |
//! | [`tdma_schedule`] | EMANE's TDMA schedules |
//! | [`curves`], [`antenna`] | EMANE's packet completion curves, and its antennas |
//! | [`capture`] | The packets in a pcap or pcapng file |
//! | [`ip`] | The headers of an IPv4 or IPv6 packet |
//! | [`mgen`] | The scripts of the traffic generator MGEN |
//! | [`geo`] | Conversion between latitude and longitude and a topology's flat coordinates |
//! | [`nmea`] | A position as the sentences of a GPS receiver |
//! | [`text`] | Text files in any common encoding, gzipped or not |
//!
//! A reader that cannot use a file returns an [`Error`], which names the file, the line and the
//! cause. When a reader ignores part of a file or has to guess, it adds a message to the caller's
//! [`Warnings`] and carries on.
//!
//! # Example
//!
//! ```
//! use hoplab_formats::Warnings;
//! use hoplab_formats::movement::{self, Format, ReadOptions};
//!
//! let mut warnings = Warnings::default();
//! let csv = "time,node,x (km),y (km)\n0,truck,0,0\n60,truck,1.5,0\n";
//! let options = ReadOptions::default();
//! let trace = movement::parse_with(Format::Csv, csv, &options, &mut warnings)?.trace;
//!
//! // Whatever the file's units, a trace is in seconds and metres.
//! let (id, samples) = &trace.tracks[0];
//! assert_eq!(id, "truck");
//! assert_eq!((samples[1].time, samples[1].metres), (60.0, [1500.0, 0.0, 0.0]));
//! assert!(warnings.0.is_empty());
//!
//! let csv = "time,x,y\n0,one,0\n";
//! let error = movement::parse_with(Format::Csv, csv, &options, &mut warnings).unwrap_err();
//! assert_eq!(error.to_string(), "line 2: the x `one` is not a number");
//! # Ok::<(), hoplab_formats::Error>(())
//! ```

pub mod antenna;
mod archive;
pub mod capture;
mod compat;
pub mod curves;
pub mod eel;
mod error;
pub mod ethernet;
#[doc(hidden)]
pub mod flow_header;
pub mod geo;
pub mod graph;
pub mod ip;
#[doc(hidden)]
pub mod lines;
pub mod mgen;
pub mod movement;
pub mod nmea;
mod numbers;
mod signature;
pub mod srtm;
#[doc(hidden)]
pub mod statsd;
pub mod tdma_schedule;
pub mod text;
mod xml;

pub use error::{Error, Warnings};
pub use numbers::timestamp;
