//! Moves a service's health check from the container engine to the service's runner.
//!
//! Only the runner is there under every engine, and knows when the service is started again. The
//! engine gets a probe in place of the check, which fetches each result from the runner.

use std::time::Duration;

use hoplab_node_agent::{HealthCheck, ServiceCheck};
use serde_json::{Value, json};

use super::config::{Service, items, seconds};
use crate::common::digest::Digest;
use crate::runtime::docker::document::text_of;
use crate::runtime::docker::tool::ImageConfig;

/// The hidden command that the engine runs as its probe.
const PROBE: &str = "service-health";
/// How much longer than the runner can need for its next result the engine waits for its probe.
const PROBE_MARGIN: Duration = Duration::from_secs(30);

/// The check that the engine would run for a service, if any. Each setting comes from the service,
/// or else from its image.
fn check_of(service: Service, image: &ImageConfig) -> Option<HealthCheck> {
    let own = &service.0["healthcheck"];
    let inherited = &image.healthcheck;
    if own["disable"] == true {
        return None;
    }
    let words = |test: &Value| match test {
        Value::String(line) => vec!["CMD-SHELL".into(), line.clone()],
        _ => Vec::from_iter(items(test).map(text_of)),
    };
    let test =
        [&own["test"], &inherited["Test"]].map(words).into_iter().find(|it| !it.is_empty())?;
    let mut command = match &test[0][..] {
        "CMD" => Vec::new(),
        "CMD-SHELL" => image.shell.clone().unwrap_or(vec!["/bin/sh".into(), "-c".into()]),
        _ => return None,
    };
    command.extend_from_slice(&test[1..]);

    let mut check = HealthCheck::new(command);
    // To an engine, zero means that a setting is not given.
    for (key, key_in_image, setting) in [
        ("interval", "Interval", &mut check.interval),
        ("timeout", "Timeout", &mut check.timeout),
        ("start_period", "StartPeriod", &mut check.start_period),
        ("start_interval", "StartInterval", &mut check.start_interval),
    ] {
        let written =
            own[key].as_str().and_then(|it| Duration::try_from_secs_f64(seconds(it)).ok());
        let given = [written, inherited[key_in_image].as_u64().map(Duration::from_nanos)];
        *setting = given.into_iter().flatten().find(|time| !time.is_zero()).unwrap_or(*setting);
    }
    let retries = [&own["retries"], &inherited["Retries"]].map(|it| text_of(it).parse().ok());
    check.retries = retries.into_iter().flatten().find(|&it| it > 0).unwrap_or(check.retries);
    Some(check)
}

/// If the service has a check, gives its `copy` the probe in place of it, and returns the argument
/// with which the runner runs the check. `name` is the copy's.
pub fn hand_over(
    service: Service,
    image: &ImageConfig,
    name: &str,
    copy: &mut Value,
) -> Option<String> {
    let check = check_of(service, image)?;
    let socket = format!("hoplab-health-{}", Digest::new().add(name).hex());
    // The copy's entrypoint is hoplab, which starts as the runner.
    let hoplab = Vec::from_iter(items(&copy["entrypoint"]).map(text_of));
    let test = ["CMD".into()].into_iter().chain(hoplab).chain([PROBE.into(), socket.clone()]);
    let text = |time: Duration| json!(format!("{}ms", time.as_millis().max(1)));
    let keys = &mut copy["healthcheck"];
    keys["test"] = test.collect();
    // The probe comes a little early and waits, so that it misses no result and gets each at once.
    keys["interval"] = text(check.interval / 5 * 4);
    keys["timeout"] = text(check.interval + check.timeout + PROBE_MARGIN);
    keys["retries"] = check.retries.into();
    if !check.start_period.is_zero() {
        keys["start_period"] = text(check.start_period);
    }
    Some(format!("--service-check={}", json!(ServiceCheck { check, socket })))
}

/// The time between the engine's probes of a `copy`, if it has been given the probe.
pub fn probe_interval(copy: &Value) -> Option<Duration> {
    let keys = &copy["healthcheck"];
    items(&keys["test"]).find(|word| *word == PROBE)?;
    Duration::try_from_secs_f64(seconds(keys["interval"].as_str()?)).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(own: Value, image: Value) -> Option<HealthCheck> {
        check_of(Service(&json!({ "healthcheck": own })), &serde_json::from_value(image).unwrap())
    }

    fn image() -> Value {
        let check = json!({ "Test": ["CMD-SHELL", "a b"], "Interval": 2e9 as u64, "Retries": 7 });
        json!({ "Healthcheck": check, "Shell": ["bash", "-ec"] })
    }

    #[test]
    fn each_setting_comes_from_the_service_or_its_image_or_is_the_default() {
        let merged = check(json!({ "timeout": "1m500ms", "interval": "0s" }), image()).unwrap();
        assert_eq!(merged.command, ["bash", "-ec", "a b"]);
        let times = [merged.interval, merged.timeout, merged.start_period];
        assert_eq!((times.map(|it| it.as_secs_f64()), merged.retries), ([2.0, 60.5, 0.0], 7));

        let own = check(json!({ "test": ["CMD", "c", "d e"], "retries": 1 }), image()).unwrap();
        assert_eq!((own.command, own.retries), (vec!["c".into(), "d e".into()], 1));
        let line = check(json!({ "test": "c d" }), json!({})).unwrap();
        assert_eq!(line, HealthCheck::new(["/bin/sh", "-c", "c d"].map(String::from).into()));
    }

    #[test]
    fn a_check_that_is_switched_off_or_has_no_test_is_none() {
        assert_eq!(check(json!({ "disable": true }), image()), None);
        assert_eq!(check(json!({ "test": ["NONE"] }), image()), None);
        assert_eq!(check(json!({ "interval": "1s" }), json!({})), None);
    }
}
