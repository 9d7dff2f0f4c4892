//! `hoplab compose`, which writes a lab that runs with `docker compose up` alone, and `hoplab
//! image`, which builds the image for such a lab.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::compose::{ComposeFile, GUEST_MOUNT};
use super::image::{Image, allows_programs};
use super::project::Services;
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
        services.save(out)?;
        write_copies(&services, out)?;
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
    Services::read(lab)?.map_or(Ok(()), |services| write_copies(&services, lab))
}

fn write_copies(services: &Services, lab: &Path) -> Result<()> {
    Engine::Docker.check()?;
    services.write_copies(Engine::Docker, &Compose::find()?, lab)
}

/// Whether `folder` is a lab that [`compose`] has written.
pub fn is_compose_lab(folder: &Path) -> bool {
    let variables = std::fs::read_to_string(folder.join(".env")).unwrap_or_default();
    variables.contains("COMPOSE_PROJECT_NAME=")
        && ["topology.yaml", "compose.yaml", "hosts"].iter().all(|name| folder.join(name).is_file())
}

/// Copies the topology's data file with this index into the compose lab in `lab` again, unless the
/// lab has been moved away from it.
pub fn refresh_data_file(lab: &Path, number: usize, file: &Path) -> Result<()> {
    let copy = lab.join(portable::data_copy(number, file));
    match std::fs::read(file) {
        // The copy is written in place, because a container has mounted that very file.
        Ok(bytes) if std::fs::read(&copy).is_ok_and(|old| old != bytes) => {
            std::fs::write(&copy, bytes).with_context(|| format!("cannot write {}", copy.display()))
        }
        _ => Ok(()),
    }
}
