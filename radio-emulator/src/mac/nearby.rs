//! A cache of the stations that are near enough to a transmitter to sense or decode it.
//!
//! In a widely spread 802.11 network, a transmission matters to only a few stations, and checking
//! all of them for every frame would be slow. Nodes move slowly, so each transmitter's list is
//! computed with a margin for movement and then reused for a while.

use hoplab_proto::{Duration, Instant, NodeId, Station};
use rustc_hash::FxHashMap;

use crate::mac_context::MacContext;

/// How long a list is reused before it is computed again.
const LIST_LIFETIME: Duration = Duration::from_secs(2);
/// How long a list stays correct after it expires, so that it covers a frame that starts just
/// before the expiry. A frame that ends even later gets a new list.
const FRAME_MARGIN: Duration = Duration::from_secs(1);

/// The stations near one transmitter.
#[derive(Default)]
struct NearbyList {
    stations: Vec<Station>,
    expires: Instant,
    /// The channel model's revision when the list was computed. The revision changes with every
    /// event, such as cutting a link, and the list is then stale.
    revision: u64,
}

/// The cached lists of nearby stations for one network.
pub struct NearbyCache {
    /// The weakest signal that a station can sense or decode.
    threshold_mw: f64,
    /// The lists, by the transmitter's site (a node or a jammer) and its power in milliwatts. The
    /// power is stored as `f64::to_bits`, because a float cannot be a key.
    lists: FxHashMap<(NodeId, u64), NearbyList>,
}

impl NearbyCache {
    pub fn new(threshold_mw: f64) -> Self {
        Self { threshold_mw, lists: FxHashMap::default() }
    }

    /// The stations that may receive at least `threshold_mw` when `site` transmits `sent_mw` from
    /// now until `end`, in ascending order. The list can also hold stations that receive less.
    pub fn stations_near(
        &mut self,
        ctx: &mut MacContext,
        site: NodeId,
        sent_mw: f64,
        end: Instant,
    ) -> &[Station] {
        let now = ctx.now;
        let radios = ctx.radios;
        let channel = &mut ctx.shared.channel;
        let list = self.lists.entry((site, sent_mw.to_bits())).or_default();
        if now >= list.expires
            || end > list.expires + FRAME_MARGIN
            || list.revision != channel.revision()
        {
            let span = (end - now).max(LIST_LIFETIME + FRAME_MARGIN);
            let near = radios.members.iter().zip((0..).map(Station)).filter(|(node, _)| {
                channel.max_received_mw(now, span, radios.network, site, **node, sent_mw)
                    >= self.threshold_mw
            });
            list.stations.clear();
            list.stations.extend(near.map(|(_, station)| station));
            list.expires = now + LIST_LIFETIME;
            list.revision = channel.revision();
        }
        &list.stations
    }
}
