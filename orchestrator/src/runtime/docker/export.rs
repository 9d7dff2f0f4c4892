//! `hoplab compose`, which writes a lab that runs with `docker compose up` alone, and `hoplab
//! image`, which builds the image for such a lab.

use std::net::SocketAddr;
use std::path::Path;

use anyhow::Result;

use super::compose::{ComposeFile, GUEST_MOUNT};
use super::image::Image;
use super::tool::{self, docker};
use crate::common::digest::Digest;
use crate::error::InputError;
use crate::results::Directory;
use crate::runtime::credentials::keys::Keys;
use crate::topology::Plan;

/// Writes a compose lab into `out`. With `tag`, the lab uses that image, which `hoplab image`
/// builds. Without `tag`, the lab includes the files to build its own image.
pub fn compose(plan: &Plan, out: &Path, tag: Option<&str>, web: Option<SocketAddr>) -> Result<()> {
    if let (Some(_), Some(app)) = (tag, plan.apps.first()) {
        let problem =
            InputError::new("a lab with apps must build its own image").help("leave out --image");
        return Err(plan.document.locate(&app.path, problem).into());
    }
    let image = tag.is_none().then(|| Image::collect(Some(plan))).transpose()?;
    // Ask Docker only for an image's default command, so that most labs can be written on a host
    // without Docker.
    let image_command = |app: &crate::topology::AppPlan| match app.config.command.is_empty() {
        true => tool::check_daemon().and_then(|()| tool::image_command(plan, app)),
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
    // A lab that uses `tag` must have the same files wherever it is written, so its children get no
    // random secret keys.
    let keys = if tag.is_none() { Keys::new(plan)? } else { Keys::default() };
    tag.map_or_else(|| keys.save(out), |_| Ok(()))?;
    let lab = ComposeFile {
        plan,
        keys: &keys,
        project: &format!("hoplab-{name}{suffix}"),
        image: image.as_ref().map_or(tag.unwrap_or_default(), |image| &image.tag),
        guest_command: image
            .as_ref()
            .map(|image| image.guest_command(GUEST_MOUNT))
            .unwrap_or_default(),
        image_commands,
        has_orchestrator: true,
        web,
        builds: image.is_some(),
    };
    lab.write(out)?;
    image.iter().try_for_each(|image| image.write_context(&out.join("image")))?;
    directory.replace("topology.yaml", plan.document.to_yaml())
}

/// Builds hoplab's image, and gives it the name `tag`.
pub fn image(tag: &str) -> Result<()> {
    tool::check_daemon()?;
    let image = Image::collect(None)?;
    image.build(tempfile::tempdir()?.path())?;
    docker(["tag", &image.tag, tag]).map(drop)
}
