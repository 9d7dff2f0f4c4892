//! Empties the folders of an application's disk, for a reboot with `disk: lose` or for a new run.
//!
//! This is for hoplab's own crates, and is not promised.

use std::collections::BTreeSet;
use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

/// Removes what is in `folder`. With `lost_at_unix_ns`, it spares what has been changed since.
///
/// Whatever is mounted inside the folder is left alone, because it may be the host's.
pub fn empty(folder: &Path, lost_at_unix_ns: Option<i64>) -> Result<()> {
    let problem = || format!("cannot empty {}", folder.display());
    let folder = match folder.canonicalize() {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
        found => found.with_context(problem)?,
    };
    let mounts = mount_points().context("cannot list the mounts")?;
    for entry in fs::read_dir(&folder).with_context(problem)? {
        let entry = entry.with_context(problem)?;
        let changed_ns = entry.metadata().map(|it| it.ctime() * 1_000_000_000 + it.ctime_nsec());
        if lost_at_unix_ns.zip(changed_ns.ok()).is_some_and(|(lost, changed)| lost < changed) {
            continue;
        }
        remove(&entry.path(), &mounts).with_context(problem)?;
    }
    Ok(())
}

/// Removes a file or a folder, apart from `mounts` and the folders that lead to them.
fn remove(path: &Path, mounts: &BTreeSet<PathBuf>) -> io::Result<()> {
    if mounts.contains(path) {
        return Ok(());
    }
    let removed = match path.symlink_metadata() {
        Ok(metadata) if metadata.is_dir() => remove_folder(path, mounts),
        _ => fs::remove_file(path),
    };
    match removed {
        // The runner of another service is emptying the same volume.
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        outcome => outcome,
    }
}

fn remove_folder(path: &Path, mounts: &BTreeSet<PathBuf>) -> io::Result<()> {
    let leads_to_mount = mounts.iter().any(|mount| mount.starts_with(path));
    if !leads_to_mount {
        // The application may have made its folder read-only. If this fails, so does the removal.
        fs::set_permissions(path, PermissionsExt::from_mode(0o700)).ok();
    }
    for entry in fs::read_dir(path)? {
        remove(&entry?.path(), mounts)?;
    }
    if leads_to_mount { Ok(()) } else { fs::remove_dir(path) }
}

/// The mount points that this process sees.
fn mount_points() -> io::Result<BTreeSet<PathBuf>> {
    let table = fs::read("/proc/self/mountinfo")?;
    let table = String::from_utf8_lossy(&table);
    // The kernel writes these four characters in octal (proc_pid_mountinfo(5)).
    let unescape = |field: &str| {
        let spaced = field.replace("\\040", " ").replace("\\011", "\t").replace("\\012", "\n");
        PathBuf::from(spaced.replace("\\134", "\\"))
    };
    Ok(table.lines().filter_map(|line| line.split(' ').nth(4)).map(unescape).collect())
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    fn names(folder: &Path) -> Vec<String> {
        let entries = fs::read_dir(folder).unwrap();
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
    }

    #[test]
    fn emptying_removes_read_only_folders_and_follows_no_link() {
        let disk = tempfile::tempdir().unwrap();
        let outside = tempfile::tempdir().unwrap();
        fs::write(outside.path().join("precious"), "").unwrap();
        symlink(outside.path(), disk.path().join("link")).unwrap();
        fs::create_dir(disk.path().join(".locked")).unwrap();
        fs::write(disk.path().join(".locked/file"), "").unwrap();
        fs::set_permissions(disk.path().join(".locked"), PermissionsExt::from_mode(0o500)).unwrap();

        empty(disk.path(), None).unwrap();
        assert_eq!(names(disk.path()), [""; 0]);
        assert_eq!(names(outside.path()), ["precious"]);
    }

    #[test]
    fn a_late_loss_spares_what_was_written_after_it() {
        let disk = tempfile::tempdir().unwrap();
        fs::write(disk.path().join("file"), "").unwrap();
        let written_s = disk.path().join("file").metadata().unwrap().ctime();
        empty(disk.path(), Some((written_s - 1) * 1_000_000_000)).unwrap();
        assert_eq!(names(disk.path()), ["file"]);
        empty(disk.path(), Some((written_s + 1) * 1_000_000_000)).unwrap();
        assert_eq!(names(disk.path()), [""; 0]);
    }
}
