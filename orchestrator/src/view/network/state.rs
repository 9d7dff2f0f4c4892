//! The orchestrator's own copy of the emulator's channel model, which it advances through model
//! time.

use hoplab_proto::{Instant, NetworkId};
use hoplab_radio_emulator::{ChannelModel, JammerSettings, MediumEvent, Script};

use crate::topology::Plan;

pub struct NetworkView<'a> {
    pub plan: &'a Plan,
    pub now: Instant,
    pub channel: ChannelModel,
    script: Script,
}

impl<'a> NetworkView<'a> {
    pub fn new(plan: &'a Plan, script: Script) -> Self {
        Self {
            plan,
            now: Instant::ZERO,
            channel: ChannelModel::from_settings(&plan.medium),
            script,
        }
    }

    pub fn add(&mut self, event: MediumEvent) {
        self.script.add_event(self.now, event);
    }

    pub fn advance(&mut self, now: Instant) {
        self.now = self.now.max(now);
        self.channel.apply_script(&mut self.script, self.now);
    }

    /// Whether an event or the end of a fault may yet start the app with this index in the plan.
    pub fn may_start_app(&self, number: usize) -> bool {
        let app = &self.plan.apps[number];
        self.script.may_start_app(number as u32, app.node, app.settings.stop.min(self.plan.end()))
    }

    /// The jammers that are switched on. With `network`, only the jammers on that network's band.
    pub(super) fn jammers(
        &self,
        network: Option<NetworkId>,
    ) -> impl Iterator<Item = &'a JammerSettings> + use<'a> {
        let medium = &self.plan.medium;
        let now = self.now;
        let band = |network: NetworkId| medium.networks[network.index()].band;
        medium.jammers.iter().filter(move |jammer| {
            jammer.channels > 0
                && (jammer.start..jammer.stop).contains(&now)
                && network.is_none_or(|network| band(network) == band(jammer.network))
        })
    }
}
