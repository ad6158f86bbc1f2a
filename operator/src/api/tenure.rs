//! Which of a namespace's operators leads, by the Lease `baton-operator`.
//!
//! The holder reads the Lease to learn that it still leads, and renews it only when a standby has
//! challenged it. So an operator that is alone writes nothing.

use std::time::Duration;

use anyhow::{Result, bail};
use baton_service::Readiness;
use jiff::{SignedDuration, Timestamp};
use k8s_openapi::{
    api::coordination::v1::{Lease, LeaseSpec},
    apimachinery::pkg::apis::meta::v1::MicroTime,
};
use kube::{Api, ResourceExt, api::ObjectMeta};
use prometheus_client::{
    collector::Collector,
    encoding::{DescriptorEncoder, EncodeMetric},
    metrics::gauge::ConstGauge,
};
use tokio::{
    sync::watch,
    time::{Instant, sleep, sleep_until, timeout},
};

const NAME: &str = "baton-operator";
const CHALLENGER: &str = "baton.dev/challenger";
/// How long a challenge stands unanswered before the challenger takes over.
const DURATION: Duration = Duration::from_secs(10);
/// How long a leader acts on one look at the Lease. The rest of `DURATION` is for its requests in flight.
const TRUST: Duration = Duration::from_secs(8);
const LEADER_PERIOD: Duration = Duration::from_secs(2);
const STANDBY_PERIOD: Duration = Duration::from_millis(250);
const REQUEST_TIMEOUT: Duration = Duration::from_secs(3);

/// This operator's right to act.
#[derive(Clone, Debug, Default)]
pub struct Tenure(watch::Sender<Option<Term>>);

#[derive(Clone, Copy, Debug)]
struct Term {
    /// When it began, in microseconds. Unlike a count, that goes on rising if the Lease is deleted.
    number: u64,
    trusted_until: Instant,
}

impl Tenure {
    /// The term's number, if this operator leads at this very moment.
    pub fn term(&self) -> Option<u64> {
        self.0
            .borrow()
            .filter(|term| Instant::now() < term.trusted_until)
            .map(|term| term.number)
    }

    pub async fn held(&self) {
        let _ = self
            .0
            .subscribe()
            .wait_for(|term| term.is_some_and(|term| Instant::now() < term.trusted_until))
            .await;
    }

    pub async fn lapsed(&self) {
        let mut terms = self.0.subscribe();
        while let Some(term) = { *terms.borrow_and_update() }
            && Instant::now() < term.trusted_until
        {
            tokio::select! {
                () = sleep_until(term.trusted_until) => {}
                _ = terms.changed() => {}
            }
        }
    }

    /// Begins a task only once this operator leads. A standby's caches could lag behind its predecessor's last writes.
    pub fn then<F: Future>(&self, task: F) -> impl Future<Output = F::Output> + use<F> {
        let tenure = self.clone();
        async move {
            tenure.held().await;
            task.await
        }
    }
}

impl Collector for Tenure {
    fn encode(&self, mut encoder: DescriptorEncoder) -> std::fmt::Result {
        let leads = ConstGauge::new(i64::from(self.term().is_some()));
        leads.encode(encoder.encode_descriptor(
            "leader",
            "Whether this operator leads",
            None,
            leads.metric_type(),
        )?)
    }
}

#[derive(Clone)]
pub struct Candidate {
    api: Api<Lease>,
    tenure: Tenure,
    /// Says where its port is. Whoever had that before has exited, and need not be waited for.
    seat: String,
    identity: String,
}

enum Sighting {
    /// Since this time.
    Leading(Timestamp),
    Following,
}

/// A version of the Lease, or its absence, and when that was first seen.
type Observation = (Option<String>, Instant);

impl Candidate {
    pub fn new(api: Api<Lease>, tenure: Tenure, grpc: std::net::SocketAddr) -> Self {
        let read = |path| {
            std::fs::read_to_string(path)
                .unwrap_or_default()
                .trim()
                .to_owned()
        };
        let network = std::fs::read_link("/proc/self/ns/net").unwrap_or_default();
        let place = format!(
            "{} {} {grpc}",
            read("/proc/sys/kernel/random/boot_id"),
            network.display()
        );
        let seat = format!(
            "{}_{:08x}_",
            read("/proc/sys/kernel/hostname"),
            baton_operator_core::digest(&place)
        );
        Self {
            api,
            tenure,
            identity: format!("{seat}{:08x}", rand::random::<u32>()),
            seat,
        }
    }

    /// Ends with an error if another operator takes over.
    pub async fn run(self, readiness: Readiness) -> Result<()> {
        let (mut observed, mut last_error) = (None, String::new());
        loop {
            let (began, has_led) = (Instant::now(), self.tenure.0.borrow().is_some());
            let sighting = timeout(REQUEST_TIMEOUT, self.look(has_led, &mut observed)).await;
            match sighting.unwrap_or_else(|late| Err(late.into())) {
                Ok(Sighting::Leading(since)) => {
                    if self.tenure.term().is_none() {
                        tracing::info!(identity = self.identity, "leads");
                    }
                    let number = since.as_microsecond().unsigned_abs();
                    self.tenure.0.send_replace(Some(Term {
                        number,
                        trusted_until: began + TRUST,
                    }));
                    last_error.clear();
                    sleep(LEADER_PERIOD).await;
                    continue;
                }
                Ok(Sighting::Following) if has_led => {
                    self.tenure.0.send_replace(None);
                    bail!("another operator has taken over");
                }
                // A rolling update waits for this, and then stops the leader.
                Ok(Sighting::Following) => readiness.set(),
                Err(error) => {
                    let is_race = matches!(error.downcast_ref(), Some(kube::Error::Api(status)) if status.code == 409);
                    if !is_race
                        && std::mem::replace(&mut last_error, error.to_string()) != last_error
                    {
                        tracing::warn!(%error, "cannot use Lease {NAME}; retrying");
                    }
                }
            }
            sleep(STANDBY_PERIOD).await;
        }
    }

    async fn look(&self, has_led: bool, observed: &mut Option<Observation>) -> Result<Sighting> {
        let found = self.api.get_opt(NAME).await?;
        let (version, is_first_look) = (
            found.as_ref().and_then(Lease::resource_version),
            observed.is_none(),
        );
        observed.take_if(|(known, _)| *known != version);
        let is_expired = observed
            .get_or_insert((version, Instant::now()))
            .1
            .elapsed()
            >= DURATION;
        let Some(mut lease) = found else {
            // One that was deleted may have a holder who has yet to notice.
            if !(has_led || is_first_look || is_expired) {
                return Ok(Sighting::Following);
            }
            let metadata = ObjectMeta {
                name: Some(NAME.into()),
                ..Default::default()
            };
            let lease = self.claim(Lease {
                metadata,
                spec: None,
            });
            return Ok(Sighting::Leading(acquired(
                &self.api.create(&Default::default(), &lease).await?,
            )));
        };
        let (holder, is_challenged) =
            (holder(&lease), lease.annotations().contains_key(CHALLENGER));
        let is_free =
            holder.is_empty() || holder.starts_with(&self.seat) || (is_challenged && is_expired);
        if holder == self.identity && !is_challenged {
            return Ok(Sighting::Leading(acquired(&lease)));
        } else if holder == self.identity || (is_free && !has_led) {
            return Ok(Sighting::Leading(acquired(
                &self
                    .api
                    .replace(NAME, &Default::default(), &self.claim(lease))
                    .await?,
            )));
        } else if !is_challenged && !has_led {
            lease
                .annotations_mut()
                .insert(CHALLENGER.into(), self.identity.clone());
            self.api.replace(NAME, &Default::default(), &lease).await?;
        }
        Ok(Sighting::Following)
    }

    fn claim(&self, mut lease: Lease) -> Lease {
        let (now, is_new, before) = (
            Timestamp::now(),
            holder(&lease) != self.identity,
            acquired(&lease),
        );
        let transitions = lease.spec.as_ref().map_or(0, |spec| {
            spec.lease_transitions.unwrap_or(0) + i32::from(is_new)
        });
        lease.annotations_mut().remove(CHALLENGER);
        lease.spec = Some(LeaseSpec {
            holder_identity: Some(self.identity.clone()),
            lease_duration_seconds: Some(DURATION.as_secs() as i32),
            acquire_time: Some(MicroTime(if is_new {
                now.max(before + SignedDuration::from_millis(1))
            } else {
                before
            })),
            renew_time: Some(MicroTime(now)),
            lease_transitions: Some(transitions),
            ..Default::default()
        });
        lease
    }

    /// Lets a standby take over at once.
    pub async fn resign(self) {
        let release = async {
            loop {
                let Some(mut lease) = self
                    .api
                    .get_opt(NAME)
                    .await?
                    .filter(|lease| holder(lease) == self.identity)
                else {
                    return Ok(());
                };
                lease.spec.get_or_insert_default().holder_identity = None;
                match self.api.replace(NAME, &Default::default(), &lease).await {
                    Err(kube::Error::Api(status)) if status.code == 409 => {}
                    result => return result.map(drop),
                }
            }
        };
        if self.tenure.0.send_replace(None).is_some()
            && !matches!(timeout(REQUEST_TIMEOUT, release).await, Ok(Ok(())))
        {
            tracing::warn!("cannot release Lease {NAME}");
        }
    }
}

fn holder(lease: &Lease) -> &str {
    lease
        .spec
        .as_ref()
        .and_then(|spec| spec.holder_identity.as_deref())
        .unwrap_or_default()
}

fn acquired(lease: &Lease) -> Timestamp {
    lease
        .spec
        .as_ref()
        .and_then(|spec| spec.acquire_time.as_ref())
        .map(|time| time.0)
        .unwrap_or_default()
}
