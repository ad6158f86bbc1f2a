//! Numbers that every operator derives alike from a name.

/// The first 32 bits of a text's SHA-256.
pub fn digest(text: &str) -> u32 {
    let digest = ring::digest::digest(&ring::digest::SHA256, text.as_bytes());
    let bytes = digest.as_ref();
    u32::from_be_bytes([bytes[0], bytes[1], bytes[2], bytes[3]])
}
