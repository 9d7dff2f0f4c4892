//! The routing protocols that the healing tests cover, and what the tests need to know about each.

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Protocol {
    Olsr,
    Xl1,
    Xl2,
    Holsr,
    FastOlsr,
    StableOlsr,
    Aodv,
    DualPath,
}

impl Protocol {
    /// The protocol's name in a topology.
    pub fn name(self) -> &'static str {
        match self {
            Self::Olsr => "olsr",
            Self::Xl1 => "olsr-xl1",
            Self::Xl2 => "olsr-xl2",
            Self::Holsr => "holsr",
            Self::FastOlsr => "fast-olsr",
            Self::StableOlsr => "stable-olsr",
            Self::Aodv => "aodv",
            Self::DualPath => "dual-path",
        }
    }

    /// The seconds within which the manual says that the protocol heals, with its default timers,
    /// once the link layer has healed.
    pub fn healing_seconds(self) -> u64 {
        match self {
            Self::Olsr | Self::StableOlsr => 30,
            Self::Xl1 | Self::Xl2 => 90,
            Self::Holsr => 60,
            Self::FastOlsr => 90,
            Self::Aodv | Self::DualPath => 30,
        }
    }

    /// Whether the protocol learns its neighbours from the link layer, and sends no hellos.
    pub fn is_cross_layer(self) -> bool {
        matches!(self, Self::Xl1 | Self::Xl2)
    }

    /// Whether the protocol looks for a route only when a packet needs one.
    pub fn is_on_demand(self) -> bool {
        matches!(self, Self::Aodv | Self::DualPath)
    }

    /// The optional settings of `routing` from which a case draws one. `None` stands for the
    /// defaults, and is listed twice to make them more likely.
    pub fn optional_settings(self) -> &'static [Option<&'static str>] {
        match self {
            Self::Xl1 | Self::Xl2 => &[None],
            Self::Aodv | Self::DualPath => {
                &[None, None, Some("rrep_ack: true"), Some("local_repair: true")]
            }
            Self::Olsr | Self::Holsr | Self::FastOlsr | Self::StableOlsr => &[
                None,
                None,
                Some("tie_break: newest-link"),
                Some("link_feedback: true"),
                Some("tc_redundancy: 2"),
                Some("mpr_coverage: 2"),
            ],
        }
    }
}
