//! The header, and the types of messages (clauses 5 and 6).

use crate::Elements;

const VERSION: u8 = 2;
const PIGGYBACKED: u8 = 0x10;
const HAS_TEID: u8 = 0x08;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Kind(pub u8);

macro_rules! kinds {
    ($($name:ident = $number:literal $(=> $answer:ident = $answer_number:literal)?,)*) => {
        impl Kind {
            $(pub const $name: Self = Self($number); $(pub const $answer: Self = Self($answer_number);)?)*

            /// The message that answers or refuses this one, if it is a request or a command.
            pub fn answer(self) -> Option<Self> {
                match self { $($(Self::$name => Some(Self::$answer),)?)* _ => None }
            }

            /// Such as `CREATE_SESSION_REQUEST`.
            pub fn name(self) -> Option<&'static str> {
                match self {
                    $(Self::$name => Some(stringify!($name)), $(Self::$answer => Some(stringify!($answer)),)?)*
                    _ => None,
                }
            }
        }
    };
}

kinds! {
    ECHO_REQUEST = 1 => ECHO_RESPONSE = 2,
    VERSION_NOT_SUPPORTED = 3,
    CREATE_SESSION_REQUEST = 32 => CREATE_SESSION_RESPONSE = 33,
    MODIFY_BEARER_REQUEST = 34 => MODIFY_BEARER_RESPONSE = 35,
    DELETE_SESSION_REQUEST = 36 => DELETE_SESSION_RESPONSE = 37,
    CHANGE_NOTIFICATION_REQUEST = 38 => CHANGE_NOTIFICATION_RESPONSE = 39,
    REMOTE_UE_REPORT_NOTIFICATION = 40 => REMOTE_UE_REPORT_ACKNOWLEDGE = 41,
    MODIFY_BEARER_COMMAND = 64 => MODIFY_BEARER_FAILURE_INDICATION = 65,
    DELETE_BEARER_COMMAND = 66 => DELETE_BEARER_FAILURE_INDICATION = 67,
    BEARER_RESOURCE_COMMAND = 68 => BEARER_RESOURCE_FAILURE_INDICATION = 69,
    DOWNLINK_DATA_NOTIFICATION_FAILURE_INDICATION = 70,
    UPDATE_BEARER_REQUEST = 97 => UPDATE_BEARER_RESPONSE = 98,
    DELETE_BEARER_REQUEST = 99 => DELETE_BEARER_RESPONSE = 100,
    DELETE_PDN_CONNECTION_SET_REQUEST = 101 => DELETE_PDN_CONNECTION_SET_RESPONSE = 102,
    CREATE_FORWARDING_TUNNEL_REQUEST = 160 => CREATE_FORWARDING_TUNNEL_RESPONSE = 161,
    SUSPEND_NOTIFICATION = 162 => SUSPEND_ACKNOWLEDGE = 163,
    RESUME_NOTIFICATION = 164 => RESUME_ACKNOWLEDGE = 165,
    CREATE_INDIRECT_TUNNEL_REQUEST = 166 => CREATE_INDIRECT_TUNNEL_RESPONSE = 167,
    DELETE_INDIRECT_TUNNEL_REQUEST = 168 => DELETE_INDIRECT_TUNNEL_RESPONSE = 169,
    RELEASE_ACCESS_BEARERS_REQUEST = 170 => RELEASE_ACCESS_BEARERS_RESPONSE = 171,
    DOWNLINK_DATA_NOTIFICATION = 176 => DOWNLINK_DATA_NOTIFICATION_ACKNOWLEDGE = 177,
    UPDATE_PDN_CONNECTION_SET_REQUEST = 200 => UPDATE_PDN_CONNECTION_SET_RESPONSE = 201,
    MODIFY_ACCESS_BEARERS_REQUEST = 211 => MODIFY_ACCESS_BEARERS_RESPONSE = 212,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub kind: Kind,
    /// The receiver's. Only echoes and complaints about the version have none.
    pub teid: Option<u32>,
    /// 24 bits.
    pub sequence: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    pub header: Header,
    pub elements: Elements,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ParseError {
    #[error("it is shorter than a header")]
    TooShort,
    #[error("it is of version {0}")]
    Version(u8),
    /// The header is good enough to answer.
    #[error("the length of the message, or of an element, is not what it says")]
    Length(Header),
}

impl Message {
    pub fn new(kind: Kind, teid: Option<u32>, sequence: u32, elements: Elements) -> Self {
        Self {
            header: Header {
                kind,
                teid,
                sequence,
            },
            elements,
        }
    }

    /// A message that rides on this one is left unread.
    pub fn parse(datagram: &[u8]) -> Result<Self, ParseError> {
        let (&[flags, kind, high, low], body) = datagram
            .split_first_chunk()
            .filter(|_| datagram.len() >= 8)
            .ok_or(ParseError::TooShort)?;
        if flags >> 5 != VERSION {
            return Err(ParseError::Version(flags >> 5));
        }
        let word = |at: usize| {
            body.get(at..)?
                .first_chunk()
                .copied()
                .map(u32::from_be_bytes)
        };
        let (teid, start) = if flags & HAS_TEID == 0 {
            (None, 4)
        } else {
            (word(0), 8)
        };
        let header = Header {
            kind: Kind(kind),
            teid,
            sequence: word(start - 4).ok_or(ParseError::TooShort)? >> 8,
        };
        let length = usize::from(u16::from_be_bytes([high, low]));
        let content = body
            .get(start..length)
            .filter(|_| length == body.len() || flags & PIGGYBACKED != 0);
        Ok(Self {
            header,
            elements: content
                .and_then(Elements::parse)
                .ok_or(ParseError::Length(header))?,
        })
    }

    /// # Panics
    /// If it is longer than 64 KiB, which one that was parsed is not.
    pub fn encode(&self) -> Vec<u8> {
        let Header {
            kind,
            teid,
            sequence,
        } = self.header;
        let mut bytes = vec![
            VERSION << 5 | if teid.is_some() { HAS_TEID } else { 0 },
            kind.0,
        ];
        crate::element::sized(&mut bytes, 0, |bytes| {
            bytes.extend(
                teid.into_iter()
                    .chain([sequence << 8])
                    .flat_map(u32::to_be_bytes),
            );
            self.elements.write(bytes);
        });
        bytes
    }
}
