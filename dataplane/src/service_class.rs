//! What one gateway tells the next about a packet.
//!
//! It travels as a Service Class Indicator extension header (TS 29.281 clause 5.2.2.3), which the
//! ends of the path take off and never believe. The header's first byte is [`ServiceClass::BASE`],
//! plus twice the traffic class, plus one if the packet has passed the rate limit.

use baton_gtpu::{Extension, Message};

use crate::layout::TrafficClass;

/// The traffic classes, in the order of their numbers.
const CLASSES: [TrafficClass; 4] = [
    TrafficClass::Core,
    TrafficClass::Local,
    TrafficClass::Exempt,
    TrafficClass::Handshake,
];

/// The header's content for each code. A table lets an extension borrow it.
static CONTENTS: [[u8; 2]; ServiceClass::CODES] = {
    let mut contents = [[0; 2]; _];
    let mut code = 0;
    while code < contents.len() {
        contents[code][0] = ServiceClass::BASE + code as u8;
        code += 1;
    }
    contents
};

/// What earlier gateways have found out about a packet.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ServiceClass {
    /// In downlink, how the first hop is to count the packet. In uplink, `Exempt` tells a later
    /// hop that DNS gave the destination for an exempt name.
    pub traffic_class: TrafficClass,
    /// The packet passed the rate limit as it entered a buffer, and must not meet it again in the
    /// burst that empties the buffer.
    pub passed_rate_limit: bool,
}

impl ServiceClass {
    /// The extension header's type.
    pub const EXTENSION_TYPE: u8 = 0x20;
    /// The first of the eight indicator values that Baton uses.
    pub const BASE: u8 = 8;
    /// How many service classes there are. Each has a code, which is sent with `BASE` added.
    pub const CODES: usize = 2 * CLASSES.len();
    /// The bit of a code that stands for `passed_rate_limit`.
    pub const PASSED_RATE_LIMIT: usize = 1;

    /// The service class of a packet that has met no rate limit yet.
    pub fn new(traffic_class: TrafficClass) -> Self {
        Self {
            traffic_class,
            passed_rate_limit: false,
        }
    }

    /// The service class that a message carries, or else the default.
    pub fn from_message(message: &Message) -> Self {
        message
            .extensions
            .into_iter()
            .find_map(|extension| Self::from_extension(&extension))
            .unwrap_or_default()
    }

    /// Reads an extension header, if it is one of Baton's indicators.
    pub fn from_extension(extension: &Extension) -> Option<Self> {
        if extension.kind() != Self::EXTENSION_TYPE {
            return None;
        }
        let code = CONTENTS
            .iter()
            .position(|content| extension.content() == content)?;
        Some(Self {
            traffic_class: CLASSES[code / 2],
            passed_rate_limit: code & Self::PASSED_RATE_LIMIT != 0,
        })
    }

    /// The extension header to send. The default has none, so that ordinary packets carry nothing.
    pub fn to_extension(self) -> Option<Extension<'static>> {
        if self == Self::default() {
            return None;
        }
        let mut code = 2 * self.traffic_class as usize;
        if self.passed_rate_limit {
            code |= Self::PASSED_RATE_LIMIT;
        }
        Extension::new(Self::EXTENSION_TYPE, &CONTENTS[code])
    }
}
