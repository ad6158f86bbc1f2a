//! Make before break: the steps from the paths that a session has to the ones it should have.

use std::{collections::BTreeSet, net::IpAddr};

use baton_crds::*;
use jiff::{SignedDuration, Timestamp};

use super::{
    Rules, Subject, World,
    choice::{Choice, forwarding_downlink},
    layout::{Layout, downlink_of, has_foreign_anchor, private_hops, uplink_of},
    rules,
};
use crate::{
    ledger::{Claims, Ledger},
    outbox::Verdict,
    problem::Problem,
    topology::{Location, Network, Topology},
};

/// Bounds the rules of a UE that moves many times within one grace period.
const MAX_RETIRING: usize = 8;
/// How often to look for room that other UEs may have freed.
const POLL: SignedDuration = SignedDuration::from_secs(1);

#[derive(Default)]
pub struct SessionState {
    pub data_network: Name,
    /// What status shows, and what a failed change falls back to.
    pub committed: Option<Layout>,
    pub change: Option<Change>,
    /// Newest first, each with the end of its grace once that has begun.
    pub retiring: Vec<(Layout, Option<Timestamp>)>,
    setback: Option<Setback>,
    /// When gateways that have not acknowledged the committed paths count as silent.
    silence_deadline: Option<Timestamp>,
    reactivation: Option<Reactivation>,
}

pub struct Change {
    pub layout: Layout,
    pub stage: Stage,
    deadline: Timestamp,
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Stage {
    /// The new hops are put in place, unused.
    Build,
    /// Downlink from subnets takes the new hops, so that none follows the End Marker.
    Enter,
    /// The hops that old and new share turn to the new.
    Switch,
}

/// A change that was undone. It is tried again later, or as soon as anything else changes.
struct Setback {
    problem: Problem,
    generation: Option<i64>,
    topology: u64,
    retry_at: Timestamp,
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
        subject: Subject,
        refusal: Option<&Problem>,
        ledger: &mut Ledger,
        world: World,
    ) -> Step {
        let network = &world.topology.data_networks[&subject.spec.data_network];
        self.catch_up(subject, network, world);
        let mut problems = loop {
            let (goal, problems) = match refusal {
                Some(problem) => (None, vec![problem.clone()]),
                None => self.goal(subject, network, ledger, world),
            };
            if !self.pursue(goal, subject, world) {
                break problems;
            }
        };
        self.retire(subject, world);

        let rules = rules::of(self, subject, world.topology);
        let unanswered = self.change.is_none() && self.await_committed(subject, &rules, &mut problems, world);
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
        let times = times.into_iter().chain(self.retiring.iter().map(|(_, until)| *until)).flatten();
        // A retry keeps showing why the last try failed.
        let waiting = self.setback.is_none() && (self.change.is_some() || unanswered);
        Step {
            rules,
            progress: if waiting { Progress::Waiting } else { Progress::Settled(problems) },
            look_again: times.filter(|time| *time > world.now).min(),
        }
    }

    /// Releases a session that its spec or its data network no longer allows.
    fn catch_up(&mut self, subject: Subject, network: &Network, world: World) {
        let foreign = subject.attachment.foreign_anchor(&subject.spec.name).is_some();
        let allowed = |path: &Path| {
            let own = |address: Address| {
                network.pool_of(address.0).is_some() && subject.spec.ipv4.is_none_or(|s| s == address)
            };
            has_foreign_anchor(path) == foreign && (foreign || path.ipv4.is_some_and(own))
        };
        if self.data_network != subject.spec.data_network
            || self.layouts().next().is_some_and(|l| !allowed(&l.serving))
        {
            *self = Self { data_network: subject.spec.data_network.clone(), ..Self::default() };
        }
        self.setback.take_if(|setback| setback.generation != subject.ue.metadata.generation);
        let layouts =
            self.committed.iter_mut().chain(self.change.iter_mut().map(|change| &mut change.layout));
        layouts
            .chain(self.retiring.iter_mut().map(|(layout, _)| layout))
            .for_each(|l| l.readdress(world.topology));
    }

    /// The next layout to reach, if any. The serving path comes first, so that no trouble with a
    /// target holds it up.
    fn goal(
        &self,
        subject: Subject,
        network: &Network,
        ledger: &mut Ledger,
        world: World,
    ) -> (Option<Layout>, Vec<Problem>) {
        let attachment = subject.attachment;
        let known: Vec<_> = self.layouts().flat_map(Layout::paths).collect();
        let mut choice = Choice { subject, world, network, known: &known, shortfalls: Vec::new() };
        let serving = match choice
            .path(Location { station: &attachment.base_station, cell: attachment.cell }, ledger)
        {
            Ok(serving) => serving,
            Err(problem) => {
                let cancelled = self.committed.as_ref().filter(|committed| {
                    let target = committed.target.as_ref().map(|target| &target.path.base_station);
                    target.is_some() && target != attachment.target.as_ref()
                });
                return (cancelled.map(|layout| Layout { target: None, ..layout.clone() }), vec![problem]);
            }
        };
        let wanted =
            attachment.pending_target().filter(|_| attachment.foreign_relay(&subject.spec.name).is_none());
        let target = match (&self.committed, wanted) {
            (Some(committed), Some(station)) if committed.serving == serving => {
                let known: Vec<_> = self.layouts().filter_map(|layout| layout.target.as_ref()).collect();
                let target = choice.target(
                    Location { station, cell: attachment.target_cell },
                    &serving,
                    &known,
                    ledger,
                );
                target.map_err(|problem| choice.shortfalls.push(problem)).ok()
            }
            (Some(committed), _) => {
                committed.target.clone().filter(|target| Some(&target.path.base_station) == wanted)
            }
            (None, _) => None,
        };
        (
            Some(Layout { serving, target }).filter(|goal| Some(goal) != self.committed.as_ref()),
            choice.shortfalls,
        )
    }

    /// Takes every step toward `goal` that the gateways' answers allow. Returns whether it got there.
    fn pursue(&mut self, goal: Option<Layout>, subject: Subject, world: World) -> bool {
        let Some(goal) = goal else {
            (self.change, self.setback) = (None, None);
            return false;
        };
        let resting =
            |setback: &Setback| world.now < setback.retry_at && setback.topology == world.topology.revision;
        let deadline = world.now + world.timing.ack_timeout;
        match self.change.take() {
            Some(change) if change.layout == goal => self.change = Some(change),
            None if self.setback.as_ref().is_some_and(resting) => return false,
            // Turning back, only to turn again, would send End Markers down the new path.
            Some(change) if change.layout.tunnels().eq(goal.tunnels()) => {
                self.change = Some(Change { layout: goal, ..change })
            }
            _ => self.change = Some(Change { layout: goal, stage: Stage::Build, deadline }),
        }
        loop {
            let rules = rules::of(self, subject, world.topology);
            let Some(change) = &mut self.change else { return false };
            let awaited = awaited(change, self.committed.as_ref());
            match (answers(awaited, subject, &rules, change.deadline, world), change.stage) {
                (Ok(false), _) => return false,
                (Ok(true), Stage::Build) => (change.stage, change.deadline) = (Stage::Enter, deadline),
                (Ok(true), Stage::Enter) => (change.stage, change.deadline) = (Stage::Switch, deadline),
                (Ok(true), Stage::Switch) => {
                    self.commit(subject);
                    return true;
                }
                (Err(problem), _) => {
                    let (generation, topology) = (subject.ue.metadata.generation, world.topology.revision);
                    self.setback = Some(Setback { problem, generation, topology, retry_at: deadline });
                    self.change = None;
                }
            }
        }
    }

    fn commit(&mut self, subject: Subject) {
        let Some(Change { layout: new, .. }) = self.change.take() else { return };
        self.setback = None;
        if let Some(mut old) = self.committed.take() {
            let moved = Location::from(&old.serving) != Location::from(&new.serving);
            if let Some(released_ipv4) = old.serving.ipv4.filter(|_| old.serving.ipv4 != new.serving.ipv4) {
                let procedure = if subject.ue.spec.sessions.len() == 1 {
                    Procedure::Reattach
                } else {
                    Procedure::Reconnect
                };
                self.reactivation = Some(Reactivation { procedure, released_ipv4 })
                    .filter(|_| !has_foreign_anchor(&new.serving));
            } else if moved {
                self.reactivation = None;
            }
            // Forwarding outlives the handover that it was for. A cancelled target just goes.
            old.target.take_if(|target| !moved || target.path.base_station != new.serving.base_station);
            if old.target.is_some() || private_hops(&old.serving, &new.serving) > 0 {
                self.retiring.insert(0, (old, None));
                self.retiring.truncate(MAX_RETIRING);
            }
        }
        self.committed = Some(new);
    }

    /// Grace runs from when the API shows the new path: only then can the base station learn of it.
    fn retire(&mut self, subject: Subject, world: World) {
        let Some(Layout { serving, .. }) = &self.committed else { return };
        let published =
            subject.ue.established(&subject.spec.name.0).is_some_and(|status| status.serving == *serving);
        self.retiring.retain_mut(|(layout, until)| {
            if published && until.is_none() {
                let released = layout.serving.ipv4 != serving.ipv4;
                *until = Some(if released { world.now } else { world.now + world.timing.grace });
            }
            if let Some(target) =
                layout.target.as_mut().filter(|target| target.path.base_station == serving.base_station)
            {
                target.forwarding_downlink =
                    target.forwarding_downlink.or(forwarding_downlink(subject, serving));
            }
            until.is_none_or(|until| until > world.now)
        });
    }

    /// Returns whether some gateway on the committed paths may still answer.
    fn await_committed(
        &mut self,
        subject: Subject,
        rules: &Rules,
        problems: &mut Vec<Problem>,
        world: World,
    ) -> bool {
        let gateways = self.committed.iter().flat_map(Layout::tunnels).map(|(gateway, _)| gateway).collect();
        let deadline = self.silence_deadline.unwrap_or(world.now + world.timing.ack_timeout);
        let answer = answers(gateways, subject, rules, deadline, world);
        self.silence_deadline = Some(deadline).filter(|_| answer != Ok(true));
        answer.map_err(|problem| problems.push(problem)) == Ok(false)
    }

    pub fn status(&self, subject: Subject, topology: &Topology) -> Option<SessionStatus> {
        let Layout { serving, target } = self.committed.clone()?;
        let last = serving.hops.last()?;
        let enterprise = serving.local_network.as_ref().and_then(|name| topology.local_networks.get(name));
        Some(SessionStatus {
            name: subject.spec.name.clone(),
            data_network: self.data_network.clone(),
            dns_servers: topology.data_networks.get(&self.data_network)?.object.spec.dns_servers.clone(),
            display_name: enterprise.and_then(|enterprise| enterprise.object.spec.display_name.clone()),
            subnets: rules::admitted(&serving, subject, topology),
            anchor_uplink: Some(uplink_of(last)),
            core_downlink: downlink_of(last),
            reactivation: self.reactivation.clone(),
            serving,
            target,
        })
    }

    /// What the session uses, with what `stored` status still shows.
    pub fn claims(&self, stored: Option<&SessionStatus>) -> Claims {
        let stored = stored.and_then(|stored| Self::from(stored).committed);
        let all = || self.layouts().chain(self.retiring.iter().map(|(layout, _)| layout)).chain(&stored);
        let address = |path: &Path| match path.ipv4?.0 {
            IpAddr::V4(address) => Some(address),
            IpAddr::V6(_) => None,
        };
        Claims {
            addresses: all().flat_map(Layout::paths).filter_map(address).collect(),
            teids: all().flat_map(Layout::tunnels).map(|(_, teid)| teid).collect(),
            gateways: self.layouts().flat_map(Layout::tunnels).map(|(gateway, _)| gateway.clone()).collect(),
        }
    }

    /// The committed layout, then the one being built.
    fn layouts(&self) -> impl Iterator<Item = &Layout> {
        self.committed.iter().chain(self.change.iter().map(|change| &change.layout))
    }
}

impl From<&SessionStatus> for SessionState {
    fn from(status: &SessionStatus) -> Self {
        Self {
            data_network: status.data_network.clone(),
            committed: Some(Layout { serving: status.serving.clone(), target: status.target.clone() }),
            reactivation: status.reactivation.clone(),
            ..Self::default()
        }
    }
}

/// The gateways that must acknowledge a stage. Trouble at any other must not undo the change.
fn awaited<'a>(change: &'a Change, committed: Option<&Layout>) -> BTreeSet<&'a GatewayName> {
    let new = &change.layout;
    if change.stage == Stage::Switch {
        let old = committed.map(|committed| &committed.serving).filter(|old| **old != new.serving);
        let branch = old.and_then(|old| new.serving.hops.get(private_hops(&new.serving, old)));
        return branch.map(|hop| &hop.gateway).into_iter().collect();
    }
    // A promoted target is in place already, but `Enter` changes its first gateway's rules too.
    let entering = new
        .serving
        .hops
        .first()
        .filter(|_| change.stage == Stage::Enter && new.serving.local_network.is_some());
    let existing: BTreeSet<_> = committed.into_iter().flat_map(Layout::tunnels).collect();
    let added = new.tunnels().filter(|tunnel| !existing.contains(tunnel)).map(|(gateway, _)| gateway);
    added.chain(entering.map(|hop| &hop.gateway)).collect()
}

/// Whether all these gateways hold their rules; an error if one refuses, or is silent at the deadline.
fn answers(
    gateways: BTreeSet<&GatewayName>,
    subject: Subject,
    rules: &Rules,
    deadline: Timestamp,
    world: World,
) -> Result<bool, Problem> {
    let mut all = true;
    for (gateway, rules) in gateways.into_iter().filter_map(|gateway| rules.get_key_value(gateway)) {
        let (reason, what) = match world.outboxes.verdict(gateway, subject.id, rules) {
            Verdict::Accepted => continue,
            Verdict::Pending if world.now < deadline => {
                all = false;
                continue;
            }
            Verdict::Pending => (Reason::GatewaySilent, "has not acknowledged the rules".to_owned()),
            Verdict::Refused(why) => (Reason::GatewayRefused, format!("refused the rules ({why:.200})")),
        };
        return Err(Problem::new(
            reason,
            format!("gateway {gateway} {what} of session {}", subject.spec.name),
        ));
    }
    Ok(all)
}
