//! Extension headers (TS 29.281 clause 5.2).
//!
//! On the wire, an extension header is its length in 4-byte words, its content, and the type of the
//! next one. So each header's own type is the last byte of whatever comes before it, and the type
//! zero ends the chain.

use crate::error::ParseError;

/// The type that ends a chain of extension headers.
pub(crate) const NO_MORE_EXTENSIONS: u8 = 0;

/// The number of bytes in the unit of an extension header's length.
const WORD_LEN: usize = 4;
/// The greatest length of an extension header, in words.
const MAX_WORDS: usize = 255;
/// The number of bytes around an extension header's content: its length, and the next type.
const FRAMING_LEN: usize = 2;

/// What a receiver must do with an extension header whose type it does not know. The type's top two
/// bits say which (TS 29.281 clause 5.2.1).
#[derive(Clone, Copy, PartialEq)]
enum IfUnknown {
    /// Ignore the header. A relay passes it on.
    Forward,
    /// Ignore the header. A relay removes it.
    Discard,
    /// Refuse the message at the tunnel's end. A relay passes the header on.
    RefuseAtTunnelEnd,
    /// Refuse the message, also at a relay.
    Refuse,
}

/// One extension header, without its length and next-type bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extension<'a> {
    kind: u8,
    content: &'a [u8],
}

impl<'a> Extension<'a> {
    /// The type of the UDP Port header, in which an Error Indication gives the source port of the
    /// G-PDU that caused it.
    pub const UDP_PORT: u8 = 0x40;
    /// The type of the PDU Session Container, which carries the QFI in 5G.
    pub const SESSION_CONTAINER: u8 = 0x85;

    /// The types that the standard defines for the user plane.
    pub const KNOWN: &'static [u8] = &[
        0x03, // Long PDCP PDU Number
        0x20, // Service Class Indicator
        0x40, // UDP Port
        0x81, // RAN Container
        0x82, // Long PDCP PDU Number, in earlier releases
        0x83, // Xw RAN Container
        0x84, // NR RAN Container
        0x85, // PDU Session Container
        0xc0, // PDCP PDU Number
    ];

    /// Makes an extension header. Returns `None` if the type is zero, or if the content does not
    /// pad the header to between 1 and 255 whole words.
    pub fn new(kind: u8, content: &'a [u8]) -> Option<Self> {
        let length = content.len() + FRAMING_LEN;
        let has_valid_length = length.is_multiple_of(WORD_LEN) && length <= MAX_WORDS * WORD_LEN;
        if kind == NO_MORE_EXTENSIONS || !has_valid_length {
            return None;
        }
        Some(Self { kind, content })
    }

    /// The header's type.
    pub fn kind(&self) -> u8 {
        self.kind
    }

    /// The bytes between the header's length and the next header's type.
    pub fn content(&self) -> &'a [u8] {
        self.content
    }

    /// Whether a receiver must refuse the message, because it has to understand this header and
    /// does not. The tunnel's end has to understand more types than a relay does.
    pub fn is_refused(&self, at_tunnel_end: bool) -> bool {
        let must_understand = match self.if_unknown() {
            IfUnknown::Forward | IfUnknown::Discard => false,
            IfUnknown::RefuseAtTunnelEnd => at_tunnel_end,
            IfUnknown::Refuse => true,
        };
        must_understand && !self.is_known()
    }

    /// Whether a relay passes this header on with the message.
    pub fn is_relayed(&self) -> bool {
        self.if_unknown() != IfUnknown::Discard || self.is_known()
    }

    fn is_known(&self) -> bool {
        Self::KNOWN.contains(&self.kind)
    }

    fn if_unknown(&self) -> IfUnknown {
        match self.kind >> 6 {
            0b00 => IfUnknown::Forward,
            0b01 => IfUnknown::Discard,
            0b10 => IfUnknown::RefuseAtTunnelEnd,
            _ => IfUnknown::Refuse,
        }
    }

    /// Appends the header's type, length and content. The type is the last byte of the header
    /// before, and the caller ends this one with the next type.
    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        let words = (self.content.len() + FRAMING_LEN) / WORD_LEN;
        out.extend_from_slice(&[self.kind, words as u8]);
        out.extend_from_slice(self.content);
    }
}

/// A message's chain of extension headers, as an iterator.
#[derive(Clone, Copy, Debug, Default)]
pub struct Extensions<'a> {
    /// The type of the header at the start of `bytes`.
    next: u8,
    /// The rest of the chain, and the payload after it.
    bytes: &'a [u8],
}

impl<'a> Extensions<'a> {
    /// Checks the chain at the start of `bytes`, whose first header has the type `first_kind`.
    /// Returns the chain, and the payload that follows it.
    pub(crate) fn split(first_kind: u8, bytes: &'a [u8]) -> Result<(Self, &'a [u8]), ParseError> {
        let chain = Self {
            next: first_kind,
            bytes,
        };
        let mut rest = chain;
        while rest.try_next()?.is_some() {}
        Ok((chain, rest.bytes))
    }

    /// Takes the first header off the chain.
    fn try_next(&mut self) -> Result<Option<Extension<'a>>, ParseError> {
        if self.next == NO_MORE_EXTENSIONS {
            return Ok(None);
        }
        let Some(&words) = self.bytes.first() else {
            return Err(ParseError::Truncated);
        };
        let length = usize::from(words) * WORD_LEN;
        let Some((header, rest)) = self.bytes.split_at_checked(length) else {
            return Err(ParseError::Truncated);
        };
        let [_words, content @ .., next_kind] = header else {
            return Err(ParseError::EmptyExtension);
        };
        let extension = Extension {
            kind: self.next,
            content,
        };
        self.next = *next_kind;
        self.bytes = rest;
        Ok(Some(extension))
    }

    /// The fixed part of the chain's first PDU Session Container, if it has one.
    pub fn session_container(mut self) -> Option<SessionContainer> {
        let extension = self.find(|extension| extension.kind == Extension::SESSION_CONTAINER)?;
        let fixed_part = extension.content.first_chunk()?;
        Some(SessionContainer(*fixed_part))
    }
}

impl<'a> Iterator for Extensions<'a> {
    type Item = Extension<'a>;

    fn next(&mut self) -> Option<Self::Item> {
        // `split` has checked the whole chain, so there is no error to lose.
        self.try_next().ok()?
    }
}

/// The direction of the packet that a PDU Session Container goes with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Downlink,
    Uplink,
}

/// The fixed part of a PDU Session Container (TS 38.415 clause 5.5.2).
///
/// The first byte has the PDU type in its top four bits, and the second has the QFI in its low six.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SessionContainer([u8; 2]);

impl SessionContainer {
    /// The PDU type of DL PDU SESSION INFORMATION.
    const DOWNLINK_PDU: u8 = 0;
    /// The PDU type of UL PDU SESSION INFORMATION.
    const UPLINK_PDU: u8 = 1;
    /// The bits of the second byte that hold the QFI.
    const QFI_MASK: u8 = 0x3f;

    /// Makes a container with none of the optional fields.
    pub fn new(direction: Direction, qfi: u8) -> Self {
        let pdu_type = match direction {
            Direction::Downlink => Self::DOWNLINK_PDU,
            Direction::Uplink => Self::UPLINK_PDU,
        };
        Self([pdu_type << 4, qfi & Self::QFI_MASK])
    }

    /// The direction that the container's PDU type stands for.
    pub fn direction(&self) -> Direction {
        let pdu_type = self.0[0] >> 4;
        if pdu_type == Self::DOWNLINK_PDU {
            Direction::Downlink
        } else {
            Direction::Uplink
        }
    }

    /// The QoS flow identifier.
    pub fn qfi(&self) -> u8 {
        self.0[1] & Self::QFI_MASK
    }

    /// The container as an extension header, ready to encode.
    pub fn extension(&self) -> Extension<'_> {
        Extension {
            kind: Extension::SESSION_CONTAINER,
            content: &self.0,
        }
    }
}
