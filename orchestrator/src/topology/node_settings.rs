//! Completes one node's settings with the lists that name all other nodes.
//!
//! A plan that held those lists for every node would grow with the square of the number of nodes, so each node gets
//! them only when it is started.

use hoplab_node_agent::{NodeConfig, NodeOptions, StationRates, Target, station_address};
use hoplab_proto::{Duration, NetworkId, NodeId, Station};

use super::plan::Plan;

/// The size of the packet whose time on air counts towards a link's latency.
const SMALL_PACKET_BITS: f64 = 800.0;

impl Plan {
    /// All that a node needs to run.
    pub fn node_settings(&self, id: NodeId) -> (NodeConfig, NodeOptions) {
        let (mut config, mut options) =
            (self.nodes[id.index()].clone(), self.node_options[id.index()].clone());
        config.pcap |= self.outages.nodes.contains(&id);
        for node in &self.nodes {
            let aliases = node.interfaces[1..]
                .iter()
                .map(|radio| (self.address(radio), self.main_address(node.id)));
            config.aliases.extend(aliases);
        }
        for source in &mut config.sources {
            if let Target::Unicast(addresses) = &mut source.target {
                let others =
                    self.flows[source.flow.index()].receivers.iter().filter(|&&other| other != id);
                addresses.extend(others.map(|&other| self.main_address(other)));
            }
        }
        for (radio, options) in config.interfaces.iter().zip(&mut options.interfaces) {
            let addresses = &self.networks[radio.network.index()].addresses;
            let usual =
                (0..radio.stations).map(|station| station_address(radio.subnet, Station(station)));
            if !addresses.iter().copied().eq(usual) {
                options.addresses.clone_from(addresses);
            }
            if let Some(neighbors) = &mut options.neighbors {
                neighbors.rates = self.station_rates(radio.network);
            }
        }
        (config, options)
    }

    fn station_rates(&self, network: NetworkId) -> Vec<StationRates> {
        let time_on_air = Duration::from_secs_f64(
            SMALL_PACKET_BITS / self.medium.networks[network.index()].phy.rate.0,
        );
        let rates = self.networks[network.index()].capacity.stations.iter().map(|station| {
            let mut rates = StationRates::default();
            (rates.highest_bps, rates.assured_bps) =
                (station.rate.0 as u64, station.busy_rate.0 as u64);
            // A packet waits for half of the time between two turns, on average.
            rates.latency = station.access_delay / 2 + time_on_air;
            rates
        });
        rates.collect()
    }
}
