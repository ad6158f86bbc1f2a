//! What each gateway does for a session, given its paths and the stage of any change.

use std::collections::BTreeSet;

use baton_crds::{Endpoint, GatewayName, Path, Target};
use baton_proto::{self as wire, hop::Uplink};

use super::{
    Rules, SessionContext, World,
    breakout::admitted,
    change::Stage,
    layout::{downlink_of, has_foreign_anchor, uplink_of},
    policy,
    session::SessionState,
};
use crate::topology::{Location, Topology};

pub fn of(state: &SessionState, subject: SessionContext, world: World) -> Rules {
    let change = state
        .change
        .as_ref()
        .map(|change| (&change.layout, change.stage));
    let mut live: Vec<_> = state
        .committed
        .iter()
        .chain(change.map(|(layout, _)| layout))
        .collect();
    if change.is_some_and(|(_, stage)| stage == Stage::Switch) {
        live.reverse();
    }
    let retiring = || state.retiring.iter().map(|(layout, _)| layout);
    let targets = || live.iter().filter_map(|layout| layout.target.as_deref());

    // A hop that several paths share follows the first of them.
    let old_paths = retiring()
        .map(|layout| &layout.serving)
        .chain(retiring().filter_map(|layout| Some(&layout.target.as_ref()?.path)));
    let hops = (live
        .iter()
        .map(|layout| (&layout.serving, subject.location())))
    .chain(targets().map(|Target { path, .. }| (path, path.into())))
    .chain(old_paths.map(|path| (path, subject.location())))
    .flat_map(|(path, location)| path_hops(path, location, subject, world));
    let forwarding = targets()
        .chain(retiring().filter_map(|layout| layout.target.as_deref()))
        .flat_map(forwarding_hops);
    let mut seen = BTreeSet::new();
    let mut hops: Vec<_> = hops
        .chain(forwarding)
        .filter(|(_, hop)| seen.insert((hop.uplink_teid, hop.downlink_teid)))
        .collect();
    if let Some((layout, Stage::Enter)) = change {
        hops.sort_by_key(|(_, hop)| hop.uplink_teid != layout.serving.uplink.teid.0);
    }

    let mut rules = Rules::new();
    let session = || wire::Session {
        id: subject.id.to_string(),
        ..Default::default()
    };
    for (gateway, hop) in hops {
        rules
            .entry(gateway.clone())
            .or_insert_with(session)
            .hops
            .push(hop);
    }
    let resolvers = || {
        state
            .status(subject, world)
            .map(|status| status.dns_servers)
            .unwrap_or_default()
    };
    let policy = policy::of(
        subject,
        &world.topology.data_networks[&subject.spec.data_network],
        resolvers,
    );
    for (gateway, rules) in &mut rules {
        let principal = live.iter().any(|layout| {
            layout
                .serving
                .hops
                .last()
                .is_some_and(|hop| hop.gateway == *gateway)
        });
        rules.policy = Some(wire::Policy {
            principal,
            ..policy.clone()
        });
    }
    if let Some((gateway, referral)) = referral(state, world.topology) {
        rules.entry(gateway).or_insert_with(session).referral = Some(referral);
    }
    rules
}

/// UE-to-UE traffic comes to a pool's default gateway, which must know of its siblings' addresses.
fn referral(state: &SessionState, topology: &Topology) -> Option<(GatewayName, wire::Referral)> {
    let path = &state.committed.as_ref()?.serving;
    let anchor = path.hops.last().filter(|_| !has_foreign_anchor(path))?;
    let default = &topology
        .pools
        .get(anchor.gateway.pool())?
        .default_gateway()?
        .name;
    let wanted = topology
        .data_networks
        .get(&state.data_network)?
        .object
        .spec
        .ue_to_ue
        && *default != anchor.gateway;
    wanted.then(|| {
        (
            default.clone(),
            wire::Referral {
                prefixes: prefixes(path),
                anchor: wire::encode_address(anchor.address.0),
            },
        )
    })
}

fn path_hops<'a>(
    path: &'a Path,
    location: Location,
    subject: SessionContext,
    world: World,
) -> Vec<(&'a GatewayName, wire::Hop)> {
    let rule = |(index, hop): (usize, &'a baton_crds::Hop)| {
        let uplink = match path
            .hops
            .get(index + 1)
            .map(uplink_of)
            .or(path.foreign_uplink)
        {
            _ if hop.downlink_teid.is_none() || path.split_at.as_ref() == Some(&hop.gateway) => {
                Some(Uplink::DataNetwork(subject.spec.data_network.to_string()))
            }
            next => next.map(|next| Uplink::Upstream(tunnel(next))),
        };
        let downstream = match index.checked_sub(1) {
            // Downlink waits where it enters, so that it can follow the UE to wherever it wakes.
            _ if path.idle => None,
            Some(previous) => downlink_of(&path.hops[previous]).map(tunnel),
            None => path.downlink.map(|to| radio_tunnel(to, path.qfi)),
        };
        let breakout = path
            .local_network
            .as_ref()
            .filter(|_| index == 0)
            .map(|network| wire::Breakout {
                local_network: network.to_string(),
                subnets: admitted(path, location, subject, world)
                    .into_iter()
                    .map(|part| part.key.to_string())
                    .collect(),
            });
        let rule = wire::Hop {
            uplink_teid: hop.uplink_teid.0,
            downlink_teid: hop.downlink_teid.map_or(0, |teid| teid.0),
            uplink,
            downstream,
            breakout,
            prefixes: prefixes(path),
            idle: path.idle,
            first: index == 0,
            last: index + 1 == path.hops.len(),
        };
        (&hop.gateway, rule)
    };
    path.hops.iter().enumerate().map(rule).collect()
}

fn forwarding_hops(target: &Target) -> impl Iterator<Item = (&GatewayName, wire::Hop)> {
    target
        .forwarding_path
        .iter()
        .enumerate()
        .map(|(index, hop)| {
            let downstream = match target.forwarding_path.get(index + 1) {
                Some(next) => Some(tunnel(next.endpoint)),
                None => target
                    .forwarding_downlink
                    .map(|to| radio_tunnel(to, target.path.qfi)),
            };
            let (downlink_teid, prefixes) = (hop.endpoint.teid.0, prefixes(&target.path));
            (
                &hop.gateway,
                wire::Hop {
                    downlink_teid,
                    downstream,
                    prefixes,
                    ..Default::default()
                },
            )
        })
}

fn prefixes(path: &Path) -> Vec<String> {
    path.prefixes().iter().map(ToString::to_string).collect()
}

fn tunnel(to: Endpoint) -> wire::Tunnel {
    wire::Tunnel {
        address: wire::encode_address(to.address.0),
        teid: to.teid.0,
        ..Default::default()
    }
}

fn radio_tunnel(to: Endpoint, qfi: Option<u8>) -> wire::Tunnel {
    let framing = if qfi.is_some() {
        wire::Framing::Framing5gs
    } else {
        wire::Framing::Eps
    };
    wire::Tunnel {
        framing: framing.into(),
        qfi: qfi.unwrap_or(0).into(),
        ..tunnel(to)
    }
}
