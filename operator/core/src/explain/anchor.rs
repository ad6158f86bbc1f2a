//! Words the planner's choice of a session's anchor.

use baton_crds::{GatewayName, Name, Path, Role};

use super::explanation::{CandidateKind, Explanation};
use crate::{
    planner::{
        AddressSupply, AnchorBasis, AnchorGatewayRule, PathContext, address_supply,
        anchor_gateway_rule, choose_anchor_pool,
    },
    topology::Place,
};

/// Explains for each pool why it does or does not anchor the session. The one that does is first.
pub fn explain(context: PathContext, path: &Path) -> Vec<Explanation> {
    let choice = AnchorChoice::ask_planner(context, path);
    let mut explanations = Vec::new();
    for (name, _) in context.session.inputs.topology.pools.iter() {
        let (chosen, why) = match &choice {
            Ok(choice) if name.0 == choice.anchor.pool() => (true, choice.why_chosen(name)),
            Ok(choice) => (false, choice.why_not_chosen(name)),
            Err(why_no_pool) => (false, why_no_pool.clone()),
        };
        let kind = CandidateKind::GatewayPool;
        explanations.push(Explanation::new(kind, name, chosen, why));
    }
    explanations.sort_by_key(|explanation| !explanation.chosen);
    explanations
}

/// The planner's answers about a session that is anchored in this control domain.
struct AnchorChoice<'a> {
    context: PathContext<'a>,
    anchor: &'a GatewayName,
    /// Why the planner keeps the session in its anchor's pool.
    basis: Option<AnchorBasis>,
    /// The pools that serve the UE's location.
    serving_pools: &'a [Name],
}

impl<'a> AnchorChoice<'a> {
    /// Asks the planner. The error says why no pool can be the session's anchor.
    fn ask_planner(context: PathContext<'a>, path: &'a Path) -> Result<Self, String> {
        let session = context.session;
        let topology = session.inputs.topology;
        let network = &session.spec.data_network;
        let last = match path.hops.last() {
            Some(last) if topology.data_networks.contains_key(network) => last,
            _ => return Err(format!("DataNetwork {network} does not exist")),
        };
        if last.role != Role::Anchor {
            return Err("the session's anchor is foreign".into());
        }
        let serving_pool = path.serving_pool.clone().unwrap_or_default();
        let decision = choose_anchor_pool(context, &serving_pool);
        Ok(Self {
            context,
            anchor: &last.gateway,
            basis: decision.ok().map(|pool| pool.basis),
            serving_pools: topology
                .serving_pools(session.location())
                .unwrap_or_default(),
        })
    }

    fn why_chosen(&self, pool: &Name) -> String {
        let why = self.why_this_pool(pool);
        let session = self.context.session;
        if session.inputs.topology.pools[&pool.0].gateways.len() < 2 {
            return why;
        }
        let anchor = self.anchor;
        match anchor_gateway_rule(session) {
            AnchorGatewayRule::LeastLoaded => {
                format!("{why}; {anchor} was its least loaded gateway")
            }
            AnchorGatewayRule::DefaultGateway => {
                format!("{why}; egress is routed, which only its default gateway {anchor} carries")
            }
        }
    }

    fn why_this_pool(&self, pool: &Name) -> String {
        let network = &self.context.session.spec.data_network;
        if self.basis == Some(AnchorBasis::StaticAddress) {
            return "its address pool holds the static address".into();
        }
        if self.would_anchor_new_session(pool)
            && let Some(place) = self.place_served_by(pool)
        {
            return format!("it serves {place}, and has addresses in DataNetwork {network}");
        }
        let mut serving = self.serving_pools.iter();
        if serving.any(|serving| self.would_anchor_new_session(serving)) {
            return "it gave the session its address, which the UE keeps as it moves".into();
        }
        format!(
            "no pool that serves the UE has addresses in DataNetwork {network}, so the session \
             keeps the nearest that it found"
        )
    }

    fn why_not_chosen(&self, pool: &Name) -> String {
        let session = self.context.session;
        match address_supply(session, pool) {
            AddressSupply::Available => {}
            AddressSupply::Broken(problem) => return problem.message.clone(),
            AddressSupply::Absent => {
                let network = &session.spec.data_network;
                return format!("it has no addresses for the session in DataNetwork {network}");
            }
        }
        let Some(place) = self.place_served_by(pool) else {
            return format!("it does not serve {}", session.location().base_station);
        };
        let anchor_pool = self.anchor.pool();
        if !self.serving_pools.contains(pool) {
            format!("it serves {place}, but another pool names the place more exactly")
        } else if self.basis == Some(AnchorBasis::StaticAddress) {
            format!("it serves {place}, but the static address is {anchor_pool}'s")
        } else if self.serving_pools.iter().any(|it| it.0 == anchor_pool) {
            format!(
                "it serves {place} too, but the session was placed at {anchor_pool} by load, or \
                 came from there"
            )
        } else {
            format!("it serves {place}, but anchoring there would change the UE's address")
        }
    }

    /// Whether a pool serves the UE, and the planner would anchor a session that began now in it.
    fn would_anchor_new_session(&self, pool: &Name) -> bool {
        if !self.serving_pools.contains(pool) {
            return false;
        }
        let new_session = PathContext {
            existing_paths: &[],
            ..self.context
        };
        let decision = choose_anchor_pool(new_session, pool);
        decision.is_ok_and(|chosen| chosen.basis == AnchorBasis::ServingPool)
    }

    /// The most specific way in which a pool's service area names the UE's location.
    fn place_served_by(&self, pool: &Name) -> Option<&'a Place> {
        let session = self.context.session;
        let mut covering = session.inputs.topology.covering_pools(session.location());
        let (place, _) = covering.find(|(_, pools)| pools.contains(pool))?;
        Some(place)
    }
}
