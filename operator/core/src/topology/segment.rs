//! Segments: sets of addresses in a local network that share their access rules and their egress.
//!
//! A segment is either a Subnet, or the addresses of a LocalNetwork that is not divided into Subnets.

use std::{cmp::Ordering, collections::BTreeSet, fmt, net::IpAddr, sync::Arc};

use baton_crds::{AccessRule, Name, Reason, Segment, Subnet};
use ipnet::IpNet;

use super::calendar::Calendar;
use crate::{
    prefixes::{covers, outermost},
    problem::Problem,
};

/// The object that declares a segment.
#[derive(Clone, PartialEq, Eq)]
pub enum SegmentId {
    Subnet(Name),
    /// A LocalNetwork that has addresses of its own.
    UndividedNetwork(Name),
}

impl SegmentId {
    /// The name by which gateways know the segment.
    pub fn wire_name(&self) -> String {
        let (name, suffix) = self.wire_parts();
        format!("{name}{suffix}")
    }

    /// The segment that gateways know by this name.
    pub fn from_wire_name(name: &str) -> Self {
        match name.strip_suffix('/') {
            Some(network) => Self::UndividedNetwork(Name(network.into())),
            None => Self::Subnet(Name(name.into())),
        }
    }

    /// An undivided network's name ends in a slash on the wire, so that it is no Subnet's name.
    fn wire_parts(&self) -> (&str, &str) {
        match self {
            Self::Subnet(name) => (&name.0, ""),
            Self::UndividedNetwork(name) => (&name.0, "/"),
        }
    }

    fn wire_bytes(&self) -> impl Iterator<Item = u8> {
        let (name, suffix) = self.wire_parts();
        name.bytes().chain(suffix.bytes())
    }

    /// The name of the Subnet, if the segment is one.
    pub fn subnet_name(&self) -> Option<&Name> {
        match self {
            Self::Subnet(name) => Some(name),
            Self::UndividedNetwork(_) => None,
        }
    }
}

/// Segments sort by their names on the wire.
impl Ord for SegmentId {
    fn cmp(&self, other: &Self) -> Ordering {
        self.wire_bytes().cmp(other.wire_bytes())
    }
}

impl PartialOrd for SegmentId {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for SegmentId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Subnet(name) => write!(f, "Subnet {name}"),
            Self::UndividedNetwork(name) => write!(f, "LocalNetwork {name}"),
        }
    }
}

/// A segment, resolved.
pub struct ResolvedSegment {
    pub id: SegmentId,
    /// The Subnet, if the segment is one.
    pub subnet: Option<Arc<Subnet>>,
    pub spec: Segment,
    /// The prefixes that gateways treat as this segment's. The longest matching prefix decides.
    pub prefixes: Vec<IpNet>,
    /// The prefixes that the segment has won, which its status shows.
    pub held: Vec<IpNet>,
    /// The rules of `spec.access`, in the same order.
    pub rules: Vec<ResolvedRule>,
    /// The router to which gateways send the segment's traffic, unless its address was refused.
    pub next_hop: Option<IpAddr>,
    /// The conflict with another object because of which the segment admits nobody.
    pub conflict: Option<Problem>,
    /// The problems that close only some rules or some addresses.
    pub other_problems: Vec<Problem>,
}

/// An access rule, with its schedule resolved.
pub struct ResolvedRule {
    pub spec: AccessRule,
    pub schedule: RuleSchedule,
}

/// When an access rule holds.
pub enum RuleSchedule {
    Always,
    Calendar(Calendar),
    /// The rule's time zone does not exist, so the rule never holds.
    UnknownTimeZone,
}

impl ResolvedSegment {
    /// Resolves a segment on its own. `held_before` is what its last status showed.
    pub fn new(
        id: SegmentId,
        subnet: Option<Arc<Subnet>>,
        spec: &Segment,
        held_before: &[IpNet],
    ) -> Self {
        let prefixes = declared_prefixes(spec);
        let mut rules = Vec::new();
        let mut other_problems = Vec::new();
        for (index, rule) in spec.access.iter().enumerate() {
            let schedule = match &rule.schedule {
                None => RuleSchedule::Always,
                Some(schedule) => match Calendar::new(schedule) {
                    Some(calendar) => RuleSchedule::Calendar(calendar),
                    None => {
                        other_problems.push(unknown_time_zone(index, &schedule.time_zone));
                        RuleSchedule::UnknownTimeZone
                    }
                },
            };
            rules.push(ResolvedRule {
                spec: rule.clone(),
                schedule,
            });
        }
        Self {
            id,
            subnet,
            spec: spec.clone(),
            held: intersection(&prefixes, held_before),
            prefixes,
            rules,
            next_hop: spec.egress.next_hop.map(|address| address.0),
            conflict: None,
            other_problems,
        }
    }

    /// The Subnet's priority. An undivided network's segment has the default priority.
    pub fn priority(&self) -> i32 {
        self.subnet
            .as_ref()
            .map_or(0, |subnet| subnet.spec.priority)
    }

    /// Everything that is wrong with the segment.
    pub fn problems(&self) -> impl Iterator<Item = &Problem> {
        self.conflict.iter().chain(&self.other_problems)
    }
}

/// A segment's CIDRs and hosts, in order.
pub fn declared_prefixes(spec: &Segment) -> Vec<IpNet> {
    let cidrs = spec.cidrs.iter().map(|cidr| cidr.0);
    let hosts = spec.hosts.iter().map(|host| IpNet::from(host.address.0));
    let distinct: BTreeSet<IpNet> = cidrs.chain(hosts).collect();
    distinct.into_iter().collect()
}

/// The addresses that are in both sets of prefixes.
fn intersection(one: &[IpNet], other: &[IpNet]) -> Vec<IpNet> {
    let mut common = Vec::new();
    common.extend(one.iter().filter(|prefix| covers(other, prefix)));
    common.extend(other.iter().filter(|prefix| covers(one, prefix)));
    outermost(&common)
}

fn unknown_time_zone(rule_index: usize, zone: &str) -> Problem {
    let message = format!("access[{rule_index}] admits nobody: {zone:?} is not a time zone");
    Problem::new(Reason::UnknownTimeZone, message)
}
