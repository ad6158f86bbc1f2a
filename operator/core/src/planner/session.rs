//! One session: the paths that it has, and the ones that it should have.

use baton_crds::*;
use jiff::{SignedDuration, Timestamp};

use super::{
    Rules, SessionContext, World,
    breakout::admitted,
    change::{Change, FailedAttempt},
    choice::PathSelector,
    layout::{Layout, downlink_of, has_foreign_anchor, uplink_of},
    rules,
};
use crate::{
    allocator::{Allocator, Claim, Claims},
    problem::Problem,
    topology::{Family, Location, Network},
};

/// How often to look for room that other UEs may have freed.
const POLL: SignedDuration = SignedDuration::from_secs(1);

#[derive(Default)]
pub struct SessionState {
    pub data_network: Name,
    /// What status shows, and what a failed change falls back to.
    pub committed: Option<Layout>,
    pub change: Option<Box<Change>>,
    /// Newest first, each with the end of its grace once that has begun.
    pub retiring: Vec<(Layout, Option<Timestamp>)>,
    pub setback: Option<FailedAttempt>,
    /// When gateways that have not acknowledged the committed paths count as silent.
    pub silence_deadline: Option<Timestamp>,
    pub reactivation: Option<Reactivation>,
    pub transferability: Option<Transferability>,
    /// An endpoint that its base station no longer has, and the UE's generation at the time.
    pub lost: Option<Box<(Endpoint, Option<i64>)>>,
    /// Why it is not established.
    pub released: Option<ReleaseReason>,
}

pub struct Step {
    pub rules: Rules,
    pub progress: Progress,
    pub look_again: Option<Timestamp>,
}

pub enum Progress {
    Waiting,
    Settled(Vec<Problem>),
}

impl SessionState {
    /// With a `refusal`, the committed paths stay as they are.
    pub fn advance(
        &mut self,
        subject: SessionContext,
        refusal: Option<&Problem>,
        allocator: &mut Allocator,
        world: World,
    ) -> Step {
        let network = &world.topology.data_networks[&subject.spec.data_network];
        self.catch_up(subject, network, world);
        let mut problems = loop {
            let (goal, problems) = match refusal {
                Some(problem) => (None, vec![problem.clone()]),
                None if !self.goes_to(subject, subject.location().station, world) => {
                    (None, Vec::new())
                }
                None => self.goal(subject, network, allocator, world),
            };
            if !self.pursue(goal, subject, world) {
                break problems;
            }
        };
        self.retire(subject, world);

        let rules = rules::of(self, subject, world);
        let unanswered =
            self.change.is_none() && self.await_committed(subject, &rules, &mut problems, world);
        problems.extend(self.setback.as_ref().map(|setback| setback.problem.clone()));
        let starved = problems.iter().any(|problem| {
            matches!(
                problem.reason,
                Reason::AddressPoolExhausted | Reason::PoolAtCapacity | Reason::DuplicateAddress
            )
        });
        let times = [
            self.change.as_ref().map(|change| change.deadline),
            self.setback.as_ref().map(|setback| setback.retry_at),
            self.silence_deadline,
            starved.then(|| world.now + POLL),
        ];
        let stations = self
            .layouts()
            .flat_map(Layout::paths)
            .map(|path| &path.base_station);
        let schedules = stations.map(|station| {
            world
                .topology
                .next_opening_or_closing(subject.ue, station, world.now)
        });
        let times = times
            .into_iter()
            .chain(schedules)
            .chain(self.retiring.iter().map(|(_, until)| *until))
            .flatten();
        // A retry keeps showing why the last try failed.
        let waiting = self.setback.is_none() && (self.change.is_some() || unanswered);
        Step {
            rules,
            progress: if waiting {
                Progress::Waiting
            } else {
                Progress::Settled(problems)
            },
            look_again: times.filter(|time| *time > world.now).min(),
        }
    }

    /// Releases a session that its spec or its data network no longer allows.
    fn catch_up(&mut self, subject: SessionContext, network: &Network, world: World) {
        let foreign = subject
            .attachment
            .foreign_anchor(&subject.spec.name)
            .is_some();
        let allowed = |path: &Path| {
            let own = path
                .prefixes()
                .iter()
                .all(|prefix| network.pool_of(prefix.addr()).is_some())
                && subject
                    .spec
                    .ipv4
                    .is_none_or(|wanted| path.ipv4 == Some(wanted))
                && path
                    .prefixes()
                    .iter()
                    .map(Family::of)
                    .eq(Family::needed(subject.spec).iter().copied());
            has_foreign_anchor(path) == foreign && (foreign || own)
        };
        if self.data_network != subject.spec.data_network
            || self.layouts().next().is_some_and(|l| !allowed(&l.serving))
        {
            *self = Self {
                data_network: subject.spec.data_network.clone(),
                ..Self::default()
            };
        }
        self.setback
            .take_if(|setback| setback.generation != subject.ue.metadata.generation);
        self.lost
            .take_if(|lost| lost.1 != subject.ue.metadata.generation);
        let layouts = self
            .committed
            .iter_mut()
            .chain(self.change.iter_mut().map(|change| &mut change.layout));
        layouts
            .chain(self.retiring.iter_mut().map(|(layout, _)| layout))
            .for_each(|l| l.readdress(world.topology));
    }

    /// The next layout to reach, if any. The serving path comes first, so that no trouble with a
    /// target holds it up.
    fn goal(
        &self,
        subject: SessionContext,
        network: &Network,
        allocator: &mut Allocator,
        world: World,
    ) -> (Option<Layout>, Vec<Problem>) {
        let attachment = subject.attachment;
        let known: Vec<_> = self.layouts().flat_map(Layout::paths).collect();
        let lost = self.lost.as_ref().map(|lost| lost.0);
        let mut choice = PathSelector {
            subject,
            world,
            network,
            known: &known,
            shortfalls: Vec::new(),
            lost,
        };
        let serving = match choice.path(subject.location(), allocator) {
            Ok(serving) => serving,
            Err(problem) => {
                let cancelled = self.committed.as_ref().filter(|committed| {
                    let target = committed
                        .target
                        .as_ref()
                        .map(|target| &target.path.base_station);
                    target.is_some() && target != attachment.target.as_ref()
                });
                return (
                    cancelled.map(|layout| Layout {
                        target: None,
                        ..layout.clone()
                    }),
                    vec![problem],
                );
            }
        };
        let wanted = attachment.pending_target().filter(|station| {
            attachment.foreign_relay(&subject.spec.name).is_none()
                && self.goes_to(subject, station, world)
        });
        let target = match (&self.committed, wanted) {
            (Some(committed), Some(station)) if committed.serving == serving => {
                let known: Vec<_> = self
                    .layouts()
                    .filter_map(|layout| layout.target.as_deref())
                    .collect();
                let target = choice.target(
                    Location {
                        station,
                        cell: attachment.target_cell,
                    },
                    &serving,
                    &known,
                    allocator,
                );
                target
                    .map_err(|problem| choice.shortfalls.push(problem))
                    .ok()
                    .map(Box::new)
            }
            (Some(committed), _) => {
                let released =
                    Some(committed.serving.prefixes()).filter(|old| *old != serving.prefixes());
                committed.target.clone().filter(|target| {
                    Some(&target.path.base_station) == wanted
                        && Some(target.path.prefixes()) != released
                })
            }
            (None, _) => None,
        };
        (
            Some(Layout { serving, target }).filter(|goal| Some(goal) != self.committed.as_ref()),
            choice.shortfalls,
        )
    }

    pub fn status(&self, subject: SessionContext, world: World) -> Option<SessionStatus> {
        let Layout { serving, target } = self.committed.clone()?;
        let last = serving.hops.last()?;
        let enterprise = serving
            .local_network
            .as_ref()
            .and_then(|name| world.topology.local_networks.get(name));
        let enterprise = enterprise.map(|enterprise| &enterprise.object.spec);
        let parts = admitted(&serving, subject.location(), subject, world);
        let subnets = || {
            parts
                .iter()
                .filter_map(|part| Some((&part.key, &part.subnet.as_ref()?.spec)))
        };
        let mut resolvers = (subnets().map(|(_, subnet)| &subnet.dns_servers))
            .chain(enterprise.map(|enterprise| &enterprise.dns_servers))
            .chain([&world
                .topology
                .data_networks
                .get(&self.data_network)?
                .object
                .spec
                .dns_servers]);
        let mut names = [&subject.ue.spec.display_name]
            .into_iter()
            .chain(subnets().map(|(_, subnet)| &subnet.display_name))
            .chain(enterprise.map(|enterprise| &enterprise.display_name));
        Some(SessionStatus {
            name: subject.spec.name.clone(),
            data_network: self.data_network.clone(),
            dns_servers: resolvers
                .find(|servers| !servers.is_empty())
                .cloned()
                .unwrap_or_default(),
            display_name: names.find_map(Clone::clone),
            subnets: subnets().map(|(name, _)| name.clone()).collect(),
            anchor_uplink: Some(uplink_of(last)),
            core_downlink: downlink_of(last),
            lost_tunnel: self
                .lost
                .as_ref()
                .map(|lost| lost.0)
                .filter(|_| serving.idle),
            reactivation: self.reactivation.clone(),
            interworking: self.transferability.clone(),
            max_bit_rate: subject.spec.max_bit_rate.clone(),
            serving,
            target: target.map(|target| *target),
        })
    }

    /// What the session uses, with what `stored` status still shows.
    pub fn claims(&self, stored: Option<&SessionStatus>) -> Claims {
        let stored = stored.and_then(|stored| Self::from(stored).committed);
        let all = || {
            self.layouts()
                .chain(self.retiring.iter().map(|(layout, _)| layout))
                .chain(&stored)
        };
        let addresses = all()
            .flat_map(Layout::paths)
            .flat_map(Path::prefixes)
            .map(Claim::Address);
        let teids = all()
            .flat_map(Layout::tunnels)
            .map(|(_, teid)| Claim::Teid(teid));
        let networks = self
            .layouts()
            .flat_map(Layout::paths)
            .filter_map(|path| path.local_network.clone());
        let gateways = self
            .layouts()
            .flat_map(Layout::tunnels)
            .map(|(gateway, _)| gateway.clone());
        addresses
            .chain(teids)
            .chain(networks.map(Claim::LocalNetwork))
            .chain(gateways.map(Claim::Gateway))
            .collect()
    }

    /// The committed layout, then the one being built.
    fn layouts(&self) -> impl Iterator<Item = &Layout> {
        self.committed
            .iter()
            .chain(self.change.iter().map(|change| &change.layout))
    }
}

impl From<&SessionStatus> for SessionState {
    fn from(status: &SessionStatus) -> Self {
        Self {
            data_network: status.data_network.clone(),
            committed: Some(Layout {
                serving: status.serving.clone(),
                target: status.target.clone().map(Box::new),
            }),
            reactivation: status.reactivation.clone(),
            transferability: status.interworking.clone(),
            ..Self::default()
        }
    }
}
