//! One tuple of the link set: link sensing (RFC 3626, section 7), link layer notification (13) and
//! hysteresis (14).

use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant};

use super::config::OlsrConfig;
use super::wire::LinkType;

/// A gap in packet numbers longer than this is a neighbour's restart, not a run of losses.
const LONGEST_GAP: u16 = 256;

/// The link from one of our interfaces to one of a neighbour's.
#[derive(Debug)]
pub struct Link {
    /// The neighbour's main address.
    pub main: Ipv4Addr,
    /// L_time.
    pub until: Instant,
    symmetric_until: Instant,
    heard_until: Instant,
    lost_until: Instant,
    last_packet: Option<u16>,
    quality: Option<Quality>,
    /// Whether layer 2 reaches the neighbour, where that alone decides.
    is_reachable: Option<bool>,
}

/// What hysteresis adds to a link.
#[derive(Debug)]
struct Quality {
    value: f64,
    pending: bool,

    hello_interval: Duration,
    silent_at: Instant,
    /// Losses found by silence, which the next packet's number must not count again.
    silences: u16,
}

impl Link {
    /// A link first heard in the packet numbered `last_packet`, or not heard yet.
    pub fn new(main: Ipv4Addr, last_packet: Option<u16>, config: &OlsrConfig) -> Self {
        let quality = config.hysteresis.then_some(Quality {
            value: config.hysteresis_scaling,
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
            is_reachable: config.l2_link_sensing.then_some(false),
        }
    }

    /// Takes a hello that is valid until `valid`, and lists our interface as `listed` (7.1.1).
    pub fn handle_hello(&mut self, valid: Instant, listed: Option<LinkType>, config: &OlsrConfig) {
        if self.is_reachable.is_some() {
            self.until = self.until.max(valid);
            return;
        }
        self.heard_until = valid;
        match listed {
            Some(LinkType::Lost) => self.symmetric_until = Instant::ZERO,
            Some(LinkType::Symmetric | LinkType::Asymmetric) => {
                self.symmetric_until = valid;
                self.until = valid + config.hello().hold;
            }
            Some(LinkType::Unspecified) | None => {}
        }
        self.until = self.until.max(valid);
    }

    /// Takes layer 2's word on whether it reaches the neighbour. A link that it does not reach is
    /// kept for a while, with what the neighbour last said.
    pub fn set_reachable(&mut self, now: Instant, is_reachable: bool, config: &OlsrConfig) {
        if self.is_reachable.replace(is_reachable) != Some(is_reachable) {
            self.until = if is_reachable { Instant::NEVER } else { now + config.hello().hold };
        }
    }

    /// Takes the Htime of a hello, which says how long a silence is a loss (14.3).
    pub fn handle_htime(&mut self, now: Instant, hello_interval: Duration) {
        if let Some(quality) = &mut self.quality {
            quality.hello_interval = hello_interval;
            quality.silent_at = now + hello_interval;
        }
    }

    pub fn follows_layer_2(&self) -> bool {
        self.is_reachable.is_some()
    }

    /// Takes the number of any packet heard on the link (14.3), and says whether it shows that the
    /// neighbour has restarted.
    pub fn handle_packet(&mut self, now: Instant, number: u16, config: &OlsrConfig) -> bool {
        let last = *self.last_packet.get_or_insert(number);
        let (ahead, behind) = (number.wrapping_sub(last), last.wrapping_sub(number));
        // A packet that was overtaken must not make those that overtook it look lost.
        if behind > LONGEST_GAP {
            self.last_packet = Some(number);
        }
        if let Some(quality) = &mut self.quality {
            let missing = if ahead <= LONGEST_GAP { ahead.saturating_sub(1) } else { 0 };
            let lost = missing.saturating_sub(std::mem::take(&mut quality.silences));
            quality.silent_at = now + quality.hello_interval;
            (0..lost).for_each(|_| self.rate(now, false, config));
            self.rate(now, true, config);
        }
        ahead.min(behind) > LONGEST_GAP
    }

    /// Counts the silences that have run out by `now` (14.3).
    pub fn handle_timeout(&mut self, now: Instant, config: &OlsrConfig) {
        while let Some(quality) = &mut self.quality
            && quality.silent_at < now
        {
            quality.silent_at += quality.hello_interval;
            quality.silences = quality.silences.saturating_add(1);
            self.rate(now, false, config);
        }
    }

    /// Takes the link layer's word that the link is broken (13).
    pub fn handle_failure(&mut self, now: Instant, config: &OlsrConfig) {
        if self.is_reachable.is_none() {
            self.lost_until = now + config.hello().hold;
            self.until = self.lost_until;
        }
    }

    /// Applies the stability or the instability rule, and then the thresholds (14.3).
    fn rate(&mut self, now: Instant, received: bool, config: &OlsrConfig) {
        let Some(quality) = &mut self.quality else { return };
        let scaling = config.hysteresis_scaling;
        quality.value = (1.0 - scaling) * quality.value + if received { scaling } else { 0.0 };
        if quality.value > config.hysteresis_high {
            quality.pending = false;
            self.lost_until = Instant::ZERO;
        } else if quality.value < config.hysteresis_low {
            quality.pending = true;
            self.lost_until = self.until.min(now + config.hello().hold);
        }
    }

    /// How a hello lists the link, if at all (6.2, 14.2).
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

    /// When time alone next changes the link.
    pub fn next_change(&self, now: Instant) -> Instant {
        // A packet that comes exactly one interval after the last is on time.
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

    fn heard_at_zero(config: &OlsrConfig) -> Link {
        let mut link = Link::new(Ipv4Addr::LOCALHOST, Some(65_535), config);
        link.handle_hello(at(60), Some(LinkType::Asymmetric), config);
        link.handle_htime(at(0), Duration::from_secs(2));
        link
    }

    #[test]
    fn a_link_that_loses_its_symmetry_is_listed_as_lost_for_a_hold_time() {
        let link = heard_at_zero(&OlsrConfig::default());
        assert_eq!(link.state(at(59)), Some(LinkType::Symmetric));
        assert_eq!((link.state(at(60)), link.until), (Some(LinkType::Lost), at(66)));
    }

    #[test]
    fn hysteresis_survives_a_packet_that_was_overtaken() {
        let config = OlsrConfig { hysteresis: true, ..OlsrConfig::default() };
        let mut link = heard_at_zero(&config);
        [0, 1, 3, 4, 2, 5]
            .into_iter()
            .for_each(|number| assert!(!link.handle_packet(at(1), number, &config)));
        assert_eq!(link.state(at(1)), Some(LinkType::Symmetric));
    }

    #[test]
    fn hysteresis_wants_three_packets_and_forgives_one_loss() {
        let config = OlsrConfig { hysteresis: true, ..OlsrConfig::default() };
        let mut link = heard_at_zero(&config);
        link.handle_packet(at(1), 0, &config); // 0.75
        assert_eq!(link.state(at(1)), None);
        link.handle_packet(at(2), 1, &config); // 0.875
        assert_eq!(link.state(at(2)), Some(LinkType::Symmetric));
        link.handle_timeout(at(5), &config); // 0.44
        link.handle_packet(at(5), 3, &config); // 0.72: the gap is the loss already counted
        assert_eq!(link.state(at(5)), Some(LinkType::Symmetric));
        link.handle_packet(at(6), 6, &config); // 0.18, then 0.59
        assert_eq!(link.state(at(6)), Some(LinkType::Lost));
    }
}
