//! Which gateways are alive, which cannot reach each other, and which are on their way out.
//!
//! Only gateways' word of each other counts: one that has merely lost the operator still forwards.

use jiff::{SignedDuration, Timestamp};

use super::*;
use crate::{allocator::Allocator, outbox::Outboxes, planner::Timing, problem::api_time};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Standing {
    pub down_since: Option<Timestamp>,
    pub drain_deadline: Option<Timestamp>,
    /// It anchors nothing that a sibling can take, until it is fit again.
    pub relieved: bool,
    pub drained: bool,
    /// Nothing more is gained by its staying.
    pub dismissed: bool,
}

#[derive(Default, PartialEq)]
pub struct Assessment {
    pub standings: BTreeMap<GatewayName, Standing>,
    /// For each gateway, the neighbours that it does not hear, or that do not hear it.
    pub cuts: BTreeMap<GatewayName, BTreeSet<GatewayName>>,
}

/// What an assessment is made from.
#[derive(Clone, Copy)]
pub struct HealthInputs<'a> {
    pub observed: &'a ObservedState,
    pub outboxes: &'a Outboxes,
    pub allocator: &'a Allocator,
    pub timing: &'a Timing,
    pub now: Timestamp,
    /// Every UE has been planned, so an empty outbox means what it says.
    pub is_complete: bool,
}

impl Standing {
    /// What an earlier operator made of a gateway.
    pub(super) fn adopt(status: &GatewayPoolStatus, name: &GatewayName, now: Timestamp) -> Self {
        let Some(stored) = status.gateways.iter().find(|gateway| gateway.name == *name) else {
            return Self::default();
        };
        Self {
            down_since: matches!(stored.state, GatewayState::Unreachable | GatewayState::Lost)
                .then_some(now),
            drain_deadline: stored.drain_deadline.as_ref().map(|time| time.0),
            relieved: stored.state == GatewayState::Lost,
            ..Self::default()
        }
    }

    pub fn is_down(&self) -> bool {
        self.down_since.is_some()
    }

    pub fn is_draining(&self) -> bool {
        self.drain_deadline.is_some()
    }

    pub fn is_serving(&self) -> bool {
        !self.is_down() && !self.is_draining()
    }

    pub(super) fn state(&self) -> GatewayState {
        match self {
            Self { drained: true, .. } => GatewayState::Drained,
            Self {
                down_since: Some(_),
                relieved: true,
                ..
            } => GatewayState::Lost,
            Self {
                down_since: Some(_),
                ..
            } => GatewayState::Unreachable,
            Self {
                drain_deadline: Some(_),
                ..
            } => GatewayState::Draining,
            _ => GatewayState::Serving,
        }
    }
}

impl Pool {
    pub fn default_gateway(&self) -> Option<&Gateway> {
        self.gateways.get(self.default)
    }

    /// The first that is fit. The one that has it keeps it until another can take it up.
    pub(super) fn choose_default(&mut self, current: Option<&GatewayName>) {
        let current = self
            .gateways
            .iter()
            .position(|gateway| Some(&gateway.name) == current)
            .unwrap_or(0);
        let is_fit = |(index, gateway): (usize, &Gateway)| {
            !gateway.standing.relieved
                && (index == current || (gateway.ready && gateway.standing.is_serving()))
        };
        self.default = self
            .gateways
            .iter()
            .enumerate()
            .position(is_fit)
            .unwrap_or(current);
    }
}

impl Topology {
    pub fn is_cut(&self, one: &GatewayName, other: &GatewayName) -> bool {
        self.cuts
            .get(one)
            .is_some_and(|cut_off| cut_off.contains(other))
    }

    pub fn has_trouble(&self) -> bool {
        !self.cuts.is_empty() || self.gateways().any(|gateway| gateway.standing.is_down())
    }

    /// The gateways that one may have a tunnel to.
    pub(super) fn neighbours(&self, gateway: &Gateway) -> BTreeMap<IpAddr, &Gateway> {
        let own = &self.pools[gateway.name.pool()];
        let linked = own.links.iter().flat_map(|link| {
            let reached = match link.gateways {
                LinkGateways::All => usize::MAX,
                _ => usize::from(own.gateways[0].name == gateway.name),
            };
            self.pools[&link.pool].gateways.iter().take(reached)
        });
        let fits = |address: &IpAddr| {
            gateway
                .address
                .is_some_and(|own| own != *address && own.is_ipv4() == address.is_ipv4())
        };
        own.gateways
            .iter()
            .chain(linked)
            .filter_map(|other| Some((other.address.filter(fits)?, other)))
            .collect()
    }

    pub(super) fn gateways(&self) -> impl Iterator<Item = &Gateway> {
        self.pools.values().flat_map(|pool| &pool.gateways)
    }

    /// Whether time, or sessions' leaving, has changed some gateway's standing.
    pub fn is_outdated(&self, evidence: HealthInputs) -> bool {
        self.gateways()
            .any(|gateway| gateway.standing != Standing::default())
            && {
                let now = self.assess(evidence);
                self.gateways()
                    .any(|gateway| gateway.standing != now.standings[&gateway.name])
            }
    }

    /// The gateways around which paths may have to change since `earlier`.
    pub fn troubled_since(&self, earlier: &Self) -> BTreeSet<&GatewayName> {
        let differs = |gateway: &&Gateway| {
            earlier.cuts.get(&gateway.name) != self.cuts.get(&gateway.name)
                || earlier.gateway(&gateway.name).is_some_and(|old| {
                    (old.standing, old.address) != (gateway.standing, gateway.address)
                })
        };
        self.gateways()
            .filter(differs)
            .map(|gateway| &gateway.name)
            .collect()
    }

    pub(super) fn assess(&self, evidence: HealthInputs) -> Assessment {
        let hearing = Hearing::hold(self, evidence);
        let mut standings = BTreeMap::new();
        for pool in self.pools.values() {
            standings.extend(pool.gateways.iter().map(|g| {
                (
                    g.name.clone(),
                    judge(pool, g, hearing.is_down(pool, g), evidence),
                )
            }));
            let has_successor = pool
                .gateways
                .iter()
                .any(|g| g.address.is_some() && standings[&g.name].is_serving());
            for gateway in &pool.gateways {
                standings
                    .entry(gateway.name.clone())
                    .and_modify(|standing| {
                        standing.dismissed =
                            may_go(pool, gateway, standing, has_successor, evidence);
                    });
            }
        }
        let mut cuts = BTreeMap::<_, BTreeSet<_>>::new();
        for (one, other) in hearing
            .complaints
            .iter()
            .flat_map(|&(one, other)| [(one, other), (other, one)])
        {
            cuts.entry(one.clone()).or_default().insert(other.clone());
        }
        Assessment { standings, cuts }
    }
}

fn judge(pool: &Pool, gateway: &Gateway, is_down: bool, evidence: HealthInputs) -> Standing {
    let (HealthInputs { now, timing, .. }, spec, before) =
        (evidence, &pool.object.spec, gateway.standing);
    // Until it has dialled a new operator, it is taken to be doing what it was.
    let is_leaving = evidence
        .observed
        .gateways
        .get(&gateway.name)
        .map_or(before.is_draining(), |greeting| greeting.health.leaving);
    let deadline = api_time(now + SignedDuration::from_secs(spec.drain_seconds.into())).0;
    let drain_deadline = (is_leaving || gateway.is_departing || spec.drain.contains(&gateway.name))
        .then(|| before.drain_deadline.unwrap_or(deadline).min(deadline));
    let down_since = is_down.then(|| before.down_since.unwrap_or(now));
    let is_empty = evidence.is_complete
        && evidence
            .outboxes
            .0
            .get(&gateway.name)
            .is_none_or(|outbox| outbox.session_count() == 0);
    let drained = drain_deadline.is_some() && is_empty;
    let is_fit = gateway.ready && !is_down && drain_deadline.is_none();
    let is_due = down_since
        .map(|since| since + timing.failover_after)
        .into_iter()
        .chain(drain_deadline)
        .any(|time| time <= now);
    Standing {
        down_since,
        drain_deadline,
        relieved: is_due || drained || (before.relieved && !is_fit),
        drained,
        dismissed: false,
    }
}

fn may_go(
    pool: &Pool,
    gateway: &Gateway,
    standing: &Standing,
    has_successor: bool,
    evidence: HealthInputs,
) -> bool {
    let (Some(deadline), HealthInputs { timing, now, .. }) = (standing.drain_deadline, evidence)
    else {
        return false;
    };
    let (leeway, spec) = (2 * timing.grace + timing.ack_timeout, &pool.object.spec);
    // With no sibling, some paths may still have gone by other pools, and be in their grace here.
    let has_retiring = evidence
        .outboxes
        .0
        .get(&gateway.name)
        .is_some_and(|outbox| {
            outbox.session_count() > evidence.allocator.load(&gateway.name) as usize
        })
        && now < deadline - SignedDuration::from_secs(spec.drain_seconds.into()) + leeway;
    let is_alone = if gateway.is_departing {
        spec.replicas == 0
    } else {
        !has_successor && !has_retiring
    };
    standing.drained || standing.is_down() || is_alone || now >= deadline + leeway
}

/// What the connected gateways say of their neighbours.
struct Hearing<'a> {
    /// A witness, then one that it does not hear.
    complaints: BTreeSet<(&'a GatewayName, &'a GatewayName)>,
    accused: BTreeSet<&'a GatewayName>,
    /// They are alive, whatever others say.
    complainers: BTreeSet<&'a GatewayName>,
    /// Heard by a witness that is itself alive. A dead one's stream may stay open, with no complaint on it.
    vouched: BTreeSet<&'a GatewayName>,
}

impl<'a> Hearing<'a> {
    fn hold(topology: &'a Topology, evidence: HealthInputs) -> Self {
        let (mut complaints, mut heard) = (BTreeSet::new(), Vec::new());
        for witness in topology.gateways() {
            let is_connected = evidence
                .outboxes
                .0
                .get(&witness.name)
                .is_some_and(|outbox| outbox.is_connected());
            let Some(greeting) = evidence
                .observed
                .gateways
                .get(&witness.name)
                .filter(|_| is_connected)
            else {
                continue;
            };
            let [silent, audible] =
                [&greeting.health.unreachable, &greeting.health.heard].map(|list| {
                    BTreeSet::from_iter(
                        list.iter()
                            .filter_map(|bytes| baton_proto::decode_address(bytes)),
                    )
                });
            for (address, other) in topology.neighbours(witness) {
                complaints.extend(
                    silent
                        .contains(&address)
                        .then_some((&witness.name, &other.name)),
                );
                heard.extend(
                    audible
                        .contains(&address)
                        .then_some((&witness.name, &other.name)),
                );
            }
        }
        let (complainers, accused): (BTreeSet<_>, BTreeSet<_>) = complaints.iter().copied().unzip();
        heard.retain(|(witness, other)| {
            complainers.contains(witness) && !complaints.contains(&(other, witness))
                || !accused.contains(witness)
        });
        Self {
            complaints,
            accused,
            complainers,
            vouched: heard.into_iter().map(|(_, other)| other).collect(),
        }
    }

    fn is_down(&self, pool: &Pool, gateway: &Gateway) -> bool {
        let name = &gateway.name;
        if self.vouched.contains(name) {
            false
        } else if !self.accused.contains(name) {
            gateway.standing.is_down() && !gateway.ready
        } else {
            // One that is alive and cut off still serves its own area, unless a sibling is better placed.
            !self.complainers.contains(name)
                || pool
                    .gateways
                    .iter()
                    .any(|sibling| self.vouched.contains(&sibling.name))
        }
    }
}
