//! Information elements (clause 8.2). They are decoded only when asked for, so unknown ones cost nothing.

use crate::{Cause, Refusal};

/// What one type of element holds.
pub trait Value: Sized {
    const KIND: u8;

    /// Later releases may add octets at the end, which are skipped.
    fn decode(bytes: &[u8]) -> Option<Self>;
    fn encode(&self, bytes: &mut Vec<u8>);
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Element {
    pub kind: u8,
    /// Tells apart elements of one type that have different roles.
    pub instance: u8,
    pub value: Vec<u8>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Elements(pub Vec<Element>);

impl Elements {
    pub fn parse(mut bytes: &[u8]) -> Option<Self> {
        let mut elements = Vec::new();
        while !bytes.is_empty() {
            let (&[kind, high, low, flags], rest) = bytes.split_first_chunk()?;
            let (value, rest) = rest.split_at_checked(u16::from_be_bytes([high, low]).into())?;
            elements.push(Element {
                kind,
                instance: flags & 0x0f,
                value: value.into(),
            });
            bytes = rest;
        }
        Some(Self(elements))
    }

    /// An optional one. If it is malformed it counts as absent, and of several the first counts (clause 7.7).
    pub fn get<T: Value>(&self, instance: u8) -> Option<T> {
        self.need(instance).ok()
    }

    /// A mandatory one.
    pub fn need<T: Value>(&self, instance: u8) -> Result<T, Refusal> {
        self.all(instance).next().unwrap_or(Err(Refusal::about::<T>(
            Cause::MANDATORY_IE_MISSING,
            instance,
        )))
    }

    /// A conditional one, whose condition holds.
    pub fn expect<T: Value>(&self, instance: u8) -> Result<T, Refusal> {
        self.all(instance).next().unwrap_or(Err(Refusal::about::<T>(
            Cause::CONDITIONAL_IE_MISSING,
            instance,
        )))
    }

    /// A list.
    pub fn all<T: Value>(&self, instance: u8) -> impl Iterator<Item = Result<T, Refusal>> {
        let found = self
            .0
            .iter()
            .filter(move |element| (element.kind, element.instance) == (T::KIND, instance));
        found.map(move |element| {
            T::decode(&element.value)
                .ok_or(Refusal::about::<T>(Cause::MANDATORY_IE_INCORRECT, instance))
        })
    }

    pub fn with(self, instance: u8, value: impl Value) -> Self {
        self.with_all(instance, [value])
    }

    pub fn with_all<T: Value>(mut self, instance: u8, values: impl IntoIterator<Item = T>) -> Self {
        for each in values {
            let mut value = Vec::new();
            each.encode(&mut value);
            self.0.push(Element {
                kind: T::KIND,
                instance,
                value,
            });
        }
        self
    }

    pub(crate) fn write(&self, bytes: &mut Vec<u8>) {
        for element in &self.0 {
            bytes.push(element.kind);
            sized(bytes, 1, |bytes| {
                bytes.extend([&[element.instance][..], &element.value].concat())
            });
        }
    }
}

impl From<Cause> for Elements {
    fn from(cause: Cause) -> Self {
        Self::default().with(0, cause)
    }
}

/// Appends a length of two octets, then what it measures. The first `uncounted` of those are not part of it.
pub(crate) fn sized(bytes: &mut Vec<u8>, uncounted: usize, write: impl FnOnce(&mut Vec<u8>)) {
    let at = bytes.len();
    bytes.extend([0, 0]);
    write(bytes);
    let length =
        u16::try_from(bytes.len() - at - 2 - uncounted).expect("it is shorter than 64 KiB");
    bytes[at..at + 2].copy_from_slice(&length.to_be_bytes());
}
