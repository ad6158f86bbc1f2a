//! What each gateway does for a session, given its paths and the stage of any switch.
//!
//! Rules describe hops, not roles: a hop has TEIDs to receive on, somewhere to send uplink, and
//! somewhere to send downlink. A switch's stages differ only in the order of the paths. A hop that
//! several paths share gets the rule of the first, and downlink that enters at a gateway takes the
//! first of its hops that can carry it.

use std::collections::{BTreeMap, BTreeSet};

use baton_crds::{Endpoint, GatewayName, Path, System, Target};
use baton_proto::{self as wire, hop::Uplink};

use super::{
    paths::SessionPaths,
    policy::policy,
    state::{SessionState, Stage},
};
use crate::{
    planner::{
        context::SessionContext,
        path::{
            hops::{downlink_endpoint, has_foreign_anchor, uplink_endpoint},
            segments_on_path,
        },
    },
    topology::Location,
};

/// One session's rules at each gateway that has any.
pub type GatewayRules = BTreeMap<GatewayName, wire::Session>;

/// A hop's rule, and the gateway that is to hold it.
type HopRule<'a> = (&'a GatewayName, wire::Hop);

/// The rules that the gateways should hold for a session now.
pub fn gateway_rules(state: &SessionState, session: SessionContext) -> GatewayRules {
    let mut rules = GatewayRules::new();
    for (gateway, hop) in hop_rules(state, session) {
        rules_at(&mut rules, gateway, session).hops.push(hop);
    }

    let policy = policy(state, session);
    for (gateway, rules) in &mut rules {
        // The last gateway of a serving path records every change of data off, and the release.
        let mut active = state.active_paths();
        let principal = active.any(|paths| {
            let last = paths.serving.hops.last();
            last.is_some_and(|hop| hop.gateway == *gateway)
        });
        rules.policy = Some(wire::Policy {
            principal,
            ..policy.clone()
        });
    }

    if let Some((gateway, referral)) = referral(state, session) {
        rules_at(&mut rules, gateway, session).referral = Some(referral);
    }
    rules
}

/// A gateway's entry in a session's rules, which is added if it is missing.
fn rules_at<'a>(
    rules: &'a mut GatewayRules,
    gateway: &GatewayName,
    session: SessionContext,
) -> &'a mut wire::Session {
    let entry = rules.entry(gateway.clone());
    entry.or_insert_with(|| wire::Session {
        id: session.id.to_string(),
        ..Default::default()
    })
}

/// The rules of all of a session's hops, in their order of precedence.
fn hop_rules<'a>(state: &'a SessionState, session: SessionContext) -> Vec<HopRule<'a>> {
    let stage = state.switch.as_ref().map(|switch| switch.stage);
    let mut active: Vec<&SessionPaths> = state.active_paths().collect();
    if stage == Some(Stage::SwitchDownlink) {
        // This is what turns the shared hops to the new path.
        active.reverse();
    }
    let retiring: Vec<&SessionPaths> = state.retiring.iter().map(|it| &it.paths).collect();

    // Access is judged by where the UE is, on old paths too. Only a prepared target is judged by
    // where the UE will be.
    let here = session.location();
    let mut hops = Vec::new();
    for paths in &active {
        hops.extend(path_rules(&paths.serving, here, session));
    }
    // A target can still share hops with a path that has just been replaced. If that path leads to
    // the UE, downlink on those hops must not turn to the target.
    let serving_station = state.serving_path().map(|path| &path.base_station);
    for paths in &retiring {
        if Some(&paths.serving.base_station) == serving_station && targets(&active).next().is_some()
        {
            hops.extend(path_rules(&paths.serving, here, session));
        }
    }
    for target in targets(&active) {
        let there = Location::from(&target.path);
        hops.extend(path_rules(&target.path, there, session));
    }
    for paths in &retiring {
        hops.extend(path_rules(&paths.serving, here, session));
    }
    for target in targets(&retiring) {
        hops.extend(path_rules(&target.path, here, session));
    }
    for target in targets(&active).chain(targets(&retiring)) {
        hops.extend(forwarding_rules(target));
    }

    let mut seen = BTreeSet::new();
    hops.retain(|(_, hop)| seen.insert((hop.uplink_teid, hop.downlink_teid)));
    if let Some(switch) = &state.switch
        && switch.stage == Stage::SwitchBreakout
    {
        // The new first hop goes ahead of the old, for downlink that enters from subnets.
        let new_first_hop = switch.paths.serving.uplink.teid.0;
        hops.sort_by_key(|(_, hop)| hop.uplink_teid != new_first_hop);
    }
    hops
}

fn targets<'a>(paths: &[&'a SessionPaths]) -> impl Iterator<Item = &'a Target> {
    paths.iter().filter_map(|paths| paths.target.as_deref())
}

/// The rules of one path's hops, for a UE at `location`.
fn path_rules<'a>(path: &'a Path, location: Location, session: SessionContext) -> Vec<HopRule<'a>> {
    let mut rules = Vec::new();
    for (index, hop) in path.hops.iter().enumerate() {
        let mut rule = wire::Hop {
            uplink_teid: hop.uplink_teid.0,
            downlink_teid: hop.downlink_teid.map_or(0, |teid| teid.0),
            uplink: uplink_action(path, index, session),
            downstream: downstream_tunnel(path, index),
            breakout: None,
            prefixes: prefixes(path),
            idle: path.idle,
            first: index == 0,
            last: index + 1 == path.hops.len(),
        };
        if rule.first {
            rule.breakout = breakout(path, location, session);
        }
        rules.push((&hop.gateway, rule));
    }
    rules
}

/// Where the hop at `index` sends uplink. There is nowhere until a foreign anchor gives its endpoint.
fn uplink_action(path: &Path, index: usize, session: SessionContext) -> Option<Uplink> {
    let hop = &path.hops[index];
    let is_anchor = hop.downlink_teid.is_none();
    if is_anchor || path.split_at.as_ref() == Some(&hop.gateway) {
        return Some(Uplink::DataNetwork(session.spec.data_network.to_string()));
    }
    let next = match path.hops.get(index + 1) {
        Some(next) => uplink_endpoint(next),
        None => path.foreign_uplink?,
    };
    Some(Uplink::Upstream(tunnel(next)))
}

/// Where the hop at `index` sends downlink. With no tunnel, the hop buffers.
fn downstream_tunnel(path: &Path, index: usize) -> Option<wire::Tunnel> {
    // Downlink then waits where it enters the path, so that it can follow the UE wherever it wakes.
    if path.idle {
        return None;
    }
    if index == 0 {
        return Some(radio_tunnel(path.downlink?, path));
    }
    Some(tunnel(downlink_endpoint(&path.hops[index - 1])?))
}

/// The segments to which a path's first hop lets the UE's packets out.
fn breakout(path: &Path, location: Location, session: SessionContext) -> Option<wire::Breakout> {
    let network = path.local_network.as_ref()?;
    let segments = segments_on_path(path, location, session);
    Some(wire::Breakout {
        local_network: network.to_string(),
        subnets: segments.iter().map(|it| it.id.wire_name()).collect(),
    })
}

/// The rules of a handover's forwarding tunnel, whose hops carry only downlink.
fn forwarding_rules(target: &Target) -> Vec<HopRule<'_>> {
    let mut rules = Vec::new();
    for (index, hop) in target.forwarding_path.iter().enumerate() {
        let downstream = match target.forwarding_path.get(index + 1) {
            Some(next) => Some(tunnel(next.endpoint)),
            None => target
                .forwarding_downlink
                .map(|to| radio_tunnel(to, &target.path)),
        };
        let rule = wire::Hop {
            downlink_teid: hop.endpoint.teid.0,
            downstream,
            prefixes: prefixes(&target.path),
            ..Default::default()
        };
        rules.push((&hop.gateway, rule));
    }
    rules
}

/// The rule that tells a pool's default gateway which of its siblings anchors the session.
///
/// UE-to-UE traffic from other gateways arrives at the default gateway.
fn referral<'a>(
    state: &SessionState,
    session: SessionContext<'a>,
) -> Option<(&'a GatewayName, wire::Referral)> {
    let path = state.serving_path()?;
    if !session.data_network().object.spec.ue_to_ue || has_foreign_anchor(path) {
        return None;
    }
    let anchor = path.hops.last()?;
    let health = session.inputs.health;
    let default_gateway = health.default_gateway(anchor.gateway.pool())?;
    if *default_gateway == anchor.gateway {
        return None;
    }
    let referral = wire::Referral {
        prefixes: prefixes(path),
        anchor: wire::encode_address(anchor.address.0),
    };
    Some((default_gateway, referral))
}

fn prefixes(path: &Path) -> Vec<String> {
    path.prefixes().iter().map(ToString::to_string).collect()
}

/// A tunnel to another gateway.
fn tunnel(to: Endpoint) -> wire::Tunnel {
    wire::Tunnel {
        address: wire::encode_address(to.address.0),
        teid: to.teid.0,
        ..Default::default()
    }
}

/// A tunnel to the base station at the end of a path. On N3, each packet carries the QFI.
fn radio_tunnel(to: Endpoint, path: &Path) -> wire::Tunnel {
    let framing = match path.system() {
        System::FiveGs => wire::Framing::Framing5gs,
        _ => wire::Framing::Eps,
    };
    wire::Tunnel {
        framing: framing.into(),
        qfi: path.qfi.unwrap_or(0).into(),
        ..tunnel(to)
    }
}
