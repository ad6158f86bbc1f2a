use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Area, Name, Selector, TimeOfDay,
    schema::{atomic, rule, set},
};

/// One way to be admitted: be named or selected, be in the locations, and come within the schedule.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(transform = rule(
    "has(self.ues) || has(self.selector)",
    "say who is admitted: list ues, or give a selector ({} selects every UE)",
))]
#[non_exhaustive]
pub struct AccessRule {
    /// Names of UserEquipments.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(4096))]
    pub ues: Vec<Name>,
    /// Selects UEs by their labels. An empty selector selects every UE.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub selector: Option<Selector>,
    /// The UE must be in one of these. Absent: anywhere that the network is reached from.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub locations: Option<Area>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub schedule: Option<Schedule>,
}

/// When the rule holds, by the wall clock of a time zone. Absent: always.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Schedule {
    /// An IANA name, such as `Europe/Berlin`. With an unknown one, the rule admits nobody.
    #[schemars(length(min = 1, max = 64))]
    pub time_zone: String,
    /// The rule holds during any of these.
    #[schemars(length(min = 1), transform = atomic(32))]
    pub windows: Vec<Window>,
}

/// Some hours of some days.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(transform = rule(
    "(self.from + ':00').substring(0, 8) != (self.to + ':00').substring(0, 8)",
    "from and to are the same; a whole day is from 00:00 to 24:00",
))]
#[non_exhaustive]
pub struct Window {
    /// The days on which it opens. Absent: every day.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(min = 1), transform = set(7))]
    pub days: Vec<Day>,
    /// When it opens, such as `09:00`.
    pub from: TimeOfDay,
    /// When it closes. A time before `from` is on the next day.
    pub to: TimeOfDay,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display)]
pub enum Day {
    Mon,
    Tue,
    Wed,
    Thu,
    Fri,
    Sat,
    Sun,
}
