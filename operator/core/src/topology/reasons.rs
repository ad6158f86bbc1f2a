//! Why a session has the anchor, the local network and the subnets that it has, and not the others.

use jiff::Timestamp;
use serde::Serialize;

use super::{access::DenyReason, *};

/// One pool, local network or subnet, as a candidate for one session.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Explanation {
    pub kind: CandidateKind,
    pub name: String,
    pub chosen: bool,
    pub why: String,
    /// A subnet's addresses, or an undivided local network's.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub prefixes: Vec<IpNet>,
}

/// The kind of object that an [`Explanation`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, strum::Display, strum::IntoStaticStr)]
pub enum CandidateKind {
    /// A pool that might anchor the session.
    GatewayPool,
    LocalNetwork,
    Subnet,
}

struct Case<'a> {
    topology: &'a Topology,
    ue: &'a UserEquipment,
    attachment: &'a Attachment,
    spec: &'a Session,
    path: &'a Path,
    now: Timestamp,
}

impl Topology {
    pub fn reasons(
        &self,
        ue: &UserEquipment,
        session: &SessionStatus,
        now: Timestamp,
    ) -> Vec<Explanation> {
        let spec = ue
            .spec
            .sessions
            .iter()
            .find(|spec| spec.name == session.name);
        let Some((attachment, spec)) = ue.spec.attachment.as_ref().zip(spec) else {
            return Vec::new();
        };
        let case = Case {
            topology: self,
            ue,
            attachment,
            spec,
            path: &session.serving,
            now,
        };
        let consider = |kind, name: &Name, (chosen, why), prefixes| Explanation {
            kind,
            name: name.to_string(),
            chosen,
            why,
            prefixes,
        };
        let pools = self.pools.keys().map(|name| {
            consider(
                CandidateKind::GatewayPool,
                name,
                case.pool(name),
                Vec::new(),
            )
        });
        let mut all = Vec::from_iter(pools);
        all.sort_by_key(|pool| !pool.chosen);
        for (name, enterprise) in &self.local_networks {
            let (chosen, mut why) = case.network(name, enterprise);
            let own = enterprise.parts.iter().find(|part| part.subnet.is_none());
            let own = own.inspect(|part| why += &format!("; {}", case.part(name, part).1));
            let prefixes = own.map(|part| part.held.clone()).unwrap_or_default();
            all.push(consider(
                CandidateKind::LocalNetwork,
                name,
                (chosen, why),
                prefixes,
            ));
            let subnets = enterprise.parts.iter().filter(|part| part.subnet.is_some());
            all.extend(subnets.map(|part| {
                consider(
                    CandidateKind::Subnet,
                    &part.key,
                    case.part(name, part),
                    part.held.clone(),
                )
            }));
        }
        all
    }
}

impl Case<'_> {
    fn location(&self) -> Location<'_> {
        self.attachment.into()
    }

    /// How a pool's service area names the UE's location, if it does.
    fn coverage(&self, pool: &str) -> Option<String> {
        let Location { station, cell } = self.location();
        let area = &self.topology.pools.get(pool)?.object.spec.service_area;
        let code = self
            .topology
            .stations
            .get(station)?
            .object
            .spec
            .tracking_area;
        (cell
            .filter(|cell| area.cells.contains(cell))
            .map(|cell| format!("cell {cell}")))
        .or(area
            .base_stations
            .contains(station)
            .then(|| format!("base station {station}")))
        .or(area
            .tracking_areas
            .contains(&code)
            .then(|| format!("tracking area {code}")))
    }

    fn pool(&self, name: &Name) -> (bool, String) {
        let (Some(last), Some(network)) = (
            self.path.hops.last(),
            self.topology.data_networks.get(&self.spec.data_network),
        ) else {
            return (
                false,
                format!("DataNetwork {} does not exist", self.spec.data_network),
            );
        };
        let (anchor, title) = (
            last.gateway.pool(),
            format!("DataNetwork {}", self.spec.data_network),
        );
        let serving = self
            .topology
            .serving_pools(self.location())
            .unwrap_or_default();
        let has_addresses = |pool: &Name| {
            self.path.prefixes().iter().all(|held| {
                network
                    .ranges_of(&pool.0, Family::of(held))
                    .next()
                    .is_some()
            })
        };
        let why = match self.coverage(&name.0) {
            _ if last.role != Role::Anchor => {
                return (false, "the session's anchor is foreign".into());
            }
            _ if name.0 == anchor && self.spec.ipv4.is_some() => {
                "its address pool holds the static address".into()
            }
            Some(place) if name.0 == anchor && serving.contains(name) => {
                format!("it serves {place}, and has addresses in {title}")
            }
            _ if name.0 == anchor && !serving.iter().any(has_addresses) => {
                format!(
                    "no pool that serves the UE has addresses in {title}, so the session keeps the nearest that it found"
                )
            }
            _ if name.0 == anchor => {
                "it gave the session its address, which the UE keeps as it moves".into()
            }
            _ if let Some((_, problem)) = network
                .unusable
                .iter()
                .find(|(pool, _)| pool == name && !has_addresses(name)) =>
            {
                problem.message.clone()
            }
            _ if !has_addresses(name) => format!("it has no addresses for the session in {title}"),
            None => format!("it does not serve {}", self.location().station),
            Some(place) if !serving.contains(name) => {
                format!("it serves {place}, but another pool names the place more exactly")
            }
            Some(place) if self.spec.ipv4.is_some() => {
                format!("it serves {place}, but the static address is {anchor}'s")
            }
            Some(place) if serving.iter().any(|pool| pool.0 == anchor) => {
                format!(
                    "it serves {place} too, but the session was placed at {anchor} by load, or came from there"
                )
            }
            Some(place) => {
                format!("it serves {place}, but anchoring there would change the UE's address")
            }
        };
        let which = match (
            self.topology.pools[name].gateways.len(),
            network.object.spec.egress.nat,
        ) {
            (2.., true) if name.0 == anchor => {
                format!("; {} was its least loaded gateway", last.gateway)
            }
            (2.., false) if name.0 == anchor => {
                format!(
                    "; egress is routed, which only its default gateway {} carries",
                    last.gateway
                )
            }
            _ => String::new(),
        };
        (name.0 == anchor, why + &which)
    }

    fn admitting(&self, network: &Name) -> Vec<&Part> {
        self.topology.admitting(
            network,
            &self.path.base_station,
            self.ue,
            self.location(),
            self.now,
        )
    }

    fn reaches(&self, network: &Name) -> bool {
        let station = self.topology.stations.get(&self.path.base_station);
        station.is_some_and(|station| station.object.spec.local_networks.contains(network))
    }

    fn network(&self, name: &Name, enterprise: &ResolvedLocalNetwork) -> (bool, String) {
        let (station, winner) = (&self.path.base_station, self.path.local_network.as_ref());
        let standing = |network: &Name| {
            self.topology
                .precedence(network, self.admitting(network).first()?, self.ue)
        };
        let why = match (
            standing(name),
            winner.and_then(|winner| Some((winner, standing(winner)?))),
        ) {
            _ if !self.reaches(name) => format!("BaseStation {station} does not list it"),
            (None, _) => "nothing in it admits the UE".into(),
            _ if winner == Some(name) => {
                return (
                    true,
                    format!("BaseStation {station} lists it, and it admits the UE"),
                );
            }
            (Some(own), Some((winner, theirs))) if theirs <= own => match (own, theirs) {
                ((true, ..), (false, ..)) => format!("the base station proposed {winner}"),
                ((_, own, _), (_, theirs, _)) if theirs < own => format!("the UE prefers {winner}"),
                _ if theirs < own => format!("{winner} has a higher priority"),
                _ => format!("{winner} ranks the same, and had the session already or had fewer"),
            },
            _ if self.attachment.uplink_changes.is_some() => {
                "it admits the UE, but the signalling side cannot take a new uplink endpoint yet"
                    .into()
            }
            _ => format!(
                "it admits the UE, but GatewayPool {} is out of reach",
                enterprise.object.spec.gateway_pool
            ),
        };
        (false, why)
    }

    fn part(&self, network: &Name, part: &Part) -> (bool, String) {
        if let Some(overlap) = part
            .problems
            .iter()
            .find(|problem| problem.reason == Reason::OverlappingSubnets)
        {
            return (false, overlap.message.clone());
        }
        let mut objections = Vec::new();
        for (index, rule) in part.segment.access.iter().enumerate() {
            let found = match part.rules.iter().find(|(usable, _)| usable == rule) {
                Some(rule) => self
                    .topology
                    .objection(rule, self.ue, self.location(), self.now),
                None => Some(DenyReason::Zone),
            };
            let Some(objection) = found else {
                return self.admitted(network, part, index);
            };
            objections.push(format!("access[{index}] {}", self.phrase(rule, objection)));
        }
        (
            false,
            if objections.is_empty() {
                "it has no access rules".into()
            } else {
                objections.join("; ")
            },
        )
    }

    fn admitted(&self, network: &Name, part: &Part, index: usize) -> (bool, String) {
        let (rule, parts) = (
            format!("access[{index}] admits the UE"),
            self.admitting(network),
        );
        match parts.first() {
            _ if !self.reaches(network) => (
                false,
                format!(
                    "{rule}, but BaseStation {} does not list {network}",
                    self.path.base_station
                ),
            ),
            _ if self.path.local_network.as_ref() != Some(network) => (
                false,
                format!("{rule}, but the session is not in {network}"),
            ),
            Some(first) if parts.iter().all(|other| other.key != part.key) => (
                false,
                format!(
                    "{rule}, but under HighestPriority {} comes first",
                    first.key
                ),
            ),
            _ => (true, rule),
        }
    }

    fn phrase(&self, rule: &AccessRule, objection: DenyReason) -> String {
        let zone = rule
            .schedule
            .as_ref()
            .map_or("", |schedule| &schedule.time_zone);
        match (objection, &rule.selector) {
            (DenyReason::Who, Some(selector)) => format!("wants the labels {selector}"),
            (DenyReason::Who, None) => "names other UEs".into(),
            (DenyReason::Where, _) => format!("does not hold at {}", self.location().station),
            (DenyReason::When, _) => format!("is closed at this time in {zone}"),
            (DenyReason::Zone, _) => format!("names the unknown time zone {zone}"),
        }
    }
}
