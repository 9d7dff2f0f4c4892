//! Why packets were lost, in plain words.

use hoplab_proto::v1::Cause;

use super::summary::NOT_REACHED;

/// A sentence for a key of `lost` or `dropped`.
pub fn explain(key: &str) -> &'static str {
    let Some(cause) = Cause::all().find(|cause| cause.key() == key) else {
        return if key == NOT_REACHED {
            "A broadcast or a multicast missed one of its receivers"
        } else {
            ""
        };
    };
    match cause {
        Cause::NoRoute => "A router knew no way to the destination",
        Cause::NoLinkRoute => "The radio network's own mesh knew no way to the next hop",
        Cause::TtlExpired => "It ran out of hops, usually in a loop while routes were changing",
        Cause::QueueFull => "A queue was full: more was sent than the radio could carry",
        Cause::WeakSignal => "The next hop was out of range",
        Cause::Interference => "Other radios were sending at the same time, and drowned it",
        Cause::Jammed => "A jammer drowned it",
        Cause::LinkCut => "The link had been cut",
        Cause::NodeDown => "The node that held it, or the next one, was switched off",
        Cause::Malformed => "It was damaged, or not a packet at all",
        Cause::AgentStalled => "A node's process had crashed or frozen",
        Cause::RunEnded => "It was still on its way when the run ended",
        Cause::TooBig => "It was above a network's MTU, and was not to be fragmented",
        Cause::ExternalRouter => "It went into a node's own kernel, and never came out",
    }
}
