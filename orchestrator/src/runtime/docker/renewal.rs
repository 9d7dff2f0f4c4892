//! Brings the containers of apps up to date for `hoplab restart`, in a lab that keeps running.
//!
//! Whatever is slow or likely to fail, such as a build, happens in [`Renewal::prepare`], while the
//! apps still run. A container is made anew only if its definition or its image has changed.

use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::host_command::HostProgram;
use super::host_programs::{self, Update};
use super::inspect::{self, Container, SERVICE_LABEL};
use super::project::{self, DEFINITION_LABEL, FIXED_LABEL, SERVICES_FILE, Services};
use super::tool::{self, PROJECT_LABEL};
use super::{Compose, Engine, document, export};
use crate::common::format::list_names;
use crate::runtime::state::LabState;

const COMPOSE_FILE: &str = "compose.yaml";

/// The Compose project of a running lab.
pub struct Site {
    pub engine: Engine,
    pub project: String,
    /// The folder with the lab's compose file.
    pub folder: PathBuf,
}

impl Site {
    /// The project of a lab that `hoplab run` has started in containers.
    pub fn of(lab: &LabState) -> Option<Self> {
        let project = lab.docker_project.clone()?;
        Some(Self { engine: Engine::of_runtime(&lab.runtime), project, folder: lab.home.clone() })
    }
}

/// An app that is to be restarted.
#[derive(Serialize, Deserialize)]
pub struct Target {
    /// The app's index in the plan.
    pub number: usize,
    /// The app as `NODE.APP`.
    pub name: String,
    /// The app's service in the lab's compose files.
    pub service: String,
    pub source: Source,
    /// The app's templates, each with its index among the topology's data files.
    pub templates: Vec<(usize, PathBuf)>,
}

/// Where an app's program comes from.
#[derive(Serialize, Deserialize)]
pub enum Source {
    /// A service of the user's Compose project.
    Service,
    /// An image. The flag says whether the topology gives the command.
    Image {
        tag: String,
        has_command: bool,
    },
    Host(HostProgram),
}

/// What has to be done to some apps' containers, once the apps have stopped.
pub struct Renewal<'a> {
    site: &'a Site,
    /// Compose, once it has been needed.
    compose: Option<Compose>,
    /// The folder for Podman's socket and for a further compose file.
    scratch: tempfile::TempDir,
    /// The services whose containers are made anew.
    outdated: Vec<String>,
    /// The new definitions of those that are copies of the user's services, as a compose file.
    copies: Value,
    /// The keys that change in the others, by the service's name.
    overrides: Map<String, Value>,
    /// The ids of the containers that are up to date, but have ended.
    ended: Vec<String>,
    /// The anonymous volumes of the containers that are made anew.
    anonymous_volumes: Vec<String>,
    updates: Vec<Update>,
    /// The indices of the apps that get a new runner.
    pub replaced: Vec<usize>,
    /// What has changed and cannot be picked up, in words for the user.
    pub notes: Vec<String>,
}

impl<'a> Renewal<'a> {
    /// Finds out what has changed. With `rebuilds`, the services' images are built first.
    pub fn prepare(site: &'a Site, targets: &[Target], rebuilds: bool) -> Result<Self> {
        let mut renewal = Self {
            site,
            compose: None,
            scratch: tempfile::Builder::new().prefix(".restart").tempdir_in(&site.folder)?,
            outdated: Vec::new(),
            copies: Value::Null,
            overrides: Map::new(),
            ended: Vec::new(),
            anonymous_volumes: Vec::new(),
            updates: Vec::new(),
            replaced: Vec::new(),
            notes: Vec::new(),
        };
        let services = targets.iter().filter(|target| matches!(target.source, Source::Service));
        let services = Vec::from_iter(services.map(|target| &target.service[..]));
        if !services.is_empty() {
            let stored = Services::read(&site.folder)?.context("the lab has no services")?;
            let compose = renewal.compose()?;
            renewal.copies =
                stored.resolve(site.engine, compose, &services, rebuilds, &site.folder)?;
        }
        // A container may end during a long build, so the engine is asked only now.
        let names = Vec::from_iter(targets.iter().map(|target| &target.service[..]));
        let containers = inspect::of_services(site.engine, &site.project, &names)?;
        for target in targets {
            let container = containers.iter().find(|it| it.label(SERVICE_LABEL) == target.service);
            renewal.compare(target, container)?;
        }
        Ok(renewal)
    }

    fn compose(&mut self) -> Result<&Compose> {
        if self.compose.is_none() {
            let mut compose = Compose::find()?;
            if self.site.engine == Engine::Podman {
                // The server that started the lab ends after a minute without calls.
                compose.use_podman(self.scratch.path())?;
            }
            self.compose = Some(compose);
        }
        Ok(self.compose.as_ref().expect("Compose has just been found"))
    }

    /// Plans what one app needs. It has no container if making that anew has failed before.
    fn compare(&mut self, target: &Target, container: Option<&Container>) -> Result<()> {
        let is_current = match (&target.source, container) {
            (Source::Service, _) => self.compare_service(target, container)?,
            (Source::Image { tag, has_command }, _) => {
                let is_current = self.runs_image(container, tag)?;
                if !is_current && !has_command {
                    self.take_command_from(tag, target)?;
                }
                is_current
            }
            (Source::Host(program), Some(container)) => {
                let changes = host_programs::changes(program, container, &self.site.folder)?;
                self.updates.extend(changes.updates);
                self.notes.extend(changes.notes);
                true
            }
            (Source::Host(_), None) => false,
        };
        match container {
            Some(container) if is_current && container.state.running => return Ok(()),
            Some(container) if is_current => self.ended.push(container.id.clone()),
            _ => {
                let mounts = container.into_iter().flat_map(|it| &it.mounts);
                let anonymous = mounts.filter(|mount| mount.is_anonymous());
                self.anonymous_volumes.extend(anonymous.map(|mount| mount.name.clone()));
                self.outdated.push(target.service.clone());
            }
        }
        self.replaced.push(target.number);
        Ok(())
    }

    /// Returns whether a service's container is as the user's project now defines it.
    fn compare_service(&mut self, target: &Target, container: Option<&Container>) -> Result<bool> {
        let Some(container) = container else { return Ok(false) };
        let copy = &mut self.copies["services"][&target.service];
        let fixed = container.label(FIXED_LABEL);
        let changed =
            project::changed_keys(fixed, &document::text_of(&copy["labels"][FIXED_LABEL]));
        if !changed.is_empty() {
            self.notes.push(format!(
                "`{}` keeps its old {} until the lab is started again",
                target.name,
                list_names(&changed)
            ));
            copy["labels"][FIXED_LABEL] = fixed.into();
        }
        let has_same_keys = copy["labels"][DEFINITION_LABEL] == container.label(DEFINITION_LABEL);
        let tag = document::text_of(&copy["image"]);
        Ok(has_same_keys && self.runs_image(Some(container), &tag)?)
    }

    /// Whether a container is of the image that has the name `tag` now.
    fn runs_image(&self, container: Option<&Container>, tag: &str) -> Result<bool> {
        let engine = self.site.engine;
        let id = engine
            .run(["image", "inspect", "--format={{.Id}}", tag])
            .with_context(|| format!("{} has no image `{tag}`", engine.title()))?;
        let digits = |id: &str| id.trim_start_matches("sha256:").to_owned();
        Ok(container.is_some_and(|container| digits(&container.image) == digits(&id)))
    }

    /// Gives an app's runner the default command that the image `tag` has now.
    fn take_command_from(&mut self, tag: &str, target: &Target) -> Result<()> {
        let config = tool::image_config(self.site.engine, tag)?;
        let own = config.into_iter().flat_map(|it| it.entrypoint.into_iter().chain(it.cmd));
        let own = Vec::from_iter(own.flatten());
        anyhow::ensure!(!own.is_empty(), "the image `{tag}` has no command of its own any more");
        let file = document::read(&self.site.folder.join(COMPOSE_FILE))?;
        let old = file["services"][&target.service]["command"].as_array().into_iter().flatten();
        let runner = old.map(document::text_of).take_while(|word| word != "--");
        let command = Vec::from_iter(runner.chain(["--".into()]).chain(own));
        self.overrides.insert(target.service.clone(), json!({ "command": command }));
        Ok(())
    }

    /// Updates the containers. Each app in [`Self::replaced`] then has a new runner on its way.
    pub fn apply(mut self) -> Result<()> {
        let Site { engine, folder, .. } = self.site;
        let guard = File::open(folder.join(COMPOSE_FILE)).context("the lab has ended")?;
        guard.lock()?;
        for update in &self.updates {
            update.apply(*engine)?;
        }
        if !self.ended.is_empty() {
            engine.run(["start"].into_iter().chain(self.ended.iter().map(String::as_str)))?;
        }
        if !self.outdated.is_empty() {
            self.recreate()?;
        }
        Ok(())
    }

    /// Has Compose make the outdated containers anew. It hands their anonymous volumes on.
    fn recreate(&mut self) -> Result<()> {
        let Site { project, folder, .. } = self.site;
        let mut files = vec![PathBuf::from(COMPOSE_FILE)];
        if !self.copies.is_null() {
            project::update_copies(folder, &self.copies)?;
        }
        files.extend(folder.join(SERVICES_FILE).exists().then(|| SERVICES_FILE.into()));
        if !self.overrides.is_empty() {
            let path = self.scratch.path().join("overrides.yaml");
            std::fs::write(&path, document::to_text("", &json!({ "services": self.overrides })))?;
            files.push(path);
        }
        // An `external` volume may have a name like an anonymous one's, and is not the lab's.
        let declared = std::fs::read_to_string(folder.join(SERVICES_FILE)).unwrap_or_default();
        self.anonymous_volumes.retain(|name| !declared.contains(name));
        // The volumes of a compose lab are for its user to remove.
        if !export::is_compose_lab(folder) {
            note_volumes(folder, &self.anonymous_volumes)?;
        }

        let mut command = self.compose()?.command(files);
        command.args(["--project-name", project, "up", "--detach", "--no-deps", "--no-build"]);
        command.arg("--force-recreate").args(&self.outdated).current_dir(folder);
        project::output_of(&mut command)
            .map(drop)
            .map_err(|output| anyhow!("Compose cannot make the container anew:\n{output}"))
    }
}

/// The file, in the lab's folder, that lists the anonymous volumes which Compose has handed on. The
/// engine takes those for named ones, and no longer removes them with their container.
const VOLUMES_FILE: &str = ".handed-on-volumes";

fn note_volumes(folder: &Path, names: &[String]) -> Result<()> {
    let path = folder.join(VOLUMES_FILE);
    let known = std::fs::read_to_string(&path).unwrap_or_default();
    let all =
        std::collections::BTreeSet::from_iter(known.lines().chain(names.iter().map(|it| &it[..])));
    if !all.is_empty() {
        std::fs::write(&path, Vec::from_iter(all).join("\n"))
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}

/// Waits for a renewal that is making containers, and keeps any later one from beginning.
pub fn forbid(site: &Site) {
    let file = site.folder.join(COMPOSE_FILE);
    // The file is gone already if this has been done before.
    if let Ok(guard) = File::open(&file) {
        guard.lock().and_then(|()| std::fs::remove_file(&file)).ok();
    }
}

/// Removes the containers and volumes of a lab, including the volumes that have been handed on.
pub fn remove_project(site: &Site) -> Result<()> {
    tool::remove_project(site.engine, &site.project)?;
    let volumes = std::fs::read_to_string(site.folder.join(VOLUMES_FILE)).unwrap_or_default();
    if !volumes.is_empty() {
        site.engine.run(["volume", "rm", "--force"].into_iter().chain(volumes.lines()))?;
    }
    Ok(())
}

/// The running orchestrator of the compose lab in `folder`, which must be a canonical path: the id
/// of its container, and its project.
pub fn find_orchestrator(folder: &Path) -> Result<Option<(String, Site)>> {
    let containers = inspect::with_labels(Engine::Docker, &[(SERVICE_LABEL, "orchestrator")])?;
    let is_of_lab = |container: &Container| {
        let directory = Path::new(container.label("com.docker.compose.project.working_dir"));
        container.state.running && directory.canonicalize().is_ok_and(|it| it == folder)
    };
    Ok(containers.into_iter().find(is_of_lab).map(|container| {
        let project = container.label(PROJECT_LABEL).into();
        (container.id, Site { engine: Engine::Docker, project, folder: folder.into() })
    }))
}
