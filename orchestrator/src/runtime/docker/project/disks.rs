//! Finds the volumes of a service that are part of its node's disk.

use std::collections::BTreeSet;

use serde_json::Value;

use super::config::{Project, entries, items, volume_source};
use crate::runtime::docker::tool::ImageConfig;

/// The paths in the container of the service `name` at which it can write to a volume that belongs
/// to the lab: a named or an anonymous one, or one that its image declares.
pub fn disks(project: &Project, name: &str, image: &ImageConfig) -> BTreeSet<String> {
    let keys = project.service(name).0;
    let path = |text: &str| text.trim_end_matches('/').to_owned();
    let mut disks = BTreeSet::from_iter(entries(&image.volumes).map(|(target, _)| path(target)));
    for volume in items(&keys["volumes"]) {
        let Some((target, is_read_only)) = mount(volume) else { continue };
        let is_own = match volume_source(volume) {
            Some(source) => is_plain_volume(project, source),
            None => volume["type"].as_str().is_none_or(|kind| kind == "volume"),
        };
        if is_own && !is_read_only {
            disks.insert(path(target));
        } else {
            // This mount takes the place of any volume that the image declares there.
            disks.remove(&path(target));
        }
    }
    disks
}

/// Where an entry of `volumes` is mounted, and whether it is read-only.
fn mount(volume: &Value) -> Option<(&str, bool)> {
    let Some(text) = volume.as_str() else {
        return Some((volume["target"].as_str()?, volume["read_only"] == true));
    };
    match Vec::from_iter(text.split(':'))[..] {
        [target] | [_, target] => Some((target, false)),
        [_, target, options] => Some((target, options.split(',').any(|option| option == "ro"))),
        _ => None,
    }
}

/// Whether `name` is a volume that the engine makes for the lab. One with a driver or its options
/// may be a folder of the host or a share on a server, with data that is not the lab's to lose.
fn is_plain_volume(project: &Project, name: &str) -> bool {
    let definition = &project.0["volumes"][name];
    project.owns_volume(name)
        && definition["driver"].as_str().is_none_or(|driver| driver == "local")
        && entries(&definition["driver_opts"]).next().is_none()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn nothing_of_the_hosts_is_part_of_a_disk() {
        let volumes = json!([
            "data:/named:rw",
            "/anonymous",
            { "type": "volume", "source": "data", "target": "/long" },
            "data:/read-only:ro,z",
            "/home/me:/declared-and-bound:rw",
            { "type": "bind", "source": "/home/me", "target": "/bound" },
            { "type": "tmpfs", "target": "/memory" },
            "theirs:/external:rw",
            "folder:/bound-by-driver:rw",
        ]);
        let project = Project(json!({
            "services": { "db": { "volumes": volumes } },
            "volumes": {
                "data": {},
                "theirs": { "external": true },
                "folder": { "driver_opts": { "o": "bind", "type": "none", "device": "/home/me" } },
            },
        }));
        let image = json!({ "Volumes": { "/declared": {}, "/declared-and-bound/": {} } });
        let disks = disks(&project, "db", &serde_json::from_value(image).unwrap());
        assert_eq!(Vec::from_iter(disks), ["/anonymous", "/declared", "/long", "/named"]);
    }
}
