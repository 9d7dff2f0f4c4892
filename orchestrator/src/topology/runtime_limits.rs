//! Refuses the parts of a topology that a runtime cannot run, before anything starts.

use hoplab_node_agent::ForwardDirection;

use super::plan::Plan;
use crate::error::InputError;

/// A key of a topology that not every runtime can run.
struct Feature {
    /// The key's dotted path.
    path: String,
    /// What an error message calls it.
    name: &'static str,
}

impl Plan {
    /// Fails if the topology has apps or external routers, which need a kernel network stack on
    /// each node. `runtime` names the way of running that lacks one, for the error message.
    pub fn require_no_kernel(&self, runtime: &str) -> Result<(), InputError> {
        self.require_no_services(runtime)?;
        let app = self.apps.first().map(|app| Feature { path: app.path.clone(), name: "apps" });
        let external = self.nodes.iter().find(|node| node.routing.is_external()).map(|node| {
            let path = self.name_table.nodes[node.id.index()].routing_path();
            Feature { path, name: "`protocol: external`" }
        });
        let plug =
            self.plugs.first().map(|plug| Feature { path: plug.path.clone(), name: "`plug`" });
        let sysctls =
            self.sysctls.first().map(|it| Feature { path: it.path.clone(), name: "`sysctls`" });
        let metric = (self.metrics.first())
            .map(|metric| Feature { path: format!("metrics.{}", metric.name), name: "`metrics`" });
        let feature = app.or(external).or(self.first_forward()).or(plug).or(metric).or(sysctls);
        let Some(Feature { path, name }) = feature else { return Ok(()) };
        let problem = InputError::new(format!(
            "{runtime} cannot run {name}: its nodes have no kernel network stack of their own"
        ))
        .help("use `hoplab run` with --runtime netns or --runtime docker");
        Err(self.locations.locate(&path, problem))
    }

    /// Fails if the topology has Compose services. `runtime` is named in the error message.
    pub fn require_no_services(&self, runtime: &str) -> Result<(), InputError> {
        let Some((_, app)) = self.services().next() else { return Ok(()) };
        let problem =
            InputError::new(format!("{runtime} cannot run the services of a Compose project"));
        Err(self.locations.locate(
            &app.path,
            problem.help("use `hoplab run --runtime docker`, or `hoplab compose`"),
        ))
    }

    /// Fails if the topology has a plug, which needs an orchestrator on the host. `runtime` is
    /// named in the error message.
    pub fn require_no_plugs(&self, runtime: &str) -> Result<(), InputError> {
        let Some(plug) = self.plugs.first() else { return Ok(()) };
        let problem = InputError::new(format!("{runtime} cannot have a `plug`"));
        Err(self.locations.locate(
            &plug.path,
            problem.help("use `hoplab run` with --runtime netns or --runtime docker"),
        ))
    }

    /// Fails if the topology has `ports` or `host_ports`. `runtime` is named in the error message.
    pub fn require_no_forwards(&self, runtime: &str) -> Result<(), InputError> {
        let Some(Feature { path, name }) = self.first_forward() else { return Ok(()) };
        let problem = InputError::new(format!("{runtime} cannot forward {name}"))
            .help("use --runtime netns or --runtime docker");
        Err(self.locations.locate(&path, problem))
    }

    /// The first `ports` or `host_ports` key that forwards a port.
    fn first_forward(&self) -> Option<Feature> {
        let node = self.nodes.iter().find(|node| !node.forwards.is_empty())?;
        let group = &self.name_table.nodes[node.id.index()].path;
        Some(match node.forwards[0].direction {
            ForwardDirection::ToNode => Feature { path: format!("{group}.ports"), name: "`ports`" },
            _ => Feature { path: format!("{group}.host_ports"), name: "`host_ports`" },
        })
    }
}
