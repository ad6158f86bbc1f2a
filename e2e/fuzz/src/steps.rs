//! The input format of the targets that take a sequence of packets, updates or entries.
//!
//! Each step is a byte that gives its kind, two bytes that give its length, and that many bytes.
//! The files in `findings/` are in this format, so a kind must keep its meaning.

/// The number of kinds of traffic. A step's kind modulo this number says which it is.
pub const TRAFFIC_KINDS: u8 = 8;
/// The kind of a step that is a whole datagram from the base station.
pub const DATAGRAM: u8 = 0;
/// The kind of a step that is an IP packet from a network.
pub const NETWORK_PACKET: u8 = 1;
/// The kind of a step that lets one second pass for each of its bytes.
pub const PAUSE: u8 = 2;
/// The lowest kind of a step that is an update from the operator, in the target `rules`.
pub const UPDATE: u8 = 128;

/// One step of an input.
pub struct Step<'a> {
    /// What the bytes are. The kinds of traffic that have no constant, 3 to 7, stand for a user's
    /// packet in the tunnel with that TEID.
    pub kind: u8,
    pub bytes: &'a [u8],
}

/// Splits an input into steps. The last step may be shorter than its length says.
pub fn parse(mut input: &[u8]) -> Vec<Step<'_>> {
    let mut steps = Vec::new();
    while let Some((&[kind, length @ ..], rest)) = input.split_first_chunk::<3>() {
        let length = usize::from(u16::from_be_bytes(length)).min(rest.len());
        let bytes = &rest[..length];
        steps.push(Step { kind, bytes });
        input = &rest[length..];
    }
    steps
}

/// Encodes one step.
#[cfg(test)]
pub fn encode(kind: u8, bytes: &[u8]) -> Vec<u8> {
    let length = (bytes.len() as u16).to_be_bytes();
    [&[kind][..], &length, bytes].concat()
}
