//! Builds the images of a stack. Other hosts cannot mount hoplab's files, so hoplab builds a *guest
//! image* from each user's image, with a copy of those files.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result};
use hoplab_proto::NodeId;

use crate::common::digest::Digest;
use crate::error::InputError;
use crate::runtime::docker::Engine;
use crate::runtime::docker::compose::GUEST_MOUNT;
use crate::runtime::docker::image::{EXECUTABLE, Image};
use crate::runtime::docker::tool::docker;
use crate::topology::Plan;

/// An image that a stack's containers can run.
#[derive(Clone)]
pub struct StackImage {
    pub tag: String,
    /// The command that runs hoplab in the image.
    pub hoplab: Vec<String>,
    /// The user that the image runs programs as. It is empty for root.
    pub user: String,
}

/// All the images of a stack.
pub struct Images {
    /// hoplab's own image.
    pub own: StackImage,
    /// The guest image of each node whose apps name an image.
    pub guests: BTreeMap<NodeId, StackImage>,
}

/// Refuses a node whose apps would need more than one container.
pub fn check(plan: &Plan) -> Result<(), InputError> {
    let Some([_, app]) =
        plan.apps.array_windows().find(|[a, b]| a.node == b.node && a.image != b.image)
    else {
        return Ok(());
    };
    let problem =
        InputError::new("in a swarm, the apps of one node must all have the same `image`, or none");
    Err(plan.locations.locate(
        &app.path,
        problem.help("Swarm cannot put two containers in one network namespace"),
    ))
}

/// Pushes an image if there is a registry, and returns the name by which the hosts find the image.
fn publish(tag: &str, registry: Option<&str>) -> Result<String> {
    let Some(registry) = registry else { return Ok(tag.into()) };
    let name = format!("{}/{tag}", registry.trim_end_matches('/'));
    docker(["tag", tag, &name])
        .and_then(|_| docker(["push", "--quiet", &name]))
        .with_context(|| format!("cannot push {name}"))?;
    Ok(name)
}

impl Images {
    pub fn build(plan: &Plan, registry: Option<&str>) -> Result<Self> {
        let image = Image::collect(Some(plan))?;
        let context = tempfile::tempdir()?;
        image.build(Engine::Docker, context.path())?;
        let own = StackImage {
            tag: publish(&image.tag, registry)?,
            hoplab: vec![EXECUTABLE.into()],
            user: String::new(),
        };
        let mut made = BTreeMap::new();
        let mut guests = BTreeMap::new();
        for (app, base) in plan.apps.iter().filter_map(|app| Some((app, app.image.as_ref()?))) {
            if !made.contains_key(base) {
                made.insert(base, build_guest(&image, base, context.path(), registry)?);
            }
            guests.insert(app.node, made[base].clone());
        }
        Ok(Self { own, guests })
    }

    /// The image that a node's container runs.
    pub fn of(&self, node: NodeId) -> &StackImage {
        self.guests.get(&node).unwrap_or(&self.own)
    }
}

/// Builds and publishes a guest image: the user's image `base`, with the files of hoplab's `image`.
fn build_guest(
    image: &Image,
    base: &str,
    context: &Path,
    registry: Option<&str>,
) -> Result<StackImage> {
    let about = docker(["image", "inspect", "--format", "{{.Id}} {{.Config.User}}", base])?;
    let digest = Digest::new().add(&about).add(&image.tag).hex();
    let tag = format!("hoplab:{}-guest-{digest}", env!("CARGO_PKG_VERSION"));
    std::fs::write(
        context.join("Dockerfile"),
        format!("FROM {base}\nCOPY rootfs/ {GUEST_MOUNT}/\n"),
    )?;
    docker(["build", "--quiet", "--force-rm", "--tag", &tag, &context.to_string_lossy()])
        .with_context(|| format!("cannot add hoplab to the image {base}"))?;
    let user = about.split_once(' ').unwrap_or_default().1.into();
    Ok(StackImage { tag: publish(&tag, registry)?, hoplab: image.guest_command(GUEST_MOUNT), user })
}
