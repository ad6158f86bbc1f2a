//! The namespace's objects, indexed by what messages carry.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
};

use anyhow::Result;
use baton_crds::*;
use baton_operator::{Change, Mirror, changes, lenient_changes};
use baton_service::Readiness;
use futures::StreamExt;
use kube::ResourceExt;

use crate::{Front, context::Context};

#[derive(Default)]
pub struct Directory {
    ues: HashMap<Name, Arc<UserEquipment>>,
    has_ues: bool,
    /// Nearly always one for each.
    by_imsi: HashMap<Imsi, Vec<Name>>,
    /// From own TEID to the MME's.
    by_teid: HashMap<u32, (Imsi, u32)>,
    stations: Mirror<BaseStation>,
    networks: Mirror<DataNetwork>,
    /// The base station that each eNB ID last turned out to be.
    pub sites: HashMap<u32, Name>,
}

pub async fn follow(front: Arc<Front>, readiness: Readiness) -> Result<()> {
    let mut ues = changes::<UserEquipment>(front.api(), "").boxed();
    let mut stations = lenient_changes::<BaseStation>(front.api()).boxed();
    let mut networks = lenient_changes::<DataNetwork>(front.api()).boxed();
    loop {
        tokio::select! {
            Some(change) = ues.next() => {
                let state = &mut front.state();
                for (imsi, before) in state.directory.apply(change) {
                    if before.is_some() || state.subscribers.contains_key(&imsi) {
                        front.rouse(state, &imsi, before);
                    }
                }
            }
            Some(change) = stations.next() => {
                front.state().directory.stations.apply(change, |station| station);
                front.stations_changed.notify_waiters();
            }
            Some(change) = networks.next() => front.state().directory.networks.apply(change, |network| network),
        }
        if front.state().directory.is_complete() {
            readiness.set();
        }
    }
}

impl Directory {
    pub fn is_complete(&self) -> bool {
        self.has_ues && self.stations.0.is_some() && self.networks.0.is_some()
    }

    /// Of rivals for an IMSI, the one that an MME has attached, or else the one that the operator accepts.
    pub fn ue(&self, imsi: &Imsi) -> Option<&Arc<UserEquipment>> {
        let rivals = self
            .by_imsi
            .get(imsi)?
            .iter()
            .filter_map(|name| self.ues.get(name));
        rivals.min_by_key(|ue| {
            (
                !ue.annotations().contains_key(S11_CONTEXT),
                ue.creation_timestamp(),
            )
        })
    }

    /// With the MME's TEID.
    pub fn holder_of(&self, teid: u32) -> Option<(Imsi, u32)> {
        self.by_teid.get(&teid).cloned()
    }

    pub fn attached(&self) -> Vec<Imsi> {
        self.by_teid
            .values()
            .map(|(imsi, _)| imsi.clone())
            .collect()
    }

    pub fn free_teid(&self) -> u32 {
        std::iter::repeat_with(rand::random)
            .find(|teid| *teid != 0 && !self.by_teid.contains_key(teid))
            .unwrap_or(1)
    }

    pub fn stations(&self) -> &BTreeMap<Name, BaseStation> {
        static NONE: BTreeMap<Name, BaseStation> = BTreeMap::new();
        self.stations.0.as_ref().unwrap_or(&NONE)
    }

    /// The one of that name first, then those that map to it.
    pub fn networks_of(&self, apn: &str) -> Vec<DataNetwork> {
        let all = || self.networks.0.iter().flatten();
        let maps = |network: &DataNetwork| {
            network
                .spec
                .interworking
                .apns
                .iter()
                .any(|mapping| mapping.apn.0 == apn)
        };
        let named = all().filter(|(name, _)| name.0 == apn);
        named
            .chain(all().filter(|(_, network)| maps(network)))
            .map(|(_, network)| network.clone())
            .collect()
    }

    /// Returns each IMSI that is touched, with the context that it had, or else has.
    fn apply(&mut self, change: Change<UserEquipment>) -> Vec<(Imsi, Option<Context>)> {
        let named = |ue: UserEquipment| (Name(ue.name_any()), Some(ue));
        let edits = match change {
            Change::Applied(ue) => vec![named(*ue)],
            Change::Deleted(name) => vec![(name, None)],
            Change::Listed(ues, unreadable) => {
                self.has_ues = true;
                let present =
                    BTreeSet::from_iter(ues.iter().map(|ue| Name(ue.name_any())).chain(unreadable));
                let gone = self
                    .ues
                    .keys()
                    .filter(|name| !present.contains(*name))
                    .map(|name| (name.clone(), None));
                gone.chain(ues.into_iter().map(named)).collect()
            }
        };
        edits
            .into_iter()
            .flat_map(|(name, ue)| self.replace(name, ue))
            .collect()
    }

    fn replace(&mut self, name: Name, new: Option<UserEquipment>) -> Vec<(Imsi, Option<Context>)> {
        let mut touched = Vec::new();
        if let Some(old) = self.ues.remove(&name) {
            let (imsi, context) = (old.spec.imsi.clone(), Context::of(&old));
            context
                .iter()
                .for_each(|context| drop(self.by_teid.remove(&context.teid)));
            let mut rivals = self.by_imsi.remove(&imsi).unwrap_or_default();
            rivals.retain(|rival| *rival != name);
            self.by_imsi
                .extend((!rivals.is_empty()).then(|| (imsi.clone(), rivals)));
            touched.push((imsi, context));
        }
        if let Some(new) = new {
            let (imsi, context) = (new.spec.imsi.clone(), Context::of(&new));
            self.by_teid.extend(
                context
                    .iter()
                    .map(|context| (context.teid, (imsi.clone(), context.mme_teid))),
            );
            self.by_imsi
                .entry(imsi.clone())
                .or_default()
                .push(name.clone());
            self.ues.insert(name, new.into());
            touched.push((imsi, context));
        }
        touched
    }
}
