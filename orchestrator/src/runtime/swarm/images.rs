//! The images of a stack. Other hosts cannot mount hoplab's files, so a user's image gets a copy.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result};
use hoplab_proto::NodeId;

use crate::common::digest::Digest;
use crate::error::InputError;
use crate::runtime::docker::compose::GUEST_MOUNT;
use crate::runtime::docker::image::{EXECUTABLE, Image};
use crate::runtime::docker::tool::docker;
use crate::topology::Plan;

#[derive(Clone)]
pub struct Flavour {
    pub tag: String,
    /// The command that runs hoplab in it.
    pub hoplab: Vec<String>,
    /// Whom it runs its programs as, if not root.
    pub user: String,
}

/// hoplab's own, and by node those made from users'.
pub struct Images {
    pub own: Flavour,
    pub guests: BTreeMap<NodeId, Flavour>,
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
    Err(plan
        .document
        .locate(&app.path, problem.help("Swarm cannot give two containers one network")))
}

/// Pushes an image if there is a registry, and gives the name by which the hosts find it.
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
        let (image, context) = (Image::gather(Some(plan))?, tempfile::tempdir()?);
        image.build(context.path())?;
        let own = Flavour {
            tag: publish(&image.tag, registry)?,
            hoplab: vec![EXECUTABLE.into()],
            user: String::new(),
        };
        let (mut made, mut guests) = (BTreeMap::new(), BTreeMap::new());
        for (app, base) in plan.apps.iter().filter_map(|app| Some((app, app.image.as_ref()?))) {
            if !made.contains_key(base) {
                made.insert(base, guest(&image, base, context.path(), registry)?);
            }
            guests.insert(app.node, made[base].clone());
        }
        Ok(Self { own, guests })
    }

    pub fn of(&self, node: NodeId) -> &Flavour {
        self.guests.get(&node).unwrap_or(&self.own)
    }
}

fn guest(image: &Image, base: &str, context: &Path, registry: Option<&str>) -> Result<Flavour> {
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
    Ok(Flavour { tag: publish(&tag, registry)?, hoplab: image.guest_command(GUEST_MOUNT), user })
}
