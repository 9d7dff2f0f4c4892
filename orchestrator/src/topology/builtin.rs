//! The topologies that are built into the executable.

use std::io::Write;

use crate::yaml::Problem;

macro_rules! topologies {
    ($($name:literal),*) => {
        &[$(($name, include_str!(concat!("../../../topologies/", $name, ".yaml")))),*]
    };
}

/// Each name and its text, whose first line says what it is.
const TOPOLOGIES: &[(&str, &str)] =
    topologies!("hello", "two-companies", "jammed-patrol", "battalion-96");

pub fn exists(name: &str) -> bool {
    text(name).is_ok()
}

pub fn text(name: &str) -> Result<&'static str, Problem> {
    let found = TOPOLOGIES.iter().find(|(each, _)| *each == name).map(|(_, text)| *text);
    found.ok_or_else(|| {
        Problem::unknown("file or built-in topology", name, TOPOLOGIES.iter().map(|each| each.0))
    })
}

pub fn list(out: &mut impl Write) -> std::io::Result<()> {
    TOPOLOGIES.iter().try_for_each(|(name, text)| {
        writeln!(
            out,
            "{name:20} {}",
            text.lines().next().unwrap_or_default().trim_start_matches("# ")
        )
    })
}
