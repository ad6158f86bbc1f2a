//! The access rules that admit UEs to a subnet: who, where and when.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    area::Area,
    scalar::{Name, TimeOfDay},
    schema::{atomic, rule, set},
    selector::Selector,
};

/// A rule that admits UEs to a subnet. A UE is admitted if the rule lists or selects it, and it
/// meets each of the rule's conditions of place and time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(transform = rule(
    "has(self.ues) || has(self.selector)",
    "say who is admitted: list ues, or give a selector ({} selects every UE)",
))]
#[non_exhaustive]
pub struct AccessRule {
    /// The names of the UserEquipments that the rule applies to, in addition to any that its label
    /// selector matches.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(4096))]
    pub ues: Vec<Name>,
    /// A label selector for the UserEquipments that the rule applies to, in addition to any that it
    /// lists by name. An empty selector (`{}`) selects every UE.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub selector: Option<Selector>,
    /// The places in which the rule admits a UE. The UE must be in at least one of the listed
    /// tracking areas, base stations or cells. If unset, the rule holds at every base station that
    /// reaches the local network.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub locations: Option<Area>,
    /// The times at which the rule admits a UE, by the wall clock of one time zone. If unset, the
    /// rule holds at all times.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub schedule: Option<Schedule>,
}

/// A weekly schedule, read by the wall clock of one time zone.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Schedule {
    /// The IANA name of the schedule's time zone, such as `Europe/Berlin`. If the zone is unknown,
    /// the access rule admits nobody.
    #[schemars(length(min = 1, max = 64))]
    pub time_zone: String,
    /// The weekly time windows of the schedule. The access rule holds during any of them.
    #[schemars(length(min = 1), transform = atomic(32))]
    pub windows: Vec<Window>,
}

/// A span of hours that recurs on some days of the week.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(transform = rule(
    "self.from != self.to && self.from + ':00' != self.to && self.from != self.to + ':00'",
    "from and to are the same; a whole day is from 00:00 to 24:00",
))]
#[non_exhaustive]
pub struct Window {
    /// The days of the week on which the time window opens. If unset, it opens every day.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(min = 1), transform = set(7))]
    pub days: Vec<Day>,
    /// The time of day at which the window opens, as `HH:MM` or `HH:MM:SS`, such as `09:00`.
    pub from: TimeOfDay,
    /// The time of day at which the window closes, as `HH:MM` or `HH:MM:SS`, up to `24:00`. A time
    /// that is earlier than the opening time is on the next day.
    pub to: TimeOfDay,
}

/// A day of the week. Its number counts from 0 on Monday.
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
