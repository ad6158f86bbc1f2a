//! Lists of information elements (clause 8.2).
//!
//! An element is its type, the length of its value, its instance, and that value. A value is
//! decoded only when it is asked for, so elements of unknown types do no harm.

use crate::{
    bytes::{length_field, take},
    cause::{Cause, INSTANCE_MASK, Refusal},
    value::Value,
};

/// One information element, with its value still encoded.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Element {
    /// The element's type number.
    pub kind: u8,
    /// The number that tells apart elements of one type that have different roles in a message.
    pub instance: u8,
    pub value: Vec<u8>,
}

/// The elements of a message or of a grouped element, in the order in which they are sent.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Elements(pub Vec<Element>);

impl Elements {
    /// Splits `bytes` into elements. Returns `None` if the last element is cut short.
    pub fn parse(mut bytes: &[u8]) -> Option<Self> {
        let mut elements = Vec::new();
        while !bytes.is_empty() {
            let [kind, length @ .., instance] = take::<4>(&mut bytes)?;
            let length = usize::from(u16::from_be_bytes(length));
            let value = bytes.split_off(..length)?;
            elements.push(Element {
                kind,
                instance: instance & INSTANCE_MASK,
                value: value.to_vec(),
            });
        }
        Some(Self(elements))
    }

    /// Decodes an optional element. A malformed one counts as absent, and of several, only the
    /// first counts (clause 7.7).
    pub fn get<T: Value>(&self, instance: u8) -> Option<T> {
        self.all(instance).next()?.ok()
    }

    /// Decodes a mandatory element, or says why the message must be refused.
    pub fn need<T: Value>(&self, instance: u8) -> Result<T, Refusal> {
        self.first_or_refuse(instance, Cause::MANDATORY_IE_MISSING)
    }

    /// Decodes a conditional element whose condition holds, or says why the message must be
    /// refused.
    pub fn expect<T: Value>(&self, instance: u8) -> Result<T, Refusal> {
        self.first_or_refuse(instance, Cause::CONDITIONAL_IE_MISSING)
    }

    /// Decodes each element of type `T` that has the given instance. A malformed one gives a
    /// refusal.
    pub fn all<T: Value>(&self, instance: u8) -> impl Iterator<Item = Result<T, Refusal>> {
        let malformed = Refusal::about::<T>(Cause::MANDATORY_IE_INCORRECT, instance);
        self.0
            .iter()
            .filter(move |element| element.kind == T::KIND && element.instance == instance)
            .map(move |element| T::decode(&element.value).ok_or(malformed))
    }

    /// Decodes the first element of type `T` that has the given instance. If there is none, the
    /// refusal has the cause `if_missing`.
    fn first_or_refuse<T: Value>(&self, instance: u8, if_missing: Cause) -> Result<T, Refusal> {
        match self.all(instance).next() {
            Some(decoded) => decoded,
            None => Err(Refusal::about::<T>(if_missing, instance)),
        }
    }

    /// Appends one element.
    pub fn with(self, instance: u8, value: impl Value) -> Self {
        self.with_all(instance, [value])
    }

    /// Appends an element for each of `values`, all with the same instance.
    pub fn with_all<T: Value>(mut self, instance: u8, values: impl IntoIterator<Item = T>) -> Self {
        for value in values {
            let mut encoded = Vec::new();
            value.encode(&mut encoded);
            self.0.push(Element {
                kind: T::KIND,
                instance,
                value: encoded,
            });
        }
        self
    }

    /// Appends the elements to `bytes`, each with its header.
    pub(crate) fn write(&self, bytes: &mut Vec<u8>) {
        for element in &self.0 {
            bytes.push(element.kind);
            bytes.extend(length_field(element.value.len()));
            bytes.push(element.instance);
            bytes.extend_from_slice(&element.value);
        }
    }
}

/// Makes a list that holds only a Cause element.
impl From<Cause> for Elements {
    fn from(cause: Cause) -> Self {
        Self::default().with(0, cause)
    }
}
