//! How each kind of event changes the channel model.

use hoplab_proto::units::Speed;
use hoplab_proto::{Instant, NetworkId, NodeId};

use super::{ChannelModel, NetworkLinks, Site};
use crate::event::{EventKind, MediumEvent};
use crate::fault::{ChaosKind, RandomFault};
use crate::link::motion::{Attitude, Course};
use crate::mobility::Leg;
use crate::point::Point;

impl ChannelModel {
    /// Changes the links, trajectories, antennas or power switches as an event says.
    pub(crate) fn apply(&mut self, now: Instant, event: &MediumEvent) {
        self.revision += 1;
        match &event.kind {
            EventKind::Cut { nodes, peers } => {
                for links in self.networks_of(event) {
                    links.overrides.set(nodes, peers, Some(0.0));
                    links.overrides.set(peers, nodes, Some(0.0));
                }
            }
            EventKind::Restore { nodes, peers } => {
                for links in self.networks_of(event) {
                    links.overrides.set(nodes, peers, None);
                    links.overrides.set(peers, nodes, None);
                    links.impairments.set(nodes, peers, None);
                    links.impairments.set(peers, nodes, None);
                }
            }
            EventKind::PathLoss { nodes, peers, loss, reverse_loss } => {
                for links in self.networks_of(event) {
                    links.overrides.set(nodes, peers, Some(1.0 / loss.ratio()));
                    links.overrides.set(peers, nodes, Some(1.0 / reverse_loss.ratio()));
                }
            }
            EventKind::Impair { nodes, peers, is_two_way, impairment } => {
                for links in self.networks_of(event) {
                    links.impairments.set(nodes, peers, Some(**impairment));
                    if *is_two_way {
                        links.impairments.set(peers, nodes, Some(**impairment));
                    }
                }
            }
            EventKind::Move { nodes, to, speed } => {
                for &node in nodes {
                    self.redirect(now, node, *to, *speed);
                }
            }
            EventKind::PowerOn { nodes } => {
                for node in nodes {
                    self.sites[node.index()].is_on = true;
                }
            }
            EventKind::PowerOff { nodes } => {
                for node in nodes {
                    self.sites[node.index()].is_on = false;
                }
            }
            &EventKind::Point { node, pointing } => {
                // The other networks on the band see the antenna too, as an interferer's.
                for paths in self.networks.iter_mut().filter_map(|links| links.paths.as_mut()) {
                    paths.point(node, event.network.map(NetworkId::index), pointing);
                }
            }
            &EventKind::Orientation { node, pitch, roll, yaw } => {
                if let Some(motion) = self.motions.get_mut(node.index()) {
                    motion.orientation = Attitude { pitch, roll, yaw };
                }
            }
            &EventKind::Course { node, azimuth, elevation } => {
                if let Some(motion) = self.motions.get_mut(node.index()) {
                    motion.course = Some(Course { azimuth, elevation });
                }
            }
            // The script runs the process, and passes on each of its faults.
            EventKind::Chaos(_) => {}
            EventKind::FaultStart(fault) => self.start_fault(fault),
            EventKind::FaultEnd(fault) => self.end_fault(fault),
            EventKind::Reboot { nodes, .. } => self.start_restart(nodes),
            EventKind::RebootEnd { nodes } => self.end_restart(nodes),
            EventKind::App { .. } => {}
        }
    }

    /// Replaces a node's trajectory with a straight move to `to`, or with a jump there.
    fn redirect(&mut self, now: Instant, node: NodeId, to: Point, speed: Option<Speed>) {
        let from = self.position(now, node);
        let leg = speed.map_or(Leg::standing(to), |speed| Leg::at_speed(from, to, now, speed));
        if let Some(motion) = self.motions.get_mut(node.index()) {
            motion.redirect(now, from, leg);
        }
        let site = &mut self.sites[node.index()];
        *site =
            Site { is_on: site.is_on, restarts: site.restarts, ..Site::new(now, Box::new(leg)) };
    }

    fn start_fault(&mut self, fault: &RandomFault) {
        match fault.kind {
            ChaosKind::Restart | ChaosKind::Reboot => self.start_restart(&fault.nodes),
            ChaosKind::Crash | ChaosKind::Pause => {}
            ChaosKind::Flap | ChaosKind::Partition => self.link_faults.push(fault.clone()),
        }
    }

    /// Ends a fault. A caller may pass one that never started, which changes nothing.
    fn end_fault(&mut self, fault: &RandomFault) {
        match fault.kind {
            ChaosKind::Restart | ChaosKind::Reboot => self.end_restart(&fault.nodes),
            ChaosKind::Crash | ChaosKind::Pause => {}
            ChaosKind::Flap | ChaosKind::Partition => {
                if let Some(index) = self.link_faults.iter().position(|each| each == fault) {
                    self.link_faults.remove(index);
                }
            }
        }
    }

    fn start_restart(&mut self, nodes: &[NodeId]) {
        for node in nodes {
            self.sites[node.index()].restarts += 1;
        }
    }

    fn end_restart(&mut self, nodes: &[NodeId]) {
        for node in nodes {
            let site = &mut self.sites[node.index()];
            site.restarts = site.restarts.saturating_sub(1);
        }
    }

    /// The event's network, or all networks if it names none.
    fn networks_of(&mut self, event: &MediumEvent) -> &mut [NetworkLinks] {
        match event.network {
            Some(only) => self.networks.get_mut(only.index()..=only.index()).unwrap_or_default(),
            None => &mut self.networks,
        }
    }
}
