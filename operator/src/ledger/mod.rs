//! Who holds which address, TEID and resume ID. It is rebuilt from UE statuses at start.

mod addresses;
mod identities;
mod leases;
#[cfg(test)]
mod tests;

use std::{
    collections::{BTreeSet, HashMap},
    fmt,
};

use addresses::Addresses;
use baton_crds::{GatewayName, Name, ResumeId, Teid};
pub use identities::Identities;
use ipnet::IpNet;
use jiff::{SignedDuration, Timestamp};
use leases::Leases;
use rand::{RngExt, rngs::StdRng};

/// TEIDs below this are for UE-to-UE traffic between gateways.
pub const FIRST_SESSION_TEID: u32 = 1 << 28;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SessionId {
    pub ue: Name,
    pub session: Name,
}

impl fmt::Display for SessionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.ue, self.session)
    }
}

/// Everything that one session uses.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Claims {
    pub addresses: BTreeSet<IpNet>,
    pub teids: BTreeSet<Teid>,
    pub gateways: BTreeSet<GatewayName>,
    pub local_networks: BTreeSet<Name>,
}

pub struct Ledger {
    pub identities: Identities,
    addresses: Addresses,
    teids: Leases<Teid>,
    resume_ids: HashMap<ResumeId, Name>,
    claims: HashMap<SessionId, Claims>,
    load: HashMap<GatewayName, u32>,
    network_load: HashMap<Name, u32>,
    rest: SignedDuration,
    /// A cryptographic generator, so that one TEID says nothing of the next.
    random: StdRng,
}

impl Ledger {
    /// `rest` is how long a freed address or TEID stays unused.
    pub fn new(rest: SignedDuration, random: StdRng) -> Self {
        Self {
            identities: Identities::default(),
            addresses: Addresses::default(),
            teids: Leases::default(),
            resume_ids: HashMap::new(),
            claims: HashMap::new(),
            load: HashMap::new(),
            network_load: HashMap::new(),
            rest,
            random,
        }
    }

    /// The session holds it until a [`Self::settle`] that leaves it out.
    pub fn allocate_teid(&mut self, session: &SessionId) -> Teid {
        loop {
            let teid = Teid(self.random.random_range(FIRST_SESSION_TEID..=u32::MAX));
            if self.teids.holder(&teid).is_none() {
                self.teids.hold(teid, session);
                self.claims.entry(session.clone()).or_default().teids.insert(teid);
                return teid;
            }
        }
    }

    /// The session holds it until a [`Self::settle`] that leaves it out.
    pub fn allocate_address(&mut self, session: &SessionId, range: IpNet) -> Option<IpNet> {
        let address = self.addresses.next_free(range, |address| self.identities.is_static(address))?;
        self.addresses.hold(address, session);
        self.claims.entry(session.clone()).or_default().addresses.insert(address);
        Some(address)
    }

    /// Another session that holds an address, or that held it and whose rest is not over.
    pub fn rival_for(&self, address: IpNet, session: &SessionId) -> Option<&SessionId> {
        self.addresses.leases.holder(&address).filter(|holder| *holder != session)
    }

    /// Whether none of these claims is another session's.
    pub fn admits(&self, session: &SessionId, claims: &Claims) -> bool {
        claims.addresses.iter().all(|address| self.rival_for(*address, session).is_none())
            && claims.teids.iter().all(|teid| self.teids.holder(teid).is_none_or(|holder| holder == session))
    }

    /// Makes `claims` all that a session holds. What it gives up begins to rest.
    pub fn settle(&mut self, session: &SessionId, claims: Claims, now: Timestamp) {
        let old = self.claims.remove(session).unwrap_or_default();
        let until = now + self.rest;
        old.addresses
            .difference(&claims.addresses)
            .for_each(|a| self.addresses.leases.rest(*a, session, until));
        claims.addresses.difference(&old.addresses).for_each(|a| self.addresses.hold(*a, session));
        old.teids.difference(&claims.teids).for_each(|teid| self.teids.rest(*teid, session, until));
        claims.teids.difference(&old.teids).for_each(|teid| self.teids.hold(*teid, session));
        recount(&mut self.load, &old.gateways, &claims.gateways);
        recount(&mut self.network_load, &old.local_networks, &claims.local_networks);
        if claims != Claims::default() {
            self.claims.insert(session.clone(), claims);
        }
    }

    pub fn end_rests(&mut self, now: Timestamp) {
        self.addresses.end_rests(now);
        self.teids.end_rests(now, drop);
    }

    /// Sessions whose path crosses a gateway.
    pub fn load(&self, gateway: &GatewayName) -> u32 {
        self.load.get(gateway).copied().unwrap_or(0)
    }

    /// Held, or resting.
    pub fn addresses_taken(&self, range: IpNet) -> u64 {
        self.addresses.taken_in(range)
    }

    pub fn sessions_in(&self, local_network: &Name) -> u32 {
        self.network_load.get(local_network).copied().unwrap_or(0)
    }

    pub fn session_count(&self) -> usize {
        self.claims.len()
    }

    /// An unused ID that begins with a site's 20 bits.
    pub fn free_resume_id(&mut self, site: u32) -> Option<ResumeId> {
        const IDS: u32 = 1 << 20;
        let start = self.random.random_range(0..IDS);
        let mut ids = (0..IDS).map(|step| ResumeId(format!("{site:05x}{:05x}", (start + step) % IDS)));
        ids.find(|id| !self.resume_ids.contains_key(id))
    }

    pub fn replace_resume_id(&mut self, ue: &Name, old: Option<&ResumeId>, new: Option<&ResumeId>) {
        if let Some(old) = old {
            self.resume_ids.remove(old);
        }
        if let Some(new) = new {
            self.resume_ids.insert(new.clone(), ue.clone());
        }
    }
}

fn recount<T: Clone + Ord + std::hash::Hash>(
    counts: &mut HashMap<T, u32>,
    old: &BTreeSet<T>,
    new: &BTreeSet<T>,
) {
    for left in old.difference(new) {
        counts.entry(left.clone()).and_modify(|count| *count -= 1);
    }
    for joined in new.difference(old) {
        *counts.entry(joined.clone()).or_default() += 1;
    }
}
