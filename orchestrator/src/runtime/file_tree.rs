//! Copies the folders in which apps have written.
//!
//! An app may leave anything there, so no symbolic link is followed, and only regular files are
//! opened.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, lchown, symlink};
use std::path::{Component, Path};

use anyhow::{Context, Result, anyhow, ensure};
use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::unistd::{Whence, lseek};

/// Copies each source to the relative path beside it, under the folder `into`. The copies belong to
/// that folder's owner, who can read and remove them all.
///
/// Symbolic links are copied as links. Sockets, FIFOs and devices hold no data, and are left out.
/// After a failure the other files are still copied, and the error names the first.
pub fn copy_all<'a>(
    sources: impl IntoIterator<Item = (&'a Path, &'a Path)>,
    into: &Path,
) -> Result<()> {
    let owner = into.metadata().with_context(|| format!("cannot read {}", into.display()))?;
    let mut copier = Copier { into, owner, first_failure: None, failures: 0 };
    for (source, name) in sources {
        match copier.make_parents(name) {
            Ok(()) => copier.copy(source, name),
            Err(error) => copier.note_failure(name, error),
        }
    }
    match (copier.first_failure, copier.failures) {
        (None, _) => Ok(()),
        (Some(failure), 1) => Err(anyhow!("cannot copy {failure}")),
        (Some(failure), count) => Err(anyhow!("cannot copy {count} files, such as {failure}")),
    }
}

struct Copier<'a> {
    into: &'a Path,
    owner: Metadata,
    first_failure: Option<String>,
    failures: usize,
}

impl Copier<'_> {
    fn note_failure(&mut self, name: &Path, error: anyhow::Error) {
        self.failures += 1;
        self.first_failure.get_or_insert_with(|| format!("{name:?}: {error:#}"));
    }

    fn make_parents(&self, name: &Path) -> Result<()> {
        let is_plain = name.components().all(|part| matches!(part, Component::Normal(_)));
        ensure!(is_plain, "the path leads out of the folder");
        let mut folder = self.into.to_owned();
        for part in name.parent().into_iter().flatten() {
            folder.push(part);
            self.make_folder(&folder)?;
        }
        Ok(())
    }

    /// Creates a folder. It may exist, because one volume can be mounted inside another.
    fn make_folder(&self, folder: &Path) -> io::Result<()> {
        if !folder.symlink_metadata().is_ok_and(|it| it.is_dir()) {
            fs::create_dir(folder)?;
        }
        self.hand_over(folder);
        Ok(())
    }

    fn hand_over(&self, path: &Path) {
        // Only root can give a file away, and any other user owns the copy already.
        lchown(path, Some(self.owner.uid()), Some(self.owner.gid())).ok();
    }

    fn copy(&mut self, source: &Path, name: &Path) {
        if let Err(error) = self.try_copy(source, name) {
            self.note_failure(name, error.into());
        }
    }

    fn try_copy(&mut self, source: &Path, name: &Path) -> io::Result<()> {
        let metadata = match source.symlink_metadata() {
            // An app that never ran has no directory.
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
            outcome => outcome?,
        };
        let target = self.into.join(name);
        if metadata.is_symlink() {
            symlink(source.read_link()?, &target)?;
            self.hand_over(&target);
        } else if metadata.is_dir() {
            allow_owner(source, &metadata, 0o700);
            self.make_folder(&target)?;
            // Listing first keeps only one folder open, however deep the tree is.
            let entries = source.read_dir()?.map(|entry| Ok(entry?.file_name()));
            for entry in entries.collect::<io::Result<Vec<_>>>()? {
                self.copy(&source.join(&entry), &name.join(&entry));
            }
        } else if metadata.is_file() {
            allow_owner(source, &metadata, 0o400);
            let flags = OFlag::O_NOFOLLOW | OFlag::O_NONBLOCK;
            let from = File::options().read(true).custom_flags(flags.bits()).open(source)?;
            // The mask drops the set-user-ID bit, which would lend out the new owner's rights.
            let mode = metadata.mode() & 0o777 | 0o600;
            let to = File::options().write(true).create_new(true).mode(mode).open(&target)?;
            self.hand_over(&target);
            copy_data(&from, &to, metadata.len())?;
            to.set_modified(metadata.modified()?)?;
        }
        Ok(())
    }
}

/// Gives a file's owner the permissions `needed`. On a node, an app is root even if the user is
/// not, and so may use a file that its mode closes to the user.
fn allow_owner(path: &Path, metadata: &Metadata, needed: u32) {
    if metadata.mode() & needed != needed {
        // If this fails, reading says whether that matters.
        fs::set_permissions(path, PermissionsExt::from_mode(metadata.mode() | needed)).ok();
    }
}

/// Copies a file's first `length` bytes. Holes stay holes, because a database's sparse file can be
/// far larger than the disk.
fn copy_data(mut from: &File, mut to: &File, length: u64) -> io::Result<()> {
    let mut end = 0;
    while end < length {
        let start = match lseek(from, end as i64, Whence::SeekData) {
            Err(Errno::ENXIO) => break,
            outcome => outcome? as u64,
        };
        end = lseek(from, start as i64, Whence::SeekHole)? as u64;
        from.seek(SeekFrom::Start(start))?;
        to.seek(SeekFrom::Start(start))?;
        io::copy(&mut from.take(end - start), &mut to)?;
    }
    to.set_len(length)
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::FileExt;
    use std::os::unix::net::UnixListener;

    use nix::sys::stat::Mode;

    use super::*;

    fn folders() -> [tempfile::TempDir; 3] {
        std::array::from_fn(|_| tempfile::tempdir().unwrap())
    }

    #[test]
    fn links_stay_links_special_files_are_left_out_and_holes_take_no_space() {
        let [from, into, outside] = folders();
        let path = |name: &str| from.path().join(name);
        symlink(outside.path(), path("link")).unwrap();
        nix::unistd::mkfifo(&path("fifo"), Mode::S_IRWXU).unwrap();
        UnixListener::bind(path("socket")).unwrap();
        let sparse = File::create(path("sparse")).unwrap();
        sparse.write_all_at(b"middle", 1 << 29).unwrap();
        sparse.set_len(1 << 30).unwrap();
        sparse.set_permissions(PermissionsExt::from_mode(0o4100)).unwrap();

        copy_all([(from.path(), Path::new("a/b"))], into.path()).unwrap();
        let kept = into.path().join("a/b");
        assert_eq!(kept.read_dir().unwrap().count(), 2);
        assert_eq!(kept.join("link").read_link().unwrap(), outside.path());
        let copy = File::open(kept.join("sparse")).unwrap();
        let mut middle = [0; 6];
        copy.read_exact_at(&mut middle, 1 << 29).unwrap();
        let metadata = copy.metadata().unwrap();
        assert_eq!(
            (&middle, metadata.len(), metadata.mode() & 0o7777),
            (b"middle", 1 << 30, 0o700)
        );
        assert!(metadata.blocks() < 1 << 14);
    }

    #[test]
    fn an_inner_volume_is_not_written_through_a_link_and_the_rest_is_still_copied() {
        let [from, into, outside] = folders();
        symlink(outside.path(), from.path().join("link")).unwrap();
        let names = ["data", "data/link", "data/link/inner", "../out", "last"].map(Path::new);
        let error = copy_all(names.map(|name| (from.path(), name)), into.path()).unwrap_err();
        assert!(error.to_string().starts_with("cannot copy 3 files, such as \"data/link\""));
        assert_eq!(outside.path().read_dir().unwrap().count(), 0);
        assert!(into.path().join("last/link").is_symlink());
    }
}
