//! Checks the host paths that a lab's containers mount, which Docker would otherwise create as
//! empty folders, or refuse in its own words.

use std::path::Path;

use crate::error::InputError;
use crate::topology::Plan;

/// Splits an app's volume into the host's path, and the container's path with any options.
pub fn split(volume: &str) -> (&Path, &str) {
    let colon = volume.rfind(":/").expect("an app's volumes have been checked");
    (Path::new(&volume[..colon]), &volume[colon + 1..])
}

/// Refuses a path that cannot be the source of a volume, in which a colon separates the fields.
pub fn require_no_colon(path: &Path) -> Result<(), InputError> {
    match path.as_os_str().as_encoded_bytes().contains(&b':') {
        false => Ok(()),
        true => Err(InputError::new(format!(
            "Docker cannot mount {}, because the path has a colon",
            path.display()
        ))
        .help("rename the folder, or reach it through a symbolic link")),
    }
}

/// Checks the volumes and working directories of the apps, and the topology's data files.
pub fn check(plan: &Plan) -> Result<(), InputError> {
    for path in &plan.files.paths {
        require_no_colon(path)?;
    }
    for app in &plan.apps {
        let locate =
            |key: String, problem| plan.locations.locate(&format!("{}.{key}", app.path), problem);
        if let (None, Some(directory)) = (&app.image, &app.settings.directory) {
            require_no_colon(directory).map_err(|problem| locate("directory".into(), problem))?;
        }
        for (number, volume) in app.volumes.iter().enumerate() {
            let (source, _) = split(volume);
            let missing = InputError::new(format!("{} does not exist", source.display())).help(
                "correct the path, or create the folder; `volumes` mounts paths of the host, and not Docker's named volumes",
            );
            let checked =
                require_no_colon(source).and(source.exists().then_some(()).ok_or(missing));
            checked.map_err(|problem| locate(format!("volumes.{number}"), problem))?;
        }
    }
    Ok(())
}
