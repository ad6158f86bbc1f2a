//! The trait that each type of information element implements.

/// The decoded value of one type of information element.
pub trait Value: Sized {
    /// The element's type number (clause 8.1).
    const KIND: u8;

    /// Decodes an element's value, or returns `None` if it is malformed. Octets at the end are
    /// skipped, since later releases may add some.
    fn decode(bytes: &[u8]) -> Option<Self>;

    /// Appends the value to `bytes`, without the element's header.
    fn encode(&self, bytes: &mut Vec<u8>);
}
