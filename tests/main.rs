//! End-to-end tests, which run the `hoplab` executable.
//!
//! Exact figures are asserted in virtual time. Tests in real time assert only what holds however
//! slow the host is. `harness`, `lab`, `http` and `chromium` are helpers that the tests share.

mod accounting;
mod agent_versions;
mod app_setup;
mod app_traffic;
mod bad_input;
mod browser;
mod built_in;
mod chaos;
mod chromium;
mod compose_project;
mod control;
mod dlep;
mod docker;
mod extensions;
mod external;
mod faults;
mod files;
mod foi;
mod graphs;
mod harness;
mod hosts;
mod http;
mod incidents;
mod inspect;
mod install;
mod ipv6;
mod lab;
mod limits;
mod link_quality;
mod live;
mod logging;
mod manual;
mod misreads;
mod netns;
mod plugs;
mod ports;
mod queues;
mod real_time;
mod reference;
mod report;
mod routing;
mod samples;
mod schedules;
mod schema;
mod scripting;
mod scripts;
mod static_routes;
mod swarm;
mod sweep;
mod terrain_formats;
mod trust;
mod virtual_time;
mod wifi;
