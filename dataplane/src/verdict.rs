//! What can become of a packet: an outcome, or a reason to drop it.

use strum::{IntoStaticStr, VariantArray};

/// What became of one packet.
pub type Verdict = Result<Outcome, DropReason>;

/// What became of a packet that was not dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "snake_case")]
#[non_exhaustive]
pub enum Outcome {
    /// Uplink went into the tunnel toward the anchor.
    RelayedUplink,
    /// Downlink went into the tunnel toward the base station.
    SentDownlink,
    /// Uplink left for the data network (SGi or N6).
    ToDataNetwork,
    /// Uplink broke out to a subnet of a local network.
    ToSubnet,
    /// UE-to-UE traffic went on to another gateway.
    ToPeerGateway,
    /// The gateway answered a DNS query itself.
    DnsAnswered,
    /// The gateway sent a Router Advertisement.
    RouterAdvertised,
    /// Downlink waits in the session's buffer.
    Buffered,
    /// An End Marker was sent or passed on.
    EndMarker,
    /// The gateway answered an Echo Request.
    EchoAnswered,
    /// The gateway received an Error Indication.
    ErrorIndication,
}

/// Why a packet was dropped. `docs/troubleshooting.md` says what to do about each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "snake_case")]
#[non_exhaustive]
pub enum DropReason {
    /// The gateway has no configuration yet.
    NotConfigured,
    /// The datagram is not valid GTP-U.
    MalformedGtp,
    /// The message is valid, but has no use on this tunnel or port.
    UnexpectedMessage,
    /// An unknown extension header says that it must be understood.
    UnsupportedExtension,
    /// No tunnel here has the TEID.
    UnknownTeid,
    /// The user's packet is not valid IP.
    MalformedIp,
    /// The user's packet has a source route or a routing header.
    SourceRouted,
    /// The uplink's source is not the session's address.
    SpoofedSource,
    /// The downlink's destination is not the session's address.
    WrongDestination,
    /// No session here has the destination address.
    NoSession,
    /// The hop has nowhere to send uplink.
    NoUpstream,
    /// The subnet does not admit the UE.
    SubnetForbidden,
    /// The destination is in a closed range.
    ClosedDestination,
    /// The destination is a UE that the sender may not reach.
    UeToUe,
    /// The UE's data is off, and the packet is not exempt.
    DataOff,
    /// The session is at its maximum bit rate.
    RateLimited,
    /// UE-to-UE traffic ran out of hops between gateways.
    TtlExpired,
    /// The session's buffer, or all buffers together, had no room.
    BufferFull,
    /// A buffered packet could not be delivered under the session's new rules.
    BufferDiscarded,
    /// The packet fits in no UDP datagram.
    TooBig,
    /// The kernel refused a datagram.
    SendFailed,
    /// Reading or writing the TUN device failed.
    NetworkDeviceFailed,
    /// NAT could not translate the uplink.
    Untranslatable,
    /// The sender is no known base station or gateway.
    UnknownPeer,
}

impl Outcome {
    /// Every outcome, in the order of declaration.
    pub const ALL: &[Self] = Self::VARIANTS;

    /// The outcome's value as a metric label.
    pub fn label(self) -> &'static str {
        self.into()
    }
}

impl DropReason {
    /// Every reason, in the order of declaration.
    pub const ALL: &[Self] = Self::VARIANTS;

    /// The reason's value as a metric label.
    pub fn label(self) -> &'static str {
        self.into()
    }
}

/// A verdict's name in traces and captures, which is the same as in metrics.
pub fn verdict_label(verdict: Verdict) -> &'static str {
    match verdict {
        Ok(outcome) => outcome.label(),
        Err(reason) => reason.label(),
    }
}
