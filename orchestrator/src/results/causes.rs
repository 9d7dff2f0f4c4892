//! Explains each cause of packet loss in plain words, for the report and the live view.

use hoplab_proto::contract::v1::Cause;

use super::totals::NOT_REACHED;

/// Returns a sentence that explains a key of the summary's `lost` or `dropped`, or an empty string
/// for an unknown key.
pub fn explain(key: &str) -> &'static str {
    let Some(cause) = Cause::all().find(|cause| cause.key() == key) else {
        return if key == NOT_REACHED {
            "A broadcast or a multicast missed one of its receivers"
        } else {
            ""
        };
    };
    match cause {
        Cause::NoRoute => "A router had no route to the destination",
        Cause::NoLinkRoute => "The radio network's layer-2 mesh had no route to the next hop",
        Cause::TtlExpired => {
            "The packet's TTL ran out, usually in a loop while routes were changing"
        }
        Cause::QueueFull => "A queue was full: more was sent than the radio could carry",
        Cause::QueueManaged => {
            "FQ-CoDel dropped the packet, because its flow kept waiting too long"
        }
        Cause::NotListening => "The planned schedule did not have the next hop listen to that slot",
        Cause::Impaired => "The link's `impair` setting lost the packet",
        Cause::WeakSignal => "The next hop was out of range, or its signal had faded",
        Cause::Interference => "Other radios were sending at the same time, and interfered",
        Cause::Jammed => "A jammer prevented reception",
        Cause::LinkCut => "The link had been cut",
        Cause::NodeDown => "The node that held the packet, or the next hop, was switched off",
        Cause::Malformed => "The packet was damaged or could not be parsed",
        Cause::AgentStalled => "A node's process had crashed or frozen",
        Cause::RunEnded => "The packet was still on its way when the run ended",
        Cause::TooBig => {
            "The packet exceeded a network's MTU, and was not allowed to be fragmented"
        }
        Cause::Unsupported => "The node's router cannot carry this kind of packet, such as IPv6",
        Cause::ExternalRouter => {
            "The packet entered an external router's kernel, and was not seen to come out"
        }
        Cause::DeviceQueue => "The node's own network device overflowed before the agent read it",
        Cause::Unread => {
            "Nothing on the node was listening, the socket was full, or the kernel dropped it"
        }
        Cause::Untracked => "So many packets were on their way that hoplab lost track of this one",
    }
}
