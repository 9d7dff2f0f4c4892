//! Makes the paths of a topology's input files absolute, so that the copy of the topology in a run
//! directory refers to the same files.

use std::path::{Path, PathBuf};

use crate::topology::yaml::{Node, Value};

/// Makes the paths in all `mobility` and `propagation` settings absolute, relative to `folder`.
pub fn make_paths_absolute(document: &mut Node, folder: &Path) {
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
