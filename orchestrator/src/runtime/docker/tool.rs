//! The questions that hoplab asks of a container engine, and the ways in which it cleans up there.

use std::path::Path;

use anyhow::{Context, Result, bail};
use serde::Deserialize;

use super::engine::Engine;
use crate::error::InputError;
use crate::topology::{AppPlan, Plan};

/// The label that both Compose 1 and Compose 2 put on everything that they create for a project.
pub const PROJECT_LABEL: &str = "com.docker.compose.project";

/// [`Engine::run`], for what only Docker can do.
pub fn docker<'a>(arguments: impl IntoIterator<Item = &'a str>) -> Result<String> {
    Engine::Docker.run(arguments)
}

/// The option that mounts the host's `path`, and fails if the engine cannot see it.
pub fn bind(path: &Path, target: &str) -> String {
    // The fields of a mount are CSV.
    let source = path.display().to_string().replace('"', "\"\"");
    format!("--mount=type=bind,\"source={source}\",target={target}")
}

/// Checks that the daemon can mount `file`, which is in the temporary directory. A daemon in a snap
/// or in a virtual machine may not see it, and would mount empty folders instead.
pub fn check_daemon_sees(file: &Path, image: &str) -> Result<()> {
    let mount = bind(file, "/probe") + ",readonly";
    let container = docker(["create", "--network=none", &mount, image]).with_context(|| {
        format!(
            "Docker cannot mount {}; set TMPDIR to a directory that its daemon can see",
            file.display()
        )
    })?;
    docker(["rm", &container]).map(drop)
}

/// How an image starts and stops its program.
#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct ImageConfig {
    pub entrypoint: Option<Vec<String>>,
    pub cmd: Option<Vec<String>>,
    pub stop_signal: Option<String>,
    /// A mapping whose keys are the paths that the image declares as volumes.
    #[serde(default)]
    pub volumes: serde_json::Value,
    /// The image's `HEALTHCHECK`, or null.
    #[serde(default)]
    pub healthcheck: serde_json::Value,
    /// The words that run a line of shell code.
    pub shell: Option<Vec<String>>,
}

/// The settings of an image, or `None` if the engine does not have the image.
pub fn image_config(engine: Engine, image: &str) -> Result<Option<ImageConfig>> {
    let parse = |text: String| {
        let [mut details]: [serde_json::Value; 1] = serde_json::from_str(&text)?;
        // Podman has the health check beside the other settings, and not among them.
        if let Some(check) = details.get("Healthcheck").cloned() {
            details["Config"]["Healthcheck"] = check;
        }
        ImageConfig::deserialize(&details["Config"])
    };
    let config = engine.run(["image", "inspect", image]).ok().map(parse).transpose();
    config.with_context(|| format!("cannot parse the settings of the image `{image}`"))
}

/// The default command of an app's image, which the engine must already have. The command is empty
/// if the app has no image.
pub fn image_command(engine: Engine, plan: &Plan, app: &AppPlan) -> Result<Vec<String>> {
    let Some(image) = &app.image else { return Ok(Vec::new()) };
    let locate =
        |problem: InputError| plan.locations.locate(&format!("{}.image", app.path), problem);
    let config = image_config(engine, image)?.ok_or_else(|| {
        locate(
            InputError::new(format!("{} has no image `{image}`", engine.title()))
                .help(format!("build it, or run `{} pull {image}`", engine.program())),
        )
    })?;
    let command: Vec<_> = config.entrypoint.into_iter().chain(config.cmd).flatten().collect();
    if command.is_empty() && app.settings.command.is_empty() {
        return Err(locate(
            InputError::new(format!("the image `{image}` has no command of its own"))
                .help("give the app a `command`"),
        )
        .into());
    }
    Ok(command)
}

/// Whether an image has `program`, as an absolute path or on the image's `PATH`.
pub fn image_has_program(engine: Engine, image: &str, program: &str) -> bool {
    let create = ["create", "--pull=never", "--network=none", "--entrypoint=none", "--", image];
    let Ok(container) = engine.run(create) else { return false };
    let environment = engine
        .run(["inspect", "--format={{range .Config.Env}}{{println .}}{{end}}", &container])
        .unwrap_or_default();
    let path =
        environment.lines().find_map(|line| line.strip_prefix("PATH=")).unwrap_or("/usr/bin:/bin");
    let has_file = |file: &str| engine.run(["cp", &format!("{container}:{file}"), "-"]).is_ok();
    let has_program = match program.starts_with('/') {
        true => has_file(program),
        false => path.split(':').any(|folder| has_file(&format!("{folder}/{program}"))),
    };
    engine.run(["rm", "--volumes", &container]).ok();
    has_program
}

/// Removes every container and volume of a project, and nothing else.
pub fn remove_project(engine: Engine, project: &str) -> Result<()> {
    let filter = format!("--filter=label={PROJECT_LABEL}={project}");
    let remove = |list: [&str; 2], remove: [&str; 3]| {
        // Retry, because the engine may still be creating some containers, or already removing
        // some.
        for _ in 0..20 {
            let found = engine.run(list.into_iter().chain(["--quiet", &filter]))?;
            if found.is_empty() {
                return Ok(());
            }
            if engine == Engine::Podman && list[0] == "ps" {
                // Podman's `rm --force` would wait for each container to stop.
                engine.run(["kill"].into_iter().chain(found.lines())).ok();
            }
            if engine.run(remove.into_iter().chain(found.lines())).is_err() {
                std::thread::sleep(std::time::Duration::from_millis(500));
            }
        }
        bail!("{} did not remove all that has the label {PROJECT_LABEL}={project}", engine.title())
    };
    remove(["ps", "--all"], ["rm", "--force", "--volumes"])?;
    remove(["volume", "ls"], ["volume", "rm", "--force"])
}

/// The container of a swarm's service, if it runs on this host.
pub fn task_container(service: &str) -> Result<Option<String>> {
    let found = docker([
        "ps",
        "--quiet",
        &format!("--filter=label=com.docker.swarm.service.name={service}"),
    ])?;
    Ok(found.lines().next().map(Into::into))
}

/// Removes a stack, and waits until nothing of it is left on this host.
pub fn remove_stack(stack: &str) -> Result<()> {
    let filter = format!("--filter=label=com.docker.stack.namespace={stack}");
    let kinds =
        [["service", "ls"], ["ps", "--all"], ["network", "ls"], ["secret", "ls"], ["config", "ls"]];
    // The stack's orchestrator has a minute to shut down, and Docker removes a network only after
    // the network's containers.
    for attempt in 0..300 {
        if attempt % 20 == 0 {
            docker(["stack", "rm", stack]).ok();
        }
        if kinds.iter().all(|kind| {
            docker([kind[0], kind[1], "--quiet", &filter]).is_ok_and(|left| left.is_empty())
        }) {
            return Ok(());
        }
        std::thread::sleep(std::time::Duration::from_millis(500));
    }
    bail!("Docker did not remove the stack {stack}")
}
