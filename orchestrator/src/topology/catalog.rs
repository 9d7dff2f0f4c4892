//! The topologies, scripts and studies that are built into the executable. This module also
//! decides whether a name on the command line means a built-in document or a user's file.

use std::path::Path;

use crate::error::InputError;
use crate::topology::text;
use crate::topology::yaml::{self, Node, Value};

/// A set of built-in YAML documents.
pub struct Catalog {
    /// What the documents are, for error messages: "topology" or "study".
    kind: &'static str,
    /// Each document's name and text. The first line of each text is a comment that describes it.
    texts: &'static [(&'static str, &'static str)],
}

macro_rules! texts {
    ($folder:literal: $($name:literal),*) => {
        &[$(($name, include_str!(concat!("../../../", $folder, "/", $name, ".yaml")))),*]
    };
}

/// The built-in topologies, from the repository's `topologies` directory.
pub const TOPOLOGIES: Catalog = Catalog {
    kind: "topology",
    texts: texts!("topologies": "hello", "two-companies", "jammed-patrol", "battalion-96", "battalion-96-tdma", "exercise-96", "soak-96", "brigade-960", "bench-broadcast-96", "bench-manet-96", "foi-96", "net-merge", "manet-24", "vehicles-82", "battlefield-131", "drive-by", "drones-20", "foi-anglova"),
};

/// The built-in studies, from the repository's `studies` directory.
pub const STUDIES: Catalog = Catalog {
    kind: "study",
    texts: texts!("studies": "foi", "foi-charged", "foi-net-merge", "dual-path", "holsr", "fast-olsr-3", "fast-olsr-25", "stable-olsr", "protocols", "schedules", "fading"),
};

/// The scripts that built-in topologies have as `templates`, by their paths under `topologies`.
/// Stored runs name them, so a script is never removed from this list.
const SCRIPTS: [(&str, &str); 5] = [
    ("exercise-96/fetch.sh", include_str!("../../../topologies/exercise-96/fetch.sh")),
    ("exercise-96/page.awk", include_str!("../../../topologies/exercise-96/page.awk")),
    ("exercise-96/page.sh", include_str!("../../../topologies/exercise-96/page.sh")),
    ("exercise-96/position.sh", include_str!("../../../topologies/exercise-96/position.sh")),
    ("exercise-96/voice.sh", include_str!("../../../topologies/exercise-96/voice.sh")),
];

/// The text of the built-in script with this relative path, if there is one.
pub fn script(path: &Path) -> Option<&'static str> {
    SCRIPTS.iter().find(|(name, _)| Path::new(name) == path).map(|(_, text)| *text)
}

impl Catalog {
    pub fn has(&self, name: &str) -> bool {
        self.texts.iter().any(|(each, _)| *each == name)
    }

    /// The YAML text of the built-in document called `name`.
    pub fn text(&self, name: &str) -> Result<&'static str, InputError> {
        let found = self.texts.iter().find(|(each, _)| *each == name).map(|(_, text)| *text);
        found.ok_or_else(|| {
            InputError::unknown(
                &format!("file or built-in {}", self.kind),
                name,
                self.texts.iter().map(|each| each.0),
            )
        })
    }

    /// The name of each entry, and its one-line description.
    pub fn list(&self) -> impl Iterator<Item = (&'static str, &'static str)> {
        let description =
            |text: &'static str| text.lines().next().unwrap_or_default().trim_start_matches("# ");
        self.texts.iter().map(move |&(name, text)| (name, description(text)))
    }

    /// Parses the file `name` in `folder` if there is one, and otherwise the built-in document of
    /// that name. Top-level keys that start with `x-` only hold YAML anchors, and are removed.
    pub fn read(&self, folder: &Path, name: &str) -> Result<Node, InputError> {
        let path = folder.join(name);
        let is_a_path = path.is_file() || (!self.has(name) && name.contains(['/', '.']));
        let mut document = match is_a_path {
            true => yaml::parse(&path.to_string_lossy(), &text::read(&path)?)?,
            false => yaml::parse(name, self.text(name)?)?,
        };
        let Value::Map(keys) = &mut document.value else {
            let problem = InputError::new(format!("{name} is not a {}: it has no keys", self.kind));
            return Err(
                problem.help(format!("`hoplab examples {}` prints an example", self.texts[0].0))
            );
        };
        keys.retain(|key, _| !key.starts_with("x-"));
        Ok(document)
    }
}
