//! What a link layer sees of its node: a radio to hand frames to, and counters.

use bytes::Bytes;
use hoplab_proto::v1::{Cause, NetworkTally};
use hoplab_proto::{Class, Frame, Instant, Protocol, Station};

use crate::config::InterfaceConfig;
use crate::outlet::Outlet;

/// One radio at one moment.
pub struct Port<'a> {
    pub now: Instant,
    pub interface: &'a InterfaceConfig,
    pub outlet: &'a mut Outlet,
}

impl Port<'_> {
    pub fn tally(&mut self) -> &mut NetworkTally {
        self.outlet.ledger.network(self.now, self.interface.network)
    }

    pub fn transmit(
        &mut self,
        to: Option<Station>,
        protocol: Protocol,
        class: Class,
        payload: Bytes,
    ) {
        match class {
            Class::Traffic(_) => self.tally().data_transmissions += 1,
            // The radio repeats a discovery message, and counts it each time.
            Class::LinkControl if protocol == Protocol::Discovery => {}
            Class::LinkControl => self.tally().l2_bytes += payload.len() as u64,
            Class::Routing | Class::Application => {}
        }
        let InterfaceConfig { network, station: from, .. } = *self.interface;
        self.outlet
            .frames
            .push_back((self.now, Frame { network, from, to, protocol, class, payload }));
    }

    pub fn lose(&mut self, class: Class, cause: Cause) {
        self.outlet.lose(Some(self.interface.network), class, cause);
    }
}
