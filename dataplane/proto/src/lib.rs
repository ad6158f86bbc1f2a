//! The gRPC contract between Baton's operator and its gateways.
//!
//! The messages are generated from `gateway.proto` (rules and reports), `inspection.proto`
//! (counters, traces and captures) and `checkpoint.proto` (what a gateway keeps on disk). They gain
//! fields over time, so build them with `..Default::default()`.

mod deprecated;

use std::net::IpAddr;

/// The trait that encodes and decodes every message.
pub use prost::Message as Encoding;

include!(concat!(env!("OUT_DIR"), "/baton.gateway.v1.rs"));

/// The version of the contract that this release gives in `Hello.version` and `Update.version`.
pub const VERSION: u32 = 2;

/// The name in the operator's certificate, whatever address a gateway connects to.
pub const OPERATOR_NAME: &str = "operator.baton.invalid";

/// The name of the CA's certificate among a gateway's credentials, as a file and as a Secret's key.
pub const CA_FILE: &str = "ca.crt";
/// The name of a gateway's certificate among its credentials, as a file and as a Secret's key.
pub const CERTIFICATE_FILE: &str = "tls.crt";
/// The name of a gateway's private key among its credentials, as a file and as a Secret's key.
pub const KEY_FILE: &str = "tls.key";

/// The size of the largest message that either side accepts.
pub const MAX_MESSAGE_BYTES: usize = 64 << 20;

/// The longest time that a gateway gives to one capture, whatever is asked for.
pub const MAX_CAPTURE_SECONDS: u32 = 3600;
/// The most bytes that a gateway gives to one capture, whatever is asked for.
pub const MAX_CAPTURE_BYTES: u64 = 1 << 30;

/// The longest time that a gateway gives to one probe, whatever is asked for.
pub const MAX_PROBE_SECONDS: u32 = 30;

/// The HTTP header in which the operator expects the token that authorizes a question.
pub const TOKEN_HEADER: &str = "baton-token";

/// The ServiceAccount token that authorizes a [`Question`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RequiredToken {
    /// The name of the ServiceAccount that the token must belong to.
    pub service_account: &'static str,
    /// The audience that the token must have been issued for.
    pub audience: String,
}

impl Question {
    /// The token that a caller must present to ask this question.
    ///
    /// A capture shows a subscriber's traffic, and a probe sends in a subscriber's name. So each has
    /// a ServiceAccount of its own, and its token is good for one UE only.
    pub fn required_token(&self) -> RequiredToken {
        if let Some(probe) = &self.probe {
            let ue = probe.session.split('/').next().unwrap_or_default();
            return RequiredToken {
                service_account: "baton-probe",
                audience: format!("baton.dev/probe/{ue}"),
            };
        }
        match &self.kind {
            Some(question::Kind::Capture(capture)) => RequiredToken {
                service_account: "baton-capture",
                audience: format!("baton.dev/capture/{}", capture.ue),
            },
            _ => RequiredToken {
                service_account: "baton-trace",
                audience: "baton.dev/trace".into(),
            },
        }
    }
}

/// Encodes an IP address as the messages hold it: 4 or 16 bytes in network order.
pub fn encode_address(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

/// Decodes an IP address from a message. Returns `None` unless there are 4 or 16 bytes.
pub fn decode_address(bytes: &[u8]) -> Option<IpAddr> {
    if let Ok(ipv4) = <[u8; 4]>::try_from(bytes) {
        return Some(IpAddr::from(ipv4));
    }
    let ipv6 = <[u8; 16]>::try_from(bytes).ok()?;
    Some(IpAddr::from(ipv6))
}

impl From<report::Kind> for Report {
    fn from(kind: report::Kind) -> Self {
        Self { kind: Some(kind) }
    }
}
