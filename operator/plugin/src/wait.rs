//! `kubectl baton wait`: waits until the gateways hold what follows from every edit so far.
//!
//! It first lists the objects whose status is behind, and then waits for one after another. Edits
//! that come later are not waited for, so it ends on a busy network too.

use std::{
    collections::{BTreeSet, VecDeque},
    fmt,
    time::Duration,
};

use anyhow::{Result, ensure};
use baton_crds::{
    BaseStation, DataNetwork, GatewayPool, LocalNetwork, PROGRAMMED, Reason, Subnet, UserEquipment,
};
use kube::ResourceExt;
use serde::Serialize;
use tokio::time::{Instant, sleep};

use crate::{
    cluster::Cluster,
    duration,
    kind::{Kind, Object},
    output::{Report, count, format_duration, green, red},
    ue::sessions,
};

/// How often an object that is behind is read again.
const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// The arguments of `wait`.
#[derive(clap::Args)]
pub struct Flags {
    /// When to give up
    #[arg(long, default_value = "60s", value_parser = duration::parse)]
    timeout: Duration,
}

/// How a wait has ended.
#[derive(Serialize)]
pub struct Wait {
    /// How long the plugin waited.
    seconds: f64,
    /// The objects that were still behind at the timeout.
    behind: VecDeque<Behind>,
}

/// An object whose last edit is not in force.
#[derive(Serialize)]
struct Behind {
    kind: Kind,
    name: String,
    /// What is missing, in words.
    message: String,
    /// The generation that is waited for.
    #[serde(skip)]
    generation: Option<i64>,
}

/// The search for objects that are behind.
struct Survey<'a> {
    cluster: &'a Cluster,
    behind: VecDeque<Behind>,
    subnets: BTreeSet<String>,
    local_networks: BTreeSet<String>,
}

/// Waits for every object that is behind now, until the timeout.
pub async fn run(cluster: &Cluster, flags: Flags) -> Result<Wait> {
    let started_at = Instant::now();
    let mut survey = Survey::take(cluster).await?;
    while let Some(mut object) = survey.behind.pop_front() {
        let Some(message) = survey.check_again(&object).await? else {
            continue;
        };
        object.message = message;
        survey.behind.push_front(object);
        if started_at.elapsed() >= flags.timeout {
            break;
        }
        sleep(POLL_INTERVAL).await;
    }
    Ok(Wait {
        seconds: started_at.elapsed().as_secs_f64(),
        behind: survey.behind,
    })
}

impl<'a> Survey<'a> {
    /// Lists every kind.
    async fn take(cluster: &'a Cluster) -> Result<Self> {
        let mut survey = Self {
            cluster,
            behind: VecDeque::new(),
            subnets: BTreeSet::new(),
            local_networks: BTreeSet::new(),
        };
        let pools = survey.list::<GatewayPool>().await?;
        let namespace = &cluster.namespace;
        ensure!(
            !pools.is_empty(),
            "the namespace {namespace} has no GatewayPool; is Baton in another one (-n)?"
        );
        survey.list::<BaseStation>().await?;
        survey.list::<DataNetwork>().await?;
        survey.local_networks = survey.list::<LocalNetwork>().await?;
        survey.subnets = survey.list::<Subnet>().await?;
        let listing = cluster.visit_all(|ue: UserEquipment| {
            let message = survey.what_ue_lacks(&ue, ue.metadata.generation);
            survey.add(&ue, message);
        });
        listing.await?;
        Ok(survey)
    }

    /// Notes which objects of a kind are behind. Returns the names of all.
    async fn list<K: Object>(&mut self) -> Result<BTreeSet<String>> {
        let mut names = BTreeSet::new();
        let listing = self.cluster.visit_all(|object: K| {
            self.add(
                &object,
                what_status_lacks(&object, object.meta().generation),
            );
            names.insert(object.name_any());
        });
        let unreadable = listing.await?;
        names.extend(unreadable.into_iter().map(|object| object.name));
        Ok(names)
    }

    /// Notes that an object is behind, if there is a message that says so.
    fn add<K: Object>(&mut self, object: &K, message: Option<String>) {
        if let Some(message) = message {
            self.behind.push_back(Behind {
                kind: K::KIND,
                name: object.name_any(),
                message,
                generation: object.meta().generation,
            });
        }
    }

    /// Reads an object again, and says what is missing still. Nothing is, if it has been deleted.
    async fn check_again(&self, object: &Behind) -> Result<Option<String>> {
        match object.kind {
            Kind::GatewayPool => self.check_status::<GatewayPool>(object).await,
            Kind::BaseStation => self.check_status::<BaseStation>(object).await,
            Kind::DataNetwork => self.check_status::<DataNetwork>(object).await,
            Kind::LocalNetwork => self.check_status::<LocalNetwork>(object).await,
            Kind::Subnet => self.check_status::<Subnet>(object).await,
            Kind::UserEquipment => {
                let ue = self.cluster.api().get_opt(&object.name).await?;
                Ok(ue.and_then(|ue| self.what_ue_lacks(&ue, object.generation)))
            }
        }
    }

    /// Does what [`Self::check_again`] does, for a kind whose conditions say it all.
    async fn check_status<K: Object>(&self, object: &Behind) -> Result<Option<String>> {
        let found = self.cluster.api::<K>().get_opt(&object.name).await?;
        Ok(found.and_then(|found| what_status_lacks(&found, object.generation)))
    }

    /// What is missing for a UE. Neither its labels nor a deletion elsewhere change its generation.
    fn what_ue_lacks(&self, ue: &UserEquipment, generation: Option<i64>) -> Option<String> {
        if let Some(message) = what_status_lacks(ue, generation) {
            return Some(message);
        }
        let observed = &ue.status.as_ref()?.observed_labels;
        if observed != ue.labels() {
            return Some("the gateways do not hold what follows from its labels".into());
        }
        for session in sessions(ue) {
            let mut subnets = session.subnets.iter();
            if let Some(gone) = subnets.find(|name| !self.subnets.contains(&name.0)) {
                return Some(format!("it still reaches the deleted Subnet {gone}"));
            }
            if let Some(gone) = &session.serving.local_network
                && !self.local_networks.contains(&gone.0)
            {
                return Some(format!("it still reaches the deleted LocalNetwork {gone}"));
            }
        }
        None
    }
}

/// What an object's conditions say is missing for a generation. A mistake in the object is not.
fn what_status_lacks(object: &impl Object, generation: Option<i64>) -> Option<String> {
    let programmed = object.conditions().and_then(|all| all.get(PROGRAMMED));
    let Some(condition) = programmed.filter(|it| it.observed_generation >= generation) else {
        return Some("the operator has not acted on its latest edit".into());
    };
    let awaits_gateways = Reason::of(condition).is_some_and(Reason::awaits_gateways);
    awaits_gateways.then(|| condition.message.clone())
}

impl Report for Wait {
    fn is_success(&self) -> bool {
        self.behind.is_empty()
    }
}

impl fmt::Display for Wait {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let elapsed = format_duration(Duration::from_secs_f64(self.seconds));
        let Some(Behind {
            kind,
            name,
            message,
            ..
        }) = self.behind.front()
        else {
            return writeln!(
                f,
                "{}",
                green(format!("Every edit is in force after {elapsed}."))
            );
        };
        let text = format!("{kind}/{name} is still behind after {elapsed}: {message}.");
        writeln!(f, "{}", red(text))?;
        if self.behind.len() > 1 {
            let others = count(self.behind.len() - 1, "other object");
            writeln!(f, "{others} may be behind too, which -o yaml lists.")?;
        }
        Ok(())
    }
}
