//! Words the planner's choice of a local network, and the access rules' verdicts on its subnets.

use baton_crds::{Name, Path};

use super::explanation::{CandidateKind, Explanation};
use crate::{
    access::{AccessRequest, DenyReason},
    allocator::Allocator,
    planner::{
        Candidate, Criterion, Exclusion, KeepReason, PathContext, PathSelector,
        local_network_candidate, segments_on_path,
    },
    topology::{ResolvedRule, ResolvedSegment},
};

/// Explains each local network, followed by its subnets.
pub fn explain(context: PathContext, path: &Path, allocator: &mut Allocator) -> Vec<Explanation> {
    let choice = NetworkChoice {
        context,
        path,
        kept: keep_reason(context, allocator),
        allocator,
    };
    let mut explanations = Vec::new();
    for (name, network) in &context.session.inputs.topology.local_networks {
        let mut explanation = choice.explain_network(name);
        if let Some(own) = network.own_segment() {
            let (_, why) = choice.explain_segment(name, own);
            explanation.why = format!("{}; {why}", explanation.why);
            explanation.prefixes = own.held.clone();
        }
        explanations.push(explanation);
        for (subnet, segment) in network.subnets() {
            let (chosen, why) = choice.explain_segment(name, segment);
            let mut explanation = Explanation::new(CandidateKind::Subnet, subnet, chosen, why);
            explanation.prefixes = segment.held.clone();
            explanations.push(explanation);
        }
    }
    explanations
}

/// Why the planner keeps the session's gateways without considering others, if it does.
fn keep_reason(context: PathContext, allocator: &mut Allocator) -> Option<KeepReason> {
    let session = context.session;
    let networks = &session.inputs.topology.data_networks;
    if !networks.contains_key(&session.spec.data_network) {
        return None;
    }
    let selection = PathSelector::new(context).select(session.location(), allocator);
    selection.ok()?.kept
}

/// The planner's answers about the local networks of one session.
struct NetworkChoice<'a> {
    context: PathContext<'a>,
    path: &'a Path,
    kept: Option<KeepReason>,
    allocator: &'a Allocator,
}

impl<'a> NetworkChoice<'a> {
    /// The planner's verdict on a local network for the session's path.
    fn candidate(&self, network: &'a Name) -> Result<Candidate<'a>, Exclusion> {
        let station = &self.path.base_station;
        let location = self.context.session.location();
        local_network_candidate(self.context, network, station, location, self.allocator)
    }

    fn is_in_use(&self, network: &Name) -> bool {
        self.path.local_network.as_ref() == Some(network)
    }

    fn explain_network(&self, name: &'a Name) -> Explanation {
        let station = &self.path.base_station;
        let mut chosen = false;
        let why = match self.candidate(name) {
            Err(Exclusion::NotListed) => format!("BaseStation {station} does not list it"),
            Err(Exclusion::NotAdmitted) => "nothing in it admits the UE".into(),
            Ok(_) if self.is_in_use(name) => {
                chosen = true;
                format!("BaseStation {station} lists it, and it admits the UE")
            }
            Ok(candidate) => self
                .why_outranked(&candidate)
                .unwrap_or_else(|| self.why_passed_over(&candidate)),
        };
        Explanation::new(CandidateKind::LocalNetwork, name, chosen, why)
    }

    /// Why the network in use ranks above a candidate, if it does.
    fn why_outranked(&self, candidate: &Candidate) -> Option<String> {
        let winner = self.path.local_network.as_ref()?;
        let (ordering, criterion) = self.candidate(winner).ok()?.compare(candidate);
        if ordering.is_gt() {
            return None;
        }
        Some(match criterion {
            Criterion::Proposal => format!("the base station proposed {winner}"),
            Criterion::Preference => format!("the UE prefers {winner}"),
            Criterion::Priority => format!("{winner} has a higher priority"),
            Criterion::TieBreak => {
                format!("{winner} ranks the same, and had the session already or had fewer")
            }
        })
    }

    /// Why the session is not in a network that it would rather be in.
    fn why_passed_over(&self, candidate: &Candidate) -> String {
        let obstacle = match self.kept {
            Some(KeepReason::Pinned) => {
                "the signalling side cannot take a new uplink endpoint yet".into()
            }
            Some(KeepReason::Suspended) => "a suspended UE keeps its path".into(),
            Some(KeepReason::InOtherDomain) => "the session is in another control domain".into(),
            None => format!("GatewayPool {} is out of reach", candidate.pool),
        };
        format!("it admits the UE, but {obstacle}")
    }

    /// Whether the UE reaches a segment of a local network, and why.
    fn explain_segment(&self, network: &'a Name, segment: &ResolvedSegment) -> (bool, String) {
        let session = self.context.session;
        let request = session.access_at(session.location());
        let Some(index) = request.admitting_rule(segment) else {
            return (false, why_denied(request, segment));
        };
        let admits = format!("access[{index}] admits the UE");
        let reached = segments_on_path(self.path, session.location(), session);
        if reached.iter().any(|it| it.id == segment.id) {
            return (true, admits);
        }
        let obstacle = match (self.candidate(network), reached.first()) {
            (Err(Exclusion::NotListed), _) => {
                let station = &self.path.base_station;
                format!("BaseStation {station} does not list {network}")
            }
            (_, Some(first)) if self.is_in_use(network) => {
                format!("under HighestPriority {} comes first", first.id.wire_name())
            }
            _ => format!("the session is not in {network}"),
        };
        (false, format!("{admits}, but {obstacle}"))
    }
}

/// Why none of a segment's rules admits a UE.
fn why_denied(request: AccessRequest, segment: &ResolvedSegment) -> String {
    if let Some(conflict) = &segment.conflict {
        return conflict.message.clone();
    }
    if segment.rules.is_empty() {
        return "it has no access rules".into();
    }
    let mut denials = Vec::new();
    for (index, rule) in segment.rules.iter().enumerate() {
        if let Err(reason) = request.check_rule(rule) {
            let denial = word_denial(reason, rule, request);
            denials.push(format!("access[{index}] {denial}"));
        }
    }
    denials.join("; ")
}

/// A rule's reason for denying access, as the predicate of a sentence about the rule.
fn word_denial(reason: DenyReason, rule: &ResolvedRule, request: AccessRequest) -> String {
    let schedule = rule.spec.schedule.as_ref();
    let zone = schedule.map_or("", |schedule| &schedule.time_zone);
    match reason {
        DenyReason::NotSelected => match &rule.spec.selector {
            Some(selector) => format!("wants the labels {selector}"),
            None => "names other UEs".into(),
        },
        DenyReason::WrongLocation => {
            format!("does not hold at {}", request.location.base_station)
        }
        DenyReason::OutsideSchedule => format!("is closed at this time in {zone}"),
        DenyReason::UnknownTimeZone => format!("names the unknown time zone {zone}"),
    }
}
