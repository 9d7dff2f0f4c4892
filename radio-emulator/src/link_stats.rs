//! Counts the load on each link: one radio's frames for one addressee, or its broadcasts.

use hoplab_proto::contract::v1::{Cause, Dropped, LinkTally};
use hoplab_proto::internal::stats::StatsCollector;
use hoplab_proto::{Duration, Instant, NetworkId, NodeId};

/// The least model time between two reports. Reporting every link each second would slow `sim`
/// down.
const REPORT_INTERVAL: Duration = Duration::from_secs(10);

/// The counters of the links that have been active since the last report.
pub struct LinkStats {
    /// Each node's active links.
    by_node: Vec<Vec<LinkTally>>,
    next_report: Instant,
}

impl LinkStats {
    pub fn new(sites: usize) -> Self {
        Self { by_node: vec![Vec::new(); sites], next_report: Instant::ZERO + REPORT_INTERVAL }
    }

    /// Returns the counters of the link from one node to another, or of the node's broadcasts.
    pub fn link(
        &mut self,
        network: Option<NetworkId>,
        from: NodeId,
        to: Option<NodeId>,
    ) -> &mut LinkTally {
        let network = network.map(|id| id.0.into());
        let to = to.map(|id| id.0.into());
        // A library user may pass a frame from a node that the medium does not have.
        self.by_node.resize_with(self.by_node.len().max(from.index() + 1), Vec::new);
        let links = &mut self.by_node[from.index()];
        let position = links.iter().position(|link| link.to == to && link.network == network);
        let position = position.unwrap_or_else(|| {
            links.push(LinkTally { network, from: from.0.into(), to, ..LinkTally::default() });
            links.len() - 1
        });
        &mut links[position]
    }

    /// Counts a frame of a link as dropped.
    pub fn count_drop(link: &mut LinkTally, cause: Cause) {
        match link.drops.iter_mut().find(|dropped| dropped.cause == i32::from(cause)) {
            Some(dropped) => dropped.count += 1,
            None => {
                link.drops.push(Dropped { cause: cause.into(), count: 1, ..Dropped::default() })
            }
        }
    }

    /// Moves the counters into `stats`, if a report is due.
    pub fn report_if_due(&mut self, now: Instant, stats: &mut StatsCollector) {
        if now >= self.next_report {
            self.next_report = now + REPORT_INTERVAL;
            stats.record_links(now, self.by_node.iter_mut().flat_map(|links| links.drain(..)));
        }
    }

    /// Makes the next report due at once, because the run has ended.
    pub fn finish(&mut self) {
        self.next_report = Instant::ZERO;
    }
}
