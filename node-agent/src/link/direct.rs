//! The link layer that adds nothing: an IP packet is a frame.

use hoplab_proto::v1::Cause;
use hoplab_proto::{Frame, Protocol};

use super::layer::{Arrival, LinkLayer};
use super::port::Port;

pub struct Direct;

impl LinkLayer for Direct {
    fn handle_frame(&mut self, port: &mut Port, frame: Frame) -> Option<Arrival> {
        if frame.protocol != Protocol::Ip {
            port.lose(frame.class, Cause::Malformed);
            return None;
        }
        Some(Arrival { from: frame.from, to: frame.to, packet: frame.payload })
    }
}
