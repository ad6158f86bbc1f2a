//! Extension headers (TS 29.281 clause 5.2).

use crate::ParseError;

/// One extension header, without its length and next-type bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extension<'a> {
    kind: u8,
    content: &'a [u8],
}

impl<'a> Extension<'a> {
    pub const UDP_PORT: u8 = 0x40;
    pub const SESSION_CONTAINER: u8 = 0x85;

    /// The types that the standard defines for the user plane.
    pub const KNOWN: &'static [u8] = &[0x03, 0x20, 0x40, 0x81, 0x82, 0x83, 0x84, 0x85, 0xc0];

    /// `None` unless the type is not zero and the content pads the header to whole words.
    pub fn new(kind: u8, content: &'a [u8]) -> Option<Self> {
        let fits = content.len() % 4 == 2 && content.len() < 4 * 255;
        (kind != 0 && fits).then_some(Self { kind, content })
    }

    pub fn kind(&self) -> u8 {
        self.kind
    }

    pub fn content(&self) -> &'a [u8] {
        self.content
    }

    /// Whether a receiver must refuse the message. The type's top two bits say what to do with
    /// an unknown header, and relays are held to less than the tunnel's end.
    pub fn is_refused(&self, at_tunnel_end: bool) -> bool {
        let required = self.kind >> 6 == 0b11 || (self.kind >> 6 == 0b10 && at_tunnel_end);
        required && !Self::KNOWN.contains(&self.kind)
    }

    /// Whether a relay passes it on.
    pub fn is_relayed(&self) -> bool {
        self.kind >> 6 != 0b01 || Self::KNOWN.contains(&self.kind)
    }

    /// Appends the type first, since on the wire it ends whatever comes before.
    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&[self.kind, ((self.content.len() + 2) / 4) as u8]);
        out.extend_from_slice(self.content);
    }
}

/// A message's chain of extension headers.
#[derive(Clone, Copy, Debug, Default)]
pub struct Extensions<'a> {
    next: u8,
    bytes: &'a [u8],
}

impl<'a> Extensions<'a> {
    /// Checks the chain that starts `bytes`, and returns it with what follows it.
    pub(crate) fn split(first: u8, bytes: &'a [u8]) -> Result<(Self, &'a [u8]), ParseError> {
        let chain = Self { next: first, bytes };
        let mut walker = chain;
        while walker.step()?.is_some() {}
        Ok((chain, walker.bytes))
    }

    fn step(&mut self) -> Result<Option<Extension<'a>>, ParseError> {
        if self.next == 0 {
            return Ok(None);
        }
        let words = usize::from(*self.bytes.first().ok_or(ParseError::Truncated)?);
        let (header, rest) = self
            .bytes
            .split_at_checked(4 * words)
            .ok_or(ParseError::Truncated)?;
        let [_, content @ .., next] = header else {
            return Err(ParseError::EmptyExtension);
        };
        let extension = Extension {
            kind: self.next,
            content,
        };
        *self = Self {
            next: *next,
            bytes: rest,
        };
        Ok(Some(extension))
    }

    pub fn session_container(mut self) -> Option<SessionContainer> {
        match self
            .find(|extension| extension.kind == Extension::SESSION_CONTAINER)?
            .content
        {
            [first, second, ..] => Some(SessionContainer([*first, *second])),
            _ => None,
        }
    }
}

impl<'a> Iterator for Extensions<'a> {
    type Item = Extension<'a>;

    fn next(&mut self) -> Option<Self::Item> {
        self.step().ok()?
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Downlink,
    Uplink,
}

/// The fixed part of a PDU Session Container (TS 38.415 clause 5.5.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SessionContainer([u8; 2]);

impl SessionContainer {
    pub fn new(direction: Direction, qfi: u8) -> Self {
        Self([u8::from(direction == Direction::Uplink) << 4, qfi & 0x3f])
    }

    pub fn direction(&self) -> Direction {
        if self.0[0] >> 4 == 0 {
            Direction::Downlink
        } else {
            Direction::Uplink
        }
    }

    pub fn qfi(&self) -> u8 {
        self.0[1] & 0x3f
    }

    pub fn extension(&self) -> Extension<'_> {
        Extension {
            kind: Extension::SESSION_CONTAINER,
            content: &self.0,
        }
    }
}
