//! Local networks and their parts, with overlaps settled so that none widens anyone's access.

use super::{build::Taken, *};
use crate::store::Seniority;

pub struct ResolvedLocalNetwork {
    pub object: Arc<LocalNetwork>,
    pub parts: Vec<Part>,
}

/// A Subnet, or a local network's own addresses.
pub struct Part {
    /// The Subnet's name. An undivided network's ends in a slash, so that it is no Subnet's.
    pub key: Name,
    pub subnet: Option<Arc<Subnet>>,
    pub segment: Segment,
    /// What gateways treat as this part. The longest prefix decides.
    pub(super) prefixes: Vec<IpNet>,
    /// What status shows.
    pub(super) held: Vec<IpNet>,
    /// Those that can admit someone.
    pub(super) rules: Vec<(AccessRule, Option<Calendar>)>,
    pub(super) problems: Vec<Problem>,
}

impl Topology {
    pub(super) fn add_local_networks(&mut self, objects: &Objects) {
        // A gateway tells subnets apart by address, so they conflict even across networks.
        let mut by_pool: BTreeMap<&Name, Vec<(Seniority, &Name, Part)>> = BTreeMap::new();
        for (name, stored) in objects.local_networks.entries() {
            let spec = &stored.object.spec;
            self.local_networks.insert(
                name.clone(),
                ResolvedLocalNetwork {
                    object: stored.object.clone(),
                    parts: vec![],
                },
            );
            let part = Part::new(
                Name(format!("{name}/")),
                None,
                &spec.segment,
                held_at(&spec.gateway_pool, stored.last_status().as_deref()),
            );
            if !part.prefixes.is_empty() {
                by_pool
                    .entry(&spec.gateway_pool)
                    .or_default()
                    .push((stored.seniority, name, part));
            }
        }
        for (name, stored) in objects.subnets.entries() {
            let spec = &stored.object.spec;
            if let Some(network) = objects.local_networks.get(&spec.local_network.0) {
                let pool = &network.object.spec.gateway_pool;
                let part = Part::new(
                    name.clone(),
                    Some(stored.object.clone()),
                    &spec.segment,
                    held_at(pool, stored.last_status().as_deref()),
                );
                by_pool.entry(pool).or_default().push((
                    stored.seniority,
                    &spec.local_network,
                    part,
                ));
            } else {
                self.orphaned.extend(prefixes_of(&spec.segment));
            }
        }
        for mut parts in by_pool.into_values() {
            parts.sort_by_key(|(seniority, ..)| *seniority);
            settle_overlaps(parts.iter_mut().map(|(.., part)| part));
            for (_, network, part) in parts {
                self.local_networks
                    .entry(network.clone())
                    .and_modify(|enterprise| enterprise.parts.push(part));
            }
        }
    }
}

impl Part {
    fn new(key: Name, subnet: Option<Arc<Subnet>>, segment: &Segment, before: Vec<IpNet>) -> Self {
        let prefixes = prefixes_of(segment);
        let held = outermost(
            &prefixes
                .iter()
                .filter(|p| covers(&before, p))
                .chain(before.iter().filter(|p| covers(&prefixes, p)))
                .copied()
                .collect::<Vec<_>>(),
        );

        let (mut rules, mut problems) = (Vec::new(), Vec::new());
        for (index, rule) in segment.access.iter().enumerate() {
            let calendar = rule
                .schedule
                .as_ref()
                .map(|when| Calendar::new(when).ok_or(&when.time_zone));
            match calendar.transpose() {
                Ok(calendar) => rules.push((rule.clone(), calendar)),
                Err(zone) => problems.push(Problem::new(
                    Reason::UnknownTimeZone,
                    format!("access[{index}] admits nobody: {zone:?} is not a time zone"),
                )),
            }
        }
        Self {
            key,
            subnet,
            segment: segment.clone(),
            prefixes,
            held,
            rules,
            problems,
        }
    }

    fn title(&self) -> Name {
        Name(match self.key.0.strip_suffix('/') {
            Some(network) => format!("LocalNetwork {network}"),
            None => format!("Subnet {}", self.key),
        })
    }
}

fn prefixes_of(segment: &Segment) -> Vec<IpNet> {
    let hosts = segment.hosts.iter().map(|host| IpNet::from(host.address.0));
    BTreeSet::from_iter(segment.cidrs.iter().map(|cidr| cidr.0).chain(hosts))
        .into_iter()
        .collect()
}

fn held_at(pool: &Name, last: Option<&SegmentStatus>) -> Vec<IpNet> {
    let here = last.filter(|last| last.gateway_pool.as_ref() == Some(pool));
    here.iter()
        .flat_map(|last| &last.cidrs)
        .map(|cidr| cidr.0)
        .collect()
}

/// The older part wins, and the younger admits nobody. What the younger held before stays its own,
/// and so closed: an edit of the older must not let its UEs in.
fn settle_overlaps<'a>(oldest_first: impl Iterator<Item = &'a mut Part>) {
    let (mut taken, mut winners, mut losers) = (Taken::default(), Vec::new(), Vec::new());
    for part in oldest_first {
        match part
            .prefixes
            .iter()
            .find_map(|prefix| Some((prefix, taken.overlap(*prefix)?)))
        {
            Some((prefix, (theirs, owner))) => {
                let message = format!("{prefix} overlaps {theirs} of {owner}, so it admits nobody");
                part.problems
                    .insert(0, Problem::new(Reason::OverlappingSubnets, message));
                part.rules.clear();
                losers.push(part);
            }
            None => {
                part.held = outermost(&part.prefixes);
                taken
                    .0
                    .extend(part.held.iter().map(|prefix| (*prefix, part.title())));
                winners.push(part);
            }
        }
    }
    for loser in losers {
        loser.prefixes = loser.held.clone();
        for winner in &mut winners {
            let shares = |theirs: &&IpNet| {
                covers(&winner.held, theirs) || winner.held.iter().any(|ours| theirs.contains(ours))
            };
            if let Some(prefix) = loser.held.iter().find(shares) {
                let message = format!(
                    "{prefix} is closed to every UE while it overlaps {}",
                    loser.title()
                );
                winner
                    .problems
                    .push(Problem::new(Reason::AddressesContested, message));
                winner
                    .prefixes
                    .retain(|prefix| !covers(&loser.held, prefix));
            }
        }
    }
}

pub(super) fn covers(prefixes: &[IpNet], inner: &IpNet) -> bool {
    prefixes.iter().any(|prefix| prefix.contains(inner))
}

fn outermost(prefixes: &[IpNet]) -> Vec<IpNet> {
    let mut sorted = prefixes.to_vec();
    sorted.sort();
    sorted.dedup_by(|later, earlier| earlier.contains(&*later));
    sorted
}
