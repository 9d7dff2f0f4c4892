//! The supervisor: the part of the orchestrator that starts a lab's children, collects their
//! reports, restarts them and answers clients. All of that happens in one event loop.

mod admission;
mod app_faults;
mod calls;
pub mod fast_forward;
mod live_events;
mod main_loop;
mod phase;
mod reports;
mod restarts;
mod runners;
mod state;
mod supervision;

pub use state::Supervisor;
