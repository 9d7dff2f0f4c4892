//! The topologies and studies that are built into the executable, and the choice between one of
//! those and a user's file.

use std::io::Write;
use std::path::Path;

use crate::text;
use crate::yaml::{self, Node, Problem, Value};

/// Texts by name. The first line of each says what it is.
pub struct Shelf {
    kind: &'static str,
    texts: &'static [(&'static str, &'static str)],
}

macro_rules! texts {
    ($folder:literal: $($name:literal),*) => {
        &[$(($name, include_str!(concat!("../../", $folder, "/", $name, ".yaml")))),*]
    };
}

pub const TOPOLOGIES: Shelf = Shelf {
    kind: "topology",
    texts: texts!("topologies": "hello", "two-companies", "jammed-patrol", "battalion-96", "battalion-96-tdma", "soak-96", "brigade-960", "bench-broadcast-96", "bench-manet-96", "foi-96", "net-merge", "manet-24", "vehicles-82", "battlefield-131", "drive-by", "drones-20", "foi-anglova"),
};

pub const STUDIES: Shelf = Shelf {
    kind: "study",
    texts: texts!("studies": "foi", "foi-charged", "foi-net-merge", "dual-path", "holsr", "fast-olsr-3", "fast-olsr-25", "stable-olsr", "protocols"),
};

impl Shelf {
    pub fn has(&self, name: &str) -> bool {
        self.texts.iter().any(|(each, _)| *each == name)
    }

    pub fn text(&self, name: &str) -> Result<&'static str, Problem> {
        let found = self.texts.iter().find(|(each, _)| *each == name).map(|(_, text)| *text);
        found.ok_or_else(|| {
            Problem::unknown(
                &format!("file or built-in {}", self.kind),
                name,
                self.texts.iter().map(|each| each.0),
            )
        })
    }

    pub fn list(&self, out: &mut impl Write) -> std::io::Result<()> {
        self.texts.iter().try_for_each(|(name, text)| {
            writeln!(
                out,
                "{name:18} {}",
                text.lines().next().unwrap_or_default().trim_start_matches("# ")
            )
        })
    }

    /// The file `name` in `folder`, or else the built-in text, without its `x-` keys.
    pub fn read(&self, folder: &Path, name: &str) -> Result<Node, Problem> {
        let path = folder.join(name);
        let is_a_path = path.is_file() || (!self.has(name) && name.contains(['/', '.']));
        let mut document = match is_a_path {
            true => yaml::parse(&path.to_string_lossy(), &text::read(&path)?)?,
            false => yaml::parse(name, self.text(name)?)?,
        };
        let Value::Map(keys) = &mut document.value else {
            let problem = Problem::new(format!("{name} is not a {}: it has no keys", self.kind));
            return Err(problem.help(format!("`hoplab examples {}` prints one", self.texts[0].0)));
        };
        keys.retain(|key, _| !key.starts_with("x-"));
        Ok(document)
    }
}
