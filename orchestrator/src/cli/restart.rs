//! `hoplab restart`.

use anyhow::Result;
use hoplab_proto::contract::api;

use super::args::RestartArgs;
use super::child_main::block_on;
use crate::common::format::list_names;
use crate::lab::client::{Client, find_running, to_error};
use crate::lab::ended;
use crate::lab::restart::compose_lab;

/// Restarts apps, and returns once they run again.
pub fn restart(args: RestartArgs) -> Result<()> {
    let request = api::RestartRequest { apps: args.apps, build: args.build };
    let directory = args.lab.lab.as_deref();
    let result = match compose_lab::folder(directory) {
        Some(folder) => compose_lab::restart(&folder, &request)?,
        None => block_on(async {
            let lab = find_running(directory)?;
            match Client::connect(&lab).await?.api.restart(request).await {
                Ok(result) => Ok(result.into_inner()),
                Err(status) if status.code() == tonic::Code::FailedPrecondition => {
                    Err(to_error(status))
                }
                Err(status) => Err(ended::explain(&lab, to_error(status)).await),
            }
        })?,
    };
    for note in &result.notes {
        tracing::warn!("{note}");
    }
    tracing::info!("restarted {} at {:.1} s", list_names(&result.apps), result.time_s);
    Ok(())
}
