//! The `direct` link layer, which sends each IP packet as one frame, with no header and no
//! relaying.

use hoplab_proto::{Protocol, RadioFrame};

use super::context::LinkContext;
use super::layer::{LinkLayer, ReceivedPacket};

pub struct Direct;

impl LinkLayer for Direct {
    fn handle_frame(
        &mut self,
        link: &mut LinkContext,
        frame: RadioFrame,
    ) -> Option<ReceivedPacket> {
        if frame.protocol != Protocol::Ip {
            link.drop_malformed(&frame);
            return None;
        }
        Some(ReceivedPacket { from: frame.from, to: frame.to, packet: frame.payload })
    }
}
