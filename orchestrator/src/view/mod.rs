//! Presents results and networks to people: HTML reports, charts, table rows and the map.

pub mod caveats;
pub mod chart;
pub mod junit;
pub mod log_text;
pub mod metrics;
pub mod network;
pub mod report;
pub mod rows;
