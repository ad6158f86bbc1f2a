//! Make before break: the steps from the paths that a session has to the ones that it should have.

use std::collections::BTreeSet;

use baton_crds::*;
use jiff::Timestamp;

use super::{
    Rules, SessionContext, World,
    choice::forwarding_downlink,
    layout::{Layout, has_foreign_anchor, private_hops},
    rules,
    session::SessionState,
};
use crate::{outbox::Verdict, problem::Problem, topology::Location};

/// Bounds the rules of a UE that moves many times within one grace period.
const MAX_RETIRING: usize = 8;

pub struct Change {
    pub layout: Layout,
    pub stage: Stage,
    pub deadline: Timestamp,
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
pub struct FailedAttempt {
    pub problem: Problem,
    pub generation: Option<i64>,
    topology: u64,
    pub retry_at: Timestamp,
}

impl SessionState {
    /// Takes every step toward `goal` that the gateways' answers allow. Returns whether it got there.
    pub fn pursue(&mut self, goal: Option<Layout>, subject: SessionContext, world: World) -> bool {
        let resting = |setback: &FailedAttempt| {
            world.now < setback.retry_at && setback.topology == world.topology.revision
        };
        let Some(goal) = goal else {
            self.abandon(world);
            // Forgetting it early would let two sessions that compete for room retry without pause.
            self.setback.take_if(|setback| !resting(setback));
            return false;
        };

        let deadline = world.now + world.timing.ack_timeout;
        match &mut self.change {
            Some(change) if change.layout == goal => {}
            None if self.setback.as_ref().is_some_and(resting) => return false,
            // Turning back, only to turn again, would send End Markers down the new path.
            Some(change) if change.layout.tunnels().eq(goal.tunnels()) => change.layout = goal,
            _ => {
                self.abandon(world);
                self.change = Some(
                    Change {
                        layout: goal,
                        stage: Stage::Build,
                        deadline,
                    }
                    .into(),
                );
            }
        }
        loop {
            let rules = rules::of(self, subject, world);
            let Some(change) = &mut self.change else {
                return false;
            };
            let awaited = awaited(change, self.committed.as_ref());
            match (
                answers(awaited, subject, &rules, change.deadline, world),
                change.stage,
            ) {
                (Ok(false), _) => return false,
                (Ok(true), Stage::Build) => {
                    (change.stage, change.deadline) = (Stage::Enter, deadline)
                }
                (Ok(true), Stage::Enter) => {
                    (change.stage, change.deadline) = (Stage::Switch, deadline)
                }
                (Ok(true), Stage::Switch) => {
                    self.commit(subject);
                    return true;
                }
                (Err(problem), _) => {
                    let (generation, topology) =
                        (subject.ue.metadata.generation, world.topology.revision);
                    self.setback = Some(FailedAttempt {
                        problem,
                        generation,
                        topology,
                        retry_at: deadline,
                    });
                    self.abandon(world);
                }
            }
        }
    }

    /// Past `Build`, downlink may be on the new hops until the gateway that switched has turned back.
    fn abandon(&mut self, world: World) {
        if let Some(change) = self
            .change
            .take()
            .filter(|change| change.stage > Stage::Build)
        {
            self.begin_retiring(change.layout, Some(world.now + world.timing.grace));
        }
    }

    fn begin_retiring(&mut self, layout: Layout, until: Option<Timestamp>) {
        self.retiring.insert(0, (layout, until));
        self.retiring.truncate(MAX_RETIRING);
    }

    fn commit(&mut self, subject: SessionContext) {
        let Some(new) = self.change.take().map(|change| change.layout) else {
            return;
        };
        self.setback = None;
        if let Some(mut old) = self.committed.take() {
            let moved = Location::from(&old.serving) != Location::from(&new.serving);
            if old.serving.prefixes() != new.serving.prefixes() {
                let procedure = if subject.ue.spec.sessions.len() == 1
                    || subject.attachment.sessions.len() == 1
                {
                    Procedure::Reattach
                } else {
                    Procedure::Reconnect
                };
                self.transferability = None;
                self.reactivation = Some(Reactivation {
                    procedure,
                    released_ipv4: old.serving.ipv4,
                    released_ipv6: old.serving.ipv6,
                })
                .filter(|_| !has_foreign_anchor(&new.serving));
            } else if moved {
                self.reactivation = None;
            }
            // A target outlives its handover, for forwarding, and its replacement. A cancelled one just goes.
            let kept: BTreeSet<_> = new.tunnels().collect();
            let replaced = old.tunnels().any(|tunnel| !kept.contains(&tunnel));
            old.target
                .take_if(|target| match subject.attachment.pending_target() {
                    Some(wanted) if *wanted == target.path.base_station => !replaced,
                    _ => !moved || target.path.base_station != new.serving.base_station,
                });
            if old.target.is_some() || private_hops(&old.serving, &new.serving) > 0 {
                self.begin_retiring(old, None);
            }
        }
        self.committed = Some(new);
    }

    /// Grace runs from when the API shows the new path: only then can the base station learn of it.
    pub fn retire(&mut self, subject: SessionContext, world: World) {
        let Some(Layout { serving, target }) = &self.committed else {
            return;
        };
        let published = subject
            .ue
            .established(&subject.spec.name.0)
            .is_some_and(|status| {
                status.serving == *serving && status.target.as_ref() == target.as_deref()
            });
        self.retiring.retain_mut(|(layout, until)| {
            if published && until.is_none() {
                let released = layout.serving.prefixes() != serving.prefixes();
                *until = Some(if released {
                    world.now
                } else {
                    world.now + world.timing.grace
                });
            }
            if let Some(target) = layout
                .target
                .as_mut()
                .filter(|target| target.path.base_station == serving.base_station)
            {
                target.forwarding_downlink = target
                    .forwarding_downlink
                    .or(forwarding_downlink(subject, serving));
            }
            until.is_none_or(|until| until > world.now)
        });
        self.retiring.shrink_to_fit();
    }

    /// Returns whether some gateway on the committed paths may still answer.
    pub fn await_committed(
        &mut self,
        subject: SessionContext,
        rules: &Rules,
        problems: &mut Vec<Problem>,
        world: World,
    ) -> bool {
        let referring = rules
            .iter()
            .filter(|(_, rules)| rules.referral.is_some())
            .map(|(gateway, _)| gateway);
        let gateways = self
            .committed
            .iter()
            .flat_map(Layout::tunnels)
            .map(|(gateway, _)| gateway)
            .chain(referring)
            .collect();
        let deadline = self
            .silence_deadline
            .unwrap_or(world.now + world.timing.ack_timeout);
        let answer = answers(gateways, subject, rules, deadline, world);
        self.silence_deadline = Some(deadline).filter(|_| answer != Ok(true));
        answer.map_err(|problem| problems.push(problem)) == Ok(false)
    }
}

/// The gateways that must acknowledge a stage. Trouble at any other must not undo the change.
fn awaited<'a>(change: &'a Change, committed: Option<&Layout>) -> BTreeSet<&'a GatewayName> {
    let new = &change.layout;
    if change.stage == Stage::Switch {
        let old = committed
            .map(|committed| &committed.serving)
            .filter(|old| **old != new.serving);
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
    let added = new
        .tunnels()
        .filter(|tunnel| !existing.contains(tunnel))
        .map(|(gateway, _)| gateway);
    added.chain(entering.map(|hop| &hop.gateway)).collect()
}

/// Whether all these gateways hold their rules; an error if one refuses, or is silent at the deadline.
fn answers(
    gateways: BTreeSet<&GatewayName>,
    subject: SessionContext,
    rules: &Rules,
    deadline: Timestamp,
    world: World,
) -> Result<bool, Problem> {
    let mut all = true;
    for (gateway, rules) in gateways
        .into_iter()
        .filter_map(|gateway| rules.get_key_value(gateway))
    {
        let (reason, what) = match world.outboxes.verdict(gateway, subject.id, rules) {
            Verdict::Accepted => continue,
            Verdict::Pending if world.now < deadline => {
                all = false;
                continue;
            }
            Verdict::Pending => (
                Reason::GatewaySilent,
                "has not acknowledged the rules".to_owned(),
            ),
            Verdict::Refused(why) => (
                Reason::GatewayRefused,
                format!("refused the rules ({why:.200})"),
            ),
        };
        return Err(Problem::new(
            reason,
            format!("gateway {gateway} {what} of session {}", subject.spec.name),
        ));
    }
    Ok(all)
}
