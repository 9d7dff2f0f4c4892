//! Makes the files' paths absolute, so that the copy of a topology in a run directory means the same.

use std::path::{Path, PathBuf};

use crate::topology::yaml::{Node, Value};

pub fn anchor_paths(document: &mut Node, folder: &Path) {
    for (section, model) in
        [("nodes", "mobility"), ("jammers", "mobility"), ("networks", "propagation")]
    {
        let owners = document.get_mut(section).into_iter().flat_map(Node::values_mut);
        for settings in owners.filter_map(|owner| owner.get_mut(model)) {
            for key in ["file", "tiles", "directory"] {
                if let Some(Value::Scalar(path)) = settings.get_mut(key).map(|node| &mut node.value)
                {
                    let absolute = std::path::absolute(folder.join(&*path)).unwrap_or_default();
                    *path = PathBuf::from_iter(absolute.components()).to_string_lossy().into();
                }
            }
        }
    }
}
