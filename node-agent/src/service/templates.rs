//! Gives an application a directory of its own, and fills `${HOPLAB_...}` in in its command and its
//! templates.

use std::collections::BTreeMap;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::AppSettings;

/// The variable with the application's own directory. A runtime may set it for the runner.
pub const DIRECTORY_VARIABLE: &str = "HOPLAB_DIR";
const OPENING: &str = "${HOPLAB_";

/// Replaces each `${HOPLAB_...}` that is one of `variables`. Any other text stays as it is.
fn fill(text: &str, variables: &BTreeMap<String, String>) -> String {
    let mut parts = text.split(OPENING);
    let first = parts.next().unwrap_or_default().to_owned();
    parts.fold(first, |filled, part| {
        let known = part
            .split_once('}')
            .and_then(|(name, rest)| Some([variables.get(&format!("HOPLAB_{name}"))?, rest]));
        filled + &known.unwrap_or([OPENING, part]).concat()
    })
}

/// Sets up the directory of the application `app`, and completes its environment and its command.
pub fn prepare(app: &str, settings: &mut AppSettings) -> Result<()> {
    let given = settings
        .environment
        .get(DIRECTORY_VARIABLE)
        .map(Into::into)
        .or(std::env::var_os(DIRECTORY_VARIABLE));
    let directory =
        given.map_or_else(|| std::env::temp_dir().join(format!("hoplab-{app}")), PathBuf::from);
    settings.environment.insert(DIRECTORY_VARIABLE.into(), directory.display().to_string());
    set_up(&directory, settings)?;
    if let Some(check) = settings.healthcheck.as_mut().filter(|check| check.fills_command) {
        for word in &mut check.command {
            *word = fill(word, &settings.environment);
        }
    }
    if settings.fills_command {
        for word in &mut settings.command {
            *word = fill(word, &settings.environment);
        }
    }
    Ok(())
}

/// Creates the application's own `directory` if it is missing, and writes the templates into it.
pub fn set_up(directory: &Path, settings: &AppSettings) -> Result<()> {
    // The application may run as another user than its runner. Only its templates need the
    // directory.
    if !directory.exists() && std::fs::create_dir_all(directory).is_ok() {
        std::fs::set_permissions(directory, PermissionsExt::from_mode(0o1777))?;
    }
    for (name, text) in &settings.templates {
        let path = directory.join(name);
        // The application may have put a link there, to a file that must not be overwritten.
        if path.is_symlink() {
            std::fs::remove_file(&path)
                .with_context(|| format!("cannot replace {}", path.display()))?;
        }
        std::fs::write(&path, fill(text, &settings.environment))
            .and_then(|()| std::fs::set_permissions(&path, PermissionsExt::from_mode(0o644)))
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}

/// Takes the application's `templates` as they are now, and writes those that have changed. The
/// others stay as the application has left them.
pub fn update(
    settings: &mut AppSettings,
    templates: impl IntoIterator<Item = (String, String)>,
) -> Result<()> {
    let mut changed = settings.clone();
    changed.templates = BTreeMap::from_iter(templates);
    changed.templates.retain(|name, text| settings.templates.get(name) != Some(text));
    if let Some(directory) = settings.environment.get(DIRECTORY_VARIABLE) {
        set_up(directory.as_ref(), &changed)?;
    }
    settings.templates.extend(changed.templates);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_known_variables_are_filled_in() {
        let variables = [("HOPLAB_NODE", "${HOPLAB_NODE}!"), ("HOME", "/root")]
            .map(|(name, value)| (name.into(), value.into()))
            .into();
        let kept = "$HOPLAB_NODE ${HOME} ${HOPLAB_NOD} ${HOPLAB_NODE:-x} ${HOPLAB_";
        assert_eq!(
            fill(&format!("{kept}${{HOPLAB_NODE}}}}"), &variables),
            format!("{kept}${{HOPLAB_NODE}}!}}")
        );
    }
}
