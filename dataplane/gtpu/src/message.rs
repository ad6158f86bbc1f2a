//! A GTP-U message and its header (TS 29.281 clause 5.1).
//!
//! ```text
//! mandatory   flags (1)   message type (1)   length (2)   TEID (4)
//! optional    sequence number (2)   N-PDU number (1)   type of the first extension header (1)
//! ```
//!
//! The length counts all that follows the mandatory part. Any one of the flags E, S and PN adds the
//! whole optional part, but each field in it counts only if its own flag is set.

use crate::{
    error::{ParseError, TooLong},
    extension::{Extension, Extensions, NO_MORE_EXTENSIONS},
    tunnel::Teid,
};

/// The bits of the flags that hold the version and the protocol type.
const VERSION_MASK: u8 = 0xf0;
/// Version 1, with the protocol type GTP rather than GTP'.
const VERSION_1_GTP: u8 = 0x30;
/// The flag E, which says that extension headers follow.
const HAS_EXTENSION: u8 = 0x04;
/// The flag S, which says that the sequence number is meaningful.
const HAS_SEQUENCE: u8 = 0x02;
/// The flag PN, which says that the N-PDU number is meaningful.
const HAS_NPDU: u8 = 0x01;
/// The flags of which any one adds the header's optional part.
const OPTIONAL_FLAGS: u8 = HAS_EXTENSION | HAS_SEQUENCE | HAS_NPDU;

/// The number of bytes in the header's mandatory part.
const MANDATORY_LEN: usize = 8;
/// The offset of the length field in the header.
const LENGTH_OFFSET: usize = 2;

/// A message type (TS 29.281 clause 6.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kind(pub u8);

impl Kind {
    /// A probe of whether a peer is alive.
    pub const ECHO_REQUEST: Self = Self(1);
    /// The answer to an Echo Request.
    pub const ECHO_RESPONSE: Self = Self(2);
    /// The answer to a G-PDU for a tunnel that does not exist.
    pub const ERROR_INDICATION: Self = Self(26);
    /// The Supported Extension Headers Notification, which answers a message with a header that
    /// must be understood and is not.
    pub const SUPPORTED_EXTENSIONS: Self = Self(31);
    /// The last message in a tunnel from which traffic has been switched away.
    pub const END_MARKER: Self = Self(254);
    /// A user's packet.
    pub const G_PDU: Self = Self(255);
}

/// A message's header, without its length and its extension headers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// The message type.
    pub kind: Kind,
    /// The TEID that the receiver chose for the tunnel.
    pub teid: Teid,
    /// The sequence number, if the flag S is set.
    pub sequence: Option<u16>,
    /// The N-PDU number, if the flag PN is set.
    pub npdu: Option<u8>,
}

/// A parsed message, which borrows from its datagram.
#[derive(Clone, Copy, Debug)]
pub struct Message<'a> {
    pub header: Header,
    pub extensions: Extensions<'a>,
    /// The user's packet in a G-PDU, and the information elements in any other message.
    pub payload: &'a [u8],
}

impl<'a> Message<'a> {
    /// Parses one datagram. Bytes beyond the length that the header gives are ignored.
    pub fn parse(datagram: &'a [u8]) -> Result<Self, ParseError> {
        let Some((mandatory, rest)) = datagram.split_first_chunk::<MANDATORY_LEN>() else {
            return Err(ParseError::Truncated);
        };
        let [flags, kind, length_high, length_low, teid @ ..] = *mandatory;
        if flags & VERSION_MASK != VERSION_1_GTP {
            return Err(ParseError::Version);
        }
        let length = usize::from(u16::from_be_bytes([length_high, length_low]));
        let mut body = rest.get(..length).ok_or(ParseError::Truncated)?;

        let mut header = Header::new(Kind(kind), Teid(u32::from_be_bytes(teid)));
        let mut first_extension = NO_MORE_EXTENSIONS;
        if flags & OPTIONAL_FLAGS != 0 {
            let (optional, rest) = body.split_first_chunk().ok_or(ParseError::Truncated)?;
            let [sequence_high, sequence_low, npdu, extension_kind] = *optional;
            if flags & HAS_SEQUENCE != 0 {
                header.sequence = Some(u16::from_be_bytes([sequence_high, sequence_low]));
            }
            if flags & HAS_NPDU != 0 {
                header.npdu = Some(npdu);
            }
            if flags & HAS_EXTENSION != 0 {
                first_extension = extension_kind;
            }
            body = rest;
        }

        let (extensions, payload) = Extensions::split(first_extension, body)?;
        Ok(Self {
            header,
            extensions,
            payload,
        })
    }
}

impl Header {
    /// Makes a header with no sequence number and no N-PDU number.
    pub fn new(kind: Kind, teid: Teid) -> Self {
        Self {
            kind,
            teid,
            sequence: None,
            npdu: None,
        }
    }

    /// Appends a whole message to `out`, or nothing if the message is too long.
    pub fn encode<'a>(
        &self,
        extensions: impl IntoIterator<Item = Extension<'a>>,
        payload: &[u8],
        out: &mut Vec<u8>,
    ) -> Result<(), TooLong> {
        let mut extensions = extensions.into_iter().peekable();
        let mut flags = VERSION_1_GTP;
        if extensions.peek().is_some() {
            flags |= HAS_EXTENSION;
        }
        if self.sequence.is_some() {
            flags |= HAS_SEQUENCE;
        }
        if self.npdu.is_some() {
            flags |= HAS_NPDU;
        }

        // The length stays zero until the rest has been written.
        let start = out.len();
        out.extend_from_slice(&[flags, self.kind.0, 0, 0]);
        out.extend_from_slice(&self.teid.0.to_be_bytes());
        if flags & OPTIONAL_FLAGS != 0 {
            out.extend_from_slice(&self.sequence.unwrap_or(0).to_be_bytes());
            out.push(self.npdu.unwrap_or(0));
            for extension in extensions {
                extension.encode(out);
            }
            out.push(NO_MORE_EXTENSIONS);
        }
        out.extend_from_slice(payload);

        let Ok(length) = u16::try_from(out.len() - start - MANDATORY_LEN) else {
            out.truncate(start);
            return Err(TooLong);
        };
        let length_at = start + LENGTH_OFFSET;
        out[length_at..length_at + 2].copy_from_slice(&length.to_be_bytes());
        Ok(())
    }
}
