//! Make before break: the switch from the paths that a session has to the ones that it should have.
//!
//! A switch goes through each [`Stage`], and waits in each for the gateways whose rules matter to
//! it. Then the new paths are committed, and the old ones retire: they take uplink for `--grace`
//! more. If a gateway refuses, or is silent for `--ack-timeout`, the switch is undone and the
//! committed paths work on.

use std::collections::BTreeSet;

use baton_crds::{GatewayName, Path, Procedure, Reactivation, Reason};
use jiff::Timestamp;

use super::{
    paths::SessionPaths,
    rules::{GatewayRules, gateway_rules},
    state::{FailedAttempt, PathSwitch, RetiringPaths, SessionState, Stage},
};
use crate::{
    outbox::Verdict,
    planner::{
        context::{PlanInputs, SessionContext},
        path::{
            forwarding_downlink,
            hops::{has_foreign_anchor, unshared_hops},
        },
    },
    problem::Problem,
    topology::Location,
};

/// The most old paths that a session keeps. This bounds the rules of a UE that moves many times
/// within one grace period.
const MAX_RETIRING: usize = 8;

/// Whether a call of [`drive_path_switch`] completed a switch.
#[derive(PartialEq)]
pub enum SwitchResult {
    Committed,
    /// There is nothing to switch to, or the switch waits for gateways, or it has failed.
    NotCommitted,
}

/// What some gateways have said of a session's rules.
#[derive(PartialEq)]
pub enum Acknowledgement {
    Complete,
    Pending,
    /// One of them has refused the rules, or is silent at the deadline.
    Failed(Problem),
}

/// Takes every step towards `goal` that the gateways' answers allow.
///
/// With no goal, any switch that is under way is abandoned.
pub fn drive_path_switch(
    state: &mut SessionState,
    goal: Option<SessionPaths>,
    session: SessionContext,
) -> SwitchResult {
    let inputs = session.inputs;
    let is_backing_off = is_backing_off(state, inputs);
    let Some(goal) = goal else {
        abandon_switch(state, inputs);
        // If a failure were forgotten early, two sessions that compete for room at a gateway would
        // take turns to retry, without pause.
        if !is_backing_off {
            state.failed_attempt = None;
        }
        return SwitchResult::NotCommitted;
    };
    match &mut state.switch {
        None if is_backing_off => return SwitchResult::NotCommitted,
        // A switch to the same tunnels goes on from its stage. To turn back and then forward again
        // would send an End Marker down the new path.
        Some(switch) if switch.paths.tunnels() == goal.tunnels() => switch.paths = goal,
        _ => {
            abandon_switch(state, inputs);
            state.switch = Some(Box::new(PathSwitch {
                paths: goal,
                stage: Stage::Build,
                deadline: inputs.now + inputs.timing.ack_timeout,
            }));
        }
    }
    advance_stages(state, session)
}

/// Whether the last switch has failed, and it is too early to try again.
fn is_backing_off(state: &SessionState, inputs: PlanInputs) -> bool {
    state.failed_attempt.as_ref().is_some_and(|attempt| {
        inputs.now < attempt.retry_at && attempt.topology_revision == inputs.topology.revision
    })
}

/// Moves the switch on by one stage after another, for as long as the gateways have acknowledged.
fn advance_stages(state: &mut SessionState, session: SessionContext) -> SwitchResult {
    let inputs = session.inputs;
    let next_deadline = inputs.now + inputs.timing.ack_timeout;
    loop {
        let rules = gateway_rules(state, session);
        let Some(switch) = &mut state.switch else {
            return SwitchResult::NotCommitted;
        };
        let awaited = awaited_gateways(switch, state.committed.as_ref());
        match acknowledgement(&awaited, session, &rules, switch.deadline) {
            Acknowledgement::Complete => {}
            Acknowledgement::Pending => return SwitchResult::NotCommitted,
            Acknowledgement::Failed(problem) => {
                state.failed_attempt = Some(FailedAttempt {
                    problem,
                    generation: session.ue.metadata.generation,
                    topology_revision: inputs.topology.revision,
                    retry_at: next_deadline,
                });
                abandon_switch(state, inputs);
                return SwitchResult::NotCommitted;
            }
        }
        switch.deadline = next_deadline;
        match switch.stage {
            Stage::Build => switch.stage = Stage::SwitchBreakout,
            Stage::SwitchBreakout => switch.stage = Stage::SwitchDownlink,
            Stage::SwitchDownlink => {
                commit_switch(state, session);
                return SwitchResult::Committed;
            }
        }
    }
}

/// The gateways that must acknowledge a switch's stage. Trouble at any other must not undo it.
fn awaited_gateways<'a>(
    switch: &'a PathSwitch,
    committed: Option<&SessionPaths>,
) -> BTreeSet<&'a GatewayName> {
    let new = &switch.paths.serving;
    let mut awaited = BTreeSet::new();
    if switch.stage == Stage::SwitchDownlink {
        if let Some(old) = committed.map(|committed| &committed.serving)
            && old != new
            && let Some(junction) = new.hops.get(unshared_hops(new, old))
        {
            awaited.insert(&junction.gateway);
        }
        return awaited;
    }

    let existing = BTreeSet::from_iter(committed.map(SessionPaths::tunnels).unwrap_or_default());
    for (gateway, teid) in switch.paths.tunnels() {
        if !existing.contains(&(gateway, teid)) {
            awaited.insert(gateway);
        }
    }
    // A target that becomes the serving path has no new tunnel, but its local gateway's rules
    // change in this stage.
    if switch.stage == Stage::SwitchBreakout
        && new.local_network.is_some()
        && let Some(first) = new.hops.first()
    {
        awaited.insert(&first.gateway);
    }
    awaited
}

/// Whether these gateways all hold their part of `rules`.
fn acknowledgement(
    gateways: &BTreeSet<&GatewayName>,
    session: SessionContext,
    rules: &GatewayRules,
    deadline: Timestamp,
) -> Acknowledgement {
    let name = &session.spec.name;
    let mut result = Acknowledgement::Complete;
    for gateway in gateways {
        let Some(rules) = rules.get(*gateway) else {
            continue;
        };
        match session.inputs.outboxes.verdict(gateway, session.id, rules) {
            Verdict::Accepted => {}
            Verdict::Pending if session.inputs.now < deadline => result = Acknowledgement::Pending,
            Verdict::Pending => {
                let message =
                    format!("gateway {gateway} has not acknowledged the rules of session {name}");
                return Acknowledgement::Failed(Problem::new(Reason::GatewaySilent, message));
            }
            Verdict::Refused(why) => {
                let message =
                    format!("gateway {gateway} refused the rules ({why:.200}) of session {name}");
                return Acknowledgement::Failed(Problem::new(Reason::GatewayRefused, message));
            }
        }
    }
    result
}

/// Undoes the switch that is under way, if there is one.
fn abandon_switch(state: &mut SessionState, inputs: PlanInputs) {
    let Some(switch) = state.switch.take() else {
        return;
    };
    // After `Build`, downlink may be on the new hops until the gateway that switched turns back.
    if switch.stage != Stage::Build {
        let until = Some(inputs.now + inputs.timing.grace);
        begin_retiring(state, switch.paths, until);
    }
}

fn begin_retiring(state: &mut SessionState, paths: SessionPaths, until: Option<Timestamp>) {
    state.retiring.insert(0, RetiringPaths { paths, until });
    state.retiring.truncate(MAX_RETIRING);
}

/// Makes the new paths the committed ones, and lets the old ones retire.
fn commit_switch(state: &mut SessionState, session: SessionContext) {
    let Some(switch) = state.switch.take() else {
        return;
    };
    let new = switch.paths;
    state.failed_attempt = None;
    if let Some(mut old) = state.committed.take() {
        if old.serving.prefixes() != new.serving.prefixes() {
            state.transferability = None;
            state.reactivation = reactivation(&old.serving, &new.serving, session);
        } else if has_moved(&old, &new) {
            state.reactivation = None;
        }
        if !old_target_is_needed(&old, &new, session) {
            old.target = None;
        }
        if old.target.is_some() || unshared_hops(&old.serving, &new.serving) > 0 {
            begin_retiring(state, old, None);
        }
    }
    state.committed = Some(new);
}

fn has_moved(old: &SessionPaths, new: &SessionPaths) -> bool {
    Location::from(&old.serving) != Location::from(&new.serving)
}

/// What to ask of a UE whose session has a new address. A foreign anchor's core does that itself.
fn reactivation(old: &Path, new: &Path, session: SessionContext) -> Option<Reactivation> {
    if has_foreign_anchor(new) {
        return None;
    }
    let is_only_session =
        session.ue.spec.sessions.len() == 1 || session.attachment.sessions.len() == 1;
    let procedure = if is_only_session {
        Procedure::Reattach
    } else {
        Procedure::Reconnect
    };
    Some(Reactivation {
        procedure,
        released_ipv4: old.ipv4,
        released_ipv6: old.ipv6,
    })
}

/// Whether the old paths' target must work on for the grace period. A cancelled one need not.
fn old_target_is_needed(old: &SessionPaths, new: &SessionPaths, session: SessionContext) -> bool {
    let Some(target) = &old.target else {
        return false;
    };
    let base_station = &target.path.base_station;
    if session.attachment.pending_target() == Some(base_station) {
        // The handover is still being prepared. If that has been done anew with other tunnels, the
        // base stations may know only the old ones.
        let kept = BTreeSet::from_iter(new.tunnels());
        return old.tunnels().iter().any(|tunnel| !kept.contains(tunnel));
    }
    // After a completed handover, the forwarding tunnel still carries the last downlink.
    has_moved(old, new) && *base_station == new.serving.base_station
}

/// Begins the grace period of old paths, and drops those whose grace period is over.
///
/// The period runs from when the API shows the new paths, since only then can the signalling side
/// tell the base station of them.
pub fn retire_old_paths(state: &mut SessionState, session: SessionContext) {
    let Some(committed) = &state.committed else {
        return;
    };
    let serving = &committed.serving;
    let now = session.inputs.now;
    let stored = session.ue.established(&session.spec.name.0);
    let is_published = stored.is_some_and(|stored| {
        stored.serving == *serving && stored.target.as_ref() == committed.target.as_deref()
    });
    for retiring in &mut state.retiring {
        if is_published && retiring.until.is_none() {
            // A path whose address has been released gets no grace.
            retiring.until = if retiring.paths.serving.prefixes() == serving.prefixes() {
                Some(now + session.inputs.timing.grace)
            } else {
                Some(now)
            };
        }
        // The target base station may give its TEID only after the handover. Forwarded downlink
        // is buffered until then.
        if let Some(target) = &mut retiring.paths.target
            && target.path.base_station == serving.base_station
            && target.forwarding_downlink.is_none()
        {
            target.forwarding_downlink = forwarding_downlink(session, serving);
        }
    }
    state
        .retiring
        .retain(|retiring| retiring.until.is_none_or(|until| until > now));
    state.retiring.shrink_to_fit();
}

/// Whether all gateways of the committed paths hold their rules, as `Programmed` promises.
///
/// Rules change without a switch too, as when policy is edited or a gateway reconnects.
pub fn await_committed(
    state: &mut SessionState,
    session: SessionContext,
    rules: &GatewayRules,
) -> Acknowledgement {
    let mut gateways = BTreeSet::new();
    if let Some(committed) = &state.committed {
        gateways.extend(committed.tunnels().into_iter().map(|(gateway, _)| gateway));
    }
    for (gateway, rules) in rules {
        if rules.referral.is_some() {
            gateways.insert(gateway);
        }
    }
    let first_deadline = session.inputs.now + session.inputs.timing.ack_timeout;
    let deadline = state.ack_deadline.unwrap_or(first_deadline);
    let result = acknowledgement(&gateways, session, rules, deadline);
    state.ack_deadline = match result {
        Acknowledgement::Complete => None,
        Acknowledgement::Pending | Acknowledgement::Failed(_) => Some(deadline),
    };
    result
}
