//! `hoplab compose`, which writes a lab that runs with `docker compose up` alone, and `hoplab
//! image`, which builds the image for such a lab.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::compose::{ComposeFile, GUEST_MOUNT};
use super::image::{Image, allows_programs};
use super::project::{self, Placement};
use super::tool::{self, docker};
use super::{Compose, Engine, mounts, portable};
use crate::common::digest::Digest;
use crate::error::InputError;
use crate::results::Directory;
use crate::runtime::credentials::keys::Keys;
use crate::runtime::{RuntimeKind, keep_state};
use crate::topology::Plan;

/// The file of a compose lab that lists the host's programs that its apps need, one on each line.
const PROGRAMS: &str = "image/programs.txt";
/// The file of a compose lab that has its [`Services`].
const SERVICES: &str = "image/services.json";

/// What a clone of a lab needs in order to write the copies of the user's services again.
#[derive(Serialize, Deserialize)]
struct Services {
    /// The files of the user's project, relative to the lab where that is possible.
    files: Vec<PathBuf>,
    placements: Vec<Placement>,
}

impl Services {
    fn write_copies(&self, lab: &Path) -> Result<()> {
        let lab = lab.canonicalize()?;
        let files = self.files.iter().map(|file| lab.join(file));
        let files = Vec::from_iter(files.map(|file| file.canonicalize().unwrap_or(file)));
        Engine::Docker.check()?;
        project::write_copies(Engine::Docker, &Compose::find()?, &files, &self.placements, &lab)
    }
}

/// Writes a compose lab into `out`. With `tag`, the lab uses that image, which `hoplab image`
/// builds. Without `tag`, the lab includes the files to build its own image.
pub fn compose(
    plan: &Plan,
    out: &Path,
    tag: Option<&str>,
    web: Option<SocketAddr>,
    keeps_state: bool,
) -> Result<()> {
    if keeps_state {
        keep_state::check(RuntimeKind::Compose, plan)?;
    }
    if let (Some(_), Some(app)) = (tag, plan.apps.first()) {
        let problem =
            InputError::new("a lab with apps must build its own image").help("leave out --image");
        return Err(plan.locations.locate(&app.path, problem).into());
    }
    plan.require_no_plugs("a compose lab")?;
    mounts::check(plan)?;
    mounts::require_no_colon(&std::path::absolute(out)?)?;
    let image = tag.is_none().then(|| Image::collect(Some(plan))).transpose()?;
    // Ask Docker only for an image's default command, so that most labs can be written on a host
    // without Docker.
    let image_command = |app: &crate::topology::AppPlan| match app.image.is_some()
        && app.settings.command.is_empty()
    {
        true => {
            Engine::Docker.check().and_then(|()| tool::image_command(Engine::Docker, plan, app))
        }
        false => Ok(Vec::new()),
    };
    let image_commands = plan.apps.iter().map(image_command).collect::<Result<_>>()?;
    let directory = Directory::create(Some(out), &plan.name)?;

    // Put a hash of the path in the project's name, so that Compose tells apart two labs in
    // directories of the same name.
    let location =
        Digest::new().add(std::path::absolute(out)?.as_os_str().as_encoded_bytes()).hex();
    let name: String = crate::common::format::file_name(&plan.name)
        .to_ascii_lowercase()
        .chars()
        .filter(char::is_ascii)
        .collect();
    let suffix = if tag.is_none() { format!("-{}", &location[..6]) } else { String::new() };
    let lab = ComposeFile {
        engine: Engine::Docker,
        plan,
        // The orchestrator hands out fresh keys in each run.
        keys: &Keys::default(),
        sources: portable::write(plan, out)?,
        project: &format!("hoplab-{name}{suffix}"),
        image: image.as_ref().map_or(tag.unwrap_or_default(), |image| &image.tag),
        guest_command: image
            .as_ref()
            .map(|image| image.guest_command(GUEST_MOUNT))
            .unwrap_or_default(),
        image_commands,
        has_orchestrator: true,
        keeps_state,
        web,
        builds: image.is_some(),
        shares_programs: image.is_some() && allows_programs(out),
    };
    lab.write(out)?;
    if let Some(image) = &image {
        image.write_context(&out.join("image"))?;
        let names = image.programs.iter().map(|name| format!("{name}\n"));
        directory.replace(PROGRAMS, String::from_iter(names))?;
    }
    if let placements @ [_, ..] = &lab.placements()[..] {
        let folder = out.canonicalize()?;
        let movable = |file: &PathBuf| {
            Ok(portable::relative(&folder, &file.canonicalize()?).unwrap_or(file.clone()))
        };
        let files = plan.compose_files.iter().map(movable).collect::<Result<_>>()?;
        let services = Services { files, placements: placements.to_vec() };
        directory.replace(SERVICES, serde_json::to_string_pretty(&services)?)?;
        services.write_copies(out)?;
    }
    directory.replace("topology.yaml", &plan.resolved_yaml)
}

/// Builds hoplab's image, and gives it the name `tag`.
pub fn image(tag: &str) -> Result<()> {
    Engine::Docker.check()?;
    let image = Image::collect(None)?;
    image.build(Engine::Docker, tempfile::tempdir()?.path())?;
    docker(["tag", &image.tag, tag]).map(drop)
}

/// Gives the compose lab in `lab` what a clone of it lacks: this host's programs, and the user's
/// services.
pub fn restore_image(lab: &Path) -> Result<()> {
    let list = lab.join(PROGRAMS);
    let root = lab.join("image/rootfs");
    let names = std::fs::read_to_string(&list).map_err(|error| {
        InputError::new(format!("cannot read {}: {error}", list.display()))
            .help("name a directory that `hoplab compose` wrote without --image")
    })?;
    let image = Image::of_programs(names.lines())?;
    if root.exists() {
        std::fs::remove_dir_all(&root)
            .with_context(|| format!("cannot replace {}", root.display()))?;
    }
    image.write_context(&lab.join("image"))?;
    let Ok(text) = std::fs::read_to_string(lab.join(SERVICES)) else { return Ok(()) };
    let services: Services =
        serde_json::from_str(&text).with_context(|| format!("cannot read {SERVICES}"))?;
    services.write_copies(lab)
}
