//! What one gateway tells the next of a packet. It travels as a Service Class Indicator
//! (TS 29.281 clause 5.2.2.3), which the ends of the path take off and never believe.

use baton_gtpu::{Extension, Message};

use super::Class;

const INDICATOR: u8 = 0x20;
/// For each class: unpaid, then paid.
const CONTENTS: [[u8; 2]; 8] = [
    [8, 0],
    [9, 0],
    [10, 0],
    [11, 0],
    [12, 0],
    [13, 0],
    [14, 0],
    [15, 0],
];

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Mark {
    pub class: Class,
    /// It passed the rate limit as it entered a buffer, and must not meet it again in the flush.
    pub paid: bool,
}

impl Mark {
    /// Absent for the default, so that ordinary packets carry nothing.
    pub fn extension(self) -> Option<Extension<'static>> {
        let content = &(const { &CONTENTS })[2 * self.class as usize + usize::from(self.paid)];
        Extension::new(INDICATOR, content).filter(|_| self != Self::default())
    }

    pub fn of(message: &Message) -> Self {
        message
            .extensions
            .into_iter()
            .find_map(|extension| Self::read(&extension))
            .unwrap_or_default()
    }

    pub fn read(extension: &Extension) -> Option<Self> {
        let index = CONTENTS
            .iter()
            .position(|content| extension.kind() == INDICATOR && extension.content() == content)?;
        Some(Self {
            class: [Class::Core, Class::Local, Class::Exempt, Class::Handshake][index / 2],
            paid: index % 2 == 1,
        })
    }
}
