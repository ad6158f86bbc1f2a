//! The operator's copy of one kind of object, and of the statuses that are on their way to the API.

use std::{
    borrow::Cow,
    collections::{BTreeMap, BTreeSet},
    fmt::Debug,
    sync::Arc,
};

use baton_crds::{
    ACCEPTED, BaseStation, BaseStationStatus, Condition, Conditions, DataNetwork, GatewayPool,
    GatewayPoolStatus, LocalNetwork, Name, PlainStatus, Reason, SegmentStatus, Subnet,
    UserEquipment, UserEquipmentStatus,
};
use jiff::Timestamp;
use kube::{Resource, ResourceExt, core::ApiResource};
use serde::{Serialize, de::DeserializeOwned};

use crate::queue::Priority;

/// One of Baton's six kinds, each of which has a status with conditions.
pub trait Kind:
    Resource<DynamicType = ()> + Clone + Debug + DeserializeOwned + Send + Sync + 'static
{
    type Status: Clone + PartialEq + Serialize + DeserializeOwned;

    /// The status that the API server has stored.
    fn stored_status(&self) -> Option<&Self::Status>;

    /// The conditions within a status.
    fn conditions(status: &Self::Status) -> &Conditions;
}

macro_rules! impl_kind {
    ($kind:ty, $status:ty) => {
        impl Kind for $kind {
            type Status = $status;

            fn stored_status(&self) -> Option<&$status> {
                self.status.as_ref()
            }

            fn conditions(status: &$status) -> &Conditions {
                &status.conditions
            }
        }
    };
}

impl_kind!(GatewayPool, GatewayPoolStatus);
impl_kind!(BaseStation, BaseStationStatus);
impl_kind!(DataNetwork, PlainStatus);
impl_kind!(LocalNetwork, SegmentStatus);
impl_kind!(Subnet, SegmentStatus);
impl_kind!(UserEquipment, UserEquipmentStatus);

/// What a watch reports.
#[derive(Debug)]
pub enum Change<K> {
    /// Every object that exists, and the names of any that exist but cannot be read.
    Listed(Vec<K>, Vec<Name>),
    /// An object was created or edited.
    Applied(Box<K>),
    Deleted(Name),
}

impl<K: ResourceExt> Change<K> {
    /// Whether the change shows that an object which could not be read is now readable, or gone.
    pub fn settles(&self, name: &Name) -> bool {
        match self {
            Self::Listed(_, unreadable) => !unreadable.contains(name),
            Self::Applied(object) => object.meta().name.as_ref() == Some(&name.0),
            Self::Deleted(deleted) => deleted == name,
        }
    }
}

/// An object's place in the order of creation. In a conflict, the smaller one wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct CreationOrder {
    created: Option<Timestamp>,
    /// Creation times are whole seconds, so the order of arrival breaks ties.
    arrival: u64,
}

/// An object in the store.
pub struct Stored<K: Kind> {
    pub object: Arc<K>,
    pub creation_order: CreationOrder,
    /// The JSON of a status that has been written, and that the watch has not shown yet.
    pending_status: Option<Arc<str>>,
}

impl<K: Kind> Stored<K> {
    /// The newest status: the one on its way to the API, or else the stored one.
    pub fn last_status(&self) -> Option<Cow<'_, K::Status>> {
        match self.pending_status() {
            Some(pending) => Some(Cow::Owned(pending)),
            None => self.object.stored_status().map(Cow::Borrowed),
        }
    }

    fn pending_status(&self) -> Option<K::Status> {
        serde_json::from_str(self.pending_status.as_ref()?).ok()
    }
}

/// An object that a [`Change`] concerned.
pub struct Touched {
    pub name: Name,
    /// Whether the object is new, is gone, or has a new spec.
    pub edited: bool,
}

/// A status that is to be written to the API.
#[derive(Debug)]
pub struct StatusWrite {
    pub resource: ApiResource,
    pub name: Name,
    /// The object's UID, so that the write misses a successor with the same name.
    pub uid: String,
    /// The status as JSON, which is several times smaller than a tree while the write waits.
    pub status: Arc<str>,
    pub priority: Priority,
    /// The conditions that have just become false, which are to be announced as Events.
    pub warnings: Vec<Condition>,
}

/// All objects of one kind, by name.
pub struct Store<K: Kind> {
    objects: BTreeMap<Name, Stored<K>>,
    /// How many objects have been added.
    arrivals: u64,
    is_listed: bool,
}

impl<K: Kind> Default for Store<K> {
    fn default() -> Self {
        Self {
            objects: BTreeMap::new(),
            arrivals: 0,
            is_listed: false,
        }
    }
}

impl<K: Kind> Store<K> {
    /// Applies what a watch reported, and returns the objects that this concerned.
    pub fn apply(&mut self, change: Change<K>) -> Vec<Touched> {
        match change {
            Change::Listed(objects, unreadable) => self.replace_all(objects, unreadable),
            Change::Applied(object) => vec![self.insert(*object)],
            Change::Deleted(name) => match self.objects.remove(&name) {
                Some(_) => vec![Touched { name, edited: true }],
                None => Vec::new(),
            },
        }
    }

    /// Replaces the contents with a list. An object that has become unreadable stays as it was.
    fn replace_all(&mut self, mut objects: Vec<K>, unreadable: Vec<Name>) -> Vec<Touched> {
        self.is_listed = true;
        // Among objects of the same second, whichever won under the last operator keeps winning.
        objects.sort_by_key(|object| (created_at(object), !is_accepted(object)));

        let names = objects.iter().map(|object| Name(object.name_any()));
        let present: BTreeSet<Name> = names.chain(unreadable).collect();
        let mut touched = Vec::new();
        for (name, _) in self
            .objects
            .extract_if(.., |name, _| !present.contains(name))
        {
            touched.push(Touched { name, edited: true });
        }
        for stored in self.objects.values_mut() {
            stored.pending_status = None;
        }
        for object in objects {
            touched.push(self.insert(object));
        }
        touched
    }

    fn insert(&mut self, object: K) -> Touched {
        let name = Name(object.name_any());
        let earlier = self.objects.remove(&name);
        let mut edited = true;
        let mut pending_status = None;
        let creation_order = match earlier {
            Some(earlier) if earlier.object.meta().uid == object.meta().uid => {
                edited = earlier.object.meta().generation != object.meta().generation;
                let write_has_landed = earlier.pending_status().as_ref() == object.stored_status();
                if !write_has_landed {
                    pending_status = earlier.pending_status;
                }
                earlier.creation_order
            }
            _ => {
                self.arrivals += 1;
                CreationOrder {
                    created: created_at(&object),
                    arrival: self.arrivals,
                }
            }
        };
        let stored = Stored {
            object: Arc::new(object),
            creation_order,
            pending_status,
        };
        self.objects.insert(name.clone(), stored);
        Touched { name, edited }
    }

    /// Whether the kind has been listed at least once.
    pub fn is_listed(&self) -> bool {
        self.is_listed
    }

    pub fn get(&self, name: &str) -> Option<&Stored<K>> {
        self.objects.get(name)
    }

    /// Every object, by name.
    pub fn iter(&self) -> impl Iterator<Item = (&Name, &Stored<K>)> {
        self.objects.iter()
    }

    /// Every object, in the order of creation.
    pub fn oldest_first(&self) -> Vec<(&Name, &Stored<K>)> {
        let mut all: Vec<_> = self.objects.iter().collect();
        all.sort_by_key(|(_, stored)| stored.creation_order);
        all
    }

    /// Gives an object a status. Returns the write, unless that is the object's last status.
    pub fn set_status(
        &mut self,
        name: &Name,
        status: K::Status,
        priority: Priority,
    ) -> Option<StatusWrite> {
        let stored = self.objects.get_mut(name)?;
        let last = stored.last_status();
        if last.as_deref() == Some(&status) {
            return None;
        }
        let write = StatusWrite {
            resource: ApiResource::erase::<K>(&()),
            name: name.clone(),
            uid: stored.object.uid().unwrap_or_default(),
            status: serde_json::to_string(&status).ok()?.into(),
            priority,
            warnings: new_warnings(K::conditions(&status), last.as_deref().map(K::conditions)),
        };
        // A write that restores the stored status never shows in the watch, so it is not awaited.
        stored.pending_status = if stored.object.stored_status() == Some(&status) {
            None
        } else {
            Some(write.status.clone())
        };
        Some(write)
    }
}

fn created_at<K: Kind>(object: &K) -> Option<Timestamp> {
    object.creation_timestamp().map(|time| time.0)
}

/// Whether an object's stored status says that it has lost no conflict.
fn is_accepted<K: Kind>(object: &K) -> bool {
    let Some(status) = object.stored_status() else {
        return false;
    };
    let accepted = K::conditions(status).get(ACCEPTED);
    accepted.is_some_and(|accepted| accepted.status == "True")
}

/// The false conditions whose messages are new. That a UE is detached is no cause for a warning.
fn new_warnings(conditions: &Conditions, last: Option<&Conditions>) -> Vec<Condition> {
    let mut warnings = Vec::new();
    for condition in &conditions.0 {
        if condition.status != "False" || Reason::of(condition) == Some(Reason::Detached) {
            continue;
        }
        let before = last.and_then(|last| last.get(&condition.type_));
        if before.is_none_or(|before| before.message != condition.message) {
            warnings.push(condition.clone());
        }
    }
    warnings.dedup_by(|later, earlier| later.message == earlier.message);
    warnings
}
