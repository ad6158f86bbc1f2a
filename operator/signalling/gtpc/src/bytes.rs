//! Helpers that read and write fields of a fixed size.

/// Takes `N` octets off the front of `bytes`, or returns `None` if there are fewer.
pub fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (field, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*field)
}

/// Encodes a length as the two octets that a message's or an element's header has for it.
///
/// # Panics
///
/// Panics if the length is 64 KiB or more.
pub fn length_field(length: usize) -> [u8; 2] {
    let length = u16::try_from(length).expect("it is shorter than 64 KiB");
    length.to_be_bytes()
}
