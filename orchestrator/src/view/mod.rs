//! Presents results and networks to people: HTML reports, charts, table rows and the map.

pub mod caveats;
pub mod chart;
mod health;
pub mod junit;
pub mod log_text;
pub mod metrics;
pub mod network;
pub mod report;
pub mod rows;
