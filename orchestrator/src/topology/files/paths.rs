//! Makes the paths of a topology's input files absolute, so that the copy of the topology in a run
//! directory refers to the same files.

use std::path::{Path, PathBuf};

use crate::topology::yaml::{Node, Value};

/// Makes the paths in `compose`, `event_files` and `graph`, and in all `mobility`, `propagation`, `schedule`, `traffic`, curve and antenna settings absolute, relative to
/// `folder`.
pub fn make_paths_absolute(document: &mut Node, folder: &Path) {
    make_absolute(document, &["compose", "event_files"], folder);
    document.get_mut("graph").into_iter().for_each(|graph| make_absolute(graph, &["file"], folder));
    for (section, model) in
        [("nodes", "mobility"), ("jammers", "mobility"), ("networks", "propagation")]
    {
        let owners = document.get_mut(section).into_iter().flat_map(Node::values_mut);
        for settings in owners.filter_map(|owner| owner.get_mut(model)) {
            make_absolute(settings, &["file", "tiles", "directory"], folder);
        }
    }
    let networks = document.get_mut("networks").into_iter().flat_map(Node::values_mut);
    for schedule in networks.filter_map(|network| network.get_mut("mac")?.get_mut("schedule")) {
        make_absolute(schedule, &["file"], folder);
    }
    for network in document.get_mut("networks").into_iter().flat_map(Node::values_mut) {
        for (section, keys) in [("phy", &["curve"][..]), ("emane_events", &["file", "profiles"])] {
            network
                .get_mut(section)
                .into_iter()
                .for_each(|settings| make_absolute(settings, keys, folder));
        }
    }
    let antenna = |radio: &mut Node| {
        radio
            .get_mut("antenna")
            .into_iter()
            .for_each(|antenna| make_absolute(antenna, &["pattern", "blockage"], folder))
    };
    document.get_mut("jammers").into_iter().flat_map(Node::values_mut).for_each(antenna);
    let nodes = document.get_mut("nodes").into_iter().flat_map(Node::values_mut);
    nodes.filter_map(|node| node.get_mut("radios")).flat_map(Node::values_mut).for_each(antenna);
    for flow in document.get_mut("traffic").into_iter().flat_map(Node::values_mut) {
        make_absolute(flow, &["mgen", "replay"], folder);
    }
}

fn make_absolute(settings: &mut Node, keys: &[&str], folder: &Path) {
    for key in keys {
        match settings.get_mut(key) {
            Some(Node { value: Value::List(paths), .. })
                if ["compose", "event_files"].contains(key) =>
            {
                paths.iter_mut().for_each(|path| join(folder, path))
            }
            path => path.into_iter().for_each(|path| join(folder, path)),
        }
    }
}

fn join(folder: &Path, path: &mut Node) {
    if let Value::Scalar(path) = &mut path.value {
        *path = absolute(folder, Path::new(path)).to_string_lossy().into();
    }
}

pub fn absolute(folder: &Path, path: &Path) -> PathBuf {
    std::path::absolute(folder.join(path)).unwrap_or_default().components().collect()
}
