//! Gives a node of the `netns` runtime its own versions of the files by which programs look names
//! up. The node shares all other files with the host, whose own are never changed.

use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{OpenOptionsExt, symlink};
use std::path::Path;

use anyhow::{Context, Result};
use nix::fcntl::OFlag;
use nix::mount::{MsFlags, mount};

use super::node_os;

const ETC: &str = "/etc";
const NSSWITCH: &str = "nsswitch.conf";
/// The folder of nscd's socket. glibc asks that daemon, which is the host's, before anything else.
const NSCD: &str = "/var/run/nscd";
const NONE: Option<&str> = None;

/// Mounts the files in this process's new mount namespace. `hosts` is the lab's hosts file, and the
/// node's own files are written beside it.
pub fn mount_all(node: &str, hosts: &Path) -> Result<()> {
    let lab = hosts.parent().unwrap_or(hosts);
    let resolv_conf = node_os::write_resolv_conf(lab, node)?;
    let mut files = vec![("hosts", hosts.to_owned()), ("resolv.conf", resolv_conf.clone())];
    let of_host = fs::read_to_string(Path::new(ETC).join(NSSWITCH)).unwrap_or_default();
    if let Some(text) = without_other_sources(&of_host) {
        let path = resolv_conf.with_file_name(NSSWITCH);
        node_os::write_public(&path, &text)?;
        files.push((NSSWITCH, path));
    }

    for (name, source) in files {
        let target = Path::new(ETC).join(name);
        let problem = || format!("cannot give the node its own {}", target.display());
        if target.symlink_metadata().is_err() {
            rebuild_etc().and_then(|()| Ok(fs::write(&target, "")?)).with_context(problem)?;
        }
        cover(&source, &target).with_context(problem)?;
    }
    if Path::new(NSCD).is_dir() {
        mount(Some("tmpfs"), NSCD, Some("tmpfs"), MsFlags::empty(), Some("mode=755"))
            .context("cannot hide the host's nscd from the node")?;
    }
    Ok(())
}

/// Mounts the file `source` at `target`. If that is a symbolic link, the link itself is covered,
/// because what it points to may be missing, be replaced by the host, or be hidden by
/// `private_run`.
fn cover(source: &Path, target: &Path) -> Result<()> {
    let flags = OFlag::O_PATH | OFlag::O_NOFOLLOW;
    let target = File::options().read(true).custom_flags(flags.bits()).open(target)?;
    let target = format!("/proc/self/fd/{}", target.as_raw_fd());
    Ok(mount(Some(source), &target[..], NONE, MsFlags::MS_BIND, NONE)?)
}

/// Replaces `/etc` with a folder in memory that has all the same entries, so that a file can be
/// added to it. Unlike an overlay, this works without root even if `/etc` has mounts below it.
fn rebuild_etc() -> Result<()> {
    let entries = fs::read_dir(ETC)?.collect::<Result<Vec<_>, _>>()?;
    let original = File::open(ETC)?;
    mount(Some("tmpfs"), ETC, Some("tmpfs"), MsFlags::empty(), Some("mode=755"))?;
    for entry in entries {
        let source =
            Path::new(&format!("/proc/self/fd/{}", original.as_raw_fd())).join(entry.file_name());
        let target = entry.path();
        if source.is_symlink() {
            symlink(source.read_link()?, target)?;
            continue;
        }
        match source.is_dir() {
            true => fs::create_dir(&target)?,
            false => fs::write(&target, "")?,
        }
        mount(Some(&source), &target, NONE, MsFlags::MS_BIND | MsFlags::MS_REC, NONE)?;
    }
    Ok(())
}

/// The text of `nsswitch.conf` with only `files` and `dns` as the sources of host names, unless it
/// is so already. Others, such as `resolve` and `mdns`, ask a daemon of the host.
fn without_other_sources(text: &str) -> Option<String> {
    let sources = |line: &str| {
        let (database, sources) = line.split('#').next()?.split_once(':')?;
        (database.trim() == "hosts").then(|| Vec::from_iter(sources.split_whitespace()).join(" "))
    };
    if text.lines().filter_map(sources).all(|sources| sources == "files dns") {
        return None;
    }
    let lines =
        text.lines().map(|line| if sources(line).is_some() { "hosts: files dns" } else { line });
    Some(lines.flat_map(|line| [line, "\n"]).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_sources_of_host_names_are_replaced() {
        let fedora = "passwd: files sss\n# hosts: x\nhosts:  files resolve [!UNAVAIL=return] dns\n";
        let replaced = "passwd: files sss\n# hosts: x\nhosts: files dns\n";
        assert_eq!(without_other_sources(fedora).as_deref(), Some(replaced));
        assert_eq!(without_other_sources("hosts:\tfiles  dns # usual\n"), None);
        assert_eq!(without_other_sources(""), None);
    }
}
