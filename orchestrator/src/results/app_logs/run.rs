//! Finds the apps' logs in a run directory, and tells whether its lab is still writing them.

use std::collections::BTreeSet;
use std::fs::{File, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use hoplab_proto::Instant;
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use super::entry::Extent;
use super::reader::AppReader;
use super::times;
use crate::error::InputError;
use crate::results::events;

/// The apps' logs of one run.
pub struct RunLogs {
    pub directory: PathBuf,
    /// The names of the run's apps as `NODE.NAME`, in alphabetical order.
    pub apps: Vec<String>,
    /// The event log, which the lab's recorder keeps locked.
    events: File,
}

/// The app whose current or rotated log has this name.
fn app_of(file: &str) -> Option<&str> {
    let (app, number) = file.strip_prefix("app-")?.rsplit_once(".log")?;
    let is_number = |text: &str| text.parse::<u16>().is_ok();
    (number.is_empty() || number.strip_prefix('.').is_some_and(is_number)).then_some(app)
}

impl RunLogs {
    /// Fails if `directory` is no run directory, or if its apps' logs have no times.
    pub fn open(directory: &Path) -> Result<Self, InputError> {
        let shown = directory.display();
        let events =
            File::open(directory.join(events::FILE)).map_err(|error| match error.kind() {
                ErrorKind::NotFound | ErrorKind::NotADirectory => {
                    InputError::new(format!("{shown} is not a run directory"))
                }
                ErrorKind::PermissionDenied => {
                    InputError::new(format!("cannot read {shown}: {error}")).help(
                        "a run belongs to the user who started it; in a compose lab, use `docker \
                     compose exec orchestrator hoplab logs`",
                    )
                }
                _ => InputError::new(format!("cannot read {shown}: {error}")),
            })?;
        let names_in = |folder: &str| {
            let entries = directory.join(folder).read_dir().into_iter().flatten().flatten();
            entries.filter_map(|entry| entry.file_name().into_string().ok())
        };
        // Rotation may have just renamed one of an app's two files, so either counts.
        let mut apps = BTreeSet::from_iter(names_in("logs").filter_map(|file| {
            app_of(&file).filter(|app| app.matches('.').count() == 1).map(String::from)
        }));
        if !apps.is_empty() && !directory.join(times::FOLDER).is_dir() {
            let problem = InputError::new(format!(
                "the apps' logs have no times, because an earlier release of hoplab wrote \
                 them or {}/ has been removed",
                times::FOLDER
            ));
            return Err(problem.help(format!("their plain output is in {shown}/logs/app-*.log")));
        }
        apps.extend(
            names_in(times::FOLDER).filter_map(|file| file.strip_suffix(".bin").map(String::from)),
        );
        Ok(Self { directory: directory.into(), apps: Vec::from_iter(apps), events })
    }

    /// Whether the lab is still recording. Unlike a process id, the lock also shows that for a lab
    /// in a container, and it goes with an orchestrator that is killed.
    pub fn is_live(&self) -> bool {
        match self.events.try_lock_shared() {
            Err(TryLockError::WouldBlock) => true,
            // Without locks, only the event log can tell.
            Err(TryLockError::Error(_)) => {
                events::read(&self.directory).all(|line| line["event"] != "end")
            }
            Ok(()) => false,
        }
    }

    /// The extent for a reader that does not wait for more.
    pub fn extent(&self) -> Extent {
        if self.is_live() { Extent::SoFar } else { Extent::Complete }
    }

    /// A reader of the lines of `app` from `since` on, which may return some earlier lines first.
    pub fn reader(&self, app: &str, since: Instant) -> AppReader {
        AppReader::new(&self.directory, app, since)
    }

    /// Allows this process the two open files that each reader takes, if the host does.
    pub(super) fn allow_many_readers() {
        if let Ok((_, hard_limit)) = getrlimit(Resource::RLIMIT_NOFILE) {
            // If this fails and it matters, opening a file says so.
            setrlimit(Resource::RLIMIT_NOFILE, hard_limit, hard_limit).ok();
        }
    }
}
