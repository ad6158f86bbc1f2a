//! Property tests of the allocator against simple models.

use std::{
    collections::{BTreeSet, HashMap},
    net::IpAddr,
};

use baton_crds::{Name, Teid};
use ipnet::IpNet;
use jiff::{SignedDuration, Timestamp};
use proptest::{collection::vec, prelude::*, test_runner::RngSeed};
use rand::{SeedableRng, rngs::StdRng};

use super::{Allocator, Claim, Claims};
use crate::session_id::SessionId;

const REST: SignedDuration = SignedDuration::from_secs(10);

fn allocator(seed: u64) -> Allocator {
    Allocator::new(REST, StdRng::seed_from_u64(seed))
}

fn session(number: u8) -> SessionId {
    SessionId::new(&Name(format!("ue-{number}")), &Name("s".into()))
}

/// A pool at the very top of the address space, and the addresses that it should give out.
fn topmost_pool(ipv6: bool, host_bits: u8) -> (IpNet, Vec<IpNet>) {
    let (top, length) = if ipv6 {
        (IpAddr::from([255; 16]), 64)
    } else {
        (IpAddr::from([255; 4]), 32)
    };
    let pool = IpNet::new(top, length - host_bits).unwrap().trunc();
    let mut usable: Vec<IpNet> = pool.subnets(length).unwrap().collect();
    if !ipv6 && host_bits > 1 {
        usable = usable[2..usable.len() - 1].into();
    }
    (pool, usable)
}

/// Allocates TEIDs with the generator reset, so that it proposes the same ones every time.
fn draw_teids(allocator: &mut Allocator, seed: u64, count: usize, number: u8) -> BTreeSet<Teid> {
    allocator.random = StdRng::seed_from_u64(seed);
    (0..count)
        .map(|_| allocator.allocate_teid(&session(number)))
        .collect()
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(2152), ..Default::default() })]

    /// The model maps each address to when it may be given out again.
    #[test]
    fn an_address_is_given_exactly_when_one_is_free_and_rested(
        ipv6: bool, host_bits in 0..=5u8, steps in vec((0..40u8, 0..4i64), 1..300),
    ) {
        let (pool, usable) = topmost_pool(ipv6, host_bits);
        let mut allocator = allocator(0);
        let mut now = Timestamp::UNIX_EPOCH;
        let mut free_at = HashMap::new();
        let mut held = HashMap::new();
        for (number, seconds) in steps {
            now += SignedDuration::from_secs(seconds);
            allocator.end_rests(now);
            if let Some(address) = held.remove(&number) {
                allocator.set_claims(&session(number), Claims::default(), now);
                free_at.insert(address, now + REST);
                continue;
            }
            let mut free = usable.clone();
            free.retain(|address| free_at.get(address).is_none_or(|at| *at <= now));
            match allocator.allocate_address(&session(number), pool) {
                None => prop_assert!(free.is_empty()),
                Some(address) => {
                    prop_assert!(free.contains(&address));
                    free_at.insert(address, Timestamp::MAX);
                    held.insert(number, address);
                }
            }
        }
    }

    #[test]
    fn a_teid_is_not_given_again_until_it_has_rested(
        seed: u64, count in 1..50usize, waited in 0..20i64,
    ) {
        let mut allocator = allocator(seed);
        let first = draw_teids(&mut allocator, seed, count, 0);
        let second = draw_teids(&mut allocator, seed, count, 1);
        prop_assert_eq!(first.len(), count);
        prop_assert!(first.is_disjoint(&second));

        let start = Timestamp::UNIX_EPOCH;
        allocator.set_claims(&session(0), Claims::default(), start);
        allocator.end_rests(start + SignedDuration::from_secs(waited));
        let third = draw_teids(&mut allocator, seed, count, 2);
        prop_assert!(third.is_disjoint(&second));
        prop_assert_eq!(third.is_disjoint(&first), waited < REST.as_secs());
    }
}

#[test]
fn a_rebuilt_allocator_goes_on_after_the_highest_address_in_use() {
    let mut allocator = allocator(0);
    let pool = "10.0.0.0/24".parse().unwrap();
    let claims = Claims::from([Claim::Address("10.0.0.7/32".parse().unwrap())]);
    allocator.set_claims(&session(0), claims.clone(), Timestamp::UNIX_EPOCH);
    assert!(!allocator.can_claim(&session(1), &claims));
    let next = allocator.allocate_address(&session(1), pool);
    assert_eq!(next, "10.0.0.8/32".parse().ok());
}
