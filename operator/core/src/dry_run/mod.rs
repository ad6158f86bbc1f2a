//! What the operator would make of some objects, with gateways that accept everything.

mod placeholders;

use std::collections::BTreeMap;

use anyhow::Result;
use baton_crds::{
    BaseStation, GatewayPool, Name, SessionStatus, UserEquipment, UserEquipmentStatus,
};
use baton_proto::{self as wire, report};
use jiff::{SignedDuration, Timestamp};
use kube::Resource;
use placeholders::PlaceholderAddresses;
use rand::{SeedableRng, rngs::StdRng};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Value, json};

use crate::{
    cluster_ranges::ClusterRanges,
    domain::{Domain, Input},
    explain::{Explanation, explain},
    observed::GatewayHello,
    warnings::{Warning, warnings},
};

/// How long before the UEs the other objects are created. It is long enough for every kind to get
/// its first status.
const HEAD_START: SignedDuration = SignedDuration::from_secs(3);

/// A domain that has run on some objects until it had nothing left to do.
pub struct DryRun {
    domain: Domain,
    /// The objects with their statuses, by kind and name.
    objects: BTreeMap<(String, String), Value>,
    now: Timestamp,
}

impl DryRun {
    /// Runs a domain on one namespace's objects, given the oldest first, as of `time`.
    ///
    /// Gateways and base stations' hosts get made-up addresses, unless statuses show theirs.
    pub fn new(objects: Vec<Value>, time: Timestamp) -> Result<Self> {
        Self::in_cluster(objects, ClusterRanges::default(), time)
    }

    /// The same as [`Self::new`], in a cluster that has these ranges.
    pub fn in_cluster(
        objects: Vec<Value>,
        cluster: ClusterRanges,
        time: Timestamp,
    ) -> Result<Self> {
        let start = time.checked_sub(HEAD_START)?;
        let mut run = Self {
            // Nothing is sent to these TEIDs, so they need not be hard to guess.
            domain: Domain::empty(StdRng::seed_from_u64(0), start),
            objects: BTreeMap::new(),
            now: start,
        };
        let pools: Vec<GatewayPool> = objects_of_kind(&objects)?;
        let stations: Vec<BaseStation> = objects_of_kind(&objects)?;
        let (ues, others): (Vec<Value>, Vec<Value>) =
            objects.into_iter().partition(is_kind::<UserEquipment>);

        run.domain.handle(Input::ClusterRanges(cluster), start);
        run.hold_addresses(&ues);
        for object in others {
            run.create(object)?;
        }
        run.connect_gateways_and_hosts(&pools, &stations);
        run.settle()?;

        run.now = time;
        for ue in ues {
            run.create(ue)?;
        }
        run.settle()?;
        Ok(run)
    }

    /// The objects with the statuses that they got, in order of kind and name.
    pub fn objects(&self) -> impl Iterator<Item = &Value> {
        self.objects.values()
    }

    /// Explains why a session is as its status shows. The UE need not be one of the objects.
    pub fn explain(&self, ue: &UserEquipment, session: &SessionStatus) -> Vec<Explanation> {
        explain(ue, session, self.domain.plan_inputs(self.now))
    }

    /// The likely mistakes in the objects and in these UEs, which need not be among the objects.
    pub fn warnings(&self, ues: &[UserEquipment]) -> Vec<Warning> {
        warnings(self.domain.plan_inputs(self.now).topology, ues)
    }

    /// Holds the addresses that UEs' statuses show, so that their pools count as in use before the
    /// UEs themselves are created.
    fn hold_addresses(&mut self, ues: &[Value]) {
        for ue in ues {
            if let Some(name) = ue["metadata"]["name"].as_str()
                && let Ok(status) = UserEquipmentStatus::deserialize(&ue["status"])
            {
                let input = Input::UnreadableUe(Name(name.into()), Box::new(status));
                self.domain.handle(input, self.now);
            }
        }
    }

    fn create(&mut self, mut object: Value) -> Result<()> {
        if !object["metadata"]["generation"].is_i64() {
            object["metadata"]["generation"] = json!(1);
        }
        self.domain
            .handle(Input::applied(object.clone())?, self.now);
        let kind = object["kind"].as_str().unwrap_or_default();
        let name = object["metadata"]["name"].as_str().unwrap_or_default();
        self.objects.insert((kind.into(), name.into()), object);
        Ok(())
    }

    fn connect_gateways_and_hosts(&mut self, pools: &[GatewayPool], stations: &[BaseStation]) {
        let mut addresses = PlaceholderAddresses::new(pools, stations);
        for gateway in pools.iter().flat_map(GatewayPool::members) {
            let hello = GatewayHello {
                address: addresses.for_gateway(&gateway),
                health: wire::Health::default(),
                version: wire::VERSION,
                operator_address: None,
            };
            self.domain
                .handle(Input::Connected(gateway, hello), self.now);
        }
        let mut hosts = BTreeMap::new();
        for host in self.domain.hosts() {
            let address = addresses.for_host(&host);
            hosts.insert(host, address);
        }
        self.domain.handle(Input::ResolvedHosts(hosts), self.now);
    }

    /// Acknowledges every update and stores every status, until the domain has nothing to do.
    fn settle(&mut self) -> Result<()> {
        loop {
            let effects = self.domain.work(self.now);
            let did_nothing = effects.updates.is_empty() && effects.writes.is_empty();
            for (gateway, messages) in effects.updates {
                let ack = report::Kind::Ack(wire::Ack {
                    sequence: messages[0].sequence,
                    ..Default::default()
                });
                self.domain.handle(Input::Reported(gateway, ack), self.now);
            }
            for write in effects.writes {
                if let Some(object) = self.objects.get_mut(&(write.resource.kind, write.name.0)) {
                    object["status"] = write.status.parse()?;
                    self.domain
                        .handle(Input::applied(object.clone())?, self.now);
                }
            }
            if did_nothing && self.domain.due().is_none_or(|due| due > self.now) {
                return Ok(());
            }
        }
    }
}

fn is_kind<K: Resource<DynamicType = ()>>(object: &Value) -> bool {
    object["kind"] == *K::kind(&())
}

fn objects_of_kind<K>(objects: &[Value]) -> Result<Vec<K>>
where
    K: Resource<DynamicType = ()> + DeserializeOwned,
{
    let mut typed = Vec::new();
    for object in objects {
        if is_kind::<K>(object) {
            typed.push(K::deserialize(object)?);
        }
    }
    Ok(typed)
}
