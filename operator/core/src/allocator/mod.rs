//! Who holds which address, TEID and resume ID.
//!
//! The allocator stores nothing of its own: a new operator rebuilds it from UEs' statuses. After
//! each plan, a session states all that it uses with [`Allocator::set_claims`]. Whatever it held and
//! leaves out is freed, so a failed plan needs no clean-up.

mod addresses;
mod allocations;
mod identities;
#[cfg(test)]
mod tests;

use std::collections::{BTreeSet, HashMap};

use addresses::Addresses;
use allocations::Allocations;
use baton_crds::{GatewayName, Name, ResumeId, Teid};
use identities::Identities;
use ipnet::IpNet;
use jiff::{SignedDuration, Timestamp};
use rand::{RngExt, rngs::StdRng};

use crate::session_id::SessionId;

/// The lowest TEID that a session gets. Those below are for UE-to-UE traffic between gateways.
pub const FIRST_SESSION_TEID: u32 = 1 << 28;
/// How many resume IDs one site has: a 40-bit ID is 20 bits of site and 20 bits of UE.
const RESUME_IDS_PER_SITE: u32 = 1 << 20;

/// One thing that a session uses.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Claim {
    /// An IPv4 /32 or an IPv6 /64, which no other session may hold.
    Address(IpNet),
    /// A TEID, which no other session may hold.
    Teid(Teid),
    /// A gateway, whose load the session counts towards.
    Gateway(GatewayName),
    /// A local network, whose load the session counts towards.
    LocalNetwork(Name),
}

/// Everything that one session uses.
pub type Claims = BTreeSet<Claim>;

/// The addresses, TEIDs and resume IDs of one control domain, and the load of its gateways.
pub struct Allocator {
    /// The IMSIs and static addresses in UEs' specs.
    pub identities: Identities,
    addresses: Addresses,
    teids: Allocations<Teid>,
    resume_ids: HashMap<ResumeId, Name>,
    /// Each session's claims. A `BTreeSet` would take room for eleven, however few it held.
    claims: HashMap<SessionId, Vec<Claim>>,
    gateway_load: HashMap<GatewayName, u32>,
    local_network_load: HashMap<Name, u32>,
    /// How long a freed address or TEID stays unused.
    rest: SignedDuration,
    /// A cryptographic generator, so that one TEID says nothing of the next.
    random: StdRng,
}

impl Allocator {
    /// An allocator that keeps a freed address or TEID unused for `rest`.
    pub fn new(rest: SignedDuration, random: StdRng) -> Self {
        Self {
            identities: Identities::default(),
            addresses: Addresses::default(),
            teids: Allocations::default(),
            resume_ids: HashMap::new(),
            claims: HashMap::new(),
            gateway_load: HashMap::new(),
            local_network_load: HashMap::new(),
            rest,
            random,
        }
    }

    /// Gives a session a random, unused TEID, until [`Self::set_claims`] leaves it out.
    pub fn allocate_teid(&mut self, session: &SessionId) -> Teid {
        loop {
            let teid = Teid(self.random.random_range(FIRST_SESSION_TEID..=u32::MAX));
            if self.teids.holder(&teid).is_none() {
                self.teids.hold(teid, session);
                self.add_claim(session, Claim::Teid(teid));
                return teid;
            }
        }
    }

    /// Gives a session a free address from a range, until [`Self::set_claims`] leaves it out.
    pub fn allocate_address(&mut self, session: &SessionId, range: IpNet) -> Option<IpNet> {
        let address = self
            .addresses
            .next_free(range, |address| self.identities.is_static(address))?;
        self.addresses.hold(address, session);
        self.add_claim(session, Claim::Address(address));
        Some(address)
    }

    fn add_claim(&mut self, session: &SessionId, claim: Claim) {
        self.claims.entry(session.clone()).or_default().push(claim);
    }

    /// The session, other than this one, that holds an address or has freed it too recently.
    pub fn other_holder(&self, address: IpNet, session: &SessionId) -> Option<&SessionId> {
        let holder = self.addresses.holder(address);
        holder.filter(|holder| *holder != session)
    }

    /// Whether none of these addresses and TEIDs is another session's.
    pub fn can_claim(&self, session: &SessionId, claims: &Claims) -> bool {
        claims.iter().all(|claim| match claim {
            Claim::Address(address) => self.other_holder(*address, session).is_none(),
            Claim::Teid(teid) => {
                let holder = self.teids.holder(teid);
                holder.is_none_or(|holder| holder == session)
            }
            Claim::Gateway(_) | Claim::LocalNetwork(_) => true,
        })
    }

    /// Makes `claims` all that a session holds. What the session gives up begins to rest.
    pub fn set_claims(&mut self, session: &SessionId, claims: Claims, now: Timestamp) {
        let old = Claims::from_iter(self.claims.remove(session).unwrap_or_default());
        for claim in old.difference(&claims) {
            self.release(claim, session, now + self.rest);
        }
        for claim in claims.difference(&old) {
            self.acquire(claim, session);
        }
        if !claims.is_empty() {
            self.claims.insert(session.clone(), Vec::from_iter(claims));
        }
    }

    fn acquire(&mut self, claim: &Claim, session: &SessionId) {
        match claim {
            Claim::Address(address) => self.addresses.hold(*address, session),
            Claim::Teid(teid) => self.teids.hold(*teid, session),
            Claim::Gateway(name) => *self.gateway_load.entry(name.clone()).or_default() += 1,
            Claim::LocalNetwork(name) => {
                *self.local_network_load.entry(name.clone()).or_default() += 1;
            }
        }
    }

    fn release(&mut self, claim: &Claim, session: &SessionId, rest_until: Timestamp) {
        match claim {
            Claim::Address(address) => self.addresses.release(*address, session, rest_until),
            Claim::Teid(teid) => self.teids.release(*teid, session, rest_until),
            Claim::Gateway(name) => {
                if let Some(load) = self.gateway_load.get_mut(name) {
                    *load -= 1;
                }
            }
            Claim::LocalNetwork(name) => {
                if let Some(load) = self.local_network_load.get_mut(name) {
                    *load -= 1;
                }
            }
        }
    }

    /// Makes the addresses and TEIDs that have rested long enough available again.
    pub fn end_rests(&mut self, now: Timestamp) {
        self.addresses.end_rests(now);
        while self.teids.pop_rested(now).is_some() {}
    }

    /// How many sessions have a path that crosses a gateway.
    pub fn gateway_load(&self, gateway: &GatewayName) -> u32 {
        self.gateway_load.get(gateway).copied().unwrap_or(0)
    }

    /// How many sessions break out to a local network.
    pub fn local_network_load(&self, name: &Name) -> u32 {
        self.local_network_load.get(name).copied().unwrap_or(0)
    }

    /// How many addresses of a range are held or resting.
    pub fn addresses_taken(&self, range: IpNet) -> u64 {
        self.addresses.taken_in(range)
    }

    /// How many sessions hold anything.
    pub fn session_count(&self) -> usize {
        self.claims.len()
    }

    /// Gives a UE an unused resume ID that begins with a site's 20 bits.
    pub fn allocate_resume_id(&mut self, ue: &Name, site: u32) -> Option<ResumeId> {
        let start = self.random.random_range(0..RESUME_IDS_PER_SITE);
        for step in 0..RESUME_IDS_PER_SITE {
            let number = (start + step) % RESUME_IDS_PER_SITE;
            let id = ResumeId(format!("{site:05x}{number:05x}"));
            if !self.resume_ids.contains_key(&id) {
                self.hold_resume_id(ue, &id);
                return Some(id);
            }
        }
        None
    }

    /// Records that a UE has a resume ID.
    pub fn hold_resume_id(&mut self, ue: &Name, id: &ResumeId) {
        self.resume_ids.insert(id.clone(), ue.clone());
    }

    /// Makes a resume ID available again.
    pub fn release_resume_id(&mut self, id: &ResumeId) {
        self.resume_ids.remove(id);
    }
}
