//! GTPv2-C's numbers (TS 29.274), written out so that the tests do not rest on Baton's codec.

/// Message types (clause 6.1).
pub mod message {
    pub const ECHO_RESPONSE: u8 = 2;
    pub const CREATE_SESSION_RESPONSE: u8 = 33;
    pub const MODIFY_BEARER_RESPONSE: u8 = 35;
    pub const DELETE_SESSION_REQUEST: u8 = 36;
    pub const DELETE_SESSION_RESPONSE: u8 = 37;
    pub const UPDATE_BEARER_REQUEST: u8 = 97;
    pub const DELETE_BEARER_REQUEST: u8 = 99;
    pub const SUSPEND_NOTIFICATION: u8 = 162;
    pub const SUSPEND_ACKNOWLEDGE: u8 = 163;
    pub const RESUME_NOTIFICATION: u8 = 164;
    pub const RESUME_ACKNOWLEDGE: u8 = 165;
    pub const CREATE_INDIRECT_TUNNEL_RESPONSE: u8 = 167;
    pub const DELETE_INDIRECT_TUNNEL_REQUEST: u8 = 168;
    pub const DELETE_INDIRECT_TUNNEL_RESPONSE: u8 = 169;
    pub const RELEASE_ACCESS_BEARERS_REQUEST: u8 = 170;
    pub const RELEASE_ACCESS_BEARERS_RESPONSE: u8 = 171;
    pub const DOWNLINK_DATA_NOTIFICATION: u8 = 176;
    pub const MODIFY_ACCESS_BEARERS_REQUEST: u8 = 211;
    pub const MODIFY_ACCESS_BEARERS_RESPONSE: u8 = 212;
}

/// Cause values (clause 8.4).
pub mod cause {
    pub const ERROR_INDICATION_RECEIVED: u8 = 6;
    pub const REACTIVATION_REQUESTED: u8 = 8;
    pub const REQUEST_ACCEPTED: u8 = 16;
    pub const REQUEST_ACCEPTED_PARTIALLY: u8 = 17;
    pub const NEW_PDN_TYPE_BY_NETWORK_PREFERENCE: u8 = 18;
    pub const CONTEXT_NOT_FOUND: u8 = 64;
    pub const SERVICE_NOT_SUPPORTED: u8 = 68;
    pub const MANDATORY_IE_INCORRECT: u8 = 69;
    pub const SYSTEM_FAILURE: u8 = 72;
    pub const NO_RESOURCES_AVAILABLE: u8 = 73;
    pub const MISSING_OR_UNKNOWN_APN: u8 = 78;
    pub const DENIED_IN_RAT: u8 = 82;
    pub const PREFERRED_PDN_TYPE_NOT_SUPPORTED: u8 = 83;
    pub const ALL_DYNAMIC_ADDRESSES_OCCUPIED: u8 = 84;
    pub const SERVICE_DENIED: u8 = 89;
    pub const UNABLE_TO_PAGE_UE: u8 = 90;
    pub const USER_AUTHENTICATION_FAILED: u8 = 92;
    pub const APN_ACCESS_DENIED: u8 = 93;
    pub const DATA_FORWARDING_NOT_SUPPORTED: u8 = 106;
    pub const INVALID_PEER: u8 = 109;
    pub const MULTIPLE_PDN_CONNECTIONS_NOT_ALLOWED: u8 = 116;
}

/// The F-TEID interface type "S1-U SGW GTP-U" (clause 8.22).
pub const S1U_SGW: u8 = 1;
