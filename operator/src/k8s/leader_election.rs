//! Elects one leader among a namespace's operators, through the Lease `baton-operator`.
//!
//! In the usual election the leader renews the Lease on a timer. Here it renews only when a standby
//! asks, so an operator that runs alone writes nothing:
//!
//! 1. The leader reads the Lease every 2 s. Each read that shows it as the holder lets it act for
//!    8 s, counted from before the read.
//! 2. A standby challenges the leader by annotating the Lease.
//! 3. The leader answers by renewing the Lease, which removes the annotation.
//! 4. If a challenged Lease stays unchanged for 10 s, a standby takes it. By then the old leader
//!    has stopped acting, and its last requests have had 2 s to arrive.
//!
//! Each operator measures these times on its own monotonic clock. Every write carries the Lease's
//! resource version, so of two operators that race, one gets a conflict.
//!
//! A standby need not wait if the Lease has been released, or if the holder listened on the very
//! socket that the standby now has, since that holder must have exited.

use std::{fs, net::SocketAddr, time::Duration};

use anyhow::{Result, bail};
use baton_operator_core::digest;
use baton_service::Readiness;
use jiff::{SignedDuration, Timestamp};
use k8s_openapi::{
    api::coordination::v1::{Lease, LeaseSpec},
    apimachinery::pkg::apis::meta::v1::MicroTime,
};
use kube::{Api, ResourceExt, api::PostParams};
use tokio::time::{Instant, sleep, timeout};

use super::{
    errors::is_conflict,
    leadership::{Leadership, Term},
};

/// The name of the Lease.
const LEASE_NAME: &str = "baton-operator";
/// The annotation with which a standby challenges the leader. Its value is the standby's identity.
const CHALLENGER_ANNOTATION: &str = "baton.dev/challenger";
/// How long a challenge must go unanswered before a standby takes over.
const LEASE_DURATION: Duration = Duration::from_secs(10);
/// How long the leader acts on one read of the Lease.
///
/// The rest of [`LEASE_DURATION`] is left for its requests in flight.
const CONFIRMATION_VALIDITY: Duration = Duration::from_secs(8);
/// The leader's pause between two reads of the Lease.
const LEADER_POLL_INTERVAL: Duration = Duration::from_secs(2);
/// The pause between two reads for a standby, and for anyone after an error.
const STANDBY_POLL_INTERVAL: Duration = Duration::from_millis(250);
/// How long a read of the Lease and the write that follows it may take together.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(3);

/// This operator's part in the election.
#[derive(Clone)]
pub struct LeaderElector {
    api: Api<Lease>,
    /// Where the result of the election is published.
    leadership: Leadership,
    /// The start of `identity`, which is the same for every process on this gRPC socket.
    socket_prefix: String,
    /// This process's `holderIdentity`: `<host name>_<digest of the socket>_<random number>`.
    identity: String,
}

/// What one poll of the Lease has shown this operator to be.
enum Role {
    Leader { since: Timestamp },
    Standby,
}

/// The state of the Lease that was last read.
struct Observation {
    /// The Lease's resource version, or `None` if there was no Lease.
    resource_version: Option<String>,
    /// When this state was first read.
    first_seen: Instant,
}

impl LeaderElector {
    /// Makes the elector of an operator that has bound its gRPC socket to `grpc_address`.
    pub fn new(api: Api<Lease>, leadership: Leadership, grpc_address: SocketAddr) -> Self {
        let socket_prefix = socket_prefix(grpc_address);
        let identity = format!("{socket_prefix}{:08x}", rand::random::<u32>());
        Self {
            api,
            leadership,
            socket_prefix,
            identity,
        }
    }

    /// Takes part in the election for ever. Fails if this operator has led and another takes over.
    pub async fn run(self, readiness: Readiness) -> Result<()> {
        let mut observation = None;
        let mut last_error = String::new();
        loop {
            let started = Instant::now();
            let has_led = self.leadership.has_term();
            let role = timeout(REQUEST_TIMEOUT, self.poll(has_led, &mut observation)).await;
            let pause = match role.unwrap_or_else(|elapsed| Err(elapsed.into())) {
                Ok(Role::Leader { since }) => {
                    self.confirm_term(since, started);
                    last_error.clear();
                    LEADER_POLL_INTERVAL
                }
                Ok(Role::Standby) if has_led => {
                    self.leadership.end_term();
                    bail!("another operator has taken over");
                }
                Ok(Role::Standby) => {
                    // A rolling update waits for a ready standby, and then stops the leader.
                    readiness.set();
                    STANDBY_POLL_INTERVAL
                }
                Err(error) => {
                    let lost_a_race = error.downcast_ref().is_some_and(is_conflict);
                    let message = error.to_string();
                    if !lost_a_race && message != last_error {
                        tracing::warn!(%error, "cannot use Lease {LEASE_NAME}; retrying");
                        last_error = message;
                    }
                    STANDBY_POLL_INTERVAL
                }
            };
            sleep(pause).await;
        }
    }

    /// Lets this operator act as the leader, on the strength of a poll that began at `polled_at`.
    fn confirm_term(&self, since: Timestamp, polled_at: Instant) {
        if !self.leadership.is_leading() {
            tracing::info!(identity = self.identity, "leads");
        }
        self.leadership.set_term(Term {
            number: since.as_microsecond().unsigned_abs(),
            valid_until: polled_at + CONFIRMATION_VALIDITY,
        });
    }

    /// Reads the Lease, and creates, renews, takes or challenges it as its state requires.
    async fn poll(&self, has_led: bool, observation: &mut Option<Observation>) -> Result<Role> {
        let lease = self.api.get_opt(LEASE_NAME).await?;
        let is_first_poll = observation.is_none();
        let is_expired = observe(observation, lease.as_ref()) >= LEASE_DURATION;

        let Some(lease) = lease else {
            // A Lease that a standby saw vanish may have a holder who has yet to notice.
            if has_led || is_first_poll || is_expired {
                return self.create().await;
            }
            return Ok(Role::Standby);
        };

        let holder = holder(&lease);
        let is_challenged = lease.annotations().contains_key(CHALLENGER_ANNOTATION);
        if holder == self.identity {
            if is_challenged {
                return self.acquire_or_renew(lease).await;
            }
            let since = acquire_time(&lease);
            return Ok(Role::Leader { since });
        }
        if has_led {
            // A deposed leader must not take the Lease back, because its state is out of date.
            return Ok(Role::Standby);
        }

        let is_released = holder.is_empty();
        let holder_has_exited = holder.starts_with(&self.socket_prefix);
        let holder_is_silent = is_challenged && is_expired;
        if is_released || holder_has_exited || holder_is_silent {
            return self.acquire_or_renew(lease).await;
        }
        if !is_challenged {
            self.challenge(lease).await?;
        }
        Ok(Role::Standby)
    }

    /// Creates the Lease, with this operator as its holder.
    async fn create(&self) -> Result<Role> {
        let mut lease = Lease::default();
        lease.metadata.name = Some(LEASE_NAME.into());
        self.set_holder(&mut lease);
        let created = self.api.create(&PostParams::default(), &lease).await?;
        let since = acquire_time(&created);
        Ok(Role::Leader { since })
    }

    /// Writes the Lease back with this operator as its holder, and with no challenge.
    async fn acquire_or_renew(&self, mut lease: Lease) -> Result<Role> {
        self.set_holder(&mut lease);
        let since = acquire_time(&self.replace(&lease).await?);
        Ok(Role::Leader { since })
    }

    /// Asks the holder to show that it is alive.
    async fn challenge(&self, mut lease: Lease) -> Result<()> {
        let annotations = lease.annotations_mut();
        annotations.insert(CHALLENGER_ANNOTATION.into(), self.identity.clone());
        self.replace(&lease).await?;
        Ok(())
    }

    /// Edits a Lease so that this operator holds it, freshly renewed and unchallenged.
    fn set_holder(&self, lease: &mut Lease) {
        let now = Timestamp::now();
        let is_takeover = holder(lease) != self.identity;
        let mut acquired = acquire_time(lease);
        if is_takeover {
            // This time is the term's number, so it must rise even if this clock is behind.
            acquired = now.max(acquired + SignedDuration::from_millis(1));
        }
        let transitions = match &lease.spec {
            Some(spec) => spec.lease_transitions.unwrap_or(0) + i32::from(is_takeover),
            None => 0,
        };
        lease.annotations_mut().remove(CHALLENGER_ANNOTATION);
        lease.spec = Some(LeaseSpec {
            holder_identity: Some(self.identity.clone()),
            lease_duration_seconds: Some(LEASE_DURATION.as_secs() as i32),
            acquire_time: Some(MicroTime(acquired)),
            renew_time: Some(MicroTime(now)),
            lease_transitions: Some(transitions),
            ..Default::default()
        });
    }

    /// Stops leading and releases the Lease, so that a standby can take over at once.
    pub async fn release(self) {
        if self.leadership.end_term().is_none() {
            return;
        }
        let result = timeout(REQUEST_TIMEOUT, self.clear_holder()).await;
        if !matches!(result, Ok(Ok(()))) {
            tracing::warn!("cannot release Lease {LEASE_NAME}");
        }
    }

    /// Removes this operator as the Lease's holder, if it still is that.
    async fn clear_holder(&self) -> kube::Result<()> {
        while let Some(mut lease) = self.api.get_opt(LEASE_NAME).await?
            && holder(&lease) == self.identity
        {
            lease.spec.get_or_insert_default().holder_identity = None;
            match self.replace(&lease).await {
                Ok(_) => break,
                // Someone has written meanwhile, such as a standby with its challenge.
                Err(error) if is_conflict(&error) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// Writes the Lease, unless it has changed since it was read.
    async fn replace(&self, lease: &Lease) -> kube::Result<Lease> {
        let parameters = PostParams::default();
        self.api.replace(LEASE_NAME, &parameters, lease).await
    }
}

/// Records what a read has found, and returns for how long reads have found exactly that.
fn observe(observation: &mut Option<Observation>, lease: Option<&Lease>) -> Duration {
    let resource_version = lease.and_then(Lease::resource_version);
    if let Some(last) = observation
        && last.resource_version == resource_version
    {
        return last.first_seen.elapsed();
    }
    *observation = Some(Observation {
        resource_version,
        first_seen: Instant::now(),
    });
    Duration::ZERO
}

/// The start of a holder identity, which names the host and the gRPC socket.
///
/// A boot of a kernel, a network namespace and an address make a socket that only one process can
/// hold at a time.
fn socket_prefix(grpc_address: SocketAddr) -> String {
    let boot_id = read_kernel_value("/proc/sys/kernel/random/boot_id");
    let network_namespace = fs::read_link("/proc/self/ns/net").unwrap_or_default();
    let socket = format!("{boot_id} {} {grpc_address}", network_namespace.display());
    let host_name = read_kernel_value("/proc/sys/kernel/hostname");
    format!("{host_name}_{:08x}_", digest(&socket))
}

/// Reads a one-line file of `/proc`. The result is empty if the file cannot be read.
fn read_kernel_value(path: &str) -> String {
    let text = fs::read_to_string(path).unwrap_or_default();
    text.trim().to_owned()
}

/// The identity of the Lease's holder, which is empty if it has none.
fn holder(lease: &Lease) -> &str {
    let spec = lease.spec.as_ref();
    spec.and_then(|spec| spec.holder_identity.as_deref())
        .unwrap_or_default()
}

/// When the Lease was last acquired, or the Unix epoch if it never was.
fn acquire_time(lease: &Lease) -> Timestamp {
    let spec = lease.spec.as_ref();
    match spec.and_then(|spec| spec.acquire_time.as_ref()) {
        Some(time) => time.0,
        None => Timestamp::UNIX_EPOCH,
    }
}
