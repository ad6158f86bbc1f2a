//! The options of IPv4 (RFC 791) and TCP (RFC 9293), which share a format.

/// The kind of the option that ends the list.
const END_OF_LIST: u8 = 0;
/// The kind of the one-byte option that pads the list.
const NO_OPERATION: u8 = 1;

/// One option of a header.
pub struct HeaderOption<'a> {
    /// Where the option begins, counted from the first option.
    pub offset: usize,
    /// The whole option: its kind, then any length and value.
    pub bytes: &'a [u8],
}

/// An iterator over a header's options, which stops at the first broken one.
pub struct Options<'a> {
    bytes: &'a [u8],
    offset: usize,
}

impl<'a> Options<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, offset: 0 }
    }
}

impl<'a> Iterator for Options<'a> {
    type Item = HeaderOption<'a>;

    fn next(&mut self) -> Option<Self::Item> {
        let offset = self.offset;
        let length = match self.bytes[offset..] {
            [END_OF_LIST, ..] => return None,
            [NO_OPERATION, ..] => 1,
            [_kind, length, ..] if length >= 2 => usize::from(length),
            _ => return None,
        };
        let bytes = self.bytes.get(offset..offset + length)?;
        self.offset += length;
        Some(HeaderOption { offset, bytes })
    }
}
