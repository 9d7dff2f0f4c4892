//! Makes a compose lab independent of where it was written, so that it can be committed and moved.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result};

use super::mounts;
use crate::topology::Plan;

/// What must stay out of version control.
const GITIGNORE: &str = "\
# Secret keys and sockets, which each run makes afresh.
/.private/
# The results.
/runs/
# The host's programs. `hoplab image --lab .` puts them back.
/image/rootfs/
# The services of your own project, with its variables. The same command writes them again.
/services.yaml
/services.hosts/
";

/// Copies a file, or a folder and all that it holds.
fn copy(source: &Path, target: &Path) -> std::io::Result<()> {
    if !source.is_dir() {
        fs::create_dir_all(target.parent().unwrap_or(target))?;
        return fs::copy(source, target).map(drop);
    }
    fs::create_dir_all(target)?;
    for entry in source.read_dir()? {
        let entry = entry?;
        // The lab may be inside the folder that it copies.
        if !target.starts_with(entry.path().canonicalize()?) {
            copy(&entry.path(), &target.join(entry.file_name()))?;
        }
    }
    Ok(())
}

/// The path of `target` as seen from `folder`, if both are in one project: that is, if they share
/// more than their first folder. Both paths must be canonical.
pub fn relative(folder: &Path, target: &Path) -> Option<PathBuf> {
    let shared = folder.components().zip(target.components()).take_while(|(a, b)| a == b).count();
    let up = folder.components().skip(shared).map(|_| Component::ParentDir);
    let parts = [Component::CurDir].into_iter().chain(up).chain(target.components().skip(shared));
    (shared > 2).then(|| parts.collect())
}

/// Where a lab has its copy of `path`, which is the topology's data file with this index.
pub fn data_copy(number: usize, path: &Path) -> PathBuf {
    Path::new("./data").join(number.to_string()).join(path.file_name().unwrap_or_default())
}

/// Writes the lab's `.gitignore`, and copies the topology's data files into `lab`. Returns what the
/// containers mount in place of each path of the host: a copy for a data file, and a relative path
/// for an app's directory or volume, which belongs to the user's project.
pub fn write(plan: &Plan, lab: &Path) -> Result<BTreeMap<PathBuf, PathBuf>> {
    let lab = lab.canonicalize()?;
    let mut sources = BTreeMap::new();
    fs::write(lab.join(".gitignore"), GITIGNORE)?;
    for app in &plan.apps {
        let volumes = app.volumes.iter().map(|volume| mounts::split(volume).0);
        for path in volumes.chain(app.settings.directory.as_deref().filter(|_| app.image.is_none()))
        {
            sources
                .extend(relative(&lab, &path.canonicalize()?).map(|source| (path.into(), source)));
        }
    }
    for (number, path) in plan.files.paths.iter().enumerate() {
        let source = data_copy(number, path);
        copy(path, &lab.join(&source))
            .with_context(|| format!("cannot copy {}", path.display()))?;
        sources.insert(path.clone(), source);
    }
    Ok(sources)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_in_the_project_become_relative_and_the_systems_do_not() {
        let seen = |target: &str| relative(Path::new("/home/me/app/lab"), Path::new(target));
        assert_eq!(seen("/home/me/app"), Some("./..".into()));
        assert_eq!(seen("/home/me/app/site"), Some("./../site".into()));
        assert_eq!([seen("/etc/ssl"), seen("/home/you")], [None, None]);
    }
}
