//! The errors of parsing and encoding a message.

/// The reason why a datagram is not a GTP-U message.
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

/// The error of encoding a message whose length does not fit in 16 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the message does not fit the header's length field")]
pub struct TooLong;
