//! The link layer that adds nothing: an IP packet is a frame.

use bytes::Bytes;
use hoplab_proto::v1::Cause;
use hoplab_proto::{Class, Frame, Protocol, Station};

use super::{Arrival, LinkLayer, Port};

pub struct Direct;

impl LinkLayer for Direct {
    fn send(&mut self, port: &mut Port, to: Option<Station>, class: Class, packet: Bytes) {
        port.transmit(to, Protocol::Ipv4, class, packet);
    }

    fn handle_frame(&mut self, port: &mut Port, frame: Frame) -> Option<Arrival> {
        if frame.protocol != Protocol::Ipv4 {
            port.lose(frame.class, Cause::Malformed);
            return None;
        }
        Some(Arrival { from: frame.from, packet: frame.payload })
    }
}
