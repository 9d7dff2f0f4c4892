//! Conversions between the frozen messages and the live ones, and the frozen messages' methods.

use std::net::Ipv6Addr;

use prost::Message;

use super::{Frame, Notice, v1};
use crate::contract::v1 as live;
use crate::{Instant, NodeId, PacketId, RadioFrame};

/// Converts a message to another release's version of it, as sending it to that release would.
fn transcode<M: Message + Default>(message: &impl Message) -> M {
    M::decode(message.encode_to_vec().as_slice())
        .expect("the .proto files only gain things, so every release decodes another's messages")
}

macro_rules! convertible {
    ($($name:ident),*) => {$(
        impl live::$name {
            /// Converts the message to its frozen type, which leaves out what 0.1.1 does not know.
            #[doc(hidden)]
            pub fn to_released(&self) -> v1::$name {
                transcode(self)
            }
        }

        impl v1::$name {
            /// Converts the message to the type that the working code uses.
            #[doc(hidden)]
            pub fn to_live(&self) -> live::$name {
                transcode(self)
            }
        }
    )*};
}

convertible! {
    Command, Fault, Frame, Hello, Insight, Ipv6Address, Late, LinkTally, Listen, Notice, Pace,
    Progress, Queue, Report, Route, SentPacket, Start, Tally, Usage
}

impl From<Frame> for v1::Frame {
    fn from(frame: Frame) -> Self {
        Self::tracked(frame, None)
    }
}

impl v1::Frame {
    /// Creates the message for a frame, with the id of the tracked packet in it if there is one.
    pub fn tracked(frame: Frame, id: Option<PacketId>) -> Self {
        live::Frame::from(frame.with_id(id)).to_released()
    }

    /// The id of the tracked packet in the frame, if there is one.
    pub fn id(&self) -> Option<PacketId> {
        PacketId::from_bits(self.packet_id)
    }

    /// Converts the message to a plain [`Frame`]. Returns `None` if a field is out of range.
    pub fn into_plain(self) -> Option<Frame> {
        let (frame, _id) = self.to_live().into_plain().map(RadioFrame::into_released)?;
        Some(frame)
    }
}

impl v1::Notice {
    /// Creates the message for a notice that is due at model time `at`.
    pub fn new(at: Instant, notice: Notice) -> Self {
        Self::tracked(at, notice, None)
    }

    /// The id of the tracked packet in the notice's frame, if there is one.
    pub fn id(&self) -> Option<PacketId> {
        match &self.kind {
            Some(v1::notice::Kind::Frame(frame)) => frame.id(),
            _ => None,
        }
    }

    /// Creates the message for a notice, with the id of the tracked packet in its frame.
    pub fn tracked(at: Instant, notice: Notice, id: Option<PacketId>) -> Self {
        live::Notice::new(at, notice.with_id(id)).to_released()
    }

    /// Converts the message to its model time and a plain [`Notice`]. Returns `None` if a field is
    /// missing or out of range.
    pub fn into_plain(self) -> Option<(Instant, Notice)> {
        let (at, notice) = self.to_live().into_plain()?;
        let (notice, _id) = notice.into_released()?;
        Some((at, notice))
    }
}

impl From<Ipv6Addr> for v1::Ipv6Address {
    fn from(address: Ipv6Addr) -> Self {
        live::Ipv6Address::from(address).to_released()
    }
}

impl From<v1::Ipv6Address> for Ipv6Addr {
    fn from(address: v1::Ipv6Address) -> Self {
        address.to_live().into()
    }
}

impl v1::Route {
    /// The first of the routes to `address` with the longest prefix. If that route has no next hop,
    /// because its prefix is on the link, the result has `address` as its next hop.
    pub fn look_up<'a>(routes: impl IntoIterator<Item = &'a Self>, address: u32) -> Option<Self> {
        let routes: Vec<_> = routes.into_iter().map(Self::to_live).collect();
        Some(live::Route::look_up(&routes, address)?.to_released())
    }
}

impl v1::Tally {
    /// Whether an honest agent of `node` could have counted this tally by `now`. Check every tally
    /// from an untrusted process: sums of tallies that pass cannot overflow.
    pub fn is_plausible(&self, now: Instant, node: NodeId) -> bool {
        self.to_live().is_plausible(now, node)
    }
}

impl v1::Cause {
    /// Returns every cause of release 0.1.1, in the order of their numbers in the `.proto` file.
    pub fn all() -> impl Iterator<Item = Self> {
        live::Cause::all().filter_map(|cause| Self::try_from(i32::from(cause)).ok())
    }

    /// Returns the name under which results list this cause, such as `no_route`.
    pub fn key(self) -> String {
        self.to_live().key()
    }

    /// Converts the cause to the type that the working code uses.
    #[doc(hidden)]
    pub fn to_live(self) -> live::Cause {
        live::Cause::try_from(i32::from(self)).expect("the .proto files never lose a cause")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Class, FlowId, NetworkId, Protocol, Station};

    /// The literals name every field, so they would not compile if the frozen types had gained the
    /// fields that `lab.proto` has gained.
    #[test]
    fn fields_added_after_0_1_1_are_not_in_the_frozen_messages() {
        let hello = live::Hello {
            node: Some("a".into()),
            version: "0.1.2".into(),
            reads_settings: true,
            ..Default::default()
        };
        assert_eq!(hello.to_released(), v1::Hello { node: Some("a".into()), app: None });

        let configure = live::Configure {
            config_json: "old".into(),
            settings_json: "new".into(),
            ..Default::default()
        };
        let frozen = v1::Configure {
            config_json: "old".into(),
            radio_socket: String::new(),
            node_keys: Vec::new(),
            uses_lanes: false,
            listen: None,
            radio_address: String::new(),
        };
        assert_eq!(transcode::<v1::Configure>(&configure), frozen);
    }

    #[test]
    fn an_unknown_cause_keeps_its_number_and_its_count() {
        let dropped = live::Dropped { cause: 1_000, count: 3, ..Default::default() };
        let tally = live::Tally { drops: vec![dropped], ..Default::default() };
        let frozen = tally.to_released();
        assert_eq!(frozen.drops, [v1::Dropped { cause: 1_000, count: 3, ..Default::default() }]);
        assert_eq!(frozen.to_live(), tally);
    }

    #[test]
    fn the_18_frozen_causes_keep_their_names() {
        assert_eq!(v1::Cause::all().count(), 18);
        for cause in v1::Cause::all() {
            assert_eq!(cause.to_live().as_str_name(), cause.as_str_name());
        }
    }

    #[test]
    fn a_tracked_notice_is_unchanged_by_conversion_to_protobuf_and_back() {
        let at = Instant::from_nanos(7);
        let id = Some(PacketId::new(NodeId(2), 9));
        let notice = Notice::Frame(Frame {
            network: NetworkId(3),
            from: Station(1),
            to: Some(Station(0)),
            protocol: Protocol::Mesh,
            class: Class::Traffic(Some(FlowId(4))),
            payload: "payload".into(),
        });
        let message = v1::Notice::tracked(at, notice.clone(), id);
        assert_eq!(message.id(), id);
        assert_eq!(message.into_plain(), Some((at, notice)));
    }
}
