//! One tuple of the link set, with link sensing (RFC 3626, section 7), link-layer notification
//! (section 13) and hysteresis (section 14).

use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant};

use super::settings::OlsrSettings;
use super::wire::LinkType;

/// A longer jump in packet sequence numbers means that the neighbour restarted, not that packets
/// were lost.
const MAX_SEQUENCE_GAP: u16 = 256;

/// The link from one of this node's interfaces to one of a neighbour's interfaces.
#[derive(Debug)]
pub struct Link {
    /// The neighbour's main address.
    pub main: Ipv4Addr,
    /// When the tuple is removed (L_time).
    pub until: Instant,
    /// Until when the link counts as symmetric (L_SYM_time).
    symmetric_until: Instant,
    /// Until when the neighbour counts as heard (L_ASYM_time).
    heard_until: Instant,
    /// Until when hellos list the link as lost (L_LOST_LINK_time).
    lost_until: Instant,
    last_packet: Option<u16>,
    quality: Option<Quality>,
    /// Whether layer 2 reaches the neighbour. This is set only under `l2_link_sensing`, and then
    /// alone decides the link's state.
    is_reachable: Option<bool>,
}

/// The state that hysteresis keeps for a link.
#[derive(Debug)]
struct Quality {
    /// The link quality, from 0 to 1 (L_link_quality).
    value: f64,
    /// Whether the link is barred from use until its quality rises (L_link_pending).
    pending: bool,

    hello_interval: Duration,
    /// When continued silence next counts as a lost packet.
    silent_at: Instant,
    /// How many losses were inferred from silence. The gap in the next packet's sequence number
    /// must not count them again.
    silences: u16,
}

impl Link {
    /// Creates a link. `last_packet` is the sequence number of the packet in which the neighbour
    /// was first heard, if there was one.
    pub fn new(main: Ipv4Addr, last_packet: Option<u16>, settings: &OlsrSettings) -> Self {
        let quality = settings.hysteresis.then_some(Quality {
            value: settings.hysteresis_scaling,
            pending: true,

            hello_interval: Duration::FOREVER,
            silent_at: Instant::NEVER,
            silences: 0,
        });
        let expired = Instant::ZERO;
        Self {
            main,
            until: expired,
            symmetric_until: expired,
            heard_until: expired,
            lost_until: expired,
            last_packet,
            quality,
            is_reachable: settings.l2_link_sensing.then_some(false),
        }
    }

    /// Updates the link from a hello (RFC 3626, section 7.1.1). `listed` is the link type under
    /// which the hello lists this node's interface.
    pub fn handle_hello(
        &mut self,
        valid_until: Instant,
        listed: Option<LinkType>,
        settings: &OlsrSettings,
    ) {
        if self.is_reachable.is_some() {
            self.until = self.until.max(valid_until);
            return;
        }
        self.heard_until = valid_until;
        match listed {
            Some(LinkType::Lost) => self.symmetric_until = Instant::ZERO,
            Some(LinkType::Symmetric | LinkType::Asymmetric) => {
                self.symmetric_until = valid_until;
                self.until = valid_until + settings.hello().hold;
            }
            Some(LinkType::Unspecified) | None => {}
        }
        self.until = self.until.max(valid_until);
    }

    /// Records whether layer 2 reaches the neighbour. An unreachable link is kept for one hold
    /// time, with what the neighbour last said.
    pub fn set_reachable(&mut self, now: Instant, is_reachable: bool, settings: &OlsrSettings) {
        if self.is_reachable.replace(is_reachable) != Some(is_reachable) {
            self.until = if is_reachable { Instant::NEVER } else { now + settings.hello().hold };
        }
    }

    /// Records a hello's Htime. Under hysteresis, a silence of that length counts as a lost packet
    /// (RFC 3626, section 14.3).
    pub fn handle_htime(&mut self, now: Instant, hello_interval: Duration) {
        if let Some(quality) = &mut self.quality {
            quality.hello_interval = hello_interval;
            quality.silent_at = now + hello_interval;
        }
    }

    pub fn follows_layer_2(&self) -> bool {
        self.is_reachable.is_some()
    }

    /// Records the sequence number of a packet received on the link (RFC 3626, section 14.3).
    pub fn handle_packet(&mut self, now: Instant, number: u16, settings: &OlsrSettings) {
        let last = *self.last_packet.get_or_insert(number);
        let ahead = number.wrapping_sub(last);
        let behind = last.wrapping_sub(number);
        // A packet that arrives out of order must not make the packets that overtook it look lost.
        if behind > MAX_SEQUENCE_GAP {
            self.last_packet = Some(number);
        }
        if let Some(quality) = &mut self.quality {
            let missing = if ahead <= MAX_SEQUENCE_GAP { ahead.saturating_sub(1) } else { 0 };
            let lost = missing.saturating_sub(std::mem::take(&mut quality.silences));
            quality.silent_at = now + quality.hello_interval;
            for _ in 0..lost {
                self.update_quality(now, false, settings);
            }
            self.update_quality(now, true, settings);
        }
    }

    /// Counts a lost packet for each hello interval of silence up to `now` (RFC 3626, section
    /// 14.3).
    pub fn handle_timeout(&mut self, now: Instant, settings: &OlsrSettings) {
        while let Some(quality) = &mut self.quality
            && quality.silent_at < now
        {
            quality.silent_at += quality.hello_interval;
            quality.silences = quality.silences.saturating_add(1);
            self.update_quality(now, false, settings);
        }
    }

    /// Marks the link as lost because the link layer has reported it broken (RFC 3626, section 13).
    pub fn handle_failure(&mut self, now: Instant, settings: &OlsrSettings) {
        if self.is_reachable.is_none() {
            self.lost_until = now + settings.hello().hold;
            self.until = self.lost_until;
        }
    }

    /// Updates the link quality for one received or lost packet, and applies the hysteresis
    /// thresholds (RFC 3626, section 14.3).
    fn update_quality(&mut self, now: Instant, received: bool, settings: &OlsrSettings) {
        let Some(quality) = &mut self.quality else { return };
        let scaling = settings.hysteresis_scaling;
        quality.value = (1.0 - scaling) * quality.value + if received { scaling } else { 0.0 };
        if quality.value > settings.hysteresis_high {
            quality.pending = false;
            self.lost_until = Instant::ZERO;
        } else if quality.value < settings.hysteresis_low {
            quality.pending = true;
            self.lost_until = self.until.min(now + settings.hello().hold);
        }
    }

    /// Returns the link type under which a hello lists the link, or `None` if hellos leave it out
    /// (RFC 3626, sections 6.2 and 14.2).
    pub fn state(&self, now: Instant) -> Option<LinkType> {
        if let Some(is_reachable) = self.is_reachable {
            is_reachable.then_some(LinkType::Symmetric)
        } else if self.lost_until > now {
            Some(LinkType::Lost)
        } else if self.quality.as_ref().is_some_and(|quality| quality.pending) {
            None
        } else if self.symmetric_until > now {
            Some(LinkType::Symmetric)
        } else if self.heard_until > now {
            Some(LinkType::Asymmetric)
        } else {
            Some(LinkType::Lost)
        }
    }

    /// Explains, for the log, why a link that has just become symmetric is so.
    pub fn symmetric_reason(&self) -> &'static str {
        if self.follows_layer_2() {
            "layer 2 reaches the neighbour"
        } else if self.quality.is_some() {
            "the neighbour hears this node, and hysteresis accepts the link"
        } else {
            "the neighbour hears this node"
        }
    }

    /// Explains, for the log, why a link that was symmetric no longer is.
    pub fn loss_reason(&self, now: Instant) -> &'static str {
        if self.follows_layer_2() {
            "layer 2 no longer reaches the neighbour"
        } else if self.quality.as_ref().is_some_and(|quality| quality.pending) {
            "hysteresis: link quality fell below the low threshold"
        } else if self.lost_until > now {
            "link-layer feedback"
        } else if self.symmetric_until == Instant::ZERO {
            "the neighbour lists the link as lost"
        } else {
            "hold time expired"
        }
    }

    /// Returns when the link next changes if no packet arrives.
    pub fn next_change(&self, now: Instant) -> Instant {
        // A packet that arrives exactly one interval after the previous packet is on time.
        let silence = self.quality.as_ref().map(|q| q.silent_at + Duration::from_nanos(1));
        let times = [self.until, self.symmetric_until, self.heard_until, self.lost_until];
        times.into_iter().chain(silence).filter(|&time| time > now).min().unwrap_or(Instant::NEVER)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: u64) -> Instant {
        Instant::from_secs(seconds)
    }

    fn heard_at_zero(settings: &OlsrSettings) -> Link {
        let mut link = Link::new(Ipv4Addr::LOCALHOST, Some(65_535), settings);
        link.handle_hello(at(60), Some(LinkType::Asymmetric), settings);
        link.handle_htime(at(0), Duration::from_secs(2));
        link
    }

    #[test]
    fn a_link_that_loses_its_symmetry_is_listed_as_lost_for_a_hold_time() {
        let link = heard_at_zero(&OlsrSettings::default());
        assert_eq!(link.state(at(59)), Some(LinkType::Symmetric));
        assert_eq!((link.state(at(60)), link.until), (Some(LinkType::Lost), at(66)));
    }

    #[test]
    fn hysteresis_survives_a_packet_that_was_overtaken() {
        let settings = OlsrSettings { hysteresis: true, ..OlsrSettings::default() };
        let mut link = heard_at_zero(&settings);
        for number in [0, 1, 3, 4, 2, 5] {
            link.handle_packet(at(1), number, &settings);
        }
        assert_eq!(link.state(at(1)), Some(LinkType::Symmetric));
    }

    #[test]
    fn hysteresis_needs_three_packets_and_tolerates_one_loss() {
        let settings = OlsrSettings { hysteresis: true, ..OlsrSettings::default() };
        let mut link = heard_at_zero(&settings);
        link.handle_packet(at(1), 0, &settings); // 0.75
        assert_eq!(link.state(at(1)), None);
        link.handle_packet(at(2), 1, &settings); // 0.875
        assert_eq!(link.state(at(2)), Some(LinkType::Symmetric));
        link.handle_timeout(at(5), &settings); // 0.44
        link.handle_packet(at(5), 3, &settings); // 0.72: the gap is the loss already counted
        assert_eq!(link.state(at(5)), Some(LinkType::Symmetric));
        link.handle_packet(at(6), 6, &settings); // 0.18, then 0.59
        assert_eq!(link.state(at(6)), Some(LinkType::Lost));
    }
}
