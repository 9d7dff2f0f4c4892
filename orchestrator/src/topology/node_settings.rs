//! Completes one node's settings with the lists that name all other nodes.
//!
//! A plan that held those lists for every node would grow with the square of the number of nodes,
//! so each node gets them only when it is started.

use hoplab_node_agent::{NodeSettings, StationRates, Target};
use hoplab_proto::{Duration, NetworkId, NodeId};

use super::plan::Plan;

/// The size of the packet whose time on air counts towards a link's latency.
const SMALL_PACKET_BITS: f64 = 800.0;

impl Plan {
    /// All that a node needs to run.
    pub fn node_settings(&self, id: NodeId) -> NodeSettings {
        let mut settings = self.nodes[id.index()].clone();
        settings.pcap |= self.outages.nodes.contains(&id);
        for node in &self.nodes {
            for secondary in &node.interfaces[1..] {
                settings.aliases.push((secondary.address().addr(), node.main_address()));
            }
        }
        for source in &mut settings.sources {
            if let Target::Unicast(addresses) = &mut source.target {
                let others =
                    self.flows[source.flow.index()].receivers.iter().filter(|&&other| other != id);
                addresses.extend(others.map(|&other| self.main_address(other)));
            }
        }
        for radio in &mut settings.interfaces {
            if let Some(neighbors) = &mut radio.neighbors {
                neighbors.rates = self.station_rates(radio.network);
            }
        }
        settings
    }

    fn station_rates(&self, network: NetworkId) -> Vec<StationRates> {
        let time_on_air = Duration::from_secs_f64(
            SMALL_PACKET_BITS / self.medium.networks[network.index()].phy.rate.0,
        );
        let rates = self.networks[network.index()].capacity.stations.iter().map(|station| {
            let mut rates = StationRates::default();
            rates.highest_bps = station.rate.0 as u64;
            rates.assured_bps = station.busy_rate.0 as u64;
            // A packet waits for half of the time between two turns, on average.
            rates.latency = station.access_delay / 2 + time_on_air;
            rates
        });
        rates.collect()
    }
}
