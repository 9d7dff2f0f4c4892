//! Builds hoplab's Docker image from the running executable and the host's files, with no registry.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::io::Read;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Component, Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use super::engine::Engine;
use super::host_command::HostProgram;
use super::shell::program_words;
use crate::common::digest::Digest;
use crate::error::InputError;
use crate::runtime::programs::{self, which};
use crate::topology::Plan;

const DOCKERFILE: &str = include_str!("../../../../docker/Dockerfile");
/// The path of hoplab in the image.
pub const EXECUTABLE: &str = "/usr/local/bin/hoplab";
/// The folders of the image that hold its programs and most of their libraries.
pub const PROGRAM_FOLDERS: [&str; 4] = ["/usr/local/bin", "/bin", "/lib", "/lib64"];
/// The tools that the image gets for `hoplab exec`, if the host has them. With BusyBox, the image
/// also gets all of its applets.
const TOOLS: [&str; 11] =
    ["sh", "ping", "traceroute", "ip", "ss", "iperf3", "cat", "ls", "sleep", "env", "busybox"];
/// The files in `/etc` that the names of users, protocols and hosts need in order to resolve.
const ETC: [(&str, &str); 5] = [
    ("passwd", "root:x:0:0:root:/:/bin/sh\n"),
    ("group", "root:x:0:\n"),
    ("protocols", "icmp 1 ICMP\ntcp 6 TCP\nudp 17 UDP\n"),
    ("nsswitch.conf", "hosts: files dns\n"),
    // Without this, glibc reads only the first of a name's IPv4 and IPv6 lines in `/etc/hosts`.
    ("host.conf", "multi on\n"),
];

/// The contents of hoplab's image.
#[derive(Default)]
pub struct Image {
    /// Maps each file's path in the image to its path on the host.
    pub files: BTreeMap<PathBuf, PathBuf>,
    /// Maps the path of each symbolic link in the image to its target.
    pub links: BTreeMap<PathBuf, PathBuf>,
    /// The names of the programs that the apps need, except those in an app's own directory.
    pub programs: BTreeSet<String>,
    /// The shared libraries that hoplab itself needs, including the dynamic loader.
    own_libraries: Vec<PathBuf>,
    /// The image's tag. It has a digest of the contents, so the same image is built only once.
    pub tag: String,
}

/// Whether the file system of `folder` lets programs run from it.
pub fn allows_programs(folder: &Path) -> bool {
    use nix::sys::statvfs::{FsFlags, statvfs};
    statvfs(folder).is_ok_and(|system| !system.flags().contains(FsFlags::ST_NOEXEC))
}

fn in_bin(name: &str) -> PathBuf {
    Path::new("/bin").join(name)
}

/// The shared libraries of a program, or none if it is static or a script.
fn libraries(program: &Path) -> Result<Vec<PathBuf>> {
    let output = Command::new("ldd")
        .arg(program)
        .output()
        .context("cannot run `ldd`, to find a program's libraries")?;
    Ok(String::from_utf8_lossy(&output.stdout).lines().filter_map(library_in).collect())
}

/// The path in one line of `ldd`'s output, such as `libc.so.6 => /lib/libc.so.6 (0x7f00)`.
fn library_in(line: &str) -> Option<PathBuf> {
    let (line, _) = line.rsplit_once(" (0x")?;
    let path = Path::new(line.split_once(" => ").map_or(line, |(_, path)| path).trim());
    // A library that is found through `$ORIGIN` may have `..` in its path.
    if path.components().any(|part| part == Component::ParentDir) {
        return Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
    }
    path.is_absolute().then(|| path.into())
}

/// The text of a shell script, or only the `#!` line of any other script.
fn shell_text(program: &Path) -> Option<String> {
    let mut start = [0; 2];
    fs::File::open(program).ok()?.read_exact(&mut start).ok().filter(|()| &start == b"#!")?;
    let text = String::from_utf8_lossy(&fs::read(program).ok()?).into_owned();
    let first_line = text.lines().next()?;
    let is_shell = first_line.split_whitespace().any(|word| word.ends_with("sh"));
    Some(if is_shell { text.clone() } else { first_line.into() })
}

impl Image {
    /// Collects the image's files. With a plan, they include the programs of the apps that have no
    /// image of their own.
    pub fn collect(plan: Option<&Plan>) -> Result<Self> {
        plan.map_or(Ok(()), programs::check_needs)?;
        let own = std::env::current_exe().context("cannot find hoplab's own executable")?;
        let mut image = Self { own_libraries: libraries(&own)?, ..Self::default() };
        image.add(EXECUTABLE.into(), own)?;
        for (tool, found) in TOOLS.iter().filter_map(|tool| Some((tool, which(tool)?))) {
            image.add(in_bin(tool), found)?;
        }
        for (plan, app) in
            plan.into_iter().flat_map(|plan| plan.apps.iter().map(move |app| (plan, app)))
        {
            if app.runs_hosts_program() {
                programs::of_app(plan, app)?;
                programs::of_check(plan, app)?;
                image.add_host_program(&HostProgram::of(app))?;
            }
        }
        let mut digest = Digest::new();
        digest.add(DOCKERFILE);
        for (name, text) in ETC {
            digest.add(name).add(text);
        }
        for (inside, source) in &image.files {
            digest
                .add(inside.as_os_str().as_encoded_bytes())
                .add_file(source)
                .with_context(|| format!("cannot read {}", source.display()))?;
        }
        for (link, target) in &image.links {
            digest
                .add(link.as_os_str().as_encoded_bytes())
                .add(target.as_os_str().as_encoded_bytes());
        }
        image.tag = format!("hoplab:{}-{}", env!("CARGO_PKG_VERSION"), digest.hex());
        Ok(image)
    }

    /// Collects the files of an image that has these [`Image::programs`]. Its tag does not cover
    /// them.
    pub fn of_programs<'a>(names: impl Iterator<Item = &'a str>) -> Result<Self> {
        let mut image = Self::collect(None)?;
        let root = Path::new("/");
        for name in names {
            let found = programs::find(name, root).ok_or_else(|| {
                InputError::new(format!(
                    "the lab needs the program `{name}`, which this host does not have"
                ))
            })?;
            image.add_program(name, found, root)?;
        }
        Ok(image)
    }

    /// Collects only the files that one app needs of the host.
    pub fn of_host_program(program: &HostProgram) -> Result<Self> {
        let mut image = Self::default();
        image.add_host_program(program)?;
        Ok(image)
    }

    fn add_host_program(&mut self, program: &HostProgram) -> Result<()> {
        let HostProgram { command, check, directory, needs } = program;
        for command in [command].into_iter().chain(check) {
            if let Some(found) = programs::find(&command[0], directory) {
                self.add_program(&command[0], found, directory)?;
            }
            // The command may be a shell with a line or a script, or a wrapper such as `timeout`.
            self.add_programs_in(&command.join(" "), directory)?;
        }
        for name in needs {
            self.add_programs_in(name, directory)?;
        }
        Ok(())
    }

    /// Adds the file `found`, which an app in `directory` calls `name`, and the programs that it
    /// starts if it is a script.
    fn add_program(&mut self, name: &str, found: PathBuf, directory: &Path) -> Result<()> {
        // A program that is named by a path keeps its host path in the image. A relative path then
        // still works, because the app's directory is mounted at its host path.
        let inside = if name.contains('/') { found.clone() } else { in_bin(name) };
        if self.files.contains_key(&inside) || self.links.contains_key(&inside) {
            return Ok(());
        }
        if !name.contains('/') || (name.starts_with('/') && !found.starts_with(directory)) {
            self.programs.insert(name.into());
        }
        // A program outside the system's folders may find its libraries relative to its real place.
        let real = found.canonicalize()?;
        if real == inside
            || ["/bin", "/sbin", "/usr/bin", "/usr/sbin"]
                .iter()
                .any(|folder| real.starts_with(folder))
        {
            self.add(inside, real.clone())?;
        } else {
            self.links.insert(inside, real.clone());
            self.add(real.clone(), real.clone())?;
        }
        shell_text(&real).map_or(Ok(()), |text| self.add_programs_in(&text, directory))
    }

    /// Adds the host's programs that the shell code `text` starts in `directory`.
    fn add_programs_in(&mut self, text: &str, directory: &Path) -> Result<()> {
        for word in program_words(text) {
            if let Some(found) = programs::find(word, directory) {
                self.add_program(word, found, directory)?;
            }
        }
        Ok(())
    }

    /// Adds the host's program `source` at the path `inside`, with its shared libraries.
    fn add(&mut self, inside: PathBuf, source: PathBuf) -> Result<()> {
        self.files
            .extend(libraries(&source)?.into_iter().map(|library| (library.clone(), library)));
        self.files.insert(inside, source);
        Ok(())
    }

    /// The command that runs hoplab in a user's image, where this image's files are at `mount`.
    pub fn guest_command(&self, mount: &str) -> Vec<String> {
        let mounted = |path: &Path| format!("{mount}{}", path.display());
        let is_loader = |path: &&PathBuf| {
            path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"ld-"))
        };
        let mut folders: Vec<_> =
            self.own_libraries.iter().filter_map(|library| library.parent()).map(mounted).collect();
        folders.dedup();
        let loader = self
            .own_libraries
            .iter()
            .find(is_loader)
            .map(|loader| [mounted(loader), "--library-path".into(), folders.join(":")]);
        loader.into_iter().flatten().chain([mounted(Path::new(EXECUTABLE))]).collect()
    }

    /// Writes the build context: the Dockerfile, and the files under `rootfs`.
    pub fn write_context(&self, context: &Path) -> Result<()> {
        let root = context.join("rootfs");
        let make = |folder: &Path, mode| -> std::io::Result<()> {
            fs::create_dir_all(folder)?;
            // Set the modes explicitly, whatever the umask, because a container may run as any
            // user.
            for made in folder.ancestors().take_while(|each| each.starts_with(&root)) {
                let mode = if made == folder { mode } else { 0o755 };
                fs::set_permissions(made, PermissionsExt::from_mode(mode))?;
            }
            Ok(())
        };
        let write_context = || {
            for (inside, source) in &self.files {
                let target = root.join(inside.strip_prefix("/").unwrap_or(inside));
                make(target.parent().unwrap_or(&root), 0o755)?;
                fs::copy(source, &target)?;
                fs::set_permissions(&target, PermissionsExt::from_mode(0o755))?;
            }
            for (inside, target) in &self.links {
                let link = root.join(inside.strip_prefix("/").unwrap_or(inside));
                make(link.parent().unwrap_or(&root), 0o755)?;
                symlink(target, link)?;
            }
            let folders = [
                ("etc", 0o755),
                ("run", 0o755),
                ("tmp", 0o1777),
                ("var/run", 0o755),
                ("var/lib", 0o755),
                ("usr/bin", 0o755),
            ];
            for (folder, mode) in folders {
                make(&root.join(folder), mode)?;
            }
            for folder in PROGRAM_FOLDERS {
                make(&root.join(&folder[1..]), 0o755)?;
            }
            for (name, text) in ETC {
                fs::write(root.join("etc").join(name), text)?;
                fs::set_permissions(root.join("etc").join(name), PermissionsExt::from_mode(0o644))?;
            }
            symlink("/bin/env", root.join("usr/bin/env")).ok();
            if let Some(busybox) = self.files.get(Path::new("/bin/busybox")) {
                let applets =
                    String::from_utf8_lossy(&Command::new(busybox).arg("--list").output()?.stdout)
                        .into_owned();
                // Linking fails where the host's own tool is already present, so that tool is kept.
                for applet in applets.lines() {
                    drop(symlink("busybox", root.join("bin").join(applet)));
                }
            }
            fs::write(context.join("Dockerfile"), DOCKERFILE)
        };
        write_context().with_context(|| format!("cannot write {}", context.display()))
    }

    /// Writes the build context to `context`, and builds the image unless the engine already has
    /// it.
    pub fn build(&self, engine: Engine, context: &Path) -> Result<()> {
        self.write_context(context)?;
        if engine.run(["image", "inspect", &self.tag]).is_err() {
            tracing::info!("building the image {}", self.tag);
            let context = context.to_str().ok_or_else(|| {
                InputError::new("the path of the temporary directory is not UTF-8")
            })?;
            engine
                .run(["build", "--quiet", "--force-rm", "--tag", &self.tag, context])
                .context("cannot build hoplab's image")?;
        }
        Ok(())
    }
}
