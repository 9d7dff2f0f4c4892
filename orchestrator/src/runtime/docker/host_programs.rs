//! Gives an app's container the host's programs that have changed since hoplab's image was written.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::Engine;
use super::host_command::HostProgram;
use super::image::Image;
use super::inspect::Container;

/// One file of the host that a container needs again.
pub enum Update {
    /// The container mounts the file's folder from the image's build context.
    Shared { source: PathBuf, copy: PathBuf },
    /// The file is in the container's own file system. `target` is `CONTAINER:PATH`.
    Inside { source: PathBuf, target: String },
}

#[derive(Default)]
pub struct Changes {
    pub updates: Vec<Update>,
    /// What cannot be picked up, in words for the user.
    pub notes: Vec<String>,
}

/// Compares the files that `program` needs with those of the image of the lab in `lab`.
pub fn changes(program: &HostProgram, container: &Container, lab: &Path) -> Result<Changes> {
    let image = Image::of_host_program(program)?;
    let in_context = |inside: &Path| Path::new("image/rootfs").join(relative(inside));
    let mount_of = |inside: &Path| {
        let mounts = container.mounts.iter().filter(|it| inside.starts_with(&it.destination));
        mounts.max_by_key(|mount| &mount.destination)
    };
    let mut changes = Changes::default();
    for (inside, source) in &image.files {
        let copy = lab.join(in_context(inside));
        if !is_newer(source, &copy) {
            continue;
        }
        let source = source.clone();
        match mount_of(inside) {
            Some(mount) if mount.source.ends_with(in_context(&mount.destination)) => {
                changes.updates.push(Update::Shared { source, copy });
            }
            // The container sees the host's own file, as in the app's directory.
            Some(_) => {}
            None => {
                let target = format!("{}:{}", container.id, inside.display());
                changes.updates.push(Update::Inside { source, target });
            }
        }
    }
    for (inside, target) in &image.links {
        let is_own =
            mount_of(inside).is_none_or(|it| it.source.ends_with(in_context(&it.destination)));
        if is_own && lab.join(in_context(inside)).read_link().ok().as_ref() != Some(target) {
            changes.notes.push(format!(
                "the containers get {} only when the lab is started again, because it is in a new \
                 place",
                target.display()
            ));
            changes
                .updates
                .retain(|it| !matches!(it, Update::Inside { source, .. } if source == target));
        }
    }
    Ok(changes)
}

fn relative(path: &Path) -> &Path {
    path.strip_prefix("/").unwrap_or(path)
}

/// Whether `source` has changed since `copy` was written. A package manager sets a new file's time
/// of modification back, but cannot do so with its time of change.
fn is_newer(source: &Path, copy: &Path) -> bool {
    let (Ok(source), Ok(copy)) = (source.metadata(), copy.symlink_metadata()) else { return true };
    (source.ctime(), source.ctime_nsec()) >= (copy.mtime(), copy.mtime_nsec())
}

impl Update {
    pub fn apply(&self, engine: Engine) -> Result<()> {
        let (Self::Shared { source, .. } | Self::Inside { source, .. }) = self;
        let problem = || format!("cannot copy {} to the container", source.display());
        // The source may be a link, or closed to the container's user.
        let stage = |folder: &Path| {
            fs::create_dir_all(folder)?;
            let staged = tempfile::NamedTempFile::new_in(folder)?.into_temp_path();
            fs::copy(source, &staged)?;
            fs::set_permissions(&staged, PermissionsExt::from_mode(0o755))?;
            anyhow::Ok(staged)
        };
        match self {
            // Other apps may be running the old file, so it is replaced and not overwritten.
            Self::Shared { copy, .. } => stage(copy.parent().unwrap_or(copy))
                .and_then(|staged| Ok(staged.persist(copy)?))
                .with_context(problem),
            Self::Inside { target, .. } => stage(&std::env::temp_dir())
                .and_then(|staged| engine.run(["cp", &staged.to_string_lossy(), target]))
                .map(drop)
                .with_context(problem),
        }
    }
}
