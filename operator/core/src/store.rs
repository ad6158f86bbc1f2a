//! The operator's copy of one kind of object, and of the statuses that are on their way to the API.

use std::{borrow::Cow, collections::BTreeMap, fmt::Debug, sync::Arc};

use baton_crds::*;
use jiff::Timestamp;
use kube::{Resource, ResourceExt, core::ApiResource};
use serde::{Serialize, de::DeserializeOwned};

use crate::queue::Priority;

pub trait Kind:
    Resource<DynamicType = ()> + Clone + Debug + DeserializeOwned + Send + Sync + 'static
{
    type Status: Clone + PartialEq + Serialize + DeserializeOwned;

    fn stored_status(&self) -> Option<&Self::Status>;
    fn conditions(status: &Self::Status) -> &Conditions;
}

macro_rules! kinds {
    ($($kind:ty => $status:ty),*) => {$(
        impl Kind for $kind {
            type Status = $status;

            fn stored_status(&self) -> Option<&$status> {
                self.status.as_ref()
            }

            fn conditions(status: &$status) -> &Conditions {
                &status.conditions
            }
        }
    )*};
}

kinds!(
    GatewayPool => GatewayPoolStatus, BaseStation => BaseStationStatus, DataNetwork => PlainStatus,
    LocalNetwork => SegmentStatus, Subnet => SegmentStatus, UserEquipment => UserEquipmentStatus
);

/// What a watch reports.
#[derive(Debug)]
pub enum Change<K> {
    /// Every object that exists, and the names of any that exist but cannot be read.
    Listed(Vec<K>, Vec<Name>),
    Applied(Box<K>),
    Deleted(Name),
}

impl<K: ResourceExt> Change<K> {
    /// Whether it shows that an object which could not be read now can be, or is gone.
    pub fn settles(&self, name: &Name) -> bool {
        match self {
            Self::Listed(_, unreadable) => !unreadable.contains(name),
            Self::Applied(object) => object.meta().name.as_ref() == Some(&name.0),
            Self::Deleted(deleted) => deleted == name,
        }
    }
}

/// Orders objects from the oldest. Creation times are whole seconds, so arrival breaks ties.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Seniority(Option<Timestamp>, u64);

pub struct Stored<K: Kind> {
    pub object: Arc<K>,
    pub seniority: Seniority,
    /// Written, but not yet seen in the watch. The write shares it.
    sent: Option<Arc<str>>,
}

pub struct Store<K: Kind> {
    objects: BTreeMap<Name, Stored<K>>,
    arrivals: u64,
    pub listed: bool,
}

/// One object that a change touched.
pub struct Touched {
    pub name: Name,
    /// It is new, or gone, or its spec changed.
    pub edited: bool,
}

#[derive(Debug)]
pub struct StatusWrite {
    pub resource: ApiResource,
    pub name: Name,
    pub uid: String,
    /// As JSON, which is several times smaller than a tree while it waits.
    pub status: Arc<str>,
    pub priority: Priority,
    /// Conditions that have just become false, to be announced as Events.
    pub warnings: Vec<Condition>,
}

impl<K: Kind> Default for Store<K> {
    fn default() -> Self {
        Self {
            objects: BTreeMap::new(),
            arrivals: 0,
            listed: false,
        }
    }
}

impl<K: Kind> Store<K> {
    pub fn apply(&mut self, change: Change<K>) -> Vec<Touched> {
        match change {
            Change::Applied(object) => vec![self.put(*object)],
            Change::Deleted(name) => self
                .objects
                .remove(&name)
                .map(|_| Touched { name, edited: true })
                .into_iter()
                .collect(),
            Change::Listed(mut objects, unreadable) => {
                self.listed = true;
                // Whoever won a tie under the last operator keeps winning.
                let lost = |object: &K| {
                    let accepted = object
                        .stored_status()
                        .and_then(|status| K::conditions(status).get(ACCEPTED));
                    accepted.is_none_or(|condition| condition.status != "True")
                };
                objects.sort_by_key(|object| {
                    (object.creation_timestamp().map(|time| time.0), lost(object))
                });
                let names = objects.iter().map(|object| Name(object.name_any()));
                let present: std::collections::BTreeSet<_> = names.chain(unreadable).collect();
                let gone = self
                    .objects
                    .extract_if(.., |name, _| !present.contains(name));
                let mut touched: Vec<_> = gone
                    .map(|(name, _)| Touched { name, edited: true })
                    .collect();
                self.objects
                    .values_mut()
                    .for_each(|stored| stored.sent = None);
                touched.extend(objects.into_iter().map(|object| self.put(object)));
                touched
            }
        }
    }

    fn put(&mut self, object: K) -> Touched {
        let name = Name(object.name_any());
        let known = self
            .objects
            .remove(&name)
            .filter(|known| known.object.meta().uid == object.meta().uid);
        let edited = known
            .as_ref()
            .is_none_or(|known| known.object.meta().generation != object.meta().generation);
        let (seniority, sent) = match known {
            Some(known) => {
                let has_landed = known.unseen().as_ref() == object.stored_status();
                (known.seniority, known.sent.filter(|_| !has_landed))
            }
            None => {
                self.arrivals += 1;
                (
                    Seniority(
                        object.creation_timestamp().map(|time| time.0),
                        self.arrivals,
                    ),
                    None,
                )
            }
        };
        self.objects.insert(
            name.clone(),
            Stored {
                object: Arc::new(object),
                seniority,
                sent,
            },
        );
        Touched { name, edited }
    }

    pub fn get(&self, name: &str) -> Option<&Stored<K>> {
        self.objects.get(name)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Name, &Arc<K>)> {
        self.objects
            .iter()
            .map(|(name, stored)| (name, &stored.object))
    }

    pub fn entries(&self) -> impl Iterator<Item = (&Name, &Stored<K>)> {
        self.objects.iter()
    }

    pub fn oldest_first(&self) -> Vec<(&Name, &Arc<K>)> {
        let mut all: Vec<_> = self.objects.iter().collect();
        all.sort_by_key(|(_, stored)| stored.seniority);
        all.into_iter()
            .map(|(name, stored)| (name, &stored.object))
            .collect()
    }

    /// The write that gives an object this status, unless it has it or is about to.
    pub fn report(
        &mut self,
        name: &Name,
        status: K::Status,
        priority: Priority,
    ) -> Option<StatusWrite> {
        let stored = self.objects.get_mut(name)?;
        let last = Some(stored.last_status()).filter(|last| last.as_deref() != Some(&status))?;
        let last = last.as_deref().map(K::conditions);
        let is_news = |condition: &&Condition| {
            let before = last.and_then(|last| last.get(&condition.type_));
            condition.status == "False"
                && condition.reason != format!("{:?}", Reason::Detached)
                && before.is_none_or(|before| before.message != condition.message)
        };
        let mut warnings: Vec<_> = K::conditions(&status)
            .0
            .iter()
            .filter(is_news)
            .cloned()
            .collect();
        warnings.dedup_by(|a, b| a.message == b.message);
        let write = StatusWrite {
            resource: ApiResource::erase::<K>(&()),
            name: name.clone(),
            uid: stored.object.uid().unwrap_or_default(),
            status: serde_json::to_string(&status).ok()?.into(),
            priority,
            warnings,
        };
        // A write that changes nothing never shows in the watch.
        stored.sent =
            (Some(&status) != stored.object.stored_status()).then(|| write.status.clone());
        Some(write)
    }
}

impl<K: Kind> Stored<K> {
    pub fn last_status(&self) -> Option<Cow<'_, K::Status>> {
        self.unseen()
            .map(Cow::Owned)
            .or(self.object.stored_status().map(Cow::Borrowed))
    }

    fn unseen(&self) -> Option<K::Status> {
        serde_json::from_str(self.sent.as_ref()?).ok()
    }
}
