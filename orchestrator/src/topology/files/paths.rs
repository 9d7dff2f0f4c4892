//! Makes the paths of a topology's input files absolute, so that the copy of the topology in a run
//! directory refers to the same files.

use std::path::{Path, PathBuf};

use crate::topology::yaml::{Node, Value};

/// The keys whose value is the path of an input file, or a list of them. A `*` stands for any name.
const FILE_KEYS: &[&str] = &[
    "compose",
    "event_files",
    "graph.file",
    "jammers.*.antenna.blockage",
    "jammers.*.antenna.pattern",
    "jammers.*.mobility.file",
    "networks.*.emane_events.file",
    "networks.*.emane_events.profiles",
    "networks.*.mac.schedule.file",
    "networks.*.phy.curve",
    "networks.*.propagation.directory",
    "networks.*.propagation.file",
    "networks.*.propagation.tiles",
    "nodes.*.mobility.file",
    "nodes.*.radios.*.antenna.blockage",
    "nodes.*.radios.*.antenna.pattern",
    "traffic.*.mgen",
    "traffic.*.replay",
];

/// Makes the paths of all input files absolute, relative to `folder`.
pub fn make_paths_absolute(document: &mut Node, folder: &Path) {
    for pattern in FILE_KEYS {
        make_absolute(document, &Vec::from_iter(pattern.split('.')), folder);
    }
}

/// Follows `keys` down from `node`, and makes the paths at their end absolute.
fn make_absolute(node: &mut Node, keys: &[&str], folder: &Path) {
    match keys {
        ["*", rest @ ..] => {
            for child in node.values_mut() {
                make_absolute(child, rest, folder);
            }
        }
        [key, rest @ ..] => {
            if let Some(child) = node.get_mut(key) {
                make_absolute(child, rest, folder);
            }
        }
        [] => {
            if let Value::Scalar(path) = &mut node.value {
                *path = absolute(folder, Path::new(path)).to_string_lossy().into();
            }
            for item in node.items_mut() {
                make_absolute(item, &[], folder);
            }
        }
    }
}

/// The absolute form of a `path` that is relative to `folder`.
pub fn absolute(folder: &Path, path: &Path) -> PathBuf {
    std::path::absolute(folder.join(path)).unwrap_or_default().components().collect()
}
