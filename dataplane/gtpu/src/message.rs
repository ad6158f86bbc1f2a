//! The GTP-U header (TS 29.281 clause 5.1).

use crate::{Extension, Extensions, Teid};

const VERSION_1_GTP: u8 = 0x30;
const HAS_EXTENSION: u8 = 0x04;
const HAS_SEQUENCE: u8 = 0x02;
const HAS_NPDU: u8 = 0x01;
const MANDATORY_LEN: usize = 8;

/// A message type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kind(pub u8);

impl Kind {
    pub const ECHO_REQUEST: Self = Self(1);
    pub const ECHO_RESPONSE: Self = Self(2);
    pub const ERROR_INDICATION: Self = Self(26);
    pub const SUPPORTED_EXTENSIONS: Self = Self(31);
    pub const END_MARKER: Self = Self(254);
    pub const G_PDU: Self = Self(255);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub kind: Kind,
    pub teid: Teid,
    pub sequence: Option<u16>,
    pub npdu: Option<u8>,
}

#[derive(Clone, Copy, Debug)]
pub struct Message<'a> {
    pub header: Header,
    pub extensions: Extensions<'a>,
    /// The user's packet in a G-PDU; information elements otherwise.
    pub payload: &'a [u8],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ParseError {
    #[error("the message is shorter than its header says")]
    Truncated,
    #[error("the message is not GTP version 1")]
    Version,
    #[error("an extension header has length zero")]
    EmptyExtension,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the message does not fit the header's length field")]
pub struct TooLong;

impl<'a> Message<'a> {
    /// Parses one datagram. Bytes beyond the header's length are ignored.
    pub fn parse(datagram: &'a [u8]) -> Result<Self, ParseError> {
        let (&[flags, kind, l0, l1, teid @ ..], rest) = datagram
            .split_first_chunk::<MANDATORY_LEN>()
            .ok_or(ParseError::Truncated)?;
        if flags & 0xf0 != VERSION_1_GTP {
            return Err(ParseError::Version);
        }
        let length = usize::from(u16::from_be_bytes([l0, l1]));
        let mut rest = rest.get(..length).ok_or(ParseError::Truncated)?;
        let mut header = Header::new(Kind(kind), Teid(u32::from_be_bytes(teid)));
        let mut first_extension = 0;
        // Any of the three flags adds all four bytes, but each field counts only under its own.
        if flags & (HAS_EXTENSION | HAS_SEQUENCE | HAS_NPDU) != 0 {
            let (&[s0, s1, npdu, next], after) =
                rest.split_first_chunk().ok_or(ParseError::Truncated)?;
            header.sequence = (flags & HAS_SEQUENCE != 0).then_some(u16::from_be_bytes([s0, s1]));
            header.npdu = (flags & HAS_NPDU != 0).then_some(npdu);
            first_extension = if flags & HAS_EXTENSION != 0 { next } else { 0 };
            rest = after;
        }
        let (extensions, payload) = Extensions::split(first_extension, rest)?;
        Ok(Self {
            header,
            extensions,
            payload,
        })
    }
}

impl Header {
    pub fn new(kind: Kind, teid: Teid) -> Self {
        Self {
            kind,
            teid,
            sequence: None,
            npdu: None,
        }
    }

    /// Appends a whole message to `out`, or nothing if it is too long.
    pub fn encode<'a>(
        &self,
        extensions: impl IntoIterator<Item = Extension<'a>>,
        payload: &[u8],
        out: &mut Vec<u8>,
    ) -> Result<(), TooLong> {
        let start = out.len();
        let mut extensions = extensions.into_iter().peekable();
        let flag = |present: bool, flag: u8| if present { flag } else { 0 };
        let optional = flag(extensions.peek().is_some(), HAS_EXTENSION)
            | flag(self.sequence.is_some(), HAS_SEQUENCE)
            | flag(self.npdu.is_some(), HAS_NPDU);
        out.extend_from_slice(&[VERSION_1_GTP | optional, self.kind.0, 0, 0]);
        out.extend_from_slice(&self.teid.0.to_be_bytes());
        if optional != 0 {
            out.extend_from_slice(&self.sequence.unwrap_or(0).to_be_bytes());
            out.push(self.npdu.unwrap_or(0));
            extensions.for_each(|extension| extension.encode(out));
            out.push(0);
        }
        out.extend_from_slice(payload);
        let Ok(length) = u16::try_from(out.len() - start - MANDATORY_LEN) else {
            out.truncate(start);
            return Err(TooLong);
        };
        out[start + 2..start + 4].copy_from_slice(&length.to_be_bytes());
        Ok(())
    }
}
