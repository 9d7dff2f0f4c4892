//! What the paths of each network need to know of the other networks, gathered once for all.

use std::sync::Arc;

use hoplab_proto::NodeId;
use rustc_hash::FxHashMap;

use super::settings::Pointing;
use crate::event::EventKind;
use crate::settings::MediumSettings;

/// One site's radio on a band.
#[derive(Clone, Copy)]
pub struct Radio {
    /// The transmit power, relative to that of the radio's network.
    pub power: f64,
    /// The antenna's height above the site's position, in metres. Without one, it is that of the
    /// network that listens.
    pub height: Option<f64>,
    pub pointing: Option<Pointing>,
    /// The index of the network that the radio is on.
    pub network: Option<usize>,
}

impl Radio {
    /// What stands for a site that has no radio on the band.
    pub const PLAIN: Self = Self { power: 1.0, height: None, pointing: None, network: None };
}

/// The radios of the network with this index, by site.
pub fn radios_of(settings: &MediumSettings, index: usize) -> FxHashMap<NodeId, Radio> {
    let network = &settings.networks[index];
    let usual = Radio { network: Some(index), ..Radio::PLAIN };
    let mut radios = FxHashMap::from_iter(network.members.iter().map(|&member| (member, usual)));
    let usual_mw = network.phy.power.milliwatts();
    for (site, options) in &network.radios {
        let radio = Radio {
            power: options.power.map_or(1.0, |power| power.milliwatts() / usual_mw),
            height: options.antenna_height.map(|height| height.0),
            pointing: options.pointing,
            ..usual
        };
        radios.insert(*site, radio);
    }
    radios
}

/// The radios of all networks on one band.
#[derive(Default)]
pub struct BandRadios {
    /// The radios by site. Of a site's several radios, this has the last network's.
    pub by_site: FxHashMap<NodeId, Radio>,
    /// The radios that have a height of their own, the lowest first.
    pub by_height: Vec<(f64, NodeId)>,
    /// Whether any radio differs from its network's `phy`, or an event may make it differ.
    pub can_differ: bool,
}

impl BandRadios {
    /// Gathers the radios of every band, by the band's number.
    pub fn of_all(settings: &MediumSettings) -> FxHashMap<usize, Arc<Self>> {
        let points_antennas =
            settings.events.iter().any(|event| matches!(event.kind, EventKind::Point { .. }));
        let mut bands = FxHashMap::<usize, Self>::default();
        for (index, network) in settings.networks.iter().enumerate() {
            let band = bands.entry(network.band).or_default();
            band.by_site.extend(radios_of(settings, index));
            band.can_differ |= points_antennas || !network.radios.is_empty();
        }
        for band in bands.values_mut() {
            let heights =
                band.by_site.iter().filter_map(|(&site, radio)| Some((radio.height?, site)));
            band.by_height = heights.collect();
            band.by_height.sort_by(|a, b| a.0.total_cmp(&b.0));
        }
        bands.into_iter().map(|(number, band)| (number, Arc::new(band))).collect()
    }
}
