//! One plan of one session: which paths it should have, and how far it gets towards them.

use baton_crds::{Name, Path, Reason, Target};
use jiff::{SignedDuration, Timestamp};

use super::{
    interworking::may_move_to,
    paths::SessionPaths,
    rules::{GatewayRules, gateway_rules},
    state::SessionState,
    switch::{self, Acknowledgement, SwitchResult},
};
use crate::{
    access::next_schedule_boundary,
    allocator::Allocator,
    family::Family,
    planner::{
        context::SessionContext,
        path::{PathContext, PathSelector, hops::has_foreign_anchor},
    },
    problem::Problem,
    topology::Location,
};

/// How often a session that lacks an address or a gateway looks for one that another has freed.
const RESOURCE_POLL_INTERVAL: SignedDuration = SignedDuration::from_secs(1);

/// The result of planning a session.
pub struct Step {
    pub rules: GatewayRules,
    pub progress: Progress,
    /// When to plan the session again, if nothing else happens first.
    pub replan_at: Option<Timestamp>,
}

/// Whether a session's status can be written.
pub enum Progress {
    /// Gateways have yet to answer.
    Waiting,
    /// The session has come as far as it can. These problems, if any, keep it from going further.
    Settled(Vec<Problem>),
}

/// The paths to switch to next.
struct Goal {
    /// The paths, unless the committed ones are to stay.
    paths: Option<SessionPaths>,
    problems: Vec<Problem>,
}

impl Goal {
    /// The goal of keeping the committed paths.
    fn stay(problems: Vec<Problem>) -> Self {
        Self {
            paths: None,
            problems,
        }
    }
}

/// Takes a session as far as it can go now. With a `refusal`, its committed paths stay as they are.
pub fn advance(
    state: &mut SessionState,
    session: SessionContext,
    refusal: Option<&Problem>,
    allocator: &mut Allocator,
) -> Step {
    refresh(state, session);

    // One switch can lead to another: a target is prepared only once the serving path is right.
    let mut problems = loop {
        let goal = match refusal {
            Some(problem) => Goal::stay(vec![problem.clone()]),
            None => next_goal(state, session, allocator),
        };
        if switch::drive_path_switch(state, goal.paths, session) != SwitchResult::Committed {
            break goal.problems;
        }
    };
    switch::retire_old_paths(state, session);

    let rules = gateway_rules(state, session);
    let mut is_waiting = state.switch.is_some();
    if !is_waiting {
        match switch::await_committed(state, session, &rules) {
            Acknowledgement::Complete => {}
            Acknowledgement::Pending => is_waiting = true,
            Acknowledgement::Failed(problem) => problems.push(problem),
        }
    }
    // While a failed switch is retried, status goes on showing why it failed.
    if let Some(attempt) = &state.failed_attempt {
        problems.push(attempt.problem.clone());
        is_waiting = false;
    }
    let replan_at = replan_at(state, session, &problems);
    let progress = if is_waiting {
        Progress::Waiting
    } else {
        Progress::Settled(problems)
    };
    Step {
        rules,
        progress,
        replan_at,
    }
}

/// Drops from a session's state whatever the objects, as they now are, have outdated.
fn refresh(state: &mut SessionState, session: SessionContext) {
    let first_paths = state.active_paths().next();
    if state.data_network != session.spec.data_network
        || first_paths.is_some_and(|paths| !has_valid_addresses(&paths.serving, session))
    {
        *state = SessionState {
            data_network: session.spec.data_network.clone(),
            ..SessionState::default()
        };
    }

    let generation = session.ue.metadata.generation;
    state
        .failed_attempt
        .take_if(|attempt| attempt.generation != generation);
    state
        .lost_tunnel
        .take_if(|lost| lost.generation != generation);

    let pools = &session.inputs.topology.pools;
    if let Some(committed) = &mut state.committed {
        committed.update_addresses(pools);
    }
    if let Some(switch) = &mut state.switch {
        switch.paths.update_addresses(pools);
    }
    for retiring in &mut state.retiring {
        retiring.paths.update_addresses(pools);
    }
}

/// Whether the session's spec and its data network still allow the addresses that a path has.
fn has_valid_addresses(path: &Path, session: SessionContext) -> bool {
    if session.foreign_anchor().is_some() {
        return has_foreign_anchor(path);
    }
    let network = session.data_network();
    let prefixes = path.prefixes();
    let are_in_pools = prefixes
        .iter()
        .all(|it| network.pool_of(it.addr()).is_some());
    let has_static_address = session.spec.ipv4.is_none() || path.ipv4 == session.spec.ipv4;
    let wanted_families = Family::in_type(session.spec.type_).iter().copied();
    let has_families = prefixes.iter().map(Family::of).eq(wanted_families);
    !has_foreign_anchor(path) && are_in_pools && has_static_address && has_families
}

/// The paths to switch to next.
///
/// The serving path changes first and alone, so that no trouble with a target can hold it up.
fn next_goal(state: &SessionState, session: SessionContext, allocator: &mut Allocator) -> Goal {
    if !may_move_to(state, session, &session.attachment.base_station) {
        return Goal::stay(Vec::new());
    }
    let existing_paths: Vec<&Path> = state.active_paths().flat_map(SessionPaths::iter).collect();
    let mut selector = PathSelector::new(PathContext {
        session,
        existing_paths: &existing_paths,
        lost_tunnel: state.lost_tunnel.as_ref().map(|lost| lost.endpoint),
    });
    let serving = match selector.select(session.location(), allocator) {
        Ok(selection) => selection.path,
        Err(problem) => {
            return Goal {
                paths: without_cancelled_target(state, session),
                problems: vec![problem],
            };
        }
    };

    let mut target = None;
    let mut target_problem = None;
    if let Some(committed) = &state.committed
        && let Some(base_station) = wanted_target(state, session)
    {
        if committed.serving == serving {
            let location = Location {
                base_station,
                cell: session.attachment.target_cell,
            };
            let active = state.active_paths();
            let existing: Vec<&Target> = active.filter_map(|it| it.target.as_deref()).collect();
            match selector.select_target(location, &serving, &existing, allocator) {
                Ok(selected) => target = Some(Box::new(selected)),
                Err(problem) => {
                    // A new operator plans before any gateway is ready. The base stations may know
                    // the target's endpoints already, so those must outlast that.
                    if problem.reason == Reason::GatewayNotReady {
                        target = surviving_target(committed, &serving, base_station);
                    }
                    target_problem = Some(problem);
                }
            }
        } else {
            target = surviving_target(committed, &serving, base_station);
        }
    }

    let mut problems = selector.local_network_problems;
    problems.extend(target_problem);
    let paths = Some(SessionPaths { serving, target });
    if paths == state.committed {
        return Goal::stay(problems);
    }
    Goal { paths, problems }
}

/// The base station to which a handover of this session should be prepared.
fn wanted_target<'a>(state: &SessionState, session: SessionContext<'a>) -> Option<&'a Name> {
    let base_station = session.attachment.pending_target()?;
    if session.has_foreign_relay() || !may_move_to(state, session, base_station) {
        return None;
    }
    Some(base_station)
}

/// The committed target, if it can stay as it is while the serving path changes to `serving`.
fn surviving_target(
    committed: &SessionPaths,
    serving: &Path,
    wanted: &Name,
) -> Option<Box<Target>> {
    let target = committed.target.as_ref()?;
    let old_addresses = committed.serving.prefixes();
    let has_released_address =
        old_addresses != serving.prefixes() && old_addresses == target.path.prefixes();
    if target.path.base_station != *wanted || has_released_address {
        return None;
    }
    Some(target.clone())
}

/// The committed paths without their target, if the handover to that has been cancelled.
///
/// A cancellation takes effect even when no serving path can be selected.
fn without_cancelled_target(state: &SessionState, session: SessionContext) -> Option<SessionPaths> {
    let committed = state.committed.as_ref()?;
    let prepared = &committed.target.as_ref()?.path.base_station;
    if session.attachment.target.as_ref() == Some(prepared) {
        return None;
    }
    Some(SessionPaths {
        serving: committed.serving.clone(),
        target: None,
    })
}

/// The next time at which planning the session may give another result, with no new input.
fn replan_at(
    state: &SessionState,
    session: SessionContext,
    problems: &[Problem],
) -> Option<Timestamp> {
    let topology = session.inputs.topology;
    let now = session.inputs.now;
    let mut times = vec![
        state.switch.as_ref().map(|switch| switch.deadline),
        state.failed_attempt.as_ref().map(|it| it.retry_at),
        state.ack_deadline,
    ];
    for retiring in &state.retiring {
        times.push(retiring.until);
    }
    for path in state.active_paths().flat_map(SessionPaths::iter) {
        let station = &path.base_station;
        times.push(next_schedule_boundary(topology, session.ue, station, now));
    }
    if problems.iter().any(is_shortage) {
        times.push(Some(now + RESOURCE_POLL_INTERVAL));
    }
    times.into_iter().flatten().filter(|time| *time > now).min()
}

/// Whether a problem ends when another session frees something, which no input announces.
fn is_shortage(problem: &Problem) -> bool {
    matches!(
        problem.reason,
        Reason::AddressPoolExhausted | Reason::PoolAtCapacity | Reason::DuplicateAddress
    )
}
