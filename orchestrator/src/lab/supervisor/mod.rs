//! The orchestrator's side of a running lab. All of it happens in one loop.

mod calls;
mod main_loop;
mod reports;
mod state;
mod supervision;

pub use state::Lab;
