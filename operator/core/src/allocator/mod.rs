//! Who holds which address, TEID and resume ID. It is rebuilt from UE statuses at start.

mod addresses;
mod allocations;
mod identities;
#[cfg(test)]
mod tests;

use std::{
    collections::{BTreeSet, HashMap},
    fmt,
};

use addresses::Addresses;
use allocations::Allocations;
use baton_crds::{GatewayName, Name, ResumeId, Teid};
pub use identities::Identities;
use ipnet::IpNet;
use jiff::{SignedDuration, Timestamp};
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

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Claim {
    Address(IpNet),
    Teid(Teid),
    Gateway(GatewayName),
    LocalNetwork(Name),
}

/// Everything that one session uses.
pub type Claims = BTreeSet<Claim>;

pub struct Allocator {
    pub identities: Identities,
    addresses: Addresses,
    teids: Allocations<Teid>,
    resume_ids: HashMap<ResumeId, Name>,
    /// Not as trees, which take room for eleven values however few they hold.
    claims: HashMap<SessionId, Vec<Claim>>,
    load: HashMap<GatewayName, u32>,
    network_load: HashMap<Name, u32>,
    rest: SignedDuration,
    /// A cryptographic generator, so that one TEID says nothing of the next.
    random: StdRng,
}

impl Allocator {
    /// `rest` is how long a freed address or TEID stays unused.
    pub fn new(rest: SignedDuration, random: StdRng) -> Self {
        Self {
            identities: Identities::default(),
            addresses: Addresses::default(),
            teids: Allocations::default(),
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
                self.claims
                    .entry(session.clone())
                    .or_default()
                    .push(Claim::Teid(teid));
                return teid;
            }
        }
    }

    /// The session holds it until a [`Self::settle`] that leaves it out.
    pub fn allocate_address(&mut self, session: &SessionId, range: IpNet) -> Option<IpNet> {
        let address = self
            .addresses
            .next_free(range, |address| self.identities.is_static(address))?;
        self.addresses.hold(address, session);
        self.claims
            .entry(session.clone())
            .or_default()
            .push(Claim::Address(address));
        Some(address)
    }

    /// Another session that holds an address, or that held it and whose rest is not over.
    pub fn rival_for(&self, address: IpNet, session: &SessionId) -> Option<&SessionId> {
        self.addresses
            .leases
            .holder(&address)
            .filter(|holder| *holder != session)
    }

    /// Whether none of these claims is another session's.
    pub fn admits(&self, session: &SessionId, claims: &Claims) -> bool {
        claims.iter().all(|claim| match claim {
            Claim::Address(address) => self.rival_for(*address, session).is_none(),
            Claim::Teid(teid) => self
                .teids
                .holder(teid)
                .is_none_or(|holder| holder == session),
            Claim::Gateway(_) | Claim::LocalNetwork(_) => true,
        })
    }

    /// Makes `claims` all that a session holds. What it gives up begins to rest.
    pub fn settle(&mut self, session: &SessionId, claims: Claims, now: Timestamp) {
        let (old, until) = (
            Claims::from_iter(self.claims.remove(session).unwrap_or_default()),
            now + self.rest,
        );
        for claim in old.difference(&claims) {
            match claim {
                Claim::Address(address) => self.addresses.leases.rest(*address, session, until),
                Claim::Teid(teid) => self.teids.rest(*teid, session, until),
                Claim::Gateway(name) => self
                    .load
                    .get_mut(name)
                    .into_iter()
                    .for_each(|load| *load -= 1),
                Claim::LocalNetwork(name) => self
                    .network_load
                    .get_mut(name)
                    .into_iter()
                    .for_each(|load| *load -= 1),
            }
        }
        for claim in claims.difference(&old) {
            match claim {
                Claim::Address(address) => self.addresses.hold(*address, session),
                Claim::Teid(teid) => self.teids.hold(*teid, session),
                Claim::Gateway(name) => *self.load.entry(name.clone()).or_default() += 1,
                Claim::LocalNetwork(name) => {
                    *self.network_load.entry(name.clone()).or_default() += 1
                }
            }
        }
        if !claims.is_empty() {
            self.claims.insert(session.clone(), Vec::from_iter(claims));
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
        let mut ids =
            (0..IDS).map(|step| ResumeId(format!("{site:05x}{:05x}", (start + step) % IDS)));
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
