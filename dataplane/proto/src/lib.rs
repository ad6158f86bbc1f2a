//! The gRPC contract between Baton's operator and its gateways; see `gateway.proto`.
//!
//! Messages gain fields over time, so build them with `..Default::default()`.

mod deprecated;

use std::net::IpAddr;

pub use prost::Message as Encoding;

include!(concat!(env!("OUT_DIR"), "/baton.gateway.v1.rs"));

/// What this release says in `Hello.version` and `Update.version`.
pub const VERSION: u32 = 2;

/// The name in the operator's certificate, whatever address a gateway dials.
pub const OPERATOR_NAME: &str = "operator.baton.invalid";

/// The files of a gateway's credentials, and the keys of the Secret that holds them.
pub const CA_FILE: &str = "ca.crt";
pub const CERTIFICATE_FILE: &str = "tls.crt";
pub const KEY_FILE: &str = "tls.key";

/// The largest message that either side accepts.
pub const MAX_MESSAGE_BYTES: usize = 64 << 20;

/// What one gateway gives to one capture, whatever is asked.
pub const MAX_CAPTURE_SECONDS: u32 = 3600;
pub const MAX_CAPTURE_BYTES: u64 = 1 << 30;

/// The header in which the operator expects the token that goes with a question.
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
    /// A capture shows a subscriber's traffic, so it has a ServiceAccount of its own, and its token
    /// is good for one UE only.
    pub fn required_token(&self) -> RequiredToken {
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

pub fn encode_address(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

pub fn decode_address(bytes: &[u8]) -> Option<IpAddr> {
    let v4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
    v4.or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from))
        .ok()
}

impl From<report::Kind> for Report {
    fn from(kind: report::Kind) -> Self {
        Self { kind: Some(kind) }
    }
}
