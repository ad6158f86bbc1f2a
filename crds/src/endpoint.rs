//! The endpoint of a GTP-U tunnel.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::scalar::{Address, Teid};

/// One end of a GTP-U tunnel (an F-TEID), chosen by the side that receives on it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Endpoint {
    /// The IP address of the tunnel endpoint, which receives GTP-U on UDP port 2152.
    pub address: Address,
    /// The tunnel endpoint identifier (TEID) to put in each GTP-U packet that is sent to this
    /// endpoint.
    pub teid: Teid,
}
