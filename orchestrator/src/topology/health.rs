//! Checks an app's `healthcheck`.

use hoplab_node_agent::HealthCheck;
use hoplab_proto::Duration;

use super::shell_line::shell_if_line;
use super::spec::HealthCheckSpec;
use crate::error::InputError;
use crate::topology::yaml::Locations;

/// The shortest interval or timeout. Docker has the same limit.
const SHORTEST: Duration = Duration::from_millis(1);

/// Checks the `healthcheck` at the dotted `path`, and builds its settings.
pub fn settings(
    spec: &HealthCheckSpec,
    locations: &Locations,
    path: &str,
) -> Result<HealthCheck, InputError> {
    let key = |key: &str| format!("{path}.{key}");
    let mut check = HealthCheck::new(spec.command.0.clone());
    let first = check.command.first().map_or("", |word| word.trim());
    locations.require(!first.is_empty(), &key("command"), "cannot be empty")?;
    locations.require(
        !["CMD", "CMD-SHELL"].contains(&first),
        &key("command"),
        format!("is written as an app's `command` is, without `{first}`"),
    )?;
    check.fills_command = !shell_if_line(&mut check.command);

    let in_host_time = |time: Duration| std::time::Duration::from_nanos(time.as_nanos());
    for (name, written, setting) in [
        ("interval", spec.interval, &mut check.interval),
        ("timeout", spec.timeout, &mut check.timeout),
        ("start_interval", spec.start_interval, &mut check.start_interval),
    ] {
        if let Some(time) = written {
            locations.require(time >= SHORTEST, &key(name), "must be at least 1ms")?;
            *setting = in_host_time(time);
        }
    }
    check.start_period = spec.start_period.map_or(check.start_period, in_host_time);
    check.retries = spec.retries.unwrap_or(check.retries);
    locations.require(check.retries > 0, &key("retries"), "must be at least 1")?;
    Ok(check)
}
