//! Builds hoplab's Docker image from the running executable and the host's files, with no registry.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use super::tool::docker;
use crate::common::digest::Digest;
use crate::error::InputError;
use crate::runtime::programs::{self, which};
use crate::topology::Plan;

const DOCKERFILE: &str = include_str!("../../../../docker/Dockerfile");
/// The path of hoplab in the image.
pub const EXECUTABLE: &str = "/usr/local/bin/hoplab";
/// The tools that the image gets for `hoplab exec`, if the host has them. With BusyBox, the image
/// also gets all of its applets.
const TOOLS: [&str; 11] =
    ["sh", "ping", "traceroute", "ip", "ss", "iperf3", "cat", "ls", "sleep", "env", "busybox"];
/// The files in `/etc` that the names of users, protocols and hosts need in order to resolve.
const ETC: [(&str, &str); 4] = [
    ("passwd", "root:x:0:0:root:/:/bin/sh\n"),
    ("group", "root:x:0:\n"),
    ("protocols", "icmp 1 ICMP\ntcp 6 TCP\nudp 17 UDP\n"),
    ("nsswitch.conf", "hosts: files dns\n"),
];

/// The contents of hoplab's image.
pub struct Image {
    /// Maps each file's path in the image to its path on the host.
    files: BTreeMap<PathBuf, PathBuf>,
    /// The shared libraries that hoplab itself needs, including the dynamic loader.
    own_libraries: Vec<PathBuf>,
    /// The image's tag. It has a digest of the contents, so the same image is built only once.
    pub tag: String,
}

/// The shared libraries of a program, or none if it is static or a script.
fn libraries(program: &Path) -> Result<Vec<PathBuf>> {
    let output = Command::new("ldd")
        .arg(program)
        .output()
        .context("cannot run `ldd`, to find a program's libraries")?;
    let words = String::from_utf8_lossy(&output.stdout).into_owned();
    let paths =
        words.split_whitespace().filter(|word| word.starts_with('/') && !word.ends_with(':'));
    Ok(paths.map(PathBuf::from).collect())
}

impl Image {
    /// Collects the image's files. With a plan, they include the programs of the apps that have no
    /// image of their own.
    pub fn collect(plan: Option<&Plan>) -> Result<Self> {
        let own = std::env::current_exe().context("cannot find hoplab's own executable")?;
        let mut image =
            Self { files: BTreeMap::new(), own_libraries: libraries(&own)?, tag: String::new() };
        image.add(EXECUTABLE.into(), own)?;
        let in_bin = |name: &str| Path::new("/bin").join(name);
        for (tool, found) in TOOLS.iter().filter_map(|tool| Some((tool, which(tool)?))) {
            image.add(in_bin(tool), found)?;
        }
        for (plan, app) in
            plan.into_iter().flat_map(|plan| plan.apps.iter().map(move |app| (plan, app)))
        {
            if app.image.is_none() {
                let (program, found) = (&app.config.command[0], programs::of_app(plan, app)?);
                // A program that is named by a path keeps its host path in the image. A relative
                // path then still works, because the app's directory is mounted at its host path.
                let inside = if program.contains('/') { found.clone() } else { in_bin(program) };
                image.add(inside, found)?;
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
        image.tag = format!("hoplab:{}-{}", env!("CARGO_PKG_VERSION"), digest.hex());
        Ok(image)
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
        let make = |folder: &Path, mode| {
            fs::create_dir_all(folder)?;
            // Set the modes explicitly, whatever the umask, because a container may run as any
            // user.
            let mut made = folder.ancestors().take_while(|each| each.starts_with(&root));
            made.try_for_each(|each| {
                fs::set_permissions(
                    each,
                    PermissionsExt::from_mode(if each == folder { mode } else { 0o755 }),
                )
            })
        };
        let write_context = || {
            for (inside, source) in &self.files {
                let target = root.join(inside.strip_prefix("/").unwrap_or(inside));
                make(target.parent().unwrap_or(&root), 0o755)?;
                fs::copy(source, &target)?;
                fs::set_permissions(&target, PermissionsExt::from_mode(0o755))?;
            }
            [
                ("etc", 0o755),
                ("run", 0o755),
                ("tmp", 0o1777),
                ("var/run", 0o755),
                ("var/lib", 0o755),
                ("usr/bin", 0o755),
            ]
            .iter()
            .try_for_each(|(folder, mode)| make(&root.join(folder), *mode))?;
            ETC.iter().try_for_each(|(name, text)| fs::write(root.join("etc").join(name), text))?;
            symlink("/bin/env", root.join("usr/bin/env")).ok();
            if let Some(busybox) = self.files.get(Path::new("/bin/busybox")) {
                let applets =
                    String::from_utf8_lossy(&Command::new(busybox).arg("--list").output()?.stdout)
                        .into_owned();
                // Linking fails where the host's own tool is already present, so that tool is kept.
                applets
                    .lines()
                    .for_each(|applet| drop(symlink("busybox", root.join("bin").join(applet))));
            }
            fs::write(context.join("Dockerfile"), DOCKERFILE)
        };
        write_context().with_context(|| format!("cannot write {}", context.display()))
    }

    /// Writes the build context to `context`, and builds the image unless Docker already has it.
    pub fn build(&self, context: &Path) -> Result<()> {
        self.write_context(context)?;
        if docker(["image", "inspect", &self.tag]).is_err() {
            tracing::info!("building the image {}", self.tag);
            let context = context.to_str().ok_or_else(|| {
                InputError::new("the path of the temporary directory is not UTF-8")
            })?;
            docker(["build", "--quiet", "--force-rm", "--tag", &self.tag, context])
                .context("cannot build hoplab's image")?;
        }
        Ok(())
    }
}
