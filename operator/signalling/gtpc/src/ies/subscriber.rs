//! The elements that say who a UE is, and where.

use std::ops::RangeInclusive;

use crate::{bytes::take, value::Value};

/// An IMSI, as 6 to 15 decimal digits (clause 8.3).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Imsi(pub String);

impl Imsi {
    /// How many digits an IMSI may have.
    const DIGITS: RangeInclusive<usize> = 6..=15;
    /// The half octet that pads the digits.
    const FILLER: u8 = 0x0f;
}

/// Each octet holds two digits, the first of them in its low half (TBCD).
impl Value for Imsi {
    const KIND: u8 = 1;

    fn decode(bytes: &[u8]) -> Option<Self> {
        let mut digits = Vec::new();
        for octet in bytes {
            digits.extend([octet & 0x0f, octet >> 4]);
        }
        // There may be more than one filler, since some senders pad to eight octets.
        while digits.last() == Some(&Self::FILLER) {
            digits.pop();
        }
        if !Self::DIGITS.contains(&digits.len()) {
            return None;
        }
        let mut text = String::new();
        for digit in digits {
            text.push(char::from_digit(digit.into(), 10)?);
        }
        Some(Self(text))
    }

    fn encode(&self, bytes: &mut Vec<u8>) {
        // The low half of an ASCII digit is its value.
        for pair in self.0.as_bytes().chunks(2) {
            let first = pair[0] & 0x0f;
            let second = pair.get(1).map_or(Self::FILLER, |digit| digit & 0x0f);
            bytes.push((second << 4) | first);
        }
    }
}

/// The parts of the User Location Information (ULI) that E-UTRAN uses (clause 8.21).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Location {
    /// The TAI: the three octets of a PLMN ID, and a tracking area code.
    pub tracking_area: Option<([u8; 3], u16)>,
    /// The ECGI: the three octets of a PLMN ID, and a cell identity of 28 bits.
    pub cell: Option<([u8; 3], u32)>,
}

impl Location {
    /// The flags of the CGI, the SAI and the RAI. These belong to 2G and 3G, and come first.
    const LEGACY_PARTS: u8 = 0x07;
    /// The number of octets in a CGI, an SAI or an RAI.
    const LEGACY_PART_LEN: usize = 7;
    /// The flag that says that there is a TAI.
    const HAS_TAI: u8 = 0x08;
    /// The flag that says that there is an ECGI.
    const HAS_ECGI: u8 = 0x10;
    /// The bits of an ECGI's last four octets that hold the cell identity.
    const CELL_MASK: u32 = 0x0fff_ffff;
}

impl Value for Location {
    const KIND: u8 = 86;

    fn decode(mut bytes: &[u8]) -> Option<Self> {
        let [flags] = take(&mut bytes)?;
        let legacy_parts = (flags & Self::LEGACY_PARTS).count_ones() as usize;
        bytes = bytes.get(legacy_parts * Self::LEGACY_PART_LEN..)?;

        let mut location = Self::default();
        if flags & Self::HAS_TAI != 0 {
            let plmn = take(&mut bytes)?;
            let code = u16::from_be_bytes(take(&mut bytes)?);
            location.tracking_area = Some((plmn, code));
        }
        if flags & Self::HAS_ECGI != 0 {
            let plmn = take(&mut bytes)?;
            let cell = u32::from_be_bytes(take(&mut bytes)?) & Self::CELL_MASK;
            location.cell = Some((plmn, cell));
        }
        Some(location)
    }

    fn encode(&self, bytes: &mut Vec<u8>) {
        let mut flags = 0;
        if self.tracking_area.is_some() {
            flags |= Self::HAS_TAI;
        }
        if self.cell.is_some() {
            flags |= Self::HAS_ECGI;
        }
        bytes.push(flags);
        if let Some((plmn, code)) = self.tracking_area {
            bytes.extend(plmn);
            bytes.extend(code.to_be_bytes());
        }
        if let Some((plmn, cell)) = self.cell {
            bytes.extend(plmn);
            bytes.extend(cell.to_be_bytes());
        }
    }
}
