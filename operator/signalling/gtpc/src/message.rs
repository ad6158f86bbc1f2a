//! A message, its header (clause 5) and its type (clause 6.1).
//!
//! ```text
//! flags (1)   message type (1)   length (2)   [TEID (4)]   sequence number (3)   spare (1)
//! ```
//!
//! The length counts all that follows it.

use crate::{
    bytes::{length_field, take},
    element::Elements,
};

/// The version of GTP that this codec speaks.
const VERSION: u8 = 2;
/// The position of the version, which has the top three bits of the flags.
const VERSION_SHIFT: u8 = 5;
/// The flag P, which says that another message follows in the same datagram.
const PIGGYBACKED: u8 = 0x10;
/// The flag T, which says that the header has a TEID.
const HAS_TEID: u8 = 0x08;

/// The number of octets in a header that has no TEID.
const MIN_HEADER_LEN: usize = 8;
/// The number of octets at the start of a message that its length does not count.
const UNCOUNTED_LEN: usize = 4;

/// A message type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Kind(pub u8);

/// Defines a constant for each message type, from lines of the form `REQUEST = 1 => RESPONSE = 2`.
/// A message that has no answer leaves out the arrow.
macro_rules! kinds {
    ($($name:ident = $number:literal $(=> $answer:ident = $answer_number:literal)?,)*) => {
        impl Kind {
            $(
                #[doc = concat!("The message type ", $number, ".")]
                pub const $name: Self = Self($number);
                $(
                    #[doc = concat!("The message type that answers `", stringify!($name), "`.")]
                    pub const $answer: Self = Self($answer_number);
                )?
            )*

            /// The type of the message that answers or refuses this one, if this is a request or a
            /// command.
            pub fn answer(self) -> Option<Self> {
                match self {
                    $($(Self::$name => Some(Self::$answer),)?)*
                    _ => None,
                }
            }

            /// The name of the type's constant, such as `CREATE_SESSION_REQUEST`, if it has one.
            pub fn name(self) -> Option<&'static str> {
                match self {
                    $(
                        Self::$name => Some(stringify!($name)),
                        $(Self::$answer => Some(stringify!($answer)),)?
                    )*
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

/// A message's header, without its flags and its length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// The message type.
    pub kind: Kind,
    /// The receiver's TEID. Only echoes and the Version Not Supported Indication have none.
    pub teid: Option<u32>,
    /// The sequence number, of 24 bits, which matches a response to its request.
    pub sequence: u32,
}

/// A GTPv2-C message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    pub header: Header,
    pub elements: Elements,
}

/// The reason why a datagram is not a GTPv2-C message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ParseError {
    #[error("it is shorter than a header")]
    TooShort,
    #[error("it is of version {0}")]
    Version(u8),
    /// A length is wrong. The header could be read, so the message can be answered.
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

    /// Parses the first message in a datagram. A message that is piggybacked on it is left unread.
    pub fn parse(datagram: &[u8]) -> Result<Self, ParseError> {
        if datagram.len() < MIN_HEADER_LEN {
            return Err(ParseError::TooShort);
        }
        let mut rest = datagram;
        let [flags, kind, length @ ..] =
            take::<UNCOUNTED_LEN>(&mut rest).ok_or(ParseError::TooShort)?;
        let version = flags >> VERSION_SHIFT;
        if version != VERSION {
            return Err(ParseError::Version(version));
        }

        let mut teid = None;
        if flags & HAS_TEID != 0 {
            teid = Some(take_word(&mut rest)?);
        }
        let sequence_and_spare = take_word(&mut rest)?;
        let header = Header {
            kind: Kind(kind),
            teid,
            sequence: sequence_and_spare >> 8,
        };

        let header_len = datagram.len() - rest.len();
        let message_len = UNCOUNTED_LEN + usize::from(u16::from_be_bytes(length));
        if message_len != datagram.len() && flags & PIGGYBACKED == 0 {
            return Err(ParseError::Length(header));
        }
        let Some(body) = datagram.get(header_len..message_len) else {
            return Err(ParseError::Length(header));
        };
        let elements = Elements::parse(body).ok_or(ParseError::Length(header))?;
        Ok(Self { header, elements })
    }

    /// Encodes the message as one datagram.
    ///
    /// # Panics
    ///
    /// Panics if the message is longer than 64 KiB. A message that was parsed is not.
    pub fn encode(&self) -> Vec<u8> {
        let header = self.header;
        let mut flags = VERSION << VERSION_SHIFT;
        if header.teid.is_some() {
            flags |= HAS_TEID;
        }

        // The length stays zero until the rest has been written.
        let mut bytes = vec![flags, header.kind.0, 0, 0];
        if let Some(teid) = header.teid {
            bytes.extend(teid.to_be_bytes());
        }
        let sequence_and_spare = header.sequence << 8;
        bytes.extend(sequence_and_spare.to_be_bytes());
        self.elements.write(&mut bytes);

        let length = length_field(bytes.len() - UNCOUNTED_LEN);
        bytes[2..UNCOUNTED_LEN].copy_from_slice(&length);
        bytes
    }
}

/// Takes four octets off the front of a header, as a number.
fn take_word(header: &mut &[u8]) -> Result<u32, ParseError> {
    let word = take(header).ok_or(ParseError::TooShort)?;
    Ok(u32::from_be_bytes(word))
}
