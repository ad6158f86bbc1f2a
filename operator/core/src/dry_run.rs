//! What the operator would make of some objects, with gateways that accept everything.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
};

use anyhow::Result;
use baton_crds::{BaseStation, GatewayPool, SessionStatus, UserEquipment};
use baton_proto::{self as wire, report};
use jiff::{SignedDuration, Timestamp};
use kube::ResourceExt;
use rand::{SeedableRng, rngs::StdRng};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{
    domain::{Domain, Input},
    topology::{Explanation, GatewayHello},
};

/// Long enough for every kind's status to be reported.
const LEAD: SignedDuration = SignedDuration::from_secs(3);

pub struct DryRun {
    domain: Domain,
    /// By kind and name.
    objects: BTreeMap<(String, String), Value>,
    now: Timestamp,
}

impl DryRun {
    /// Plays out one namespace's objects, the oldest first, as of `time`. Gateways and hosts get made-up addresses.
    pub fn new(objects: Vec<Value>, time: Timestamp) -> Result<Self> {
        let now = time.checked_sub(LEAD)?;
        let mut this = Self {
            domain: Domain::empty(StdRng::seed_from_u64(0), now),
            objects: BTreeMap::new(),
            now,
        };
        let (with_v6, mut numbers) = (with_ipv6(&objects)?, 1..);
        // Reserved in one version and for discarding in the other, so no object has them.
        let mut make_up = |is_v6: bool| match (is_v6, numbers.next().unwrap_or(0u32)) {
            (true, number) => IpAddr::from(Ipv6Addr::from_bits(0x100 << 112 | u128::from(number))),
            (false, number) => Ipv4Addr::from_bits(240 << 24 | number).into(),
        };
        let is_all_v6 = with_v6.len()
            == objects
                .iter()
                .filter(|object| object["kind"] == "GatewayPool")
                .count();
        let (ues, topology): (Vec<_>, Vec<_>) = objects
            .into_iter()
            .partition(|o| o["kind"] == "UserEquipment");
        for object in topology {
            let is_pool = object["kind"] == "GatewayPool";
            let pool = is_pool
                .then(|| GatewayPool::deserialize(&object))
                .transpose()?;
            this.create(object)?;
            for gateway in pool.iter().flat_map(GatewayPool::members) {
                let address = make_up(with_v6.contains(gateway.pool()));
                let greeting = GatewayHello {
                    address,
                    health: Default::default(),
                    version: wire::VERSION,
                };
                this.domain.handle(Input::Connected(gateway, greeting), now);
            }
        }
        let hosts = this
            .domain
            .hosts()
            .into_iter()
            .map(|host| (host, make_up(is_all_v6)));
        this.domain
            .handle(Input::ResolvedHosts(hosts.collect()), now);
        this.settle()?;
        this.now = time;
        ues.into_iter().try_for_each(|ue| this.create(ue))?;
        this.settle().map(|()| this)
    }

    /// With the statuses that they got, by kind and name.
    pub fn objects(&self) -> impl Iterator<Item = &Value> {
        self.objects.values()
    }

    /// Why a session is as its status shows. The UE need not be one of the objects.
    pub fn explain(&self, ue: &UserEquipment, session: &SessionStatus) -> Vec<Explanation> {
        self.domain.topology().reasons(ue, session, self.now)
    }

    fn create(&mut self, mut object: Value) -> Result<()> {
        let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
        let key = (text(&object["kind"]), text(&object["metadata"]["name"]));
        object["metadata"]["generation"] = json!(1);
        self.domain
            .handle(Input::applied(object.clone())?, self.now);
        self.objects.insert(key, object);
        Ok(())
    }

    fn settle(&mut self) -> Result<()> {
        loop {
            let effects = self.domain.work(self.now);
            let is_quiet = effects.updates.is_empty() && effects.writes.is_empty();
            for (gateway, parts) in effects.updates {
                let ack = wire::Ack {
                    sequence: parts[0].sequence,
                    ..Default::default()
                };
                self.domain
                    .handle(Input::Reported(gateway, report::Kind::Ack(ack)), self.now);
            }
            for write in effects.writes {
                if let Some(object) = self.objects.get_mut(&(write.resource.kind, write.name.0)) {
                    object["status"] = write.status.parse()?;
                    self.domain
                        .handle(Input::applied(object.clone())?, self.now);
                }
            }
            if is_quiet && self.domain.due().is_none_or(|due| due > self.now) {
                return Ok(());
            }
        }
    }
}

/// The pools whose gateways must have IPv6 addresses: those that serve only such base stations, and those
/// that serve none with an address and are linked to one of these.
fn with_ipv6(objects: &[Value]) -> Result<BTreeSet<String>> {
    let of_kind = |kind| objects.iter().filter(move |object| object["kind"] == kind);
    let pools = of_kind("GatewayPool")
        .map(GatewayPool::deserialize)
        .collect::<Result<Vec<_>, _>>()?;
    let stations = of_kind("BaseStation")
        .map(BaseStation::deserialize)
        .collect::<Result<Vec<_>, _>>()?;
    let (mut found, mut open) = (BTreeSet::new(), BTreeSet::new());
    for pool in &pools {
        let area = &pool.spec.service_area;
        let served = stations.iter().filter(|station| {
            area.tracking_areas.contains(&station.spec.tracking_area)
                || area
                    .base_stations
                    .iter()
                    .any(|name| name.0 == station.name_any())
                || area
                    .cells
                    .iter()
                    .any(|cell| station.spec.cells.contains(cell))
        });
        match served
            .filter_map(|station| Some(station.spec.address?.0.is_ipv6()))
            .min()
        {
            Some(true) => _ = found.insert(pool.name_any()),
            Some(false) => {}
            None => _ = open.insert(pool.name_any()),
        }
    }
    let links = pools.iter().flat_map(|pool| {
        pool.spec
            .links
            .iter()
            .map(|link| (pool.name_any(), link.pool.0.clone()))
    });
    let links =
        Vec::from_iter(links.flat_map(|(one, other)| [(one.clone(), other.clone()), (other, one)]));
    while let Some((_, next)) = links
        .iter()
        .find(|(from, to)| found.contains(from) && open.contains(to))
    {
        found.extend(open.take(next));
    }
    Ok(found)
}
