//! Decides whether a radio receives a burst on a network with fading or completion curves.

use hoplab_proto::contract::v1::Cause;
use hoplab_proto::{Instant, NetworkId, NodeId};
use smallvec::{SmallVec, smallvec};

use crate::band::Interference;
use crate::channel_model::ChannelModel;
use crate::link::random_field::uniform;
use crate::phy::{Receiver, Segment};

/// A transmission that has just ended.
pub struct Transmission<'a> {
    pub network: NetworkId,
    pub senders: &'a [NodeId],
    pub power_mw: f64,
    /// The channel of each hop.
    pub channels: &'a [u32],
    pub bytes: usize,
    pub interference: &'a Interference,
}

/// Whether `node` decodes a transmission. The error is the reason why it does not.
pub fn decodes(
    channel: &mut ChannelModel,
    now: Instant,
    receiver: &Receiver,
    Transmission { network, senders, power_mw, channels, bytes, interference }: Transmission,
    node: NodeId,
) -> Result<(), Cause> {
    if !channel.is_on(node) || !senders.iter().any(|&sender| channel.is_on(sender)) {
        return Err(Cause::NodeDown);
    }
    let mut means = SmallVec::<[f64; 8]>::new();
    for &sender in senders {
        means.push(if channel.is_on(sender) {
            channel.received_mw(now, network, sender, node, power_mw)
        } else {
            0.0
        });
    }
    let is_alone =
        interference.interferers.is_empty() && !interference.transmitting.contains(&node);
    let mut wanted: SmallVec<[f64; 3]> = smallvec![0.0; channels.len()];
    if means.iter().sum::<f64>() >= channel.decoder(network).weakest_mw {
        for (&sender, mean_mw) in senders.iter().zip(means) {
            channel.add_faded(now, network, [sender, node], mean_mw, channels, &mut wanted);
            // Further senders could only add to the signal.
            if is_alone && channel.decoder(network).is_certain(receiver, &wanted) {
                return Ok(());
            }
        }
    }
    // One draw decides with and without interference, so that a loss has one cause.
    let draw = uniform(channel.link_seed(network, senders[0], node).numbered(now.as_nanos()));
    if channel.decoder(network).quiet_probability(receiver, Some(bytes), &wanted) <= draw {
        let is_cut = senders.iter().any(|&sender| channel.is_cut(network, sender, node));
        return Err(if is_cut { Cause::LinkCut } else { Cause::WeakSignal });
    }
    if interference.transmitting.contains(&node) {
        return Err(Cause::Interference);
    }
    if is_alone {
        return Ok(());
    }
    let mut powers: SmallVec<[f64; 16]> = smallvec![0.0; interference.interferers.len()];
    for (other, power) in interference.interferers.iter().zip(powers.chunks_mut(1)) {
        let mean_mw = channel.received_mw(now, network, other.site, node, other.power_mw);
        channel.add_faded(now, network, [other.site, node], mean_mw, &[channels[other.hop]], power);
    }
    let decodes = |with_jammers: bool| {
        let parts =
            interference.segments(&powers, with_jammers).scan(0, |hops, segment: Segment| {
                *hops += usize::from(segment.starts_hop);
                Some((wanted[*hops - 1], segment))
            });
        channel.decoder(network).probability(receiver, Some(bytes), parts) > draw
    };
    match decodes(true) {
        true => Ok(()),
        false => Err(if decodes(false) { Cause::Jammed } else { Cause::Interference }),
    }
}
