//! The settings of one network, and the checks that span several of its parts.

use hoplab_formats::curves::Curves;
use hoplab_proto::units::{BitRate, Meters};
use hoplab_proto::{ConfigError, Instant, NodeId, Seed, require};
use serde::{Deserialize, Serialize};

use crate::link::settings::{Fading, Impairment, LinkImpairment, RadioOptions};
use crate::mac::plan::PlannedSlot;
use crate::mac::settings::MacSettings;
use crate::phy::{HoppingSettings, PhySettings};
use crate::point::{PathEnd, Point};
use crate::propagation::{Propagation, PropagationSettings};
use crate::site_names::SiteNames;

/// One network: a set of radios that use the same waveform and can exchange frames.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NetworkSettings {
    /// The network's name. It appears in logs, and seeds the network's hopping pattern, shadowing
    /// and backoff.
    pub name: String,
    /// The nodes that have a radio on the network. A node's index in this list is its station
    /// number. The `eel` propagation model requires the list to be in ascending order.
    pub members: Vec<NodeId>,
    /// The number of the network's band. Networks with the same number share channels, and so
    /// interfere with each other.
    pub band: usize,
    /// The physical-layer settings of the network's radios.
    pub phy: PhySettings,
    /// The network's frequency-hopping settings.
    pub hopping: HoppingSettings,
    /// The MAC, which decides when each radio transmits.
    pub mac: MacSettings,
    /// The model for the path loss to this network's radios. It applies to signals from members,
    /// and to interference from other networks and jammers on the band.
    pub propagation: PropagationSettings,
    /// The number of turns that each station owns in a frame of a static schedule, by station
    /// number. The default is one each. The caller must fill this in if `mac` has `shares`, because
    /// the medium does not know the names in them.
    pub turns: Option<Vec<u16>>,
    /// A table of who sends and who listens in each slot of a TDMA frame, which replaces any other
    /// schedule. The caller must fill this in if the schedule of `mac` is a file, because the
    /// medium does not read the file.
    pub planned_slots: Option<Vec<PlannedSlot>>,
    /// The completion curves, which replace the PHY's threshold. The caller must fill this in if
    /// `phy` has a `curve`, because the medium does not read the file.
    pub curves: Option<Curves>,
    /// Small-scale fading. By default a link's signal is steady.
    pub fading: Option<Fading>,
    /// The impairment of every link.
    pub impairment: Option<Impairment>,
    /// The impairments of single links, which replace `impairment`.
    #[serde(default)]
    pub link_impairments: Vec<LinkImpairment>,
    /// The members and jammers whose radios differ from the network's `phy`.
    #[serde(default)]
    pub radios: Vec<(NodeId, RadioOptions)>,
}

/// Puts the key of an error from one part of the network under that part's key.
fn under(part: &str, outcome: Result<(), ConfigError>) -> Result<(), ConfigError> {
    outcome.map_err(|error| ConfigError { key: format!("{part}.{}", error.key), ..error })
}

impl NetworkSettings {
    /// Creates a network that stays on one channel of band 0. Its links are perfect above the PHY's
    /// threshold, and dead below it.
    pub fn new(
        name: &str,
        members: Vec<NodeId>,
        phy: PhySettings,
        mac: MacSettings,
        propagation: PropagationSettings,
    ) -> Self {
        Self {
            name: name.into(),
            members,
            band: 0,
            phy,
            hopping: HoppingSettings::default(),
            mac,
            propagation,
            turns: None,
            planned_slots: None,
            curves: None,
            fading: None,
            impairment: None,
            link_impairments: Vec::new(),
            radios: Vec::new(),
        }
    }

    /// Checks that the settings can work, each alone and all together. The error names the key
    /// that is wrong as a topology writes it, such as `mac.slot`.
    pub fn validate(&self) -> Result<(), ConfigError> {
        under("phy", self.phy.validate())?;
        under("hopping", self.hopping.validate())?;
        under("mac", self.mac.validate(&self.phy))?;
        require(
            self.mac.can_hop() || self.hopping == HoppingSettings::default(),
            "hopping",
            "is not supported by 802.11, which stays on one channel; use a separate network and \
             band for each channel",
        )?;
        if !self.mac.has_several_rates() {
            let problem = "applies only to 802.11";
            require(self.phy.broadcast_rate.is_none(), "phy.broadcast_rate", problem)?;
            require(self.phy.control_rate.is_none(), "phy.control_rate", problem)?;
        }
        under("propagation", self.propagation.validate())?;
        under("mac", self.validate_schedule())?;
        if let Some(fading) = &self.fading {
            under("fading", fading.validate())?;
        }
        if let Some(impairment) = &self.impairment {
            under("impair", impairment.validate())?;
        }
        Ok(())
    }

    /// Every bit rate at which the radios send, some of them more than once.
    pub fn rates(&self) -> impl Iterator<Item = BitRate> {
        let of_phy = [Some(self.phy.rate), self.phy.broadcast_rate, self.phy.control_rate];
        let planned = self.planned_slots.iter().flatten().flat_map(|slot| &slot.senders);
        of_phy.into_iter().flatten().chain(planned.map(|sender| sender.rate))
    }

    /// The greatest distance at which two nodes on the ground have a link, without interference or
    /// shadowing. It is `None` if the propagation model does not depend on distance alone.
    pub fn range(&self) -> Option<Meters> {
        if let PropagationSettings::Range { range, .. } = self.propagation {
            return Some(range);
        }
        if !self.propagation.is_formula() {
            return None;
        }
        let median = self.propagation.without_shadowing();
        let no_sites = SiteNames::default();
        let mut model = Propagation::new(&median, &self.phy, &[], &no_sites, None, Seed(0));
        let sent_mw = self.phy.power.milliwatts();
        let sensitivity_mw = self.phy.sensitivity_mw(self.phy.rate);

        // The signal only weakens with distance, so bisection finds the edge to a centimetre.
        let mut near = 0.0;
        let mut far = 1e9;
        while far - near > 0.01 {
            let middle = (near + far) / 2.0;
            let ends =
                [0.0, middle].map(|x| PathEnd { site: NodeId(0), position: Point::new(x, 0.0) });
            if model.received_mw(Instant::ZERO, ends, sent_mw).ok()? >= sensitivity_mw {
                near = middle;
            } else {
                far = middle;
            }
        }
        Some(Meters(far))
    }
}
