//! The released map from code points to priority classes.

use std::collections::BTreeMap;

use hoplab_proto::{Dscp, OneOrMany};
use serde::{Deserialize, Serialize};

use crate::{Priority, PrioritySettings};

/// The code points of each priority class. The default is [`Priorities::rfc4594`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[deprecated(note = "use `PrioritySettings`")]
pub struct Priorities(BTreeMap<Priority, Vec<Dscp>>);

impl Default for Priorities {
    fn default() -> Self {
        Self::rfc4594()
    }
}

impl FromIterator<(Priority, Dscp)> for Priorities {
    fn from_iter<I: IntoIterator<Item = (Priority, Dscp)>>(pairs: I) -> Self {
        let mut classes = BTreeMap::<_, Vec<_>>::new();
        for (class, dscp) in pairs {
            classes.entry(class).or_default().push(dscp);
        }
        Self(classes)
    }
}

impl From<Priorities> for PrioritySettings {
    fn from(Priorities(classes): Priorities) -> Self {
        Self::Classes(classes.into_iter().map(|(class, codes)| (class, OneOrMany(codes))).collect())
    }
}

impl Priorities {
    /// Lists every code point under the class that `settings` give it.
    fn listing(settings: PrioritySettings) -> Self {
        let codes = (0..64).map(|value| Dscp::from_tos(value << 2));
        codes.map(|dscp| (settings.class_of(dscp), dscp)).collect()
    }

    /// The service classes of RFC 4594, figure 3, merged into five. VOICE-ADMIT (RFC 5865) is
    /// voice, and Lower Effort (RFC 8622) is background.
    pub fn rfc4594() -> Self {
        Self::listing(PrioritySettings::Rfc4594)
    }

    /// The four queues of EMANE's TDMA and 802.11 models.
    pub fn emane() -> Self {
        Self::listing(PrioritySettings::Emane)
    }

    /// The class of a code point.
    pub fn class_of(&self, dscp: Dscp) -> Priority {
        PrioritySettings::from(self.clone()).class_of(dscp)
    }
}
