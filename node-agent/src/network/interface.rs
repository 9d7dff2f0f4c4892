//! One radio as IP sees it: a link layer, and the place where packets are captured.

use bytes::Bytes;
use hoplab_proto::{Class, Frame, Instant, LinkFeedback, Seed, Station};
use hoplab_routing::{LinkReport, Router};

use crate::config::InterfaceConfig;
use crate::ethernet;
use crate::link::{self, Arrival, LinkLayer, Port};
use crate::outlet::Outlet;

pub struct Interface {
    pub config: InterfaceConfig,
    link: Box<dyn LinkLayer>,
}

impl Interface {
    pub fn new(now: Instant, config: &InterfaceConfig, seed: Seed) -> Self {
        Self { link: link::build(now, config, seed), config: config.clone() }
    }

    fn open<'a>(&'a mut self, outlet: &'a mut Outlet) -> (&'a mut dyn LinkLayer, Port<'a>) {
        (self.link.as_mut(), Port { now: outlet.now, interface: &self.config, outlet })
    }

    fn capture(&self, outlet: &mut Outlet, from: Station, to: Option<Station>, packet: &[u8]) {
        if outlet.is_capturing {
            outlet.ledger.captured(
                outlet.now,
                self.config.node,
                ethernet::wrap(&self.config, from, to, packet),
            );
        }
    }

    pub fn send(&mut self, outlet: &mut Outlet, to: Option<Station>, class: Class, packet: Bytes) {
        self.capture(outlet, self.config.station, to, &packet);
        let (link, mut port) = self.open(outlet);
        link.send(&mut port, to, class, packet);
    }

    pub fn handle_frame(&mut self, outlet: &mut Outlet, frame: Frame) -> Option<Arrival> {
        let (link, mut port) = self.open(outlet);
        let arrival = link.handle_frame(&mut port, frame)?;
        self.capture(outlet, arrival.from, arrival.to, &arrival.packet);
        Some(arrival)
    }

    /// Gives what layer 3 should hear of it, for which this is interface `number`.
    pub fn handle_feedback(
        &mut self,
        outlet: &mut Outlet,
        number: usize,
        feedback: LinkFeedback,
    ) -> Option<LinkReport> {
        let (neighbor, error_rate) =
            (self.config.address_of(feedback.to), feedback.error_rate.into());
        let report =
            LinkReport { interface: number, neighbor, error_rate, is_broken: feedback.is_broken };
        let (link, mut port) = self.open(outlet);
        link.handle_feedback(&mut port, report).then_some(report)
    }

    /// Says whether anything was due.
    pub fn handle_timeout(&mut self, outlet: &mut Outlet) -> bool {
        let (link, mut port) = self.open(outlet);
        let is_due = link.poll_timeout() <= port.now;
        if is_due {
            link.handle_timeout(&mut port);
        }
        is_due
    }

    pub fn poll_timeout(&self) -> Instant {
        self.link.poll_timeout()
    }

    pub fn router(&mut self) -> Option<&mut dyn Router> {
        self.link.router()
    }

    pub fn poll_peers(&mut self, outlet: &mut Outlet) -> Option<Vec<Station>> {
        let (link, port) = self.open(outlet);
        link.poll_peers(&port)
    }
}
